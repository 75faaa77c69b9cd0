"""What the LP sees of the curves: a fixed number of pieces for each book, each at its mean price.

The pieces are fine around the price and coarse away from it. Where the true curve disagrees with the LP's answer, the
book's window is drawn anew around the disagreement. The LP keeps its shape, so the solver stays warm.
"""

import numpy as np

from solvers.auction.model.books import Books
from solvers.auction.numerics.arrays import Floats, Ints

INNER = 3
REACH_EUR = 2.0


class Windows:
    """`length` and `price` have a row for each book and a column for each of its slots in the LP."""

    def __init__(self, books: Books) -> None:
        # A small session can afford wide windows, which spare its search most of the redrawing.
        self._curves, self._outer = books.curves, 3 if len(books) > 500 else 10
        self.slots = 2 * self._outer + INNER + 4
        self.length, self.price = np.zeros((2, len(books), self.slots))

    def draw(self, book: Ints, low: Floats, high: Floats, quantity: Floats, basic_slot: Ints) -> None:
        """Make the pieces fine between two prices. The piece at `quantity` takes over the slot that is in the basis."""
        curves, step = self._curves, np.maximum((high - low) / INNER, 1e-9)
        inner = [curves.quantity_at(book, low, False), curves.quantity_at(book, low, True)]
        inner += [curves.quantity_at(book, low + step * part, True) for part in range(1, INNER)]
        inner += [curves.quantity_at(book, high, False), curves.quantity_at(book, high, True)]
        below, above = [inner[0]], [inner[-1]]
        for distance in np.geomspace(step, np.maximum(REACH_EUR, 30 * step), self._outer):
            # Each piece reaches at least to the end of the next step, so sparse curves waste no slot.
            below.append(
                curves.quantity_at(book, np.minimum(low - distance, self._next(book, below[-1], False)), False)
            )
            above.append(curves.quantity_at(book, np.maximum(high + distance, self._next(book, above[-1], True)), True))
        knots = np.sort(np.column_stack([np.zeros(len(book)), *below[1:], *inner, *above[1:], curves.total[book]]))
        start, end = knots[:, :-1], knots[:, 1:]
        miss = np.maximum(start - quantity[:, None], quantity[:, None] - end)
        holder = np.where(end > start, miss, np.inf).argmin(axis=1)
        slot = (np.arange(self.slots) + (basic_slot - holder)[:, None]) % self.slots
        self.length[book[:, None], slot] = end - start
        self.price[book[:, None], slot] = curves.mean_price(book[:, None], start, end)

    def _next(self, book: Ints, quantity: Floats, upwards: bool) -> Floats:
        curves = self._curves
        return np.clip(
            curves.price_at(book, quantity, upwards), curves.price[curves.first[book]], curves.price[curves.last[book]]
        )
