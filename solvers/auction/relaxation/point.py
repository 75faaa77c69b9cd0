"""A solution of the relaxation, and the bound that its duals prove."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Floats, Ints, dot
from solvers.auction.relaxation.finish import Answer
from solvers.auction.relaxation.linear_form import LinearForm


@dataclass(frozen=True)
class Point:
    """A solution of the relaxation. `bound` is proved: nothing within the same bounds has a higher surplus.

    `gains` is, for each decision, what the bound would gain for each unit that its column rose, in EUR. In an `exact`
    point every book's price lies on its true curve.
    """

    values: Floats
    quantities: Floats
    duals: Floats
    prices: Floats
    surplus: float
    bound: float
    gains: Floats
    exact: bool


class NodeSolver(Protocol):
    """The auction with its decisions relaxed, to be solved again and again within changing bounds."""

    def solve(self, lower: Floats, upper: Floats, slack: float = 0.0, cutoff: float = -np.inf) -> Point | None:
        """The optimum within bounds on the program's columns, or None if there is none.

        With `slack`, a point within so many EUR of its bound will do. So will any whose bound is below `cutoff`.
        """

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        """Give some columns other costs. Until they are set back, a point's `bound` proves nothing."""

    def conflict(self) -> list[str]:
        """After a solve that found nothing: the constraints that cannot all hold."""


def point_of(
    model: Model, form: LinearForm, bounds: tuple[Floats, Floats], answer: Answer, reduced: Floats, exact: bool
) -> Point:
    """`bounds` and `reduced` costs are those of the form's columns."""
    program, books, quantities, duals = model.program, model.books, answer.quantities, answer.duals
    prices = duals[: program.nodes]
    seen = books.prices(prices)
    # Weak duality: at any duals, let every column and every true curve do what suits it best.
    best = books.curves.quantity_at(books.all, seen, True)
    held = np.where(duals > 0, form.row_lower, np.where(duals < 0, form.row_upper, 0))
    least_cost = dot(reduced, np.where(reduced > 0, *bounds)) + dot(duals, held)
    least_cost += books.cost(best) - dot(seen * books.width, best)
    values = form.transform @ answer.values
    return Point(
        values,
        quantities,
        duals[: len(program.row_lower)],
        prices,
        model.surplus(values, quantities),
        model.in_euros(least_cost),
        -reduced[program.decisions.column] * model.grid.hours,
        exact,
    )


def conflict_of(model: Model, form: LinearForm, ray: Floats, noise: float) -> list[str]:
    """The constraints that cannot all hold, from weights of the form's rows that prove it."""
    program, weights = model.program, ray / max(np.abs(ray).max(), 1e-300)
    rows = np.flatnonzero(np.abs(weights[: len(program.row_lower)]) > noise)
    limits = np.flatnonzero((np.abs(form.transposed @ weights) > noise) & (program.energy == 0))
    return list(dict.fromkeys([*(program.row_names[i] for i in rows), *(program.column_names[i] for i in limits)]))
