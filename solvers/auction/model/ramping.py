"""Ramping, of a line, a set of lines or a net position.

    -ramp_down <= (new + earlier) in a period - (new + earlier) in the one before <= ramp_up
    the day's sum of a net position's rises, each less a threshold <= daily_ramp_up; the same for its falls

Period 1 is tied to the initial value where one is given. If what was allocated earlier breaks a ramp on its own,
that ramp is relaxed just enough to allow it. With reserves it holds from the lowest activation in one period to the
highest in the next, and the other way round.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from solvers.auction.model.program import Builder
from solvers.auction.numerics.arrays import Floats, Matrix, terms, total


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

    def kept(self, share: Floats) -> "Series":
        """With a share for each period. Reserves have no losses."""
        return Series(sparse.diags_array(share) @ self.terms, self.constant * share)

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
    limits: tuple[Floats | float | None, Floats | float | None, float | None],
    subject: str,
) -> None:
    """`limits` is the ramps up and down, by base period, and the initial value. A period is `width` base periods."""
    up, down = (np.broadcast_to(np.inf if ramp is None else ramp, len(earlier))[::width] for ramp in limits[:2])
    if np.isinf(up).all() and np.isinf(down).all():
        return
    rises, falls, known, excused = _changes(new, earlier, width, limits[2])
    lower, upper = np.minimum(-down, excused) - known, np.maximum(up, excused) - known
    if limits[2] is None:
        lower[0], upper[0] = -np.inf, np.inf

    def name(step: int) -> str:
        return f"the ramping of {subject} into period {step * width + 1}"

    if rises is falls:
        builder.constrain(rises, lower, upper, name)
    else:
        builder.constrain(rises, -np.inf, upper, name)
        builder.constrain(falls, lower, np.inf, name)


def add_daily_ramping(builder: Builder, new: Series, earlier: Floats, width: int, zone: dict[str, Any]) -> None:
    """A column for each period holds what its change has beyond the threshold."""
    threshold, first = zone["daily_ramp_threshold"], int(zone["initial_position"] is None)
    for way, sign in (("up", 1), ("down", -1)):
        if (limit := zone[f"daily_ramp_{way}"]) is None:
            continue
        rises, falls, known, excused = (
            part[first:] for part in _changes(new, earlier, width, zone["initial_position"])
        )
        limit = max(limit, np.maximum(sign * excused - threshold, 0).sum())

        def name(_: int, way: str = way) -> str:
            return f"the daily ramp {way} of zone '{zone['zone']}'"

        count = len(known)
        beyond = builder.columns(count, 0, limit + 1, 0, name)
        changes = total(sign * (rises if sign > 0 else falls), terms(np.arange(count), beyond, -1, count))
        builder.constrain(changes, -np.inf, threshold - sign * known, name)
        builder.constrain(terms(0 * beyond, beyond, 1, 1), -np.inf, limit, name)


def _changes(new: Series, earlier: Floats, width: int, initial: float | None) -> tuple[Matrix, Matrix, Floats, Floats]:
    """Into each period: the terms of the largest and the least change, its known part, and the part that is excused."""
    given = np.diff(earlier[::width], prepend=initial or 0)
    # An initial flow that is simply far from zero is no earlier allocation: the auction has to ramp away from it.
    excused = given if earlier[::width].any() else np.zeros(len(given))
    known = given + np.diff(new.constant[::width], prepend=0)

    def change(now: Matrix, before: Matrix) -> Matrix:
        return sparse.vstack([now[:1], now[::width][1:] - before[::width][:-1]], format="csr")

    if extremes := new.extremes:
        return change(*extremes), change(*extremes[::-1]), known, excused
    steady = change(new.terms, new.terms)
    return steady, steady, known, excused
