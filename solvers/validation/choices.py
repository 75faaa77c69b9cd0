"""Test that a set of values is feasible, and that no small change to it would pay.

Limits are linear, so values that no small change improves are the best there are. A limit within the volume tolerance
counts as reached, and a gain within the price tolerance as none.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from solvers.highs import is_feasible
from solvers.outcomes import SolverFailure
from solvers.validation.ledger import Array, Ledger

Namer = Callable[[int], str]


@dataclass(frozen=True)
class Moves:
    """The changes that are open: whether each value can fall and rise, and the same for the limits that are reached."""

    can_fall: Array
    can_rise: Array
    limits: Any
    may_fall: Array
    may_rise: Array

    def keeping(self, rows: Any, may_rise: bool = False) -> "Moves":
        """Only the changes that leave these rows as they are, or do not lower them."""
        count = rows.shape[0]
        return replace(
            self,
            limits=sparse.vstack([self.limits, sparse.csr_array(rows)], format="csr"),
            may_fall=np.append(self.may_fall, np.zeros(count, bool)),
            may_rise=np.append(self.may_rise, np.full(count, may_rise)),
        )

    def best(self, gain: Array, friction: Array) -> Array:
        """The change, at most 1 in each value, that gains most after `friction` on each unit; 0 if none gains."""
        movable = np.flatnonzero(self.can_fall | self.can_rise)
        change, terms = np.zeros(len(gain)), self.limits[:, movable]
        cost = np.concatenate([(friction - gain)[movable], (friction + gain)[movable]])
        upper = np.concatenate([self.can_rise[movable], self.can_fall[movable]]).astype(float)
        if not (cost * upper < 0).any():
            return change
        rows = np.where(self.may_fall, -np.inf, 0), np.where(self.may_rise, np.inf, 0)
        both = _minimise(cost, 0 * upper, upper, sparse.hstack([terms, -terms]), *rows)
        if (cost * both).sum() < -1e-6:
            change[movable] = both[: len(movable)] - both[len(movable) :]
        return change


class Choices:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.values, self._lower, self._upper, self.gain, self._friction = np.empty((5, 0))
        self._limits: list[tuple[Any, Array, Array]] = []

    def add(self, values: Array, lower: Any, upper: Any, gain: Any = 0, energy: Any = 0) -> Array:
        """Values in MW that earn `gain` a unit, of which `energy` times the price tolerance is not counted."""
        start = len(self.values)
        for name, part in zip(
            ("values", "_lower", "_upper", "gain", "_friction"), (values, lower, upper, gain, energy), strict=True
        ):
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(part, np.shape(values))))
        return np.arange(start, len(self.values)).reshape(np.shape(values))

    def matrix(self, count: int, *parts: tuple[Any, Any, Any]) -> Any:
        """`count` rows from parts of row numbers, value numbers and weights."""
        entries = [[axis.ravel() for axis in np.broadcast_arrays(*part)] for part in parts]
        rows, columns, weights = (np.concatenate(axis) for axis in zip(*entries, strict=True))
        return sparse.csr_array((weights.astype(float), (rows, columns)), (count, len(self.values)))

    def limit(self, rule: str, terms: Any, lower: Any, upper: Any, where: Namer) -> None:
        lower, upper = (np.broadcast_to(bound, terms.shape[0]).astype(float) for bound in (lower, upper))
        activity, slack = terms @ self.values[: terms.shape[1]], self._ledger.volume_tolerance
        self._ledger.check(rule, (activity < lower - slack) | (activity > upper + slack), where)
        self._limits.append((terms, activity - lower, upper - activity))

    def limit_extremes(self, rule: str, highest: Any, lowest: Any, lower: Any, upper: Any, where: Namer) -> None:
        if highest is lowest:
            self.limit(rule, highest, lower, upper, where)
        else:
            self.limit(rule, highest, -np.inf, upper, where)
            self.limit(rule, lowest, lower, np.inf, where)

    def hold_steady(self, rule: str, values: Array, first: Array, where: Namer) -> None:
        """By subject and period, each value equals that of the period in `first`."""
        later = np.flatnonzero(first != np.arange(values.shape[1]))
        opening, rows = np.take_along_axis(values, first, axis=1).ravel()[later], np.arange(len(later))
        terms = self.matrix(len(later), (rows, values.ravel()[later], 1), (rows, opening, -1))
        self.limit(rule, terms, 0, 0, lambda index: where(int(later[index])))

    def fit(self, unknown: Array, terms: Any, upper: Array) -> None:
        """Choose values that the result does not give, so that `terms` exceed `upper` as little as they can."""
        count, rest = terms.shape[0], upper - terms @ self.values[: terms.shape[1]]
        bounds = (
            np.append(self._lower[unknown], np.zeros(count)),
            np.append(self._upper[unknown], np.full(count, np.inf)),
        )
        matrix = sparse.hstack([terms[:, unknown], -sparse.eye_array(count)])
        cost = np.repeat([0.0, 1.0], [len(unknown), count])
        self.values[unknown] = _minimise(cost, *bounds, matrix, np.full(count, -np.inf), rest)[: len(unknown)]

    def hold(self, values: Array) -> None:
        self._lower[values] = self._upper[values] = self.values[values]

    def moves(self, slack: float | None = None) -> Moves:
        """What is within `slack` of a limit has reached it. By default that is the volume tolerance."""
        slack, count = slack or self._ledger.volume_tolerance, len(self.values)
        parts, may_fall, may_rise = [sparse.csr_array((0, count))], [np.empty(0, bool)], [np.empty(0, bool)]
        for terms, room_below, room_above in self._limits:
            above_lower, below_upper = room_below > slack, room_above > slack
            reached = ~(above_lower & below_upper)
            part = sparse.csr_array(terms[reached])
            part.resize(part.shape[0], count)
            parts.append(part)
            may_fall.append(above_lower[reached])
            may_rise.append(below_upper[reached])
        headroom = self.values > self._lower + slack, self.values < self._upper - slack
        return Moves(*headroom, sparse.vstack(parts, format="csr"), np.concatenate(may_fall), np.concatenate(may_rise))

    def absorbing(
        self,
        position: Array,
        wanted: Array,
        supply: Any,
        can_fall: Array,
        can_rise: Array,
        more: Array,
        less: Array,
        worth: float,
    ) -> Array:
        """What is left of the `wanted` megawatts, by zone and period, when the market supplies all that it can at a
        cost of less than `worth`.

        Orders that can fall or rise have their `supply` in each place. Some places can supply `more` or `less` anyway.
        """
        moves, cells = self.moves(1e-7), np.arange(position.size)
        moved = sparse.csr_array((-np.ones(len(cells)), (cells, position.ravel())), (len(cells), len(self.values)))
        one, none, gain = sparse.eye_array(len(cells)), np.zeros(len(cells)), sparse.csr_array(self.gain[None])
        # The network's loss is a variable of its own, so that a gain within the tolerances is no reason to leave more.
        matrix = sparse.block_array(
            [
                [moves.limits, *[None] * 5],
                [moved, supply, one, None, one, -one],
                [gain, None, None, np.ones((1, 1)), None, None],
            ]
        )
        cost = np.concatenate([0 * self.gain, 0 * can_fall, none, [1 / worth], none + 1, none + 1])
        lower = np.where(np.concatenate([moves.can_fall, can_fall, less.ravel(), [0], none, none]), -np.inf, 0)
        upper = np.where(np.concatenate([moves.can_rise, can_rise, more.ravel(), [1], none + 1, none + 1]), np.inf, 0)
        row_lower = np.concatenate([np.where(moves.may_fall, -np.inf, 0), wanted.ravel(), [0]])
        row_upper = np.concatenate([np.where(moves.may_rise, np.inf, 0), wanted.ravel(), [np.inf]])
        values = _minimise(cost, lower, upper, matrix, row_lower, row_upper)
        short, long = values[-2 * len(cells) :].reshape(2, *position.shape)
        return short - long

    def improvable(self) -> Array:
        """The values that the best change would move."""
        return np.abs(self.moves().best(self.gain, self._friction * self._ledger.price_tolerance)) > 1e-6


def _minimise(cost: Array, lower: Array, upper: Array, matrix: Any, row_lower: Array, row_upper: Array) -> Array:
    lp, matrix = highspy.Highs(), sparse.csr_array(matrix)
    lp.silent()
    lp.addVars(len(cost), lower, upper)
    lp.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    lp.addRows(
        len(row_lower),
        row_lower,
        row_upper,
        matrix.nnz,
        matrix.indptr[:-1].astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
    )
    if not is_feasible(lp):
        raise SolverFailure("the validator's LP seemed to have no solution, though it has one")
    return np.array(lp.getSolution().col_value)
