"""A market that takes its events as they come. It builds the queue that a replay of them would, for the same kernel."""

import heapq
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from market.tables.events import ORDER_ACTIONS
from solvers.compiled.native import Array
from solvers.continuous.arrays import new_books
from solvers.continuous.exchange import Exchange
from solvers.continuous.kernel.layout import ABSENT, ENDLESS, NOBODY, UNIT, Action, Restriction
from solvers.continuous.operations import Event, Operations
from solvers.continuous.queue import new_contracts

SPARE = 1_000_000  # entries, orders and trades that there is always room for. Unwritten memory costs nothing.
_ACTIONS = {name: number for number, name in enumerate(ORDER_ACTIONS)}


class LiveMarket:
    """It goes on from an exchange that has served all of its events.

    Events are numbered by `sequence`, from 1. `entry_of[sequence]` is each one's place in the queue.
    """

    def __init__(self, exchange: Exchange, operations: Operations) -> None:
        self.exchange, self.operations, self._counters, queue = exchange, operations, exchange.counters, exchange.queue
        self._end = served = int(exchange.counters["entry"])
        ahead = queue.entries[served:]
        self._timed = sorted(
            zip(ahead["time"].tolist(), ahead["action"].tolist(), ahead["order"].tolist(), strict=True)
        )
        self._turning_points = {time for time, action, _ in self._timed if action == Action.OPERATION}
        self.entry_of: list[int] = [-1, *np.flatnonzero(queue.rows[:served]).tolist()]
        self.names: list[str] = queue.added["order_id"].to_list()
        self.numbers = dict(zip(self.names, range(len(self.names)), strict=True))
        self._contracts = {
            key: n for n, key in enumerate(exchange.market.contracts[["first", "width", "size"]].tolist())
        }
        self._nemos = {name: number for number, name in enumerate(queue.nemos)}
        self._base, self._room_until = exchange.session.header.mtu_minutes, 0
        self._make_room(0)

    @property
    def sequence(self) -> int:
        return len(self.entry_of) - 1

    def serve(self, events: Sequence[Mapping[str, Any]], now: int) -> None:
        """Follow the timetable up to `now`, with these events on the way. None is earlier than those served before.

        An order's event names its NEMO as `party` and repeats no fixed term. A basket's orders follow each other.
        """
        self._make_room(3 * len(events) + len(self._timed))
        entries: list[tuple[Any, ...]] = []
        rows: list[int] = []
        for index, event in enumerate(events):
            if self._timed and self._timed[0][0] <= event["time"]:
                self._add_timed(event["time"], entries, rows)
            self.entry_of.append(self._end + len(entries))
            rows.append(self.sequence)
            entries.append(self._entry(event, _legs(events, index) if "basket" in event else 1))
        self._add_timed(now, entries, rows)
        if entries:
            start, self._end = self._end, self._end + len(entries)
            self.exchange.market.queue[start : self._end], self.exchange.queue.rows[start : self._end] = entries, rows
            self.operations.advance(self._end)
        self._counters["now"] = now

    def nemo_number(self, name: str) -> int:
        if name not in self._nemos:
            self._nemos[name], market = len(self._nemos), self.exchange.market
            self.exchange.queue.nemos.append(name)
            self.exchange.market = market._replace(halted_nemos=np.append(market.halted_nemos, False))
            self.operations.mark_halts()
        return self._nemos[name]

    def _add_timed(self, until: int, entries: list[tuple[Any, ...]], rows: list[int]) -> None:
        while self._timed and self._timed[0][0] <= until:
            time, action, order = heapq.heappop(self._timed)
            entries.append((time, ABSENT, ABSENT, ABSENT, ABSENT, ABSENT, order, -1, 1, action, 0))
            rows.append(0)

    def _wait_for(self, time: int) -> None:
        if time not in self._turning_points:
            self._turning_points.add(time)
            heapq.heappush(self._timed, (time, int(Action.OPERATION), NOBODY))

    def _entry(self, event: Mapping[str, Any], legs: int) -> tuple[Any, ...]:
        time, action, get = event["time"], _ACTIONS.get(event["action"]), event.get
        if action is None:
            self.operations.events[self.sequence] = Event(event, row=self.sequence)
            if get("effective_at", 0) > time:
                self._wait_for(event["effective_at"])
            return time, ABSENT, ABSENT, ABSENT, ABSENT, ABSENT, NOBODY, -1, 1, Action.OPERATION, 0
        amounts = [
            ABSENT if cell is None else round(cell * UNIT)
            for cell in map(get, ("price", "quantity", "peak", "peak_price_step"))
        ]
        if action == Action.ADD:
            number, contract = self._new_order(event, amounts[1])
        else:
            number, contract = self.numbers[event["order_id"]], -1
            if amounts[1] != ABSENT:
                market = self.exchange.market
                own = market.contracts[market.books.orders[number]["contract"]]
                contract = self._contract(int(own["first"]), int(own["width"]), own["size"] > 0, amounts[1])
        if (valid_until := get("valid_until", ABSENT)) > time:
            heapq.heappush(self._timed, (valid_until, int(Action.EXPIRE), number))
            if self.exchange.has_gaps:
                self._wait_for(valid_until)
        return time, *amounts, valid_until, number, contract, legs, action, 0

    def _new_order(self, event: Mapping[str, Any], quantity: int) -> tuple[int, int]:
        unit, count, given = event["mtu_minutes"] // self._base, event.get("periods", 1), event.get("restriction")
        contract = self._contract((event["period"] - 1) * unit, count * unit, given == "AON" or count > 1, quantity)
        number = self.numbers[event["order_id"]] = len(self.names)
        self.names.append(event["order_id"])
        restriction = (
            Restriction.FOK if "basket" in event else Restriction.__members__.get(given or "", Restriction.NON)
        )
        place = contract, self.exchange.network.zone_numbers[event["zone"]], self.nemo_number(event["party"])
        self.exchange.market.books.orders[number] = (
            0,
            0,
            0,
            0,
            0,
            0,
            ENDLESS,
            0,
            *place,
            0,
            0,
            0,
            event["side"] == "sell",
            0,
            restriction,
        )
        return number, contract

    def _contract(self, first: int, width: int, is_block: bool, quantity: int) -> int:
        key = first, width, max(quantity, 1) if is_block else 0
        if (number := self._contracts.get(key)) is None:
            number, market = len(self._contracts), self.exchange.market
            if number == len(market.contracts):
                books = new_books(market.books.orders, 2 * number + 256, len(market.zones))
                books.shelves[:number], books.best[:number] = market.books.shelves, market.books.best
                market = market._replace(books=books, contracts=_grown(market.contracts, number, len(books.best)))
            market.contracts[number] = new_contracts(
                np.array(key[:1]), np.array(key[1:2]), np.array(key[2:]), self.exchange.network
            )[0]
            market.contracts["halted"][number] = (first, width) in self.operations.outcomes.halted_spans
            self.exchange.market, self._contracts[key], self._counters["contracts"] = market, number, number + 1
        return number

    def _make_room(self, entries: int) -> None:
        exchange, market, trades, moves = (
            self.exchange,
            self.exchange.market,
            self._counters["trades"],
            self._counters["moves"],
        )
        if self._end + entries >= self._room_until:
            self._room_until = size = 2 * (self._end + entries) + SPARE
            exchange.queue.rows = _grown(exchange.queue.rows, self._end, size)
            books = market.books._replace(orders=_grown(market.books.orders, len(self.names), size))
            queue, nanoseconds = (_grown(each, self._end, size) for each in (market.queue, market.nanoseconds))
            market = exchange.market = market._replace(books=books, queue=queue, nanoseconds=nanoseconds)
        if trades + SPARE > len(market.trades) or moves + 4 * SPARE > len(market.router.grid.moves):
            size = 2 * (max(trades, moves // 4) + SPARE)
            grid = exchange.network.grid = market.router.grid._replace(
                moves=_grown(market.router.grid.moves, moves, 4 * size)
            )
            saved: dict[str, Any] = {
                name: _grown(getattr(market, name), 0, size) for name in ("saved_orders", "saved_numbers")
            }
            router = market.router._replace(grid=grid)
            exchange.market = market._replace(router=router, trades=_grown(market.trades, trades, size), **saved)


def _legs(events: Sequence[Mapping[str, Any]], first: int) -> int:
    """The size of the basket that begins at this event, or 1."""
    basket, end = events[first]["basket"], first + 1
    if first and events[first - 1].get("basket") == basket:
        return 1
    while end < len(events) and events[end].get("basket") == basket:
        end += 1
    return end - first


def _grown(values: Array, used: int, size: int) -> Array:
    larger = np.zeros(size, values.dtype)
    larger[:used] = values[:used]
    return larger
