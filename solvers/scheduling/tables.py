"""From the hubs' volumes and the lines' flows to the five tables of positions and exchanges."""

import numpy as np
import polars as pl

from market.session import Session
from solvers.auction.numerics.arrays import Floats, tidy
from solvers.frames import by_period, finished, rounded
from solvers.scheduling.areas import Link, schedule_areas, zone_exchanges
from solvers.scheduling.hubs import hub_exchanges


def scheduled(
    session: Session, hubs: pl.DataFrame, volumes: dict[str, Floats], lines: dict[str, Link], prices: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    """`volumes` are by hub and period. `prices` value what one clearing house owes another."""
    positions, areas, periods = volumes["sold"] - volumes["bought"], session.areas(), session.header.periods
    of_area = {area: positions[(hubs["area"] == area).to_numpy()].sum(axis=0) for area in areas["area"]}
    schedule = schedule_areas(session, lines, of_area)

    def long(heads: pl.DataFrame, net_position: Floats, **columns: Floats) -> pl.DataFrame:
        values = by_period("key", [""] * heads.height, periods, net_position=tidy(net_position, 1e-7), **columns)
        frame = heads[np.repeat(np.arange(heads.height), periods)].hstack(values)
        return rounded(frame, "net_position", session["zones"], "volume_tick")

    return finished(
        area_positions=long(areas, np.array(list(of_area.values()))),
        hub_positions=long(hubs, positions, **volumes),
        zone_exchanges=zone_exchanges(lines),
        area_exchanges=schedule.exchanges,
        hub_exchanges=hub_exchanges(hubs, positions, schedule, prices),
    )
