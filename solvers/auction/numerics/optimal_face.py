"""A set of equally good answers, narrowed by one rule after another.

A face always holds one point that satisfies all of its constraints. Bounds are kept as distances from that point, and
variables that the constraints pin down drop out, so a rule usually has only a few left to decide.
"""

import numpy as np
from scipy import sparse

from solvers.auction.numerics.arrays import Flags, Floats, Ints, Matrix, Values, factorised, sum_by
from solvers.auction.numerics.piecewise import minimise_by_pieces
from solvers.auction.numerics.quadratic import minimise_quadratic
from solvers.auction.numerics.simplex import Simplex
from solvers.outcomes import SolverFailure

NONZERO = 1e-7
MOST_BY_PIECES = 2000  # variables


class OptimalFace:
    def __init__(self, negligible: float = 1e-7, mostly_determined: bool = True) -> None:
        """A variable with no more than `negligible` room counts as fixed. Looking for variables that the equalities
        determine together pays only in a face that is `mostly_determined`.
        """
        self._mostly_determined = mostly_determined
        self._negligible = negligible
        self.settled = True  # until a rule could not be followed to the end
        self.values, self._down, self._up, self._row_down, self._row_up, self._weight = np.empty((6, 0))
        self._row, self._column = np.empty((2, 0), np.int64)

    @property
    def free(self) -> Flags:
        return self._up > self._down

    def add(self, values: Floats, lower: Values, upper: Values) -> Ints:
        """New variables, at values that count as within their bounds."""
        self.values = np.concatenate([self.values, values])
        self._down = np.concatenate([self._down, np.minimum(lower - values, 0)])
        self._up = np.concatenate([self._up, np.maximum(upper - values, 0)])
        return np.arange(len(self.values) - len(values), len(self.values))

    def allow(self, terms: Matrix, down: Values, up: Values) -> None:
        """New rows, which may fall by `-down` and rise by `up` from where they are."""
        down, up = (np.broadcast_to(headroom, terms.shape[0]) for headroom in (down, up))
        self._append(terms, np.minimum(down, 0), np.maximum(up, 0))
        self._simplify()

    def require(self, terms: Matrix, lower: Values, upper: Values, tolerance: Values = 1e-9) -> bool:
        """New rows, moving the point if it breaks one by more than `tolerance`. If no point fits, the face is spent."""
        activity = terms @ self.values[: terms.shape[1]]
        down, up = lower - activity, upper - activity
        down = np.where(down <= tolerance, np.minimum(down, 0), down)
        up = np.where(up >= -tolerance, np.maximum(up, 0), up)
        if broken := bool((down > 0).any() or (up < 0).any()):
            self._has_choice(self.free)  # an LP over all that the equalities determine would be needlessly delicate
        self._append(terms, down, up)
        if broken:
            least, most = self._reach()
            if (most < self._row_down - NONZERO).any() or (least > self._row_up + NONZERO).any():
                return False
            if self._solve(np.zeros(len(self.values))) is None:
                return False
        self._simplify()
        return True

    def minimise(self, variables: Ints, cost: Values) -> bool:
        """Keep only the points of least linear cost. False if the variables had no freedom."""
        costs = sum_by(variables, np.broadcast_to(cost, len(variables)), len(self.values))
        if not self._has_choice(costs != 0):
            return False
        duals = self._solve(costs)
        if duals is None:
            raise SolverFailure("a tie could not be settled")
        reduced = costs - sum_by(self._column, self._weight * duals[self._row], len(costs))
        self._fix(np.abs(reduced) > NONZERO)
        self._row_down[np.abs(duals) > NONZERO] = self._row_up[np.abs(duals) > NONZERO] = 0
        self._simplify()
        return True

    def approach(self, variables: Ints, weight: Values, target: Values) -> bool:
        """Fix the variables where `weight * (value - target)**2` is least in sum. False if they had no freedom."""
        weights, distance = np.zeros((2, len(self.values)))
        weights[variables], distance[variables] = weight, target - self.values[variables]
        if not self._has_choice(weights > 0):
            return False
        wanted = (weights > 0) & self.free
        step = np.clip(distance, self._down, self._up)
        tied = self._connected_to(wanted)
        if tied.any():
            rows = np.unique(self._row[tied[self._column]])
            lower = np.append(self._row_down[rows], self._down[tied])
            upper = np.append(self._row_up[rows], self._up[tied])
            matrix = self._matrix()[rows][:, tied]
            weights /= np.sqrt(weights[tied & wanted].min() * weights[tied].max())
            try:
                step[tied] = _least_squares(weights[tied], -(weights * distance)[tied], matrix, lower, upper)
            except SolverFailure:
                step[tied], self.settled = 0, False  # the point that it has is valid, which is better than no result
        self._move(step)
        self._fix(wanted)
        self._simplify()
        return True

    def _has_choice(self, wanted: Flags) -> bool:
        """Whether one of these variables is free, after fixing all that the equalities determine together.

        Project an arbitrary change onto those that keep the equalities. A variable that has no part in it is fixed.
        """
        equal = self._row_down == self._row_up
        if self._mostly_determined and (wanted & self.free).any() and equal.any():
            involved = np.unique(self._column[equal[self._row]])
            change = _within_equalities(self._matrix()[equal][:, involved])
            determined = involved[np.abs(change) <= NONZERO]
            self._down[determined] = self._up[determined] = 0
            self._simplify()
        return bool((wanted & self.free).any())

    def _append(self, terms: Matrix, down: Floats, up: Floats) -> None:
        entries = terms.tocoo()
        kept = self.free[entries.col] & (entries.data != 0)
        self._row = np.concatenate([self._row, entries.row[kept] + len(self._row_down)])
        self._column = np.concatenate([self._column, entries.col[kept]])
        self._weight = np.concatenate([self._weight, entries.data[kept]])
        self._row_down, self._row_up = np.concatenate([self._row_down, down]), np.concatenate([self._row_up, up])

    def _matrix(self) -> Matrix:
        return sparse.csr_array((self._weight, (self._row, self._column)), (len(self._row_down), len(self.values)))

    def _connected_to(self, wanted: Flags) -> Flags:
        """The variables that share a row, directly or through others, with a wanted one."""
        rows = np.zeros(len(self._row_down), bool)
        reached = np.zeros(len(wanted), bool)
        frontier = wanted
        while frontier.any():
            rows[self._row[frontier[self._column]]] = True
            before = reached.copy()
            reached[self._column[rows[self._row]]] = True
            frontier = reached & ~before
        return reached

    def _solve(self, costs: Floats) -> Floats | None:
        """Move to a point of least cost and return the rows' duals; None if there is no point."""
        free, step = self.free, np.zeros(len(costs))
        lp = Simplex(
            self._matrix()[:, free], costs[free], self._down[free], self._up[free], self._row_down, self._row_up
        )
        if not lp.solve_once():
            return None
        step[free], duals = lp.solution()
        self._move(step)
        return duals

    def _move(self, step: Floats) -> None:
        step = np.clip(step, self._down, self._up)
        shift = sum_by(self._row, self._weight * step[self._column], len(self._row_down))
        equal = self._row_down == self._row_up
        self.values, self._down, self._up = self.values + step, self._down - step, self._up - step
        self._row_down = np.where(equal, 0, np.minimum(self._row_down - shift, 0))
        self._row_up = np.where(equal, 0, np.maximum(self._row_up - shift, 0))

    def _fix(self, variables: Flags) -> None:
        self._down[variables] = self._up[variables] = 0

    def _reach(self) -> tuple[Floats, Floats]:
        """How far each row could fall and rise within the variables' bounds."""
        ends = self._weight * self._down[self._column], self._weight * self._up[self._column]
        rows = len(self._row_down)
        return sum_by(self._row, np.minimum(*ends), rows), sum_by(self._row, np.maximum(*ends), rows)

    def _keep(self, entries: Flags) -> None:
        self._row, self._column, self._weight = self._row[entries], self._column[entries], self._weight[entries]

    def _simplify(self) -> None:
        """Turn rows of one free variable into bounds, until there are none. Then drop the rows that cannot bind."""
        while True:
            self._fix(self._up - self._down <= self._negligible)
            self._keep(self.free[self._column])
            alone = np.bincount(self._row, minlength=len(self._row_down))[self._row] == 1
            if not alone.any():
                break
            row, column, weight = self._row[alone], self._column[alone], self._weight[alone]
            ends = self._row_down[row] / weight, self._row_up[row] / weight
            np.maximum.at(self._down, column, np.minimum(*ends))
            np.minimum.at(self._up, column, np.maximum(*ends))
            self._keep(~alone)
        least, most = self._reach()
        binding = (least < self._row_down) | (most > self._row_up)
        self._keep(binding[self._row])
        self._row = (np.cumsum(binding) - 1)[self._row]
        self._row_down, self._row_up = self._row_down[binding], self._row_up[binding]
        equal = self._row_up - self._row_down <= self._negligible
        self._row_down[equal] = self._row_up[equal] = 0


def _least_squares(weight: Floats, cost: Floats, matrix: Matrix, lower: Floats, upper: Floats) -> Floats:
    try:
        return minimise_quadratic(weight, cost, matrix, lower, upper)[0]
    except SolverFailure:
        if len(cost) > MOST_BY_PIECES:
            raise
        return minimise_by_pieces(weight, cost, matrix, lower, upper)


def _within_equalities(matrix: Matrix) -> Floats:
    """An arbitrary change that leaves the rows as they are. What they only just determine stays in it."""
    matrix = sparse.diags_array(1 / np.sqrt((matrix * matrix).sum(axis=1))) @ matrix
    solve = factorised(matrix @ matrix.T + 1e-12 * sparse.eye_array(matrix.shape[0]))
    change = np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
    for _ in range(6):
        change -= matrix.T @ solve(matrix @ change)
    return change
