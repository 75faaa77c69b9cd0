"""Scheduled exchanges between zones and between scheduling areas.

A line's flow is split among its area lines by thermal capacity. Inside a zone, the flows that then balance its areas
are those of least squares, weighted by thermal capacity.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from market.session import Session
from solvers.auction.numerics.arrays import Floats

Link = tuple[str, str, Floats]  # two ends, and by period what the link takes out of each


@dataclass(frozen=True)
class AreaSchedule:
    """`outside` is what each area exports by other means than the exchanges."""

    exchanges: pl.DataFrame
    outside: dict[str, Floats]


def zone_exchanges(lines: dict[str, Link]) -> pl.DataFrame:
    return _directed("zone", list(lines.values()))


def schedule_areas(session: Session, lines: dict[str, Link], positions: dict[str, Floats]) -> AreaSchedule:
    areas = session.areas()
    of_zone = {zone: list(names) for zone, names in areas.group_by("zone", maintain_order=True).agg("area").rows()}
    area_lines = session["area_lines"].sort("from_area", "to_area", "thermal_capacity")
    parts = area_lines.select("line", "from_area", "to_area", "thermal_capacity").rows_by_key("line")
    links: list[Link] = []
    for line, (from_zone, to_zone, exports) in lines.items():
        own = parts.get(line, [(of_zone[from_zone][0], of_zone[to_zone][0], 1.0)])
        links += [(start, end, exports * capacity / sum(part[2] for part in own)) for start, end, capacity in own]

    outside = {area: np.zeros(session.header.periods) for area in areas["area"]}
    fixed = session.by_base_period("fixed_exchanges").drop_nulls("area").sort("area", "period", "export")
    for area, period, export in fixed.select("area", "period", "export").rows():
        outside[area][period - 1] += export
    left = {area: positions[area] - outside[area] for area in outside}
    for start, end, exports in links:
        left[start], left[end] = left[start] - exports[0], left[end] - exports[1]
    for names in of_zone.values():
        # A zone of one area need not name it in its fixed exchanges, and a region may be in pieces.
        rest = np.sum([left[area] for area in names], axis=0)
        outside[names[0]], left[names[0]] = outside[names[0]] + rest, left[names[0]] - rest
        inner = [part for part in parts.get(None, []) if part[0] in names]
        links += _inside_zone(names, inner, np.array([left[area] for area in names]))
    return AreaSchedule(_directed("area", links), outside)


def reserved_areas(session: Session, corridors: pl.DataFrame) -> pl.DataFrame:
    """What `corridors_of` allocates between zones, split as energy is: over the area lines of its line, or in a region
    over all of that border's. Without any, it runs between the zones' first areas.
    """
    ends = session["lines"].select("line", "kind", start="from_zone", end="to_zone")
    parts = session["area_lines"].join(ends, on="line")
    turned = parts.rename({"from_area": "to_area", "to_area": "from_area", "start": "end", "end": "start"})
    parts = pl.concat([parts, turned], how="diagonal").with_columns(
        pl.when(pl.col("kind") != "flow_based").then("line")
    )
    first = dict(session.areas().unique("zone", keep="first").select("zone", "area").rows())
    rows = corridors.join(parts, on=["start", "end", "line"], how="left", nulls_equal=True).sort(pl.all())
    weight = pl.col("thermal_capacity").fill_null(1)
    return (
        rows.select(
            pl.coalesce("from_area", pl.col("start").replace_strict(first, return_dtype=pl.String)),
            pl.coalesce("to_area", pl.col("end").replace_strict(first, return_dtype=pl.String)),
            "period",
            reserved=pl.col("allocated") * weight / weight.sum().over("corridor", "period"),
        )
        .group_by("from_area", "to_area", "period")
        .sum()
    )


def _inside_zone(areas: list[str], lines: list[tuple[str, str, float]], surplus: Floats) -> list[Link]:
    if not lines:
        return []
    incidence = np.array([[(area == start) - (area == end) for area in areas] for start, end, _ in lines], float)
    weighted = incidence * np.array([capacity for _, _, capacity in lines])[:, None]
    flows = weighted @ np.linalg.pinv(incidence.T @ weighted) @ surplus
    return [(start, end, np.array([flow, -flow])) for (start, end, _), flow in zip(lines, flows, strict=True)]


def _directed(kind: str, links: list[Link]) -> pl.DataFrame:
    """Each pair of ends once in each direction, with what is sent and what is received."""
    sums: dict[tuple[str, str], Floats] = {}
    for start, end, exports in links:
        ahead = exports[0] > exports[1]
        for pair, taken, active in (((start, end), exports, ahead), ((end, start), exports[::-1], ~ahead)):
            sums[pair] = sums.get(pair, 0) + np.array([taken[0], -taken[1]]) * active
    schema = {
        f"from_{kind}": pl.String,
        f"to_{kind}": pl.String,
        "period": pl.Int64,
        "flow": pl.Float64,
        "flow_received": pl.Float64,
    }
    rows = [
        (*pair, period, *flows)
        for pair, both in sorted(sums.items())
        for period, flows in enumerate(both.T.tolist(), 1)
    ]
    return pl.DataFrame(rows, schema, orient="row")
