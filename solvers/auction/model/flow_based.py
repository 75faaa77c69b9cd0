"""Flow-based regions.

    a zone's flow-based position = its net position - its exchanges over lines and with the outside
    the positions of a region sum to zero
    sum over zones of PTDF * position <= margin, for each critical network element

With long-term allocations the domain is the convex hull of two. A position is then the sum of a flow-based part,
within `1 - share` times the margins, and bilateral exchanges within `share` times the long-term rights.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from market.session import Session
from solvers.auction.model.program import Builder
from solvers.auction.numerics.arrays import Floats, Ints, sum_by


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
    rights: int = 0  # how many long-term rights it has, over all periods
    apart: bool = False  # whether those lines leave it in pieces


def add_regions(builder: Builder, session: Session) -> list[Region]:
    """The orders and the lines must be in the builder already."""
    grid = builder.grid
    if grid.zones["region"].is_null().all():
        return []
    # The bound from weak duality needs limits on every column. These lie beyond all that a balance could allow.
    beyond = 1.5 * builder.most_exchanged() / grid.node_width + 100
    elements = session.by_base_period("flow_based").sort("period", "cnec")
    earlier = grid.by_zone(session.by_base_period("pre_existing_exchanges"), "position")
    rights = session.by_base_period("long_term_allocations").sort("period", "from_zone", "to_zone")
    lines = session["lines"].filter(kind="flow_based").sort("line")
    lines = lines.with_columns(start=grid.index("from_zone"), end=grid.index("to_zone"))
    regions, apart = [], set(session.pieces().filter("apart")["region"])
    for name in grid.zones["region"].drop_nulls().unique().sort():
        zones = np.flatnonzero((grid.zones["region"] == name).fill_null(False))
        own_rights = rights.filter(
            pl.col("from_zone").is_in([grid.names[zone] for zone in zones]), pl.col("capacity") > 0
        )
        own = elements.filter(region=name), own_rights, earlier[zones]
        regions.append(replace(_add_region(builder, name, zones, *own, lines, beyond), apart=name in apart))
    return regions


def _add_region(
    builder: Builder,
    name: str,
    zones: Ints,
    elements: pl.DataFrame,
    rights: pl.DataFrame,
    earlier: Floats,
    lines: pl.DataFrame,
    beyond: Floats,
) -> Region:
    grid = builder.grid
    nodes, which = np.unique(grid.node[zones], return_inverse=True)
    columns = builder.columns(
        len(nodes), -beyond[nodes], beyond[nodes], 0, lambda i: f"the flow-based position of {grid.describe(nodes[i])}"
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
    loading = position
    if rights.height:
        loading, share = _add_rights(builder, name, zones, position, rights, beyond[grid.node[zones]])
        shared = share[period] >= 0
        builder.entries(rows[shared], share[period[shared]], margin[shared])
    builder.entries(rows[:, None], loading.T[period], ptdf)
    inside = lines.filter(pl.col("start").is_in(zones.tolist()))
    return Region(name, zones, position, elements.select("cnec", "period"), ptdf, margin, rows, inside, rights.height)


def _add_rights(
    builder: Builder, region: str, zones: Ints, position: Ints, rights: pl.DataFrame, beyond: Floats
) -> tuple[Ints, Ints]:
    """The columns of the flow-based part of each position, and of each period's long-term share (-1 if it has none).

    With the parts as columns of their own, a margin has an entry for each zone and none for each right.
    """
    grid, capacity, period = builder.grid, rights["capacity"].to_numpy(), rights["period"].to_numpy() - 1
    ends = np.searchsorted(zones, rights.select(grid.index("from_zone"), grid.index("to_zone")).to_numpy()).T

    def right(number: int) -> str:
        start, end, when = rights.select("from_zone", "to_zone", "period").row(number)
        return f"the long-term rights from '{start}' to '{end}' in period {when}"

    periods, share = np.unique(period), np.full(grid.periods, -1)
    share[periods] = builder.columns(
        len(periods), 0, 1, 0, lambda i: f"the long-term share of region '{region}' in period {periods[i] + 1}"
    )
    used, limits = builder.columns(len(capacity), 0, capacity, 0, right), builder.rows(len(capacity), -np.inf, 0, right)
    builder.entries(limits, [used, share[period]], [np.ones(len(capacity)), -capacity])

    cells, cell = np.unique((ends * grid.periods + period).ravel(), return_inverse=True)
    most = beyond.ravel()[cells] + sum_by(cell, np.tile(capacity, 2), len(cells))

    def part(number: int) -> str:
        return f"the flow-based position of {grid.describe(grid.node[zones].ravel()[cells[number]])}"

    parts, sums = position.copy(), builder.rows(len(cells), 0, 0, part)
    parts.flat[cells] = builder.columns(len(cells), -most, most, 0, part)
    builder.entries(sums, [position.flat[cells], parts.flat[cells]], [[1], [-1]])
    builder.entries(sums[cell].reshape(2, -1), used, [[-1], [1]])
    return parts, share
