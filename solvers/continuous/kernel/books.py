"""Each book is a binary heap of order numbers, by price and then time."""

from solvers.continuous.kernel.layout import ENDLESS, Array, Books, State
from solvers.continuous.kernel.native import compiled


@compiled
def head(books: Books, contract: int, side: int, zone: int) -> int:
    return books.heap[books.shelves[contract, side, zone].start]


@compiled
def insert(books: Books, number: int) -> None:
    order = books.orders[number]
    book = books.shelves[order.contract, order.side, order.zone]
    order.state = State.RESTING
    book.size += 1
    _settle(books.orders, books.heap, book.start, book.size, book.size - 1, number)
    books.best[order.contract, order.side, order.zone] = books.orders[books.heap[book.start]].key


@compiled
def withdraw(books: Books, number: int, state: State) -> None:
    """Give an order another state than resting, and take it out of its book if it is there."""
    order = books.orders[number]
    if order.state == State.RESTING:
        book = books.shelves[order.contract, order.side, order.zone]
        book.size -= 1
        if order.slot < book.size:
            last = books.heap[book.start + book.size]
            _settle(books.orders, books.heap, book.start, book.size, order.slot, last)
        best = books.orders[books.heap[book.start]].key if book.size else ENDLESS
        books.best[order.contract, order.side, order.zone] = best
    order.state = state


@compiled
def _precedes(orders: Array, one: int, other: int) -> bool:
    first, second = orders[one], orders[other]
    return first.key < second.key or (first.key == second.key and first.stamp < second.stamp)


@compiled
def _settle(orders: Array, heap: Array, start: int, size: int, slot: int, number: int) -> None:
    """Put an order in the heap, moving it up or down from a free slot."""
    while True:
        other = (slot - 1) // 2
        if slot == 0 or not _precedes(orders, number, heap[start + other]):
            other = 2 * slot + 1
            if other + 1 < size and _precedes(orders, heap[start + other + 1], heap[start + other]):
                other += 1
            if other >= size or not _precedes(orders, heap[start + other], number):
                break
        heap[start + slot] = heap[start + other]
        orders[heap[start + slot]].slot = slot
        slot = other
    heap[start + slot] = number
    orders[number].slot = slot
