"""Follow the timetable and the operators' events. The compiled walk follows the orders and trades between them."""

import heapq
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import polars as pl

from market.session import Session
from market.settings import Settings
from market.tables.events import ORDER_ACTIONS
from solvers.compiled.fallback import Fallback
from solvers.compiled.simplex import HighsFailed
from solvers.validation.continuous.findings import Findings
from solvers.validation.continuous.grid import Grid
from solvers.validation.continuous.tape import Tape
from solvers.validation.continuous.walk import entry_point as steps
from solvers.validation.continuous.walk.layout import NEVER, NONE, ROUNDING_MW
from solvers.validation.continuous.wording import put_in_words

Event = dict[str, Any]


class Day:
    def __init__(
        self, session: Session, tables: Mapping[str, pl.DataFrame], settings: Settings, findings: Findings
    ) -> None:
        self._session, self._settings, self._findings, self._tables = session, settings, findings, tables
        self._grid = grid = Grid(session, settings)
        self._tape = tape = Tape(session, tables, grid, settings)
        self._walk, self._status, self._steps = tape.walk, tape.walk.status[0], steps.steps_for(tape.walk)
        self._fallback = Fallback(tape.walk.program)
        others = tape.groups.filter(pl.col("kind") != "trade").select("kind", "cause", "group")
        self._groups = {(kind, row): group for kind, row, group in others.rows()}
        self._granted = dict(tables["explicit_results"].select("row", "allocated").iter_rows())
        self._delayed: dict[int, list[Event]] = defaultdict(list)
        self._timetable = sorted(
            {*grid.opens.tolist(), *grid.closes.ravel().tolist(), *(t for p in grid.pauses.values() for t in p)}
        )

    def walk_through(self) -> None:
        events = self._tape.events.filter(~pl.col("action").is_in(ORDER_ACTIONS))
        events = events.select(
            column for column in events if column.count() or column.name in ("periods", "mtu_minutes")
        )
        actions = {"request": self._request, "capacity": self._update, "cancel": self._cancel}
        for event in events.with_columns((pl.col(pl.Float64) * 1e6).round() / 1e6).iter_rows(named=True):
            self._go_on(event["time"])
            if not event["refusal"]:
                actions.get(event["action"], self._halt)(event)
            self._status["event"] += 1
            if not event["more"]:
                self._step(steps.SETTLE)
        self._go_on(NEVER)
        put_in_words(self._tape, self._grid, self._findings)

    def _step(self, kind: int, first: int = 0, second: int = 0) -> None:
        try:
            self._steps(self._walk, kind, first, second)
        except HighsFailed:
            raise self._fallback.failure from None

    def _go_on(self, until: int) -> None:
        """Up to the next operator's event, which is at this time."""
        grid, timetable = self._grid, self._timetable
        while timetable and timetable[0] <= until:
            now, before = timetable[0], grid.is_open.copy()
            while timetable and timetable[0] == now:
                heapq.heappop(timetable)
            self._step(steps.FOLLOW_ORDERS, now)
            grid.set_time(now)
            for auction in (name for name, (_, end) in grid.pauses.items() if end == now):
                grid.take_over(auction)
                self._step(steps.CHANGED, 0, len(grid.starts))
            if len(periods := (before != grid.is_open).any(axis=1).nonzero()[0]):
                self._step(steps.CHANGED, int(periods[0]), int(periods[-1]) + 1)
            for event in self._delayed.pop(now, ()):
                self._update(event)
            self._step(steps.SETTLE)
        self._step(steps.FOLLOW_ORDERS, NEVER)

    def _span(self, event: Event) -> range:
        unit = event["mtu_minutes"] // self._session.header.mtu_minutes
        first = (event["period"] - 1) * unit
        return range(first, first + (event["periods"] or 1) * unit)

    def _update(self, event: Event) -> None:
        if (event.get("effective_at") or 0) > self._status["now"]:
            self._delayed[event["effective_at"]].append(event)
            heapq.heappush(self._timetable, event["effective_at"])
            return
        span = self._span(event)
        self._grid.update(event, span)
        if event.get("ptdf") is not None:
            self._walk.spans["certificates"] = 0
        self._step(steps.CHANGED, span.start, span.stop)

    def _halt(self, event: Event) -> None:
        halts, grid, contracts = event["action"] == "halt", self._grid, self._walk.contracts
        if event.get("line"):
            grid.halted[grid.line[event["line"]]] = halts
            grid.set_time(event["time"])
        elif event.get("zone"):
            self._walk.zones["halted"][grid.zone[event["zone"]]] = halts
        elif event.get("nemo"):
            self._walk.halted_nemos[[nemo == event["nemo"] for nemo in self._tape.nemos]] = halts
        else:
            span = self._span(event)
            contracts["halted"][(contracts["first"] == span.start) & (contracts["end"] == span.stop)] = halts
        if not event.get("line"):
            self._step(steps.FOLLOW_HALTS)
        self._step(steps.CHANGED, 0, len(grid.starts))

    def _allocate(self, group: int, span: range, seller: int = NONE, buyer: int = NONE, *amounts: float) -> None:
        self._walk.pair[0] = (*(amounts or (0, 0)), 0, 0, seller, buyer, span.start, span.stop, 0, True, True)
        self._step(steps.ALLOCATE, group)

    def _request(self, event: Event) -> None:
        span, granted, line = self._span(event), self._granted.get(event["row"], 0), self._grid.line[event["line"]]
        group = self._groups.get(("explicit", event["row"]), NONE)
        start, end, _ = (0, 0, 0) if group == NONE else self._walk.groups[group].item()
        due = [(granted if event["direction"] == "forward" else -granted, line, period) for period in span]
        least = event["quantity"] if event.get("restriction") in ("FOK", "AON") else 0
        if self._walk.moves[start:end].tolist() != due or not least <= granted <= event["quantity"] + ROUNDING_MW:
            self._findings.add("an explicit request gets no other capacity than it asked for", f"row {event['row']}")
        self._allocate(group, span)

    def _cancel(self, event: Event) -> None:
        found = self._tables["trades"].filter(trade=event["trade"], cancelled_by=event["row"])
        if (
            found.is_empty()
            or not 0 <= event["time"] - found["time"].cast(pl.Int64)[0] <= self._settings.cancellation_deadline_s * 1e6
        ):
            self._findings.add("a trade is cancelled once, before the deadline", f"row {event['row']}")
            return
        trade = found.row(0, named=True)
        span = range(trade["period"] - 1, trade["period"] - 1 + trade["periods"])
        back = (
            self._grid.zone[trade["buy_zone"]],
            self._grid.zone[trade["sell_zone"]],
            trade["quantity"],
            trade["quantity_sold"],
        )
        self._allocate(self._groups.get(("cancellation", event["row"]), NONE), span, *back)
