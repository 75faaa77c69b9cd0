"""All the tables of a result."""

from collections.abc import Callable

import numpy as np
import polars as pl

from market.session import Session
from solvers.auction.arrays import Floats, tidy
from solvers.auction.model.build import Model
from solvers.auction.outputs.areas import schedule_areas, zone_exchanges
from solvers.auction.outputs.frames import by_period, finished, rounded
from solvers.auction.outputs.hubs import hub_exchanges, hub_volumes
from solvers.auction.outputs.network import line_flows, network_tables
from solvers.auction.outputs.orders import order_tables
from solvers.auction.outputs.reference_prices import reference_prices
from solvers.auction.outputs.surplus import zone_surplus
from solvers.auction.settlement.solution import Solution


def core_tables(session: Session, model: Model, solution: Solution) -> dict[str, pl.DataFrame]:
    """What it takes to validate a solution."""
    return order_tables(session, model, solution) | network_tables(model, solution)


def derived_tables(
    session: Session,
    model: Model,
    solution: Solution,
    core: dict[str, pl.DataFrame],
    clear: Callable[[Session], Floats],
) -> dict[str, pl.DataFrame]:
    """What follows from a solution, and is worked out for the final one alone."""
    grid, lines = model.grid, line_flows(model, solution)
    hubs, volumes = hub_volumes(session, grid, core)
    positions, areas = volumes["sold"] - volumes["bought"], session.areas()
    of_area = {area: positions[(hubs["area"] == area).to_numpy()].sum(axis=0) for area in areas["area"]}
    schedule = schedule_areas(session, grid, lines, of_area)

    def long(heads: pl.DataFrame, net_position: Floats, **columns: Floats) -> pl.DataFrame:
        values = by_period("key", [""] * heads.height, grid.periods, net_position=tidy(net_position, 1e-7), **columns)
        frame = heads[np.repeat(np.arange(heads.height), grid.periods)].hstack(values)
        return rounded(frame, "net_position", grid.zones, "volume_tick")

    return finished(
        zone_surplus=zone_surplus(model, solution, lines),
        reference_prices=reference_prices(session.anonymous(), model, solution, clear),
        area_positions=long(areas, np.array(list(of_area.values()))),
        hub_positions=long(hubs, positions, **volumes),
        zone_exchanges=zone_exchanges(grid, lines),
        area_exchanges=schedule.exchanges,
        hub_exchanges=hub_exchanges(hubs, positions, schedule, core["prices"]),
    )
