"""The order books, as the events and the reported trades leave them."""

import heapq
from collections import defaultdict
from dataclasses import dataclass
from itertools import count

Contract = tuple[int, int, float]  # first period, the period after the last, and a block's size or 0


@dataclass(slots=True)
class Order:
    """`key` is the price of a sell and the negative price of a buy. `ticket` names its place in a book, if any."""

    name: str
    zone: int
    sells: bool
    contract: Contract
    nemo: str
    restriction: str
    key: float = 0.0
    remaining: float = 0.0
    shown: float = 0.0
    peak: float | None = None
    step: float = 0.0
    valid_until: float = float("inf")
    stamp: int = 0
    ticket: int = 0
    asleep: bool = False

    @property
    def price(self) -> float:
        return self.key if self.sells else -self.key


class Books:
    """`heads[contract, sells]` has the first order of each zone."""

    def __init__(self) -> None:
        self._heaps: dict[tuple[Contract, bool, int], list[tuple[float, int, int, Order]]] = defaultdict(list)
        self.heads: dict[tuple[Contract, bool], dict[int, Order]] = defaultdict(dict)
        self._numbers = count(1)

    def restamp(self, order: Order) -> None:
        order.stamp, order.shown = next(self._numbers), min(order.remaining, order.peak or order.remaining)

    def put(self, order: Order) -> None:
        order.ticket, heap = next(self._numbers), self._heaps[order.contract, order.sells, order.zone]
        heapq.heappush(heap, (order.key, order.stamp, order.ticket, order))
        self.heads[order.contract, order.sells][order.zone] = heap[0][3]

    def take(self, order: Order) -> None:
        if order.ticket:
            order.ticket, heap = 0, self._heaps[order.contract, order.sells, order.zone]
            while heap and heap[0][2] != heap[0][3].ticket:
                heapq.heappop(heap)
            if heap:
                self.heads[order.contract, order.sells][order.zone] = heap[0][3]
            else:
                del self.heads[order.contract, order.sells][order.zone]
