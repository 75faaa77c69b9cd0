"""Where the LP starts: which rows and columns it holds, where the others rest, and its first windows and basis."""

from dataclasses import dataclass

import numpy as np

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags, Floats
from solvers.auction.relaxation.estimate import Guess
from solvers.auction.relaxation.finish import QUANTITY_SLACK, Answer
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


def form_near(model: Model, guess: Guess) -> LinearForm:
    program = model.program
    expected_full = program.injection @ guess.duals[: program.nodes] > program.cost
    return linear_form(program, expected_full[program.switches.column])


def in_form(form: LinearForm, guess: Guess) -> Answer:
    values = guess.values.copy()
    values[form.switched] = 0
    values[form.switched] = np.abs(guess.values - form.transform @ values)[form.switched]
    return Answer(values, guess.quantities, np.pad(guess.duals, (0, len(form.row_lower) - len(guess.duals))))


def start_near(model: Model, guess: Guess) -> Start:
    program, books, form = model.program, model.books, form_near(model, guess)
    guessed = in_form(form, guess)
    values, duals, prices = guessed.values, guessed.duals, guessed.duals[: program.nodes]
    lower, upper = form.bounds(program.lower, program.upper)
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
