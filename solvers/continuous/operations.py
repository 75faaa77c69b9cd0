"""The entries of the queue that are not orders: the timetable, capacity, halts and cancellations."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from market.tables.events import ORDER_ACTIONS
from solvers.compiled.native import Array
from solvers.continuous.exchange import Exchange
from solvers.continuous.kernel.entry_point import Command
from solvers.continuous.kernel.layout import ENDLESS, SELL, UNIT, Action, Refusal
from solvers.continuous.router.rows import ROUNDING_MW

EXPLICIT = -1  # in place of a trade's number, in the log of moves
TAKEN_TOGETHER = ("capacity", "halt", "resume")
ENTRIES_AT_A_TIME = 100_000  # so that Ctrl-C is noticed


class Event(dict[str, Any]):
    """A row of `events`, with times as microseconds. It need not hold its empty cells."""

    def __missing__(self, _: str) -> None:
        return None


@dataclass
class Outcomes:
    """`granted` is by the row of a request, and `cancelled` gives the cancelling row by a trade's index.

    `delayed` has the rows of the updates that wait for a time.
    """

    granted: dict[int, int] = field(default_factory=dict)
    cancelled: dict[int, int] = field(default_factory=dict)
    delayed: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    halted_nemos: set[str] = field(default_factory=set)
    halted_spans: set[tuple[int, int]] = field(default_factory=set)


class Operations:
    """`events` are by row, and `auctions` has what each auction adds to the levels at its switchback."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange, self._network, session = exchange, exchange.network, exchange.session
        events = session["events"][(~session["events"]["action"].is_in(ORDER_ACTIONS)).arg_true()]
        events = events.select(column for column in events if column.count()).with_columns(
            pl.col(pl.Datetime).cast(pl.Int64)
        )
        self.events = {row[0]: Event(zip(events.columns, row, strict=True)) for row in events.iter_rows()}
        self.outcomes, self.from_auctions = Outcomes(), np.zeros_like(self._network.earlier)
        self.auctions = {name: self._network.taken_by(session, name) for name in session["suspensions"]["auction"]}

    @property
    def _now(self) -> int:
        return int(self._exchange.counters["now"])

    def advance(self, end: int) -> None:
        """Serve the queue up to an entry."""
        exchange, counters, actions = self._exchange, self._exchange.counters, self._exchange.market.queue["action"]
        while (index := int(counters["entry"])) < end:
            if actions[index] == Action.OPERATION:
                self._carry_out(index, end)
                counters["entry"] = index + 1
            else:
                exchange.call_kernel(Command.RUN, min(end, index + ENTRIES_AT_A_TIME))

    def _carry_out(self, index: int, end: int) -> None:
        """Updates and halts that follow each other at one time all apply before any book is matched."""
        exchange, entry, rows = self._exchange, self._exchange.market.queue[index], self._exchange.queue.rows
        exchange.counters["now"], event = entry["time"], self.events.get(rows[index])
        if event is None:
            self._follow_timetable()
        else:
            actions = {"request": self._request, "capacity": self._update, "cancel": self._cancel}
            entry["refusal"] = actions.get(event["action"], self._halt)(event)
            after = self.events.get(rows[index + 1]) if index + 1 < end else None
            if after and event["time"] == after["time"] and {event["action"], after["action"]} <= {*TAKEN_TOGETHER}:
                return
        if exchange.counters["stale"]:
            exchange.call_kernel(Command.UNCROSS)

    def _follow_timetable(self) -> None:
        network = self._network
        self._exchange.call_kernel(Command.CLOSE_GATES)
        for change, switchback in zip(self.auctions.values(), network.switchbacks, strict=True):
            if switchback == self._now:
                self.take_over(change)
        self._changed(network.follow_gates(self._now))
        for row in self.outcomes.delayed.pop(self._now, ()):
            self._update(self.events[row])

    def take_over(self, change: Array) -> None:
        """An auction's flows and positions."""
        self._network.grid.level[:] += change
        self.from_auctions += change
        self._changed(np.flatnonzero(change.any(axis=1)))

    def _changed(self, periods: Array) -> None:
        if len(periods):
            self._exchange.changed(periods[0], periods[-1] + 1)

    def _span(self, event: Event) -> slice:
        unit = event["mtu_minutes"] // self._exchange.session.header.mtu_minutes
        return slice((event["period"] - 1) * unit, (event["period"] - 1 + (event["periods"] or 1)) * unit)

    def _update(self, event: Event) -> Refusal:
        if (event["effective_at"] or 0) > self._now:
            self.outcomes.delayed[event["effective_at"]].append(event["row"])
            return Refusal.NONE
        network, span = self._network, self._span(event)
        if event["line"]:
            line = network.line_numbers[event["line"]]
            for way, capacities, most in zip(
                ("forward", "backward"), (network.forward, network.backward), network.most, strict=True
            ):
                if event[way] is not None:
                    capacities[span, line] = round(event[way] * UNIT)
                    most[span, line] = np.maximum(most[span, line], capacities[span, line])
            network.offer(span, line)
        elif not self._update_rows(event, span):
            return Refusal.UNCHANGED
        self._exchange.changed(span.start, span.stop)
        return Refusal.NONE

    def _update_rows(self, event: Event, span: slice) -> bool:
        limits = self._exchange.limits
        rows = limits.find(*(("cnec", event["cnec"]) if event["cnec"] else ("line set", event["line_set"])), span)
        for column, limit, sign in (("ram", "high", 1), ("forward", "high", 1), ("backward", "low", -1)):
            if event[column] is not None:
                limits.rows[limit][rows] = sign * event[column]
        if event["ptdf"] is None:
            return len(rows) > 0
        self._exchange.market.router.memory.spans["proofs"] = 0
        return sum(limits.set_factor(row, self._network.zone_numbers[event["zone"]], event["ptdf"]) for row in rows) > 0

    def _halt(self, event: Event) -> Refusal:
        network, outcomes, halts = self._network, self.outcomes, event["action"] == "halt"
        if event["line"]:
            network.halted[network.line_numbers[event["line"]]] = halts
            self._changed(network.follow_gates(self._now))
            return Refusal.NONE
        if event["zone"]:
            self._exchange.market.zones["halted"][network.zone_numbers[event["zone"]]] = halts
        elif event["nemo"]:
            (outcomes.halted_nemos.add if halts else outcomes.halted_nemos.discard)(event["nemo"])
        else:
            span = self._span(event)
            (outcomes.halted_spans.add if halts else outcomes.halted_spans.discard)(
                (span.start, span.stop - span.start)
            )
        self.mark_halts()
        self._exchange.call_kernel(Command.FOLLOW_HALTS)
        self._exchange.call_kernel(Command.MARK_STALE, 0, network.periods)
        return Refusal.NONE

    def mark_halts(self) -> None:
        """On the NEMOs and the contracts that the kernel knows."""
        market, nemos = self._exchange.market, self._exchange.queue.nemos
        market.halted_nemos[: len(nemos)] = [nemo in self.outcomes.halted_nemos for nemo in nemos]
        market.contracts["halted"] = False
        for first, width in self.outcomes.halted_spans:
            market.contracts["halted"][(market.contracts["first"] == first) & (market.contracts["width"] == width)] = (
                True
            )

    def _request(self, event: Event) -> Refusal:
        """An explicit right is used in full, so it nets like a trade. `FOK` and `AON` take all or nothing."""
        network, span, lot = self._network, self._span(event), self._exchange.lot
        line, wanted = network.line_numbers[event["line"]], round(event["quantity"] * UNIT)
        width = network.grid.arcs["width"][line]
        for refusal, applies in (
            (Refusal.HALTED, network.halted[line]),
            (Refusal.GATE_CLOSED, not network.open[span, line].all()),
            (Refusal.TOO_FINE, span.start % width or span.stop % width),
            (Refusal.NO_QUANTITY, not wanted),
            (Refusal.VOLUME_TICK, wanted % lot),
        ):
            if applies:
                return refusal
        direction = np.zeros_like(network.earlier)
        direction[span, line] = 1 if event["direction"] == "forward" else -1
        amount = self._most_along(direction, wanted)
        if not amount or (amount < wanted and event["restriction"] in ("FOK", "AON")):
            return Refusal.NO_CAPACITY
        self.outcomes.granted[event["row"]] = amount
        router, periods = self._exchange.market.router, np.arange(span.start, span.stop)
        router.change[:], steps = 0, router.steps[: len(periods)]
        steps["period"], steps["cell"], steps["change"] = periods, line, direction[span, line] * amount
        self._exchange.counters["steps"] = len(periods)
        self._allocate(EXPLICIT, span.start, span.stop)
        return Refusal.NONE

    def _most_along(self, direction: Array, wanted: int) -> int:
        grid, limits, lot = self._network.grid, self._exchange.limits, self._exchange.lot
        cells = np.nonzero(direction)
        headroom = np.where(
            direction[cells] > 0, grid.high[cells] - grid.level[cells], grid.level[cells] - grid.low[cells]
        )
        slopes = limits.matrix @ direction.ravel()
        rows = np.flatnonzero(np.abs(slopes) > 1e-9)
        values, slopes, gaps = limits.values()[rows], slopes[rows], limits.rows["gap"][rows]
        fall, rise = limits.headroom(values, rows)
        most = min(
            wanted, headroom.min(), (np.where(slopes > 0, rise, fall) / slopes * UNIT + 1e-3).min(initial=wanted)
        )
        while (amount := max(int(most), 0) // lot * lot) > 0:
            size = np.abs(values + slopes * amount / UNIT)
            if not (inside := (size > ROUNDING_MW) & (size < gaps - ROUNDING_MW)).any():
                break
            edges = (np.outer([-1, 0, 1], gaps[inside]) - values[inside]) / slopes[inside] * UNIT + 1e-3
            most = np.where(edges < amount, edges, 0).max(axis=0).min()
        return amount

    def _cancel(self, event: Event) -> Refusal:
        """A cross-zonal trade needs capacity the other way. Its orders do not come back."""
        exchange, index = self._exchange, event["trade"] - 1
        market, now = exchange.market, self._now
        if index >= len(exchange.trades) or index in self.outcomes.cancelled:
            return Refusal.NO_TRADE
        trade = exchange.trades[index]
        if now - market.queue["time"][trade["entry"]] > exchange.settings.cancellation_deadline_s * 1e6:
            return Refusal.DEADLINE
        contract, (seller, buyer) = (
            market.contracts[trade["contract"]],
            market.books.orders[[trade["sell"], trade["buy"]]]["zone"],
        )
        if now >= contract["start"] - market.zones["lead"][[seller, buyer]].max():
            return Refusal.GATE_CLOSED
        if seller != buyer:
            (first, width, slot), back = contract[["first", "width", "slot"]].item(), (trade["bought"], trade["sold"])
            market.router.transfer[0] = (buyer, seller, first, width, slot, *back, True, SELL, 0, ENDLESS // 2, 0, 0, 0)
            exchange.call_kernel(Command.ROUTE)
            if market.router.transfer["toll"][0] == ENDLESS:
                return Refusal.NO_CAPACITY
            self._allocate(index, first, first + width)
        self.outcomes.cancelled[index] = event["row"]
        return Refusal.NONE

    def _allocate(self, trade: int, first: int, end: int) -> None:
        self._exchange.call_kernel(Command.CARRY_OUT, trade)
        self._exchange.changed(first, end)

    def requests(self) -> pl.DataFrame:
        asked, granted = (
            [event for event in self.events.values() if event["action"] == "request"],
            self.outcomes.granted,
        )
        rows = [(e["row"], e["order_id"], e["line"], granted.get(e["row"], 0) / UNIT) for e in asked]
        schema = {"row": pl.Int64, "order_id": pl.String, "line": pl.String, "allocated": pl.Float64}
        return pl.DataFrame(rows, schema, orient="row")
