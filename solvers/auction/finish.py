"""From an LP answer that is close, to the exact optimum on curves that have linear orders.

The true segments near the prices, with the few rows and columns that could still change, make a small quadratic
program. Whatever its answer disagrees with is added, until nothing does.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.auction.arrays import Flags, Floats, in_rows, sum_by
from solvers.auction.linear_form import LinearForm
from solvers.auction.model.build import Model
from solvers.auction.quadratic import minimise_quadratic
from solvers.auction.simplex import SolverFailure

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
    program, books = model.program, model.books
    size = np.maximum(np.abs(form.transform.T @ program.energy), 1)
    # An interior-point method spreads ties, so decisions and idle directions only join in when they would gain.
    reluctant = np.zeros(len(cost), bool)
    reluctant[program.decisions.column] = True
    reluctant &= np.abs(form.transposed[:, program.nodes :] @ near.duals[program.nodes :]) <= EXACT * size
    reluctant[np.concatenate(program.directions)] = True
    margin = np.abs(cost - form.transposed @ near.duals) / size
    columns = (margin <= NEAR_EUR) & ~(reluctant & (margin <= EXACT))
    columns |= (near.values > lower + 1e-9) & (near.values < upper - 1e-9)
    columns[program.decisions.column[program.decisions.bare]] = True
    rows = (near.duals != 0) | (form.room(near.values) < NEAR_MW)
    rows[: program.nodes] = True
    seen, misfit = books.prices(near.duals[: program.nodes]), misfits(model, near)
    low, high = np.minimum(seen, seen - misfit) - NEAR_EUR, np.maximum(seen, seen - misfit) + NEAR_EUR
    for _ in range(30):
        columns &= upper > lower
        answer = _local_optimum(model, form, cost, lower, upper, near, columns, rows, low, high)
        reduced, values = (cost - form.transposed @ answer.duals) / size, answer.values
        wanted = ~columns & (
            ((reduced < -EXACT) & (values < upper - 1e-9)) | ((reduced > EXACT) & (values > lower + 1e-9))
        )
        broken = ~rows & (form.room(values) < -1e-7)
        seen, misfit = books.prices(answer.duals[: program.nodes]), misfits(model, answer)
        astray = (np.abs(misfit) > EXACT) & ((seen < low) | (seen > high))
        if not (wanted.any() or broken.any() or astray.any()):
            return answer
        columns, rows, reach = columns | wanted, rows | broken, (high - low) * astray
        low, high = (
            np.where(astray, np.minimum(low, seen), low) - reach,
            np.where(astray, np.maximum(high, seen), high) + reach,
        )
    raise SolverFailure("the linear orders did not settle")


def _local_optimum(
    model: Model,
    form: LinearForm,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    near: Answer,
    columns: Flags,
    rows: Flags,
    low: Floats,
    high: Floats,
) -> Answer:
    """Everything is measured from `near`, and costs net of its prices, which keeps the numbers small."""
    books, nodes = model.books, model.grid.nodes
    book, length, start_price, slope, filled = books.curves.segments(low, high, near.quantities)
    width, prices = books.width[book], near.duals[:nodes]
    supply = in_rows(books.injection[book].T, len(rows))
    matrix = sparse.hstack([form.matrix[:, columns], supply], format="csr")
    rows = rows & (np.diff(matrix.indptr) > 0)
    equal, activity = form.row_lower == form.row_upper, form.matrix @ near.values
    row_down = np.where(equal, 0, np.minimum(form.row_lower - activity, 0))[rows]
    row_up = np.where(equal, 0, np.maximum(form.row_upper - activity, 0))[rows]
    base = np.where(rows & ~equal, 0, near.duals)
    marginal = (start_price + slope * filled - books.prices(prices)[book]) * width
    at_an_end = (filled <= 1e-9) | (filled >= length - 1e-9)
    step, duals = minimise_quadratic(
        np.append(np.zeros(columns.sum()), slope * width),
        np.append((cost - form.transposed @ base)[columns], marginal),
        matrix[rows],
        np.concatenate([row_down, (lower - near.values)[columns], -filled]),
        np.concatenate([row_up, (upper - near.values)[columns], length - filled]),
        near=-np.concatenate(
            [(near.duals - base)[rows], (cost - form.transposed @ near.duals)[columns], marginal * at_an_end]
        ),
    )
    values = near.values.copy()
    values[columns] += step[: columns.sum()]
    base[rows] -= duals[: rows.sum()]
    quantities = near.quantities + sum_by(book, step[columns.sum() :], len(books))
    return Answer(np.clip(values, lower, upper), np.clip(quantities, 0, books.curves.total), form.signed(base))
