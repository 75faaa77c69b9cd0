"""A quick guess at the relaxed optimum, so that the LP can start small and close to it.

The method is restarted Halpern PDHG (Lu and Yang, arXiv 2407.16144) on the true curves. It needs only matrix
products, and brings most prices to within a cent. Nothing rests on its accuracy: a poor guess only costs time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.auction.arrays import Floats
from solvers.auction.linear_form import linear_form
from solvers.auction.model.build import Model

PRICE_PER_MW = 0.03  # how far prices move for each MW that volumes move
RESTART_EVERY = 50
NEAR_MW = 20.0  # a row with more room than this sits out until the next restart
NEAR_EUR = 1.0  # so does a column further from the money than this, once prices have had time to settle
TYPICAL_MW = 100.0


@dataclass(frozen=True)
class Guess:
    """Values of the program's columns, quantities of the books, and duals of the program's rows."""

    values: Floats
    quantities: Floats
    duals: Floats


class Estimator:
    def __init__(self, model: Model) -> None:
        program, books = model.program, model.books
        self._model, self._form = model, linear_form(program)
        form, curves = self._form, books.curves
        padding = sparse.csr_array((form.matrix.shape[0] - program.nodes, len(books)))
        self._matrix = sparse.hstack([form.matrix, sparse.vstack([books.injection.T, padding])], format="csr")
        self._cost = form.transform.T @ program.cost

        # Scale ratios and decisions to MW, so that one step size suits them all.
        size = abs(self._matrix)
        largest = size[: program.nodes].max(axis=0).toarray()
        self._unit = np.where(largest == 0, 1 / TYPICAL_MW, np.where(largest > 4, 1 / np.maximum(largest, 4), 1))
        size = size @ sparse.diags_array(self._unit)
        self._row_unit = 1 / np.maximum(size.max(axis=1).toarray(), 1e-9)
        # A row among blocks alone has a dual in EUR for a whole block, so it weighs as much as its largest block.
        self._among_blocks = abs(form.matrix) @ (program.energy == 0) == 0
        self._among_blocks[: program.nodes] = False
        weight = size.sign() @ sparse.diags_array(np.maximum(size[: program.nodes].sum(axis=0), 1) / self._unit)
        self._row_unit[self._among_blocks] = weight.max(axis=1).toarray()[self._among_blocks]
        self._energy = np.abs(form.transform.T @ program.energy)
        self._transposed = self._matrix.T.tocsr()
        self._size = (sparse.diags_array(self._row_unit) @ size).tocsr()

        # A book's step solves quantity + step * price(quantity) = target. One rising array holds this for all books.
        count = len(self._cost)
        step = books.width / PRICE_PER_MW / self._size.sum(axis=0)[count:]
        self._target = curves.quantity + curves.price * np.repeat(step, np.diff(curves.start))
        self._least, self._most = self._target[curves.first], self._target[curves.last]
        self._shift = np.cumsum(self._most - self._least + 1) - self._most
        self._target += np.repeat(self._shift, np.diff(curves.start))
        self._quantity = np.ascontiguousarray(curves.quantity)

        self._near = 50.0
        # Start from the price at which the median book would clear alone.
        alone = curves.price_at(books.all, np.minimum(books.demand, curves.total / 2), most=True)
        price = float(np.median(alone)) if len(books) else 0.0
        self._x = np.concatenate([np.zeros(count), curves.quantity_at(books.all, np.full(len(books), price), True)])
        self._y = np.where(np.arange(self._matrix.shape[0]) < program.nodes, price, 0.0)

    def improve(self, lower: Floats, upper: Floats, rounds: int) -> Guess:
        """Go on from the last guess, within these bounds on the program's columns."""
        program, lots, count = self._model.program, self._model.lots, len(self._cost)
        lower, upper = self._form.bounds(lower, upper)
        taken = lots.column[lots.price_taking & ~lots.pun]
        lower[taken] = upper[taken]
        self._x[:count] = np.clip(self._x[:count], lower, upper)
        for _ in range(rounds):
            self._round(lower, upper)
        return Guess(
            self._form.transform @ self._x[:count], self._x[count:].copy(), self._y[: len(program.row_lower)].copy()
        )

    def _round(self, lower: Floats, upper: Floats) -> None:
        form, activity = self._form, self._matrix @ self._x
        room = np.minimum(form.row_upper - activity, activity - form.row_lower) * self._row_unit
        rows = np.flatnonzero((self._y != 0) | (room < NEAR_MW) | self._among_blocks)
        reduced, now = self._cost - (self._transposed @ self._y)[: len(lower)], self._x[: len(lower)]
        far = (
            (np.abs(reduced) > self._near * self._energy)
            & (self._energy > 0)
            & (now == np.where(reduced > 0, lower, upper))
        )
        self._near = max(self._near / 2, NEAR_EUR)
        moving = np.flatnonzero((upper > lower) & ~far)
        columns, count = np.concatenate([moving, np.arange(len(lower), len(self._x))]), len(moving)
        matrix, size = self._matrix[rows][:, columns], self._size[rows][:, columns]
        transposed = matrix.T.tocsr()
        step = self._unit[columns] ** 2 / PRICE_PER_MW / np.maximum(size.sum(axis=0), 1e-3)
        dual_step = self._row_unit[rows] ** 2 * PRICE_PER_MW / np.maximum(size.sum(axis=1), 1e-3)
        x, y = start_x, start_y = self._x[columns], self._y[rows]
        fixed = activity[rows] - matrix @ x
        row_lower, row_upper = form.row_lower[rows] - fixed, form.row_upper[rows] - fixed
        lower, upper, pull = lower[moving], upper[moving], step[:count] * self._cost[moving]
        for iteration in range(RESTART_EVERY):
            moved = x + step * (transposed @ y)
            target = np.clip(moved[count:], self._least, self._most) + self._shift
            next_x = np.concatenate(
                [np.clip(moved[:count] - pull, lower, upper), np.interp(target, self._target, self._quantity)]
            )
            reflected = 2 * next_x - x
            wanted = matrix @ reflected - y / dual_step
            next_y = dual_step * (np.clip(wanted, row_lower, row_upper) - wanted)
            anchor = 1 / (iteration + 2)
            x, y = reflected + anchor * (start_x - reflected), (1 - anchor) * (2 * next_y - y) + anchor * start_y
        self._x[columns], self._y[rows] = next_x, next_y
