"""Room for activated reserves. Every corridor may be activated in full or not at all, whatever the others do.

    -backward <= flow - allocated against it, and flow + allocated along it <= forward
    PTDFs times positions + sum over corridors of max(0, the corridor's PTDF) * allocated <= margin
    what the reserves take of a line or an element <= its cap

Ramping, line sets and net positions take the same into account through `Series.swing`.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from market.session import Session
from solvers.auction.model.flow_based import Region
from solvers.auction.model.grid import Grid
from solvers.auction.model.lines import Line
from solvers.auction.model.program import Builder
from solvers.auction.model.reserves import Reserves, limit
from solvers.auction.numerics.arrays import Floats, Ints, Matrix, total


@dataclass(frozen=True)
class Loading:
    """What the reserves take of each of a region's elements. `cap_rows` limit those that are `capped`."""

    taken: Matrix
    capped: Ints
    cap_rows: Ints


def keep_headroom(
    builder: Builder, session: Session, reserves: Reserves, lines: dict[str, Line], regions: list[Region]
) -> dict[str, Loading]:
    """Returns the regions that carry reserves."""
    caps = session["balancing_caps"]
    for name in reserves.corridors["line"].drop_nulls().unique().sort():
        line = lines[name]
        own = np.where(np.arange(builder.grid.periods) % line.width, np.inf, 0)
        for sign, capacity, taken in zip((1, -1), (line.high, -line.low), line.flow.swing or (), strict=True):
            headroom = np.where(np.diff(taken.indptr), capacity, np.inf)
            limit(
                builder,
                total(sign * line.flow.terms, taken),
                headroom + own,
                pl.Series([f"the capacity of line '{name}'"]),
            )
            limit(
                builder, taken, _cap(caps.filter(line=name), capacity) + own, pl.Series([f"the cap on line '{name}'"])
            )
    carrying = set(reserves.corridors["region"])
    return {
        region.name: _load(builder, region, reserves, caps.filter(region=region.name))
        for region in regions
        if region.name in carrying
    }


def worst_flows(grid: Grid, region: Region, ways: pl.DataFrame) -> Matrix:
    """By element: the flow that it must expect of one MW on each of these borders or corridors, in each period."""
    inside = np.flatnonzero((ways["region"] == region.name).fill_null(False))
    start, end = np.searchsorted(region.zones, ways[inside].select(grid.index("start"), grid.index("end")).to_numpy()).T
    factor = np.maximum(region.ptdf[:, start] - region.ptdf[:, end], 0)
    element, way = np.nonzero(factor)
    cell = inside[way] * grid.periods + region.elements["period"].to_numpy()[element] - 1
    return sparse.csr_array((factor[element, way], (element, cell)), (len(factor), ways.height * grid.periods))


def _load(builder: Builder, region: Region, reserves: Reserves, cap: pl.DataFrame) -> Loading:
    taken = worst_flows(builder.grid, region, reserves.corridors) @ reserves.allocated
    entries, most = taken.tocoo(), _cap(cap, region.margin)
    builder.entries(region.rows[entries.row], entries.col, entries.data)
    rows = builder.constrain(
        taken, -np.inf, most, lambda i: "the cap on '{}' in period {}".format(*region.elements.row(i))
    )
    return Loading(taken, np.flatnonzero(np.isfinite(most)), rows)


def _cap(cap: pl.DataFrame, capacity: Floats) -> Floats:
    most = np.full(len(capacity), np.inf)
    for megawatts, share in cap.select("max_reserved", "max_share").rows():
        most = most if share is None else share * np.maximum(capacity, 0)
        most = most if megawatts is None else np.minimum(most, megawatts)
    return most
