"""Allocation constraints on sums of flows.

    -backward <= joint flow of a line set <= forward, with joint ramping
    min_position <= net position <= max_position, with ramping

Both count what was allocated earlier. They bind the network's side of a zone's balance, so that all orders of a
zone still see one price.
"""

from functools import reduce
from operator import add

import numpy as np
import polars as pl
from scipy import sparse

from market.session import Session
from market.terms import RAMPS, ramp_arrays
from solvers.auction.model.flow_based import Region
from solvers.auction.model.lines import Line, headroom
from solvers.auction.model.program import Builder
from solvers.auction.model.ramping import Series, add_daily_ramping, add_ramping
from solvers.auction.model.reserves import Reserves
from solvers.auction.numerics.arrays import Floats


def add_line_sets(builder: Builder, session: Session, lines: dict[str, Line]) -> None:
    members, capacities = session["line_set_members"].sort("line"), session.by_base_period("line_set_capacities")
    sets = session["line_sets"].sort("line_set")
    for (name, initial), up, down in zip(
        sets.select("line_set", "initial_flow").rows(),
        *ramp_arrays(session, "line_sets", sets["line_set"]),
        strict=True,
    ):
        parts = [(lines[line], sign) for line, sign in members.filter(line_set=name).select("line", "direction").rows()]
        flow = reduce(add, (line.flow.times(sign) for line, sign in parts))
        allocated = np.sum([sign * line.allocated for line, sign in parts], axis=0)
        nominated = np.sum([sign * line.nominated for line, sign in parts], axis=0)
        rows = capacities.filter(line_set=name)
        backward, forward = (_by_period(builder, rows, column, np.inf) for column in ("backward", "forward"))
        _limit(builder, flow, allocated, backward, forward, f"line set '{name}'")
        width = min(line.width for line, _ in parts)
        add_ramping(builder, flow, allocated + nominated, width, (up, down, initial), f"line set '{name}'")


def add_position_limits(
    builder: Builder,
    session: Session,
    lines: dict[str, Line],
    regions: list[Region],
    fixed_exports: Floats,
    reserves: Reserves | None = None,
) -> None:
    grid, limits = builder.grid, session.by_base_period("position_limits")
    limited = set(limits["zone"])
    ups, downs = ramp_arrays(session, "zones", grid.names)
    for zone, own in enumerate(grid.zones.iter_rows(named=True)):
        name = own["zone"]
        if name not in limited and all(own[f"{kind}{ramp}"] is None for kind in ("", "daily_") for ramp in RAMPS):
            continue
        shape = grid.periods, builder.column_count
        position = Series(sparse.csr_array(shape), fixed_exports[zone])
        position = position + reserves.of_zone(name) if reserves else position
        for line in lines.values():
            if zone in line.ends:
                position += line.exports[line.ends.index(zone)]
        for region in regions:
            for columns in region.position[region.zones == zone]:
                terms = sparse.csr_array((np.ones(grid.periods), columns, np.arange(grid.periods + 1)), shape)
                position += Series(terms, np.zeros(grid.periods))
        rows, subject = limits.filter(zone=name), f"the net position of zone '{name}'"
        allocated = _by_period(builder, rows, "allocated", 0)
        lowest = _by_period(builder, rows, "min_position", -np.inf)
        highest = _by_period(builder, rows, "max_position", np.inf)
        _limit(builder, position, allocated, -lowest, highest, subject)
        width = int(grid.width[zone])
        add_ramping(builder, position, allocated, width, (ups[zone], downs[zone], own["initial_position"]), subject)
        add_daily_ramping(builder, position, allocated, width, own)


def _by_period(builder: Builder, rows: pl.DataFrame, column: str, missing: float) -> Floats:
    values = np.full(builder.grid.periods, float(missing))
    values[rows["period"].to_numpy() - 1] = rows[column].fill_null(missing).to_numpy()
    return values


def _limit(builder: Builder, new: Series, allocated: Floats, backward: Floats, forward: Floats, subject: str) -> None:
    known = allocated + new.constant
    lower, upper = -headroom(backward, -allocated) - known, headroom(forward, allocated) - known

    def name(period: int) -> str:
        return f"the limit on {subject} in period {period + 1}"

    if extremes := new.extremes:
        builder.constrain(extremes[0], -np.inf, upper, name)
        builder.constrain(extremes[1], lower, np.inf, name)
    else:
        builder.constrain(new.terms, lower, upper, name)
