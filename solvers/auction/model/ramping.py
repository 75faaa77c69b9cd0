"""Ramping, of a line, a set of lines or a net position.

    -ramp_down <= (new + earlier) in a period - (new + earlier) in the one before <= ramp_up

Period 1 is tied to the initial value where one is given. If what was allocated earlier breaks a ramp on its own,
that ramp is relaxed just enough to allow it. With reserves it holds from the lowest activation in one period to the
highest in the next, and the other way round.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.auction.model.program import Builder
from solvers.auction.numerics.arrays import Floats, Matrix, total


@dataclass(frozen=True)
class Series:
    """What this auction adds to a quantity in each base period: `terms` times the columns, plus `constant`.

    `swing` is how far activated reserves can raise it, and how far they can lower it.
    """

    terms: Matrix
    constant: Floats
    swing: tuple[Matrix, Matrix] | None = None

    def __add__(self, other: "Series") -> "Series":
        swing = self.swing or other.swing
        if self.swing and other.swing:
            swing = total(self.swing[0], other.swing[0]), total(self.swing[1], other.swing[1])
        return Series(total(self.terms, other.terms), self.constant + other.constant, swing)

    def times(self, factor: float) -> "Series":
        swing = self.swing
        if swing:
            rise, fall = (way * abs(factor) for way in swing)
            swing = (rise, fall) if factor > 0 else (fall, rise)
        return Series(self.terms * factor, self.constant * factor, swing)

    @property
    def extremes(self) -> tuple[Matrix, Matrix] | None:
        """The highest and the lowest terms. None if reserves change nothing."""
        if not self.swing or not any(way.nnz for way in self.swing):
            return None
        return total(self.terms, self.swing[0], 0 * self.swing[1]), total(self.terms, 0 * self.swing[0], -self.swing[1])

    def at(self, values: Floats) -> Floats:
        return self.terms @ values[: self.terms.shape[1]] + self.constant


def add_ramping(
    builder: Builder,
    new: Series,
    earlier: Floats,
    width: int,
    limits: tuple[float | None, float | None, float | None],
    subject: str,
) -> None:
    """`limits` is the ramp up, the ramp down and the initial value. Periods are `width` base periods long."""
    up, down, initial = limits
    if up is None and down is None:
        return
    earlier = earlier[::width]
    given = np.diff(earlier, prepend=initial or 0)
    # An initial flow that is simply far from zero is no earlier allocation: the auction has to ramp away from it.
    excused = given if earlier.any() else np.zeros(len(given))
    lower = np.minimum(-np.inf if down is None else -down, excused)
    upper = np.maximum(np.inf if up is None else up, excused)
    if initial is None:
        lower[0], upper[0] = -np.inf, np.inf
    known = given + np.diff(new.constant[::width], prepend=0)

    def change(now: Matrix, before: Matrix) -> Matrix:
        return sparse.vstack([now[:1], now[::width][1:] - before[::width][:-1]], format="csr")

    def name(step: int) -> str:
        return f"the ramping of {subject} into period {step * width + 1}"

    if extremes := new.extremes:
        builder.constrain(change(*extremes), -np.inf, upper - known, name)
        builder.constrain(change(*extremes[::-1]), lower - known, np.inf, name)
    else:
        builder.constrain(change(new.terms, new.terms), lower - known, upper - known, name)
