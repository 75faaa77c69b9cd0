"""From an LP answer that is close, to the exact optimum on curves that have linear orders.

The true segments near the prices, with the few rows and columns that could still change, make a small quadratic
program. Whatever its answer disagrees with is added, until nothing does.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Floats, in_rows, sum_by
from solvers.auction.numerics.quadratic import minimise_quadratic
from solvers.auction.relaxation.linear_form import LinearForm
from solvers.outcomes import SolverFailure

NEAR_EUR = 0.1
NEAR_MW = 60.0
QUANTITY_SLACK = 1e-6
EXACT = 5e-7  # EUR/MWh


@dataclass(frozen=True)
class Answer:
    """Values of a linear form's columns, quantities of the books, and duals of the form's rows."""

    values: Floats
    quantities: Floats
    duals: Floats


def misfits(model: Model, answer: Answer) -> Floats:
    """How far each book's price lies above its true curve."""
    books = model.books
    seen = books.prices(answer.duals[: model.grid.nodes])
    return seen - np.clip(seen, *books.curves.price_range(books.all, answer.quantities, QUANTITY_SLACK))


def finish(model: Model, form: LinearForm, cost: Floats, lower: Floats, upper: Floats, near: Answer) -> Answer:
    local = _Neighbourhood(model, form, cost, (lower, upper), near)
    for _ in range(30):
        answer = local.optimum()
        if not local.widen_to(answer):
            return answer
    raise SolverFailure("the linear orders did not settle")


class _Neighbourhood:
    """The columns, the rows and each book's range of prices that the quadratic program holds."""

    def __init__(
        self, model: Model, form: LinearForm, cost: Floats, bounds: tuple[Floats, Floats], near: Answer
    ) -> None:
        program, nodes = model.program, model.grid.nodes
        self._model, self._form, self._cost, self._near, (self._lower, self._upper) = model, form, cost, near, bounds
        self._size = np.maximum(np.abs(form.transform.T @ program.energy), 1)
        margin = np.abs(cost - form.transposed @ near.duals) / self._size
        inside = (near.values > self._lower + 1e-9) & (near.values < self._upper - 1e-9)
        movable, decides = self._upper > self._lower, np.zeros(len(cost), bool)
        decides[program.decisions.column] = True
        # An interior-point method spreads ties, so tied decisions and idle directions only join when they would gain.
        tied = decides & (margin <= EXACT) & ~inside & movable
        self._columns = inside | ((margin <= NEAR_EUR) & ~tied)
        directions = np.concatenate(program.directions)
        self._columns[directions] &= (inside | (margin > EXACT))[directions]
        self._columns[program.decisions.column[program.decisions.bare]] = True
        self._columns &= movable
        self._rows = (near.duals != 0) | (form.headroom(near.values) < NEAR_MW) | (np.diff(form.matrix.indptr) <= 4)
        self._rows[:nodes] = True
        # The holder of a group seems tied only because the group's dual takes its profit. So does a carried parent.
        self._holding = np.flatnonzero(near.duals[nodes:]) + nodes
        self._held = tied & (abs(form.matrix[self._holding]).sum(axis=0) > 0)
        seen, misfit = model.books.prices(near.duals[:nodes]), misfits(model, near)
        self._low, self._high = np.minimum(seen, seen - misfit) - NEAR_EUR, np.maximum(seen, seen - misfit) + NEAR_EUR

    def widen_to(self, answer: Answer) -> bool:
        """Take in whatever an answer disagrees with. False if there is nothing."""
        form, values, low, high = self._form, answer.values, self._low, self._high
        reduced = (self._cost - form.transposed @ answer.duals) / self._size
        rises = (reduced < -EXACT) & (values < self._upper - 1e-9)
        falls = (reduced > EXACT) & (values > self._lower + 1e-9)
        wanted, broken = (rises | falls) & ~self._columns, (form.headroom(values) < -1e-7) & ~self._rows
        seen = self._model.books.prices(answer.duals[: self._model.grid.nodes])
        astray = (np.abs(misfits(self._model, answer)) > EXACT) & ((seen < low) | (seen > high))
        self._columns, self._rows = self._columns | wanted, self._rows | broken
        self._low = np.where(astray, np.minimum(low, seen) - (high - low), low)
        self._high = np.where(astray, np.maximum(high, seen) + (high - low), high)
        return bool(wanted.any() or broken.any() or astray.any())

    def optimum(self) -> Answer:
        """Held decisions stay out unless they share a row with one that is in. Their rows' duals follow afterwards."""
        from scipy.sparse.linalg import lsqr

        form, rows = self._form, abs(self._form.matrix[self._holding])
        while (joining := self._held & ~self._columns & (rows.T @ (rows @ self._columns) > 0)).any():
            self._columns |= joining
        answer, out = self._solve(), self._held & ~self._columns
        if out.any():
            theirs = self._holding[rows @ out > 0]
            reduced = (self._cost - form.transposed @ answer.duals)[out]
            answer.duals[theirs] += lsqr(form.transposed[out][:, theirs], reduced, atol=1e-14, btol=1e-14)[0]
        return Answer(answer.values, answer.quantities, form.signed(answer.duals))

    def _solve(self) -> Answer:
        """Everything is measured from the LP's answer, and costs net of its prices, which keeps the numbers small."""
        books, form, near, columns = self._model.books, self._form, self._near, self._columns
        book, length, start_price, slope, filled = books.curves.segments(self._low, self._high, near.quantities)
        width, seen = books.width[book], books.prices(near.duals[: self._model.grid.nodes])[book]
        matrix = sparse.hstack(
            [form.matrix[:, columns], in_rows(books.injection[book].T, len(self._rows))], format="csr"
        )
        rows = self._rows & (np.diff(matrix.indptr) > 0)
        equal, activity = form.row_lower == form.row_upper, form.matrix @ near.values
        row_down = np.where(equal, 0, np.minimum(form.row_lower - activity, 0))[rows]
        row_up = np.where(equal, 0, np.maximum(form.row_upper - activity, 0))[rows]
        base, marginal = np.where(rows & ~equal, 0, near.duals), (start_price + slope * filled - seen) * width
        reduced, at_an_end = self._cost - form.transposed @ near.duals, (filled <= 1e-9) | (filled >= length - 1e-9)
        step, duals = minimise_quadratic(
            np.append(np.zeros(columns.sum()), slope * width),
            np.append((self._cost - form.transposed @ base)[columns], marginal),
            matrix[rows],
            np.concatenate([row_down, (self._lower - near.values)[columns], -filled]),
            np.concatenate([row_up, (self._upper - near.values)[columns], length - filled]),
            near=-np.concatenate([(near.duals - base)[rows], reduced[columns], marginal * at_an_end]),
        )
        values = near.values.copy()
        values[columns] += step[: columns.sum()]
        base[rows] -= duals[: rows.sum()]
        quantities = near.quantities + sum_by(book, step[columns.sum() :], len(books))
        return Answer(np.clip(values, self._lower, self._upper), np.clip(quantities, 0, books.curves.total), base)
