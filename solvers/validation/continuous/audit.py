"""Walk through a continuous session's day, and hold its result to the rules at every step."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from market.session import Session
from market.settings import Settings, settings_for
from solvers.validation.continuous.allocations import ROUNDING_MW, allocate
from solvers.validation.continuous.books import Order
from solvers.validation.continuous.findings import Findings
from solvers.validation.continuous.grid import Grid
from solvers.validation.continuous.totals import check_form, check_totals
from solvers.validation.continuous.trades import Trades
from solvers.validation.verdict import Verdict

Event = dict[str, Any]
END_OF_TIME = 2**62
TAKEN_TOGETHER = ("capacity", "halt", "resume")


def audit(session: Session, tables: Mapping[str, pl.DataFrame], settings: Settings | None = None) -> Verdict:
    findings = Findings()
    if check_form(session, tables, findings):
        _Walk(session, tables, settings or settings_for(session.header), findings).through_the_day()
        check_totals(session, tables, findings)
    return findings.verdict()


def _in_turn(events: pl.DataFrame) -> Iterator[Event]:
    """`more` marks an event that the next one joins: in a basket, or as an update or halt at the same time."""
    events = events.with_columns((pl.col(pl.Float64) * 1e6).round() / 1e6)  # the market counts in millionths
    events = events.with_columns(pl.col(pl.Datetime).cast(pl.Int64)).sort("time", "row").with_row_index("turn")
    basket, together = pl.when(pl.col("action") == "add").then("basket"), pl.col("action").is_in(TAKEN_TOGETHER)
    last = (pl.when(basket.is_null()).then(name).otherwise(pl.max(name).over(basket)) for name in ("time", "turn"))
    events = events.with_columns(*last, basket=basket).sort("turn", maintain_order=True)
    same_time = together & together.shift(-1) & (pl.col("time") == pl.col("time").shift(-1))
    return events.with_columns(more=(same_time | (basket == basket.shift(-1))).fill_null(False)).iter_rows(named=True)


class _Walk:
    def __init__(
        self, session: Session, tables: Mapping[str, pl.DataFrame], settings: Settings, findings: Findings
    ) -> None:
        self._session, self._settings, self._findings = session, settings, findings
        self._grid = grid = Grid(session, settings)
        self._trades = Trades(grid, settings, tables, findings)
        self._orders, self._books = self._trades.orders, self._trades.books
        self._refused = dict(tables["event_log"].select("row", "reason").iter_rows())
        self._granted = dict(tables["explicit_results"].select("row", "allocated").iter_rows())
        self._nemos = {
            (zone, hub): nemo or hub for zone, hub, nemo in session["hubs"].select("zone", "hub", "nemo").rows()
        }
        self._halts: set[Any] = set()
        self._gaps = any(each.least for sums in grid.sums for each in sums)
        self._basket: list[bool] = []
        self._expiring: dict[int, list[Order]] = defaultdict(list)
        self._delayed: dict[int, list[Event]] = defaultdict(list)
        self._gates = {
            *grid.opens.tolist(),
            *grid.closes.ravel().tolist(),
            *(t for p in grid.pauses.values() for t in p),
        }
        self._timetable, self._now = sorted(self._gates), 0

    def through_the_day(self) -> None:
        for event in _in_turn(self._session["events"]):
            if self._timetable and self._timetable[0] <= event["time"]:
                self._follow_timetable(event["time"])
            self._now, action, refusal = event["time"], event["action"], self._refused.get(event["row"])
            if action == "add":
                self._add(event, refusal)
            elif action in ("modify", "delete", "hibernate", "activate"):
                self._change(event, refusal)
            elif not refusal:
                {"request": self._request, "capacity": self._update, "cancel": self._cancel}.get(action, self._halt)(
                    event
                )
            if not event["more"]:
                self._settle(event["row"])
        self._follow_timetable(END_OF_TIME)
        if self._trades.next:
            self._findings.add(
                "every trade follows from an event or the timetable", f"trade {self._trades.next['trade']}"
            )
        for kind, number in self._trades.moves:
            self._findings.add("every allocation has its trade or request", f"{kind} {number}")

    def _settle(self, row: int | None) -> None:
        self._trades.follow(row, self._now)
        if self._trades.crossing:
            self._trades.check_books(f"after row {row}" if row else "by the timetable")

    def _follow_timetable(self, until: int) -> None:
        grid = self._grid
        while self._timetable and self._timetable[0] <= until:
            self._now = now = self._timetable[0]
            while self._timetable and self._timetable[0] == now:
                heapq.heappop(self._timetable)
            for order in self._expiring.pop(now, ()):
                if self._orders.get(order.name) is order and now >= min(order.valid_until, self._closure(order)):
                    self._remove(order)
            for auction in (name for name, (_, end) in grid.pauses.items() if end == now):
                grid.take_over(auction)
            if now in self._gates:
                self._network_changed()
            for event in self._delayed.pop(now, ()):
                self._update(event)
            self._settle(None)

    def _network_changed(self) -> None:
        self._grid.set_time(self._now)
        self._trades.capacity_changed(0, len(self._grid.starts))

    def _span(self, event: Event) -> range:
        unit = event["mtu_minutes"] // self._session.header.mtu_minutes
        first = (event["period"] - 1) * unit
        return range(first, first + (event["periods"] or 1) * unit)

    def _closure(self, order: Order) -> int:
        return int(self._grid.starts[order.contract[0]]) - int(self._grid.zone_leads[order.zone])

    def _is_halted(self, order: Order) -> bool:
        return bool(self._halts) and not self._halts.isdisjoint((order.zone, order.nemo, order.contract[:2]))

    def _remove(self, order: Order) -> None:
        self._books.take(order)
        del self._orders[order.name]
        if self._gaps:
            self._trades.crossing.add(order.contract)

    def _admitted(self, event: Event, order: Order, refusal: str | None) -> bool:
        bars = {"gate closed": self._now >= self._closure(order), "halted": self._is_halted(order)}
        if not bars.get(refusal, True) if refusal else any(bars.values()):
            self._findings.add(
                "orders are rejected while their gate is closed or they are halted", f"row {event['row']}"
            )
        return not refusal

    def _add(self, event: Event, refusal: str | None) -> None:
        span, hub = self._span(event), event["hub"] or event["zone"]
        block = event["restriction"] == "AON" or (event["periods"] or 1) > 1
        contract = span.start, span.stop, event["quantity"] * block
        restriction = "FOK" if event["basket"] else event["restriction"] or "NON"
        nemo = self._nemos.get((event["zone"], hub)) or hub
        order = Order(
            event["order_id"], self._grid.zone[event["zone"]], event["side"] == "sell", contract, nemo, restriction
        )
        if self._admitted(event, order, refusal):
            self._orders[order.name] = order
            self._take_terms(order, event)
            self._enter(order, event)
            self._expire_at(self._closure(order), order)
        if event["basket"]:
            self._basket.append(not refusal and not order.remaining)
            if not event["more"]:
                if len(set(self._basket)) > 1:
                    self._findings.add("a basket fills whole or not at all", f"basket {event['basket']}")
                self._basket.clear()

    def _change(self, event: Event, refusal: str | None) -> None:
        order, action = self._orders.get(event["order_id"]), event["action"]
        if (order is None) != (refusal or "").startswith("the order is gone"):
            self._findings.add("a change is ignored if its order is gone, and only then", f"row {event['row']}")
        if order is None or (refusal and action in ("delete", "hibernate")):
            return
        if self._gaps:
            self._trades.crossing.add(order.contract)
        if action == "delete":
            self._remove(order)
        elif action == "hibernate":
            self._books.take(order)
            order.asleep = True
        elif self._admitted(event, order, refusal):
            more = (event["quantity"] or 0) > order.remaining or (order.peak and (event["peak"] or 0) > order.peak)
            resized = order.contract[2] and event["quantity"] not in (None, order.remaining)
            anew = action == "activate" or (
                not order.asleep and (more or resized or event["price"] not in (None, order.price))
            )
            if anew:
                self._books.take(order)
            self._take_terms(order, event)
            if anew:
                order.asleep = False
                self._enter(order, event)

    def _take_terms(self, order: Order, event: Event) -> None:
        if event["price"] is not None:
            order.key = event["price"] if order.sells else -event["price"]
        if event["quantity"] is not None:
            order.remaining = event["quantity"]
            order.contract = *order.contract[:2], order.contract[2] and event["quantity"]
            self._trades.contracts.add(order.contract)
        order.peak = event["peak"] or order.peak
        order.step = order.step if event["peak_price_step"] is None else abs(event["peak_price_step"])
        order.shown = min(order.shown, order.remaining, order.peak or order.remaining)
        if event["valid_until"] is not None:
            order.valid_until = event["valid_until"]
            self._expire_at(event["valid_until"], order)

    def _expire_at(self, time: int, order: Order) -> None:
        if time not in self._expiring:
            heapq.heappush(self._timetable, time)
        self._expiring[time].append(order)

    def _enter(self, order: Order, event: Event) -> None:
        place, asked = f"row {event['row']}", order.remaining
        self._books.restamp(order)
        self._trades.follow(event["row"], self._now, order)
        if self._gaps:
            self._trades.crossing.add(order.contract)
        if not order.remaining:
            return
        if order.restriction != "FOK":
            self._trades.check_left_over(order, place)
        elif order.remaining < asked:
            self._findings.add("a FOK order fills whole or not at all", place)
        if order.restriction in ("IOC", "FOK"):
            del self._orders[order.name]
        else:
            self._books.put(order)

    def _update(self, event: Event) -> None:
        if (event["effective_at"] or 0) > self._now:
            self._delayed[event["effective_at"]].append(event)
            heapq.heappush(self._timetable, event["effective_at"])
        else:
            span = self._span(event)
            self._grid.update(event, span)
            self._trades.capacity_changed(span.start, span.stop)

    def _halt(self, event: Event) -> None:
        halts = event["action"] == "halt"
        if event["line"]:
            self._grid.halted[self._grid.line[event["line"]]] = halts
        else:
            span = event["period"] and self._span(event)
            subject = (span.start, span.stop) if span else event["nemo"] or self._grid.zone[event["zone"]]
            (self._halts.add if halts else self._halts.discard)(subject)
            for order in self._orders.values():
                if self._is_halted(order):
                    self._books.take(order)
                elif not order.ticket and not order.asleep:
                    self._books.put(order)
        self._network_changed()

    def _request(self, event: Event) -> None:
        place, span, granted = f"row {event['row']}", self._span(event), self._granted.get(event["row"], 0)
        moves, line = self._trades.moves.pop(("explicit", event["row"]), []), self._grid.line[event["line"]]
        due = [(line, period, granted if event["direction"] == "forward" else -granted) for period in span]
        least = event["quantity"] if event["restriction"] in ("FOK", "AON") else 0
        if moves != due or not least <= granted <= event["quantity"] + ROUNDING_MW:
            self._findings.add("an explicit request gets no other capacity than it asked for", place)
        allocate(self._grid, self._findings, place, moves, span, None)
        self._trades.capacity_changed(span.start, span.stop)

    def _cancel(self, event: Event) -> None:
        place, found = (
            f"row {event['row']}",
            self._trades.reported.filter(trade=event["trade"], cancelled_by=event["row"]),
        )
        if found.is_empty() or not 0 <= self._now - found["time"][0] <= self._settings.cancellation_deadline_s * 1e6:
            return self._findings.add("a trade is cancelled once, before the deadline", place)
        trade = found.row(0, named=True)
        span = range(trade["period"] - 1, trade["period"] - 1 + trade["periods"])
        seller, buyer = self._grid.zone[trade["sell_zone"]], self._grid.zone[trade["buy_zone"]]
        exports = {seller: -trade["quantity_sold"], buyer: trade["quantity"]} if seller != buyer else {}
        allocate(
            self._grid, self._findings, place, self._trades.moves.pop(("cancellation", event["row"]), []), span, exports
        )
        return self._trades.capacity_changed(span.start, span.stop)
