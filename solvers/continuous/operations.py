"""The entries of the queue that are not orders: the timetable, capacity, halts and cancellations."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from market.tables.events import ORDER_ACTIONS
from solvers.continuous.exchange import Exchange
from solvers.continuous.kernel.capacity import ROUNDING_MW
from solvers.continuous.kernel.entry_point import Command
from solvers.continuous.kernel.layout import UNIT, Array, Refusal
from solvers.continuous.transfers import Request
from solvers.continuous.units import microseconds

Event = dict[str, Any]
EXPLICIT = -1  # in place of a trade's number, in the log of moves
TAKEN_TOGETHER = ("capacity", "halt", "resume")


class Operations:
    """`granted` is by the row of a request, and `cancelled` gives the cancelling row by a trade's index."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange, self._network, self._market = exchange, exchange.network, exchange.market
        events = exchange.session["events"]
        events = events[(~events["action"].is_in(ORDER_ACTIONS)).arg_true()].sort("time", "row")
        self._events: dict[int, Event] = events.rows_by_key("row", named=True, unique=True, include_key=True)
        self._delayed: dict[int, list[Event]] = defaultdict(list)
        self.granted: dict[int, int] = {}
        self.cancelled: dict[int, int] = {}
        self.from_auctions = np.zeros_like(self._network.earlier)

    @property
    def _now(self) -> int:
        return int(self._exchange.counters["now"])

    def carry_out(self, index: int) -> None:
        """Updates and halts that follow each other at one time all apply before any book is matched."""
        queue, exchange = self._exchange.queue, self._exchange
        exchange.counters["now"], event = queue.entries["time"][index], self._events.get(queue.rows[index])
        if event is None:
            self._follow_timetable()
        else:
            actions = {"request": self._request, "capacity": self._update, "cancel": self._cancel}
            queue.entries["refusal"][index] = actions.get(event["action"], self._halt)(event)
        exchange.loosened(self._network.refresh(self._now))
        after = self._events.get(queue.rows[index + 1]) if index + 1 < len(queue.rows) else None
        pair = event, after
        if not (
            event
            and after
            and event["time"] == after["time"]
            and all(e and e["action"] in TAKEN_TOGETHER for e in pair)
        ):
            exchange.uncross()

    def _follow_timetable(self) -> None:
        session, network = self._exchange.session, self._network
        self._exchange.call_kernel(Command.CLOSE_GATES)
        for auction in session["suspensions"]["auction"].gather(np.flatnonzero(network.switchbacks == self._now)):
            positions = session["auction_positions"].filter(auction=auction)
            change = network.levels(session["auction_flows"].filter(auction=auction), positions, positions)
            network.grid.level[:] += change
            self.from_auctions += change
            self._exchange.loosened(np.count_nonzero(change, axis=1) > 0)
        for event in self._delayed.pop(self._now, ()):
            self._update(event)

    def _span(self, event: Event) -> slice:
        unit = event["mtu_minutes"] // self._exchange.session.header.mtu_minutes
        return slice((event["period"] - 1) * unit, (event["period"] - 1 + (event["periods"] or 1)) * unit)

    def _update(self, event: Event) -> Refusal:
        if event["effective_at"] and (effective := microseconds(event["effective_at"])) > self._now:
            self._delayed[effective].append(event)
            return Refusal.NONE
        network, limits, span = self._network, self._exchange.limits, self._span(event)
        if event["line"]:
            for way, capacities in (("forward", network.forward), ("backward", network.backward)):
                if event[way] is not None:
                    capacities[span, network.line_numbers[event["line"]]] = round(event[way] * UNIT)
            return Refusal.NONE
        rows = limits.find(*(("cnec", event["cnec"]) if event["cnec"] else ("line set", event["line_set"])), span)
        for column, limit, sign in (("ram", "high", 1), ("forward", "high", 1), ("backward", "low", -1)):
            if event[column] is not None:
                limits.rows[limit][rows] = sign * event[column]
        self._exchange.loosened(np.isin(np.arange(network.periods), range(span.start, span.stop)))
        return Refusal.NONE if len(rows) else Refusal.UNCHANGED

    def _halt(self, event: Event) -> Refusal:
        market, network, halts = self._market, self._network, event["action"] == "halt"
        if event["line"]:
            network.halted[network.line_numbers[event["line"]]] = halts
            return Refusal.NONE
        if event["zone"]:
            market.zones["halted"][network.zone_numbers[event["zone"]]] = halts
        elif event["nemo"]:
            market.halted_nemos[[nemo == event["nemo"] for nemo in self._exchange.queue.nemos]] = halts
        else:
            span, contracts = self._span(event), market.contracts
            same = (contracts["first"] == span.start) & (contracts["width"] == span.stop - span.start)
            contracts["halted"][same] = halts
        self._exchange.call_kernel(Command.FOLLOW_HALTS)
        market.contracts["stale"] = True
        return Refusal.NONE

    def _request(self, event: Event) -> Refusal:
        """An explicit right is used in full, so it nets like a trade. `FOK` and `AON` take all or nothing."""
        network, span, lot = self._network, self._span(event), self._exchange.lot
        line, wanted = network.line_numbers[event["line"]], round(event["quantity"] * UNIT)
        width = network.grid.arcs["width"][line]
        for refusal, applies in (
            (Refusal.HALTED, network.halted[line]),
            (Refusal.GATE_CLOSED, not network.is_open(self._now)[span, line].all()),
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
        self.granted[event["row"]] = amount
        self._shift(direction * amount, EXPLICIT)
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
        if index >= len(exchange.trades) or index in self.cancelled:
            return Refusal.NO_TRADE
        trade = exchange.trades[index]
        if self._now - exchange.queue.entries["time"][trade["entry"]] > exchange.settings.cancellation_deadline_s * 1e6:
            return Refusal.DEADLINE
        contract, (seller, buyer) = (
            self._market.contracts[trade["contract"]],
            self._market.books.orders[[trade["sell"], trade["buy"]]]["zone"],
        )
        if self._now >= contract["start"] - self._market.zones["lead"][[seller, buyer]].max():
            return Refusal.GATE_CLOSED
        if seller != buyer:
            span = slice(int(contract["first"]), int(contract["first"] + contract["width"]))
            offer = exchange.router.offer(
                span, Request(buyer, seller, trade["bought"] / UNIT, trade["sold"] / UNIT, True)
            )
            if offer.change is None:
                return Refusal.NO_CAPACITY
            change = np.zeros_like(self._network.earlier)
            change[span] = offer.change
            self._shift(change, index)
        self.cancelled[index] = event["row"]
        return Refusal.NONE

    def _shift(self, change: Array, trade: int) -> None:
        self._network.shift(change, trade)
        self._exchange.loosened(np.count_nonzero(change, axis=1) > 0)

    def requests(self) -> pl.DataFrame:
        asked = [event for event in self._events.values() if event["action"] == "request"]
        rows = [(e["row"], e["order_id"], e["line"], self.granted.get(e["row"], 0) / UNIT) for e in asked]
        schema = {"row": pl.Int64, "order_id": pl.String, "line": pl.String, "allocated": pl.Float64}
        return pl.DataFrame(rows, schema, orient="row")
