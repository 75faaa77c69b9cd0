"""Net supply curves, one for each book, as sorted arrays outside the LP.

A book holds the curve orders of one zone and one delivery span. Rejecting a buy order supplies energy just as
accepting a sell order does, so both sides merge into one rising curve. It starts at quantity 0, with every buy
accepted and no sell, and ends with every sell accepted and no buy.
"""

import numpy as np
import polars as pl

from solvers.auction.numerics.arrays import Floats, Ints, run_starts, spread, sum_by


class Curves:
    """The corners of all books' curves, joined by straight lines. Every method takes arrays, one entry per question."""

    def __init__(self, books: int, book: Ints, low: Floats, high: Floats, quantity: Floats) -> None:
        """Each order supplies `quantity` evenly as the price rises from `low` to `high`. Every book has an order."""
        corner_book, price, amount = _corners(book, low, high, quantity)
        self.start: Ints = np.searchsorted(corner_book, np.arange(books + 1))
        self.first, self.last = self.start[:-1], self.start[1:] - 1
        self.price, self.quantity = price, amount
        self._halvings = int(np.diff(self.start).max(initial=0)).bit_length()
        area = np.zeros(len(price))
        area[1:] = np.diff(amount) * (price[1:] + price[:-1]) / 2
        area[self.first] = 0
        self._cost = _running(area, self.start)
        self.has_slopes = bool((high > low).any())
        self.total: Floats = self.quantity[self.last]

    def quantity_at(self, book: Ints, price: Floats, most: bool) -> Floats:
        """The least, or the most, that each book supplies at a price. The two differ on a step."""
        return self._follow(self.price, self.quantity, book, price, most)

    def price_at(self, book: Ints, quantity: Floats, most: bool) -> Floats:
        """The lowest, or the highest, price at which each book supplies a quantity. Past its ends there is no limit."""
        price = self._follow(self.quantity, self.price, book, quantity, most)
        return (
            np.where(quantity >= self.total[book], np.inf, price) if most else np.where(quantity <= 0, -np.inf, price)
        )

    def price_range(self, book: Ints, quantity: Floats, slack: float) -> tuple[Floats, Floats]:
        """The prices that fit a quantity. Within `slack` MW of a corner, it counts as being at that corner."""
        below = self.quantity[self._locate(self.quantity, book, quantity - slack, False)[1]]
        above = self.quantity[self._locate(self.quantity, book, quantity + slack, True)[0]]
        at_corner = np.abs(below - quantity) <= slack
        least, most = np.where(at_corner, below, quantity), np.where(at_corner, above, quantity)
        return self.price_at(book, least, most=False), self.price_at(book, most, most=True)

    def cost(self, book: Ints, quantity: Floats) -> Floats:
        """The area under each curve up to a quantity."""
        left, right, share = self._locate(self.quantity, book, quantity, True)
        price = self.price[left] + share * (self.price[right] - self.price[left]) / 2
        return self._cost[left] + (quantity - self.quantity[left]) * price

    def mean_price(self, book: Ints, start: Floats, end: Floats) -> Floats:
        """The mean price between two quantities; exact on a single step, however short."""
        low = self._follow(self.quantity, self.price, book, start, True)
        high = np.maximum(self._follow(self.quantity, self.price, book, end, False), low)
        long = end - start > 1e-4
        mean = (self.cost(book, end) - self.cost(book, start)) / np.where(long, end - start, 1)
        return np.where(long, np.clip(mean, low, high), (low + high) / 2)

    def segments(self, low: Floats, high: Floats, quantity: Floats) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """The segments of every book that reach between two prices: book, length, first price, slope, and how much
        of each is taken at the book's quantity.
        """
        books = np.arange(len(self.first))
        first = self._locate(self.price, books, low, False)[0]
        last = self._locate(self.price, books, high, True)[1]
        book, offset = spread(last - first)
        corner = first[book] + offset
        length = self.quantity[corner + 1] - self.quantity[corner]
        book, corner, length = book[length > 0], corner[length > 0], length[length > 0]
        slope = (self.price[corner + 1] - self.price[corner]) / length
        return book, length, self.price[corner], slope, np.clip(quantity[book] - self.quantity[corner], 0, length)

    def corner_at(self, price: Floats) -> Ints:
        """For each book, its last corner that is not above a price, or else its first."""
        return self._locate(self.price, np.arange(len(self.first)), price, True)[0]

    def around(self, quantity: Floats, offsets: Ints) -> tuple[Floats, Floats]:
        """For each book, the quantities and prices of the corners that lie so many places from its quantity."""
        corner = self._locate(self.quantity, np.arange(len(self.first)), quantity, True)[0]
        corners = np.clip(corner[:, None] + offsets, self.first[:, None], self.last[:, None])
        return self.quantity[corners], self.price[corners]

    def _locate(self, keys: Floats, book: Ints, value: Floats, last: bool) -> tuple[Ints, Ints, Floats]:
        """The two corners around a value, and how far it lies between them. One bisection serves all books at once."""
        first, end = self.first[book], self.last[book]
        before = np.broadcast_to(first - 1, value.shape)
        for power in reversed(range(self._halvings)):
            probe = np.minimum(before + (1 << power), end)
            before = np.where(keys[probe] <= value if last else keys[probe] < value, probe, before)
        left, right = np.maximum(before, first), np.minimum(before + 1, end)
        length = keys[right] - keys[left]
        return left, right, np.divide(value - keys[left], length, out=np.zeros(length.shape), where=length > 0)

    def _follow(self, keys: Floats, other: Floats, book: Ints, value: Floats, last: bool) -> Floats:
        left, right, share = self._locate(keys, book, value, last)
        start, end = other[left], other[right]
        return np.where(share >= 1, end, start + share * (end - start))


