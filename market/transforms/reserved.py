"""Capacity that the day-ahead auction gave to reserves is not there for the sessions after it."""

from collections.abc import Mapping

import polars as pl

from market.session import Session


def without_reserved(session: Session, result: Mapping[str, pl.DataFrame]) -> Session:
    """The network of a day-ahead session, less what its result keeps free for balancing energy."""
    lines, margins = result["reserved_lines"], result["reserved_margins"]
    if lines.is_empty() and margins.is_empty():
        return session
    unit, ways = pl.lit(session.header.mtu_minutes, pl.Int64), ("forward", "backward")
    defaults = session["lines"].select("line", **{way: f"default_{way}" for way in ways}, allocated=0.0, nominated=0.0)
    given = session.by_base_period("capacities")
    implied = lines.select("line", "period").join(given, on=["line", "period"], how="anti").join(defaults, on="line")
    in_set = (pl.when(direction=1).then(a).otherwise(b).sum().alias(a) for a, b in (ways, ways[::-1]))
    of_sets = session["line_set_members"].join(lines, on="line").group_by("line_set", "period").agg(in_set)

    def less(rows: pl.DataFrame, taken: pl.DataFrame, *keys: str) -> pl.DataFrame:
        limits = [name for name in taken.columns if name not in (*keys, "period")]
        both = rows.join(taken, on=[*keys, "period"], how="left", maintain_order="left")
        left = (pl.col(name) - pl.col(f"{name}_right").fill_null(0) for name in limits)
        return both.with_columns(*left, mtu_minutes=unit).select(rows.columns)

    return session.with_tables(
        capacities=less(pl.concat([given, implied], how="diagonal"), lines, "line"),
        line_set_capacities=less(session.by_base_period("line_set_capacities"), of_sets, "line_set"),
        flow_based=less(session.by_base_period("flow_based"), margins.rename({"reserved": "ram"}), "region", "cnec"),
    )
