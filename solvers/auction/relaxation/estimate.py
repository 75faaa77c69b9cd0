"""A quick guess at the relaxed optimum, so that the LP can start small and close to it.

The method is restarted Halpern PDHG (Lu and Yang, arXiv 2407.16144) on the true curves. It needs only matrix
products, and brings most prices to within half a euro. Nothing rests on its accuracy: a poor guess only costs time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.auction.model.build import Model
from solvers.auction.model.curves import Curves
from solvers.auction.numerics.arrays import Floats, Ints, Values, in_rows
from solvers.auction.relaxation.linear_form import linear_form
from solvers.clock import checkpoint

PRICE_PER_MW = 0.1  # how far prices move for each MW that volumes move
ROUNDS, RESTART_EVERY = 20, 25
SMALL = 200  # with no more books than this, the LP is quick from a rough start
NEAR_MW = 20.0  # a row with more room than this sits out until the next restart
NEAR_EUR = 1.0  # so does a column further from the money than this, once prices have had time to settle
SWING = 2.0  # a column also stays in while it is within so many times the last round's change in its prices


@dataclass(frozen=True)
class Guess:
    """Values of the program's columns, quantities of the books, and duals of the program's rows."""

    values: Floats
    quantities: Floats
    duals: Floats


def estimate(model: Model) -> Guess:
    program = model.program
    if not len(model.books):
        return Guess(np.clip(0, program.lower, program.upper), np.empty(0), np.zeros(len(program.row_lower)))
    method = Pdhg(model)
    method.run(ROUNDS if len(model.books) > SMALL else 2)
    return method.guess()


class _CurveSteps:
    """Solves quantity + step * price(quantity) = target for every book, by one look-up in one rising array.

    The array keeps ever fewer corners away from the present quantities, so it stays in the processor's cache.
    """

    def __init__(self, curves: Curves, step: Floats, quantity: Floats) -> None:
        away = np.geomspace(1, max(np.diff(curves.start).max(), 2), 10).round().astype(int)
        quantities, prices = curves.around(quantity, np.unique([*-away, 0, *away, *away[:3] + 1]))
        targets = quantities + prices * step[:, None]
        self._least, self._most = targets[:, 0], targets[:, -1]
        self._shift = np.cumsum(self._most - self._least + 1) - self._most
        self._targets, self._quantity = (targets + self._shift[:, None]).ravel(), quantities.ravel()

    def __call__(self, target: Floats) -> Floats:
        return np.interp(np.clip(target, self._least, self._most) + self._shift, self._targets, self._quantity)


class Pdhg:
    """x holds the linear form's columns and then the books' quantities; y holds the rows' duals."""

    def __init__(self, model: Model) -> None:
        program, books, lots, curves = model.program, model.books, model.lots, model.books.curves
        self._program, form = program, linear_form(program)
        self._form, self._cost, self._near_eur = form, form.transform.T @ program.cost, 50.0
        self._energy = np.abs(form.transform.T @ program.energy)
        self._lower, self._upper = form.bounds(program.lower, program.upper)
        taken = lots.column[lots.price_taking & ~lots.pun]
        self._lower[taken] = self._upper[taken]
        self._matrix = sparse.hstack([form.matrix, in_rows(books.injection.T, form.matrix.shape[0])], format="csr")
        self._scale()
        self._exposure, self._swing = form.size[: program.nodes].T.tocsr(), 0.0 * self._cost
        self._curves, self._width = curves, books.width
        price = float(np.median(curves.price_at(books.all, np.minimum(books.demand, curves.total / 2), most=True)))
        quantities = curves.quantity_at(books.all, np.full(len(books), price), True)
        self._x = np.concatenate([np.clip(0, self._lower, self._upper), quantities])
        self._y = np.where(np.arange(self._matrix.shape[0]) < program.nodes, price, 0.0)

    def _scale(self) -> None:
        """Bring ratios and decisions to MW, so that one step size suits them all."""
        form, nodes, size = self._form, self._program.nodes, abs(self._matrix)
        largest = size[:nodes].max(axis=0).toarray()
        # What is in no balance, as a long-term share, moves many rows at once and would lag behind on its plain unit.
        apart = np.pad(np.minimum(4 * form.unit, 1), (0, len(largest) - len(form.unit)))
        self._unit = np.where(largest == 0, apart, np.where(largest > 4, 1 / np.maximum(largest, 4), 1))
        size = size @ sparse.diags_array(self._unit)
        self._row_unit = 1 / np.maximum(size.max(axis=1).toarray(), 1e-9)
        # A row among blocks alone has a dual in EUR for a whole block, so it weighs as much as its largest block.
        self._among_blocks = (abs(form.matrix) @ (self._program.energy == 0) == 0) & (np.diff(form.matrix.indptr) > 0)
        self._among_blocks[:nodes] = False
        weight = size.sign() @ sparse.diags_array(np.maximum(size[:nodes].sum(axis=0), 1) / self._unit)
        self._row_unit[self._among_blocks] = weight.max(axis=1).toarray()[self._among_blocks]
        self._size = (sparse.diags_array(self._row_unit) @ size).tocsr()

    def guess(self) -> Guess:
        count = len(self._cost)
        return Guess(self._form.transform @ self._x[:count], self._x[count:], self._y[: len(self._program.row_lower)])

    def charge(self, decisions: Ints, premium: Floats) -> None:
        """From now on these columns of decisions cost so much more than they do."""
        self._cost[decisions] = (self._form.transform.T @ self._program.cost)[decisions] + premium

    def confine(self, decisions: Ints, lower: Values, upper: Values) -> None:
        self._lower[decisions], self._upper[decisions] = lower, upper
        self._x[decisions] = np.clip(self._x[decisions], lower, upper)

    def run(self, rounds: int) -> None:
        for _ in range(rounds):
            checkpoint()
            self._advance(self._near_eur)
            self._near_eur = max(self._near_eur / 2, NEAR_EUR)

    def _advance(self, near_eur: float) -> None:
        """Iterate up to the next restart, on the rows and columns that are near to mattering."""
        form, lower, upper, activity = self._form, self._lower, self._upper, self._matrix @ self._x
        headroom = np.minimum(form.row_upper - activity, activity - form.row_lower) * self._row_unit
        rows = np.flatnonzero((self._y != 0) | (headroom < NEAR_MW) | self._among_blocks)
        reduced, now = self._cost - form.transposed @ self._y, self._x[: len(lower)]
        far = (
            (np.abs(reduced) > near_eur * self._energy + SWING * self._swing)
            & (self._energy > 0)
            & (now == np.where(reduced > 0, lower, upper))
        )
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
        curve_steps = _CurveSteps(self._curves, step[count:] * self._width, x[count:])
        for iteration in range(RESTART_EVERY):
            moved = x + step * (transposed @ y)
            next_x = np.concatenate([np.clip(moved[:count] - pull, lower, upper), curve_steps(moved[count:])])
            reflected = 2 * next_x - x
            wanted = matrix @ reflected - y / dual_step
            next_y = dual_step * (np.clip(wanted, row_lower, row_upper) - wanted)
            anchor = 1 / (iteration + 2)
            x, y = reflected + anchor * (start_x - reflected), (1 - anchor) * (2 * next_y - y) + anchor * start_y
        before = self._y[: self._program.nodes].copy()
        self._x[columns], self._y[rows] = next_x, next_y
        self._swing = self._exposure @ np.abs(self._y[: len(before)] - before)
