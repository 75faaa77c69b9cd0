"""Where the LP starts: which rows and columns it holds, where the others rest, and its first windows and basis."""

from dataclasses import dataclass

import numpy as np

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags, Floats
from solvers.auction.relaxation.estimate import Guess
from solvers.auction.relaxation.finish import QUANTITY_SLACK
from solvers.auction.relaxation.linear_form import LinearForm, linear_form

NEAR_EUR = 2.0
NEAR_MW = 30.0
FIRST_WINDOW_EUR = 0.05


@dataclass(frozen=True)
class Start:
    form: LinearForm
    rest: Floats
    columns: Flags
    rows: Flags
    low: Floats
    high: Floats
    quantities: Floats
    basic_books: Flags
    basic_columns: Flags
    tight_rows: Flags


def start_near(model: Model, guess: Guess) -> Start:
    program, books = model.program, model.books
    prices = guess.duals[: program.nodes]
    form = linear_form(program, (program.injection @ prices > program.cost)[program.switches.column])
    lower, upper = form.bounds(program.lower, program.upper)
    values = guess.values.copy()
    values[form.switched] = 0
    values[form.switched] = np.abs(guess.values - form.transform @ values)[form.switched]
    duals = np.pad(guess.duals, (0, len(form.row_lower) - len(guess.duals)))
    reduced = form.transform.T @ program.cost - form.transposed @ duals
    rest, energy = np.where(reduced < 0, upper, lower), np.abs(form.transform.T @ program.energy)
    near = (np.abs(reduced) <= NEAR_EUR * energy) | (energy == 0) | (np.abs(values - rest) > 1e-6)
    columns = near & (upper > lower)

    size, headroom = abs(form.matrix), form.headroom(values)
    # Without its group's or link's row, a block that is kept out only by them would seem to be in the money.
    kept_out = (program.cost < program.injection @ prices) & (rest == 0)
    kept_out[form.switched] = False
    rows = (headroom < NEAR_MW) & (size @ (columns | kept_out) > 0)
    ties = slice(len(program.row_lower), None)
    rows[ties] &= (headroom[ties] < 1e-3) & (size[ties].sign() @ columns == 2)
    rows[: program.nodes] = False
    columns |= (size.T @ rows > 0) & (rest != 0)
    rows[: program.nodes] = True

    seen = books.prices(prices)
    low, high = books.curves.price_range(books.all, guess.quantities, QUANTITY_SLACK)
    return Start(
        form,
        np.where(columns, 0, rest),
        columns,
        rows,
        seen - FIRST_WINDOW_EUR,
        seen + FIRST_WINDOW_EUR,
        guess.quantities,
        basic_books=high - low < 1e-3,
        basic_columns=(values > lower + 1e-6) & (values < upper - 1e-6),
        tight_rows=(duals != 0) | (form.row_lower == form.row_upper),
    )
