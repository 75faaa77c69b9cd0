"""Ramping, of a line, a set of lines or a net position.

    -ramp_down <= (new + earlier) in a period - (new + earlier) in the one before <= ramp_up

Period 1 is tied to the initial value where one is given. If what was allocated earlier breaks a ramp on its own,
that ramp is relaxed just enough to allow it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.auction.arrays import Floats, Matrix, total
from solvers.auction.model.program import Builder


@dataclass(frozen=True)
class Series:
    """What this auction adds to a quantity in each base period: `terms` times the columns, plus `constant`."""

    terms: Matrix
    constant: Floats

    def __add__(self, other: "Series") -> "Series":
        return Series(total(self.terms, other.terms), self.constant + other.constant)

    def times(self, factor: float) -> "Series":
        return Series(self.terms * factor, self.constant * factor)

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
    terms, earlier = new.terms[::width], earlier[::width]
    change = sparse.vstack([terms[:1], terms[1:] - terms[:-1]], format="csr")
    given = np.diff(earlier, prepend=initial or 0)
    # An initial flow that is simply far from zero is no earlier allocation: the auction has to ramp away from it.
    excused = given if earlier.any() else np.zeros(len(given))
    lower = np.minimum(-np.inf if down is None else -down, excused)
    upper = np.maximum(np.inf if up is None else up, excused)
    if initial is None:
        lower[0], upper[0] = -np.inf, np.inf
    known = given + np.diff(new.constant[::width], prepend=0)
    builder.constrain(
        change, lower - known, upper - known, lambda i: f"the ramping of {subject} into period {i * width + 1}"
    )
