"""What all subscribers are told alike: the local views and the capacities.

They are worked out in short turns between the market's own work, once for all who follow them.
"""

import asyncio
import time
from collections import Counter, OrderedDict
from collections.abc import Iterator
from typing import Any

import numpy as np

from operation.live.record import Times
from solvers.continuous.kernel.layout import ENDLESS, UNIT, Action
from solvers.continuous.live import LiveMarket
from solvers.continuous.views import levels, traded_in

DEPTH = 10  # prices on each side of a contract
TURN_S, REST_S = 0.003, 0.02


class Feed:
    """Each view and line has the `version` at which it last changed. `followers` counts the subscribers by zone."""

    def __init__(self, market: LiveMarket, times: Times) -> None:
        self._market, self._exchange, self._times = market, market.exchange, times
        self.version, self.is_closed, self.followers = 0, False, Counter[int]()
        self._items: OrderedDict[tuple[int, int], tuple[int, dict[str, Any]]] = OrderedDict()
        self._due: dict[tuple[int, int], float] = {}  # since when each zone and contract has been waiting
        self._edits, self._entry, self._moves = np.zeros(0, np.int64), 0, 0
        self._since: float | None = None
        self._news, self._task = asyncio.Event(), list[asyncio.Task[None]]()

    def changed(self, received: float) -> None:
        if self._task:
            self._since = self._since or received

    def close(self) -> None:
        self.is_closed = True
        self._wake()

    def follow(self, zones: list[int]) -> None:
        """Every subscriber follows the capacities, which count as zone -1."""
        for zone in (-1, *zones):
            self.followers[zone] += 1
            if self.followers[zone] == 1:
                self._due |= dict.fromkeys(((zone, number) for number in self._numbers(zone)), 0.0)
        self._task = self._task or [asyncio.create_task(self._work())]

    def leave(self, zones: list[int]) -> None:
        self.followers -= Counter([-1, *zones])

    async def news(self) -> None:
        await self._news.wait()

    def since(self, version: int, zones: list[int]) -> Iterator[tuple[bool, dict[str, Any]]]:
        """What has changed, and whether each is a line."""
        for (zone, _), (own, item) in reversed(self._items.items()):
            if own <= version:
                return
            if zone < 0 or zone in zones:
                yield zone < 0, item

    def _wake(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    def _numbers(self, zone: int) -> range:
        return range(self._exchange.network.lines.height if zone < 0 else self._exchange.counters["contracts"])

    async def _work(self) -> None:
        try:
            while self.followers and not self.is_closed:
                started = time.perf_counter()
                if self._since:
                    self._find_changes(self._since)
                    self._since = None
                self._take_a_turn(time.perf_counter() + TURN_S)
                self._wake()
                await asyncio.sleep(max(REST_S, 4 * (time.perf_counter() - started)))
        finally:
            self._task = []
            self._wake()

    def _find_changes(self, since: float) -> None:
        market, counters = self._exchange.market, self._exchange.counters
        contracts, near = market.contracts[: counters["contracts"]], counters["near"]
        moved = np.zeros(self._exchange.network.periods, bool)
        moved[market.router.grid.moves["period"][self._moves : counters["moves"]]] = True
        moved |= (market.queue["action"][self._entry : counters["entry"]] == Action.OPERATION).any()
        before, edits = np.append(0, moved.cumsum()), contracts["edits"].copy()
        first, end = (
            np.maximum(contracts["first"] - near, 0),
            np.minimum(contracts["first"] + contracts["width"] + near, len(moved)),
        )
        changed = (before[end] > before[first]) | (edits != np.pad(self._edits, (0, len(edits) - len(self._edits))))
        self._edits, self._entry, self._moves = edits, int(counters["entry"]), int(counters["moves"])
        for zone in self.followers:
            for number in np.flatnonzero(changed).tolist() if zone >= 0 else self._numbers(zone) if moved.any() else ():
                self._due.setdefault((zone, number), since)

    def _take_a_turn(self, until: float) -> None:
        traded: dict[int, set[int]] = {}
        while self._due and time.perf_counter() < until:
            zone, number = key = next(iter(self._due))
            since = self._due.pop(key)
            if zone >= 0 and zone not in traded:
                traded[zone] = set(traded_in(self._exchange, zone))
            item = self._capacity(number) if zone < 0 else self._view(zone, number, number in traded[zone])
            is_empty = zone >= 0 and not item["buy"] and not item["sell"]
            if item != self._items.get(key, (0, item if is_empty else None))[1]:
                self.version += 1
                self._items[key] = self.version, item
                self._items.move_to_end(key)
                self._times.add(time.perf_counter() - since, bool(since and zone >= 0))

    def _view(self, zone: int, number: int, is_open: bool) -> dict[str, Any]:
        first, width, size = self._exchange.market.contracts[["first", "width", "size"]][number].item()
        view = {"zone": self._exchange.network.zones["zone"][zone], "period": first + 1, "periods": width}
        view |= {"block": size / UNIT if size else None, "buy": [], "sell": []}
        for side, price, quantity in levels(self._exchange, zone, number, DEPTH) if is_open else ():
            view[side].append([price, quantity])
        return view

    def _capacity(self, line: int) -> dict[str, Any]:
        """What is left each way, by period. A flow-based line has no capacity of its own."""
        grid, about = self._exchange.network.grid, self._exchange.network.lines.row(line, named=True)
        flow = grid.level[:, line]
        left = {"forward": grid.high[:, line] - flow, "backward": flow - grid.low[:, line]}
        return {name: about[name] for name in ("line", "from_zone", "to_zone")} | {
            "flow": (flow / UNIT).tolist(),
            "open": self._exchange.network.open[:, line].tolist(),
            **{way: None if about["meshed"] else (room.clip(0, ENDLESS) / UNIT).tolist() for way, room in left.items()},
        }
