"""All the tables of a result."""

from collections.abc import Callable

import polars as pl

from market.session import Session
from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Floats
from solvers.auction.outputs.hubs import hub_volumes
from solvers.auction.outputs.network import line_flows, network_tables
from solvers.auction.outputs.orders import order_tables
from solvers.auction.outputs.reference_prices import reference_prices
from solvers.auction.outputs.reserves import Outcome
from solvers.auction.outputs.surplus import zone_surplus
from solvers.auction.settlement.solution import Solution
from solvers.frames import finished
from solvers.scheduling.tables import scheduled


def core_tables(session: Session, model: Model, solution: Solution) -> dict[str, pl.DataFrame]:
    """What it takes to validate a solution."""
    tables = order_tables(session, model, solution) | network_tables(model, solution)
    return tables | (Outcome(model, model.reserves, solution).tables(tables["net_positions"]) if model.reserves else {})


def derived_tables(
    session: Session,
    model: Model,
    solution: Solution,
    core: dict[str, pl.DataFrame],
    clear: Callable[[Session], Floats],
) -> dict[str, pl.DataFrame]:
    """What follows from a solution, and is worked out for the final one alone. `session` and `core` are of energy."""
    grid, lines = model.grid, line_flows(model, solution)
    links = {line.name: (grid.names[line.ends[0]], grid.names[line.ends[1]], line.exports) for line in lines}
    return scheduled(session, *hub_volumes(session, grid, core), links, core["prices"]) | finished(
        zone_surplus=zone_surplus(model, solution, lines),
        reference_prices=reference_prices(session.anonymous(), model, solution, clear),
    )