def _running(values: Floats, start: Ints) -> Floats:
    """Running sums that restart in each book, so that no book inherits another's rounding."""
    for first, end in zip(start[:-1].tolist(), start[1:].tolist(), strict=True):
        np.cumsum(values[first:end], out=values[first:end])
    return values


def _corners(book: Ints, low: Floats, high: Floats, quantity: Floats) -> tuple[Ints, Floats, Floats]:
    """At each price where an order starts or ends: one corner, or two if there is a step."""
    linear = high > low
    slope = np.divide(quantity, high - low, out=np.zeros(len(book)), where=linear)
    event_book, event_price = np.concatenate([book, book[linear]]), np.concatenate([low, high[linear]])
    order = (
        pl.DataFrame({"book": event_book, "price": event_price})
        .select(pl.arg_sort_by("book", "price", maintain_order=True))["book"]
        .to_numpy()
    )
    event_book, event_price = event_book[order], event_price[order]
    new = run_starts(event_book, event_price)
    level = np.empty(len(order), np.int64)
    level[order] = np.cumsum(new) - 1
    level_book, price = event_book[new], event_price[new]
    begins, ends, count = level[: len(book)], level[len(book) :], len(price)
    start = np.append(np.flatnonzero(run_starts(level_book)), count)

    step = sum_by(begins, np.where(linear, 0, quantity), count)
    rising = _running(sum_by(begins, slope, count) - sum_by(ends, slope[linear], count), start)
    rising[np.cumsum(np.bincount(begins[linear], minlength=count) - np.bincount(ends, minlength=count)) == 0] = 0
    gain = np.zeros((count, 2))
    gain[1:, 0], gain[:, 1] = np.maximum(rising[:-1], 0) * np.diff(price), step
    amount = _running(gain.ravel(), 2 * start)
    kept = np.column_stack([np.ones(count, bool), step > 0]).ravel()
    return np.repeat(level_book, 2)[kept], np.repeat(price, 2)[kept], amount[kept]
