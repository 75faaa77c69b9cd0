"""The auction with its decisions relaxed, kept as one warm LP.

The LP holds the curves' windows and only those rows and columns that have mattered so far; every other column rests
at a bound. After each solve the answer is held against the whole problem, and whatever disagrees is brought in.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags, Floats, Ints, in_rows
from solvers.auction.numerics.simplex import Simplex
from solvers.auction.relaxation.finish import EXACT, Answer, finish, misfits
from solvers.auction.relaxation.point import Point, conflict_of, point_of
from solvers.auction.relaxation.start import Start
from solvers.auction.relaxation.windows import Windows
from solvers.outcomes import SolverFailure

ROUGH = 0.02  # EUR/MWh
NONE = np.empty(0, np.int64)
MOST_REDRAWS = 20


class Relaxation:
    """A `NodeSolver`."""

    def __init__(self, model: Model, start: Start) -> None:
        program, books, form = model.program, model.books, start.form
        self._model, self._form, self._rest = model, form, start.rest
        self._cost = form.transform.T @ program.cost
        self._lower, self._upper = form.bounds(program.lower, program.upper)
        resting = form.matrix @ start.rest
        self._row_lower, self._row_upper = form.row_lower - resting, form.row_upper - resting
        self._rows, self._row_in = np.flatnonzero(start.rows), start.rows.copy()
        self._columns, self._column_in = np.empty(0, np.int64), np.zeros(len(self._cost), bool)

        windows = self._windows = Windows(books)
        windows.draw(books.all, start.low, start.high, start.quantities, np.zeros(len(books), int))
        self._pieces = windows.length.size
        pieces = in_rows(books.injection[np.repeat(books.all, windows.slots)].T, len(self._rows))
        cost, length = (windows.price * books.width[:, None]).ravel(), windows.length.ravel()
        self._lp = Simplex(pieces, cost, 0 * length, length, self._row_lower[self._rows], self._row_upper[self._rows])
        self._bring_in(np.flatnonzero(start.columns), NONE)
        basic_pieces = np.outer(start.basic_books, np.arange(windows.slots) == 0).ravel()
        self._lp.suggest_basis(
            np.append(basic_pieces, start.basic_columns[self._columns]), start.tight_rows[self._rows]
        )

    def solve(self, lower: Floats, upper: Floats, slack: float = 0.0, cutoff: float = -np.inf) -> Point | None:
        self._set_bounds(*self._form.bounds(lower, upper))
        solved = self._refined(ROUGH if self._model.books.curves.has_slopes else EXACT, slack, cutoff)
        if solved is None or solved[0].exact or slack or solved[0].bound < cutoff:
            return None if solved is None else solved[0]
        try:
            answer = finish(self._model, self._form, self._cost, self._lower, self._upper, solved[1])
        except SolverFailure:
            # At extreme figures. Ever finer windows get there too, and the validator will say whether close enough.
            return (self._refined(EXACT, slack, cutoff) or solved)[0]
        return self._point(answer, self._cost - self._form.transposed @ answer.duals, np.empty(0))

    def _refined(self, accuracy: float, slack: float, cutoff: float) -> tuple[Point, Answer] | None:
        """Solve, and redraw the windows whose price misses its curve by more than `accuracy`."""
        redraws = 0
        while True:
            if not self._lp.solve():
                if not self._relieve():
                    return None
                continue
            answer = self._read()
            reduced, misfit = self._cost - self._form.transposed @ answer.duals, misfits(self._model, answer)
            point = self._point(answer, reduced, misfit)
            if point.bound < cutoff:
                return point, answer
            stale = np.flatnonzero(np.abs(misfit) > accuracy) if redraws < MOST_REDRAWS else NONE
            rows = len(self._rows)
            if not self._grow(answer.values, reduced) and not len(stale):
                return point, answer
            if slack and rows == len(self._rows) and point.bound - point.surplus <= slack:
                return replace(point, exact=False), answer
            self._redraw(stale, answer, misfit)
            redraws += 1

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self._cost[columns] = cost
        changed = np.flatnonzero(np.isin(self._columns, columns))
        self._lp.set_costs(self._pieces + changed, self._cost[self._columns[changed]])

    def conflict(self) -> list[str]:
        weights, ray = np.zeros(len(self._row_lower)), self._lp.ray()
        broken = (self._row_lower[self._rows] > 1e-7) | (self._row_upper[self._rows] < -1e-7)
        weights[self._rows] = broken if ray is None else ray
        return conflict_of(self._model, self._form, weights, 1e-9)

    def _set_bounds(self, lower: Floats, upper: Floats) -> None:
        moved = np.flatnonzero(((lower != self._lower) | (upper != self._upper))[self._columns])
        self._lower, self._upper, columns = lower, upper, self._columns[moved]
        self._lp.set_bounds(self._pieces + moved, (lower - self._rest)[columns], (upper - self._rest)[columns])
        self._bring_in(np.flatnonzero(~self._column_in & ((self._rest < lower) | (self._rest > upper))), NONE)

    def _bring_in(self, columns: Ints, rows: Ints) -> None:
        if len(columns):
            rest = self._rest[columns]
            entries = self._form.transposed[columns][:, self._rows].T
            self._lp.add_columns(entries, self._cost[columns], self._lower[columns] - rest, self._upper[columns] - rest)
            self._columns = np.concatenate([self._columns, columns])
            self._column_in[columns] = True
        if len(rows):
            entries = self._form.matrix[rows][:, self._columns]
            shifted = sparse.csr_array(
                (entries.data, entries.indices + self._pieces, entries.indptr),
                (len(rows), self._pieces + len(self._columns)),
            )
            self._lp.add_rows(shifted, self._row_lower[rows], self._row_upper[rows])
            self._rows = np.concatenate([self._rows, rows])
            self._row_in[rows] = True

    def _read(self) -> Answer:
        solved, row_duals = self._lp.solution()
        values, duals = self._rest.copy(), np.zeros(len(self._row_lower))
        values[self._columns] += solved[self._pieces :]
        duals[self._rows] = row_duals
        quantities = solved[: self._pieces].reshape(self._windows.length.shape).sum(axis=1)
        quantities = np.clip(quantities, 0, self._model.books.curves.total)
        return Answer(np.clip(values, self._lower, self._upper), quantities, self._form.signed(duals))

    def _point(self, answer: Answer, reduced: Floats, misfit: Floats) -> Point:
        exact = bool((np.abs(misfit) <= EXACT).all())
        return point_of(self._model, self._form, (self._lower, self._upper), answer, reduced, exact)

    def _grow(self, values: Floats, reduced: Floats) -> bool:
        """Bring in the resting columns that would gain by moving, and the rows that are broken."""
        wanted = ((reduced < -1e-7) & (values < self._upper)) | ((reduced > 1e-7) & (values > self._lower))
        activity = self._form.matrix @ values
        broken = (activity > self._form.row_upper + 1e-7) | (activity < self._form.row_lower - 1e-7)
        rows = np.flatnonzero(broken & ~self._row_in)
        if len(rows):
            involved = self._form.matrix[rows].indices
            wanted[involved[self._rest[involved] != 0]] = True
        columns = np.flatnonzero(wanted & ~self._column_in)
        self._bring_in(columns, rows)
        return bool(len(columns) or len(rows))

    def _relieve(self) -> bool:
        """After an infeasible solve, bring in the resting columns that touch its proof. False if there are none."""
        resting: Flags = ~self._column_in & (self._upper > self._lower)
        if resting.any() and (ray := self._lp.ray()) is not None:
            resting &= abs(self._form.transposed)[:, self._rows] @ np.abs(ray) > 0
        self._bring_in(np.flatnonzero(resting), NONE)
        return bool(resting.any())

    def _redraw(self, book: Ints, answer: Answer, misfit: Floats) -> None:
        if not len(book):
            return
        windows, basic = self._windows, self._lp.basic_columns()
        basic_slot = np.zeros(len(self._model.books), int)
        basic_slot[basic[basic < self._pieces] // windows.slots] = basic[basic < self._pieces] % windows.slots
        seen = self._model.books.prices(answer.duals[: self._model.grid.nodes])[book]
        true = np.round(seen - misfit[book], 10)
        windows.draw(book, np.minimum(seen, true), np.maximum(seen, true), answer.quantities[book], basic_slot[book])
        columns = (book[:, None] * windows.slots + np.arange(windows.slots)).ravel()
        length = windows.length[book].ravel()
        self._lp.set_bounds(columns, 0 * length, length)
        self._lp.set_costs(columns, (windows.price[book] * self._model.books.width[book, None]).ravel())
