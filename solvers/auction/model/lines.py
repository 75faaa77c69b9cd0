"""AC and DC lines.

    -backward <= flow + allocated <= forward
    received = (1 - loss) * sent, with the loss of that period and direction, and
    each MWh sent pays the tariff
    a line never runs both ways at once

A line with neither loss nor tariff has one column for each of its periods. Any other has one for each direction. The
columns hold the whole flow, earlier allocations included, since losses depend on it.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from market.session import Session
from market.terms import LINE_TERMS, line_arrays
from solvers.auction.model.program import Builder
from solvers.auction.model.ramping import Series, add_ramping
from solvers.auction.model.reserves import Reserves
from solvers.auction.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Line:
    """Series and arrays count in base periods. `exports` is what the line takes out of each of its two zones."""

    terms: dict[str, Any]
    ends: tuple[int, int]
    width: int
    low: Floats
    high: Floats
    allocated: Floats
    nominated: Floats
    forward: Ints
    backward: Ints | None
    flow: Series
    exports: tuple[Series, Series]
    tariff: Floats = field(default_factory=lambda: np.zeros(1))


def add_lines(builder: Builder, session: Session, reserves: Reserves | None = None) -> dict[str, Line]:
    grid = builder.grid
    rated = session["lines"].filter(pl.col("kind") != "flow_based").sort("line")
    given = session.by_base_period("capacities").partition_by("line", as_dict=True)
    lines, by_period = {}, line_arrays(session, rated["line"], *LINE_TERMS)
    rated = rated.with_columns(start=grid.index("from_zone"), end=grid.index("to_zone"))
    for number, terms in enumerate(rated.iter_rows(named=True)):
        values = np.tile(
            np.array([terms["default_forward"], terms["default_backward"], 0, 0], float), (grid.periods, 1)
        )
        if (rows := given.get((terms["line"],))) is not None:
            values[rows["period"].to_numpy() - 1] = rows.select(
                "forward", "backward", "allocated", "nominated"
            ).to_numpy()
        lines[terms["line"]] = _add_line(builder, terms, reserves, by_period[:, number], *values.T)
    return lines


def headroom(limit: Floats, allocated: Floats) -> Floats:
    """A limit that was cut below what is already allocated stops further flow, but forces none back."""
    return np.where(limit >= 0, np.maximum(limit, allocated), limit)


def _add_line(
    builder: Builder,
    terms: dict[str, Any],
    reserves: Reserves | None,
    by_period: Floats,
    forward: Floats,
    backward: Floats,
    allocated: Floats,
    nominated: Floats,
) -> Line:
    grid, name, ends = builder.grid, f"line '{terms['line']}'", (terms["start"], terms["end"])
    up, down, loss, loss_back, tariff = by_period
    width, keep, keep_back = int(grid.width[list(ends)].max()), 1 - loss, 1 - loss_back
    low = -headroom(backward, -allocated).reshape(-1, width).min(axis=1)
    high = headroom(forward, allocated).reshape(-1, width).min(axis=1)
    count = len(low)
    first, widths = np.arange(count) * width, np.full(count, width)

    def direction(lower: Floats, upper: Floats, kept: Floats, sender: int, receiver: int) -> Ints:
        def capacity(period: int) -> str:
            return f"the capacity of {name} in period {first[period] + 1}"

        columns = builder.columns(count, lower, upper, tariff[first] * width, capacity)
        builder.inject(columns, np.full(count, sender), first, widths, -1)
        builder.inject(columns, np.full(count, receiver), first, widths, kept[first])
        return columns

    def beyond(columns: Ints, earlier: Floats) -> Series:
        places = np.repeat(columns, width), np.arange(grid.periods + 1)
        return Series(
            sparse.csr_array((np.ones(grid.periods), *places), (grid.periods, builder.column_count)), -earlier
        )

    if not by_period[2:].any():
        ahead, back = direction(low, high, keep, *ends), None
        flow = beyond(ahead, allocated)
        exports = flow, flow.times(-1)
    else:
        most_ahead, most_back = np.maximum(high, 0), np.maximum(-low, 0)
        ahead = direction(np.maximum(low, 0), most_ahead, keep, *ends)
        back = direction(np.maximum(-high, 0), most_back, keep_back, *ends[::-1])
        sent, returned = beyond(ahead, np.maximum(allocated, 0)), beyond(back, np.maximum(-allocated, 0))
        flow, exports = sent + returned.times(-1), (sent + returned.kept(-keep_back), returned + sent.kept(-keep))
        builder.offset -= float((tariff * np.abs(allocated)).sum())
        both = np.flatnonzero((most_ahead > 0) & (most_back > 0) & (loss + loss_back > 0)[first])
        names = [f"the direction of {name} in period {period + 1}" for period in first[both]]
        way = builder.columns(len(both), 0, 1, 0, names.__getitem__)
        decisions = builder.decide(way, names, bare=True, direction=True)
        builder.switch(ahead[both], decisions, most_ahead[both])
        builder.switch(back[both], decisions, most_back[both], when_on=False)
    for zone, export in zip(ends, exports, strict=True):
        builder.exports[zone] += export.constant
    if reserves and terms["line"] in reserves.corridors["line"]:
        flow += reserves.on_line(terms["line"])
    add_ramping(builder, flow, allocated + nominated, width, (up, down, terms["initial_flow"]), name)
    low, high = np.repeat(low, width), np.repeat(high, width)
    return Line(terms, ends, width, low, high, allocated, nominated, ahead, back, flow, exports, tariff)
