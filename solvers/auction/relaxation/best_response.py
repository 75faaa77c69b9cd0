"""What the orders would do at given prices, within their own rules: links, groups, gradients and switches."""

from dataclasses import dataclass

import numpy as np

from solvers.auction.model.program import Program
from solvers.auction.numerics.arrays import Flags, Floats
from solvers.auction.numerics.simplex import Simplex
from solvers.auction.relaxation.linear_form import LinearForm


@dataclass(frozen=True)
class Choice:
    """The best value of each of a form's columns, with the duals of all rows and the reduced costs that show it."""

    values: Floats
    duals: Floats
    reduced: Floats


class BestResponse:
    """`rules` marks the form's rows that are such rules, and `columns` the columns in them."""

    def __init__(self, program: Program, form: LinearForm) -> None:
        of_orders = program.energy != 0
        of_orders[program.decisions.column] = True
        self._form, size = form, form.size
        self.rules: Flags = size @ ~of_orders == 0
        self.rules[: program.nodes], self.rules[len(program.row_lower) :] = False, True
        self.columns: Flags = size.T @ self.rules > 0
        self._matrix, none = form.matrix[self.rules][:, self.columns], np.zeros(self.columns.sum())
        self._lp = Simplex(self._matrix, none, none, none, form.row_lower[self.rules], form.row_upper[self.rules])

    def at(self, cost: Floats, lower: Floats, upper: Floats, duals: Floats) -> Choice | None:
        """`duals` gives those of the other rows. None if the bounds break the rules."""
        duals, own, every = np.where(self.rules, 0, duals), self.columns, np.arange(self._matrix.shape[1])
        reduced = cost - self._form.transposed @ duals
        values = np.where(reduced < 0, upper, lower)
        self._lp.set_costs(every, reduced[own])
        self._lp.set_bounds(every, lower[own], upper[own])
        if not self._lp.solve():
            return None
        values[own], duals[self.rules] = self._lp.solution()
        duals = self._form.signed(duals)
        reduced[own] -= self._matrix.T @ duals[self.rules]
        return Choice(values, duals, reduced)

    def as_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Flags]:
        """A rule with one column that can move is a bound on it. Returns those bounds, and the rows that are left."""
        form, rules, lower, upper = self._form, np.flatnonzero(self.rules), lower.copy(), upper.copy()
        while True:
            movable, whole = upper > lower, form.matrix[rules]
            terms, given = whole[:, movable], whole @ np.where(movable, 0, lower)
            count = np.diff(terms.indptr)
            if not (single := count == 1).any():
                break
            column, weight = np.flatnonzero(movable)[terms[single].indices], terms[single].data
            ends = [(limit[rules] - given)[single] / weight for limit in (form.row_lower, form.row_upper)]
            np.maximum.at(lower, column, np.minimum(*ends))
            np.minimum.at(upper, column, np.maximum(*ends))
            upper, rules = np.where(upper - lower <= 1e-9, lower, upper), rules[count > 1]
        rows = ~self.rules
        rows[rules[count > 1]] = True
        return lower, upper, rows

    def ray(self) -> Floats:
        """After `at` has found nothing, weights of the form's rows that prove it."""
        weights, ray = np.zeros(len(self.rules)), self._lp.ray()
        weights[self.rules] = 1 if ray is None else ray
        return weights
