"""Flow-based regions.

    a zone's flow-based position = its net position - its exchanges over lines and with the outside
    the positions of a region sum to zero
    sum over zones of PTDF * position <= margin, for each critical network element

With long-term allocations the domain is the convex hull of two. A position is then the sum of a flow-based part,
within `1 - share` times the margins, and bilateral exchanges within `share` times the long-term rights.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from market.session import Session
from solvers.auction.model.program import Builder
from solvers.auction.numerics.arrays import Floats, Ints

# No position comes near this, and the LP solver needs every column to have bounds.
UNLIMITED = 1e6


@dataclass(frozen=True)
class Region:
    """`position` is the column of each zone and base period. `elements` names the `cnec` and `period` of `rows`."""

    name: str
    zones: Ints
    position: Ints
    elements: pl.DataFrame
    ptdf: Floats
    margin: Floats
    rows: Ints
    lines: pl.DataFrame


def add_regions(builder: Builder, session: Session) -> list[Region]:
    grid = builder.grid
    elements = session.by_base_period("flow_based").sort("period", "cnec")
    earlier = grid.by_zone(session.by_base_period("pre_existing_exchanges"), "position")
    rights = session.by_base_period("long_term_allocations").sort("period", "from_zone", "to_zone")
    lines = session["lines"].filter(kind="flow_based").sort("line")
    lines = lines.with_columns(start=grid.index("from_zone"), end=grid.index("to_zone"))
    regions = []
    for name in grid.zones["region"].drop_nulls().unique().sort():
        zones = np.flatnonzero((grid.zones["region"] == name).fill_null(False))
        own_rights = rights.filter(
            pl.col("from_zone").is_in([grid.names[zone] for zone in zones]), pl.col("capacity") > 0
        )
        region = _add_region(builder, name, zones, elements.filter(region=name), earlier[zones], lines)
        for (period,), held in own_rights.group_by("period", maintain_order=True):
            _include_rights(builder, region, held, period)
        regions.append(region)
    return regions


def _add_region(
    builder: Builder, name: str, zones: Ints, elements: pl.DataFrame, earlier: Floats, lines: pl.DataFrame
) -> Region:
    grid = builder.grid
    nodes, which = np.unique(grid.node[zones], return_inverse=True)
    columns = builder.columns(
        len(nodes), -UNLIMITED, UNLIMITED, 0, lambda i: f"the flow-based position of {grid.describe(nodes[i])}"
    )
    builder.entries(nodes, columns, -grid.node_width[nodes])
    position = columns[which].reshape(len(zones), grid.periods)
    step = int(grid.width[zones].min())
    balances = builder.rows(
        grid.periods // step, 0, 0, lambda i: f"the balance of region '{name}' in period {i * step + 1}"
    )
    builder.entries(balances, position[:, ::step], 1)

    ptdf = np.zeros((elements.height, len(zones)))
    for i, zone in enumerate(zones):
        if (column := f"ptdf_{grid.names[zone]}") in elements.columns:
            ptdf[:, i] = elements[column].to_numpy()
    period, cnec = elements["period"].to_numpy() - 1, elements["cnec"]
    ram = elements["ram"].to_numpy()
    margin = ram - (ptdf * earlier.T[period]).sum(axis=1)
    margin = np.where(ram >= 0, np.maximum(margin, 0), margin)
    rows = builder.rows(len(ram), -np.inf, margin, lambda i: f"the margin of '{cnec[i]}' in period {period[i] + 1}")
    builder.entries(rows[:, None], position.T[period], ptdf)
    inside = lines.filter(pl.col("start").is_in(zones.tolist()))
    return Region(name, zones, position, elements.select("cnec", "period"), ptdf, margin, rows, inside)


def _include_rights(builder: Builder, region: Region, rights: pl.DataFrame, period: int) -> None:
    grid, now = builder.grid, region.elements["period"].to_numpy() == period
    ends = rights.select(grid.index("from_zone"), grid.index("to_zone")).to_numpy()
    sender, receiver = np.searchsorted(region.zones, ends).T
    capacity = rights["capacity"].to_numpy()

    def name(right: int) -> str:
        start, end = rights.select("from_zone", "to_zone").row(right)
        return f"the long-term rights from '{start}' to '{end}' in period {period}"

    share = builder.columns(1, 0, 1, 0, lambda _: f"the long-term share of region '{region.name}' in period {period}")
    used, limits = builder.columns(len(capacity), 0, capacity, 0, name), builder.rows(len(capacity), -np.inf, 0, name)
    builder.entries(limits, used, 1)
    builder.entries(limits, share, -capacity)
    rows, ptdf = region.rows[now], region.ptdf[now]
    builder.entries(rows, share, region.margin[now])
    builder.entries(rows[:, None], used, ptdf[:, receiver] - ptdf[:, sender])
