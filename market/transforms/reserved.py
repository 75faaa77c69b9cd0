"""Capacity that the day-ahead auction gave to reserves is not there for the sessions after it."""

from collections.abc import Mapping

import polars as pl

from market.session import Session
from market.terms import BY_PERIOD, RAMPS, own_minutes, ramps
from market.transforms.co_optimisation import corridors_of

WAYS = ("forward", "backward")


def without_reserved(session: Session, result: Mapping[str, pl.DataFrame]) -> Session:
    """The network of a day-ahead session, less what its result keeps free for balancing energy."""
    lines, margins = result["reserved_lines"], result["reserved_margins"]
    if lines.is_empty() and margins.is_empty():
        return session
    in_set = (pl.when(direction=1).then(a).otherwise(b).sum().alias(a) for a, b in (WAYS, WAYS[::-1]))
    of_sets = session["line_set_members"].join(lines, on="line").group_by("line_set", "period").agg(in_set)
    forward, backward = pl.col("forward_taken"), pl.col("backward_taken")
    less = pl.coalesce("forward", "default_forward") - forward, pl.coalesce("backward", "default_backward") - backward
    of_positions = pl.col("max_position") - forward, pl.col("min_position") + backward
    elements = session.by_base_period("flow_based").with_columns(
        mtu_minutes=pl.lit(session.header.mtu_minutes, pl.Int64)
    )
    left = elements.join(margins, on=["region", "cnec", "period"], how="left", maintain_order="left")
    return session.with_tables(
        capacities=_narrowed(session, "lines", lines, *less),
        line_set_capacities=_narrowed(
            session, "line_sets", of_sets, pl.col("forward") - forward, pl.col("backward") - backward
        ),
        position_limits=_narrowed(session, "zones", _of_zones(session, result), *of_positions),
        flow_based=left.with_columns(pl.col("ram") - pl.col("reserved").fill_null(0)).select(elements.columns),
    )


def _of_zones(session: Session, result: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """How far activation can raise and lower the net positions that have a limit or a ramp."""
    corridors, ramped = corridors_of(session, result), pl.any_horizontal(pl.col(RAMPS).is_not_null())
    ends = (
        corridors.select("period", zone=end, **{way: "allocated"})
        for end, way in zip(("start", "end"), WAYS, strict=True)
    )
    limited = pl.concat([session["zones"].filter(ramped)["zone"], session["position_limits"]["zone"]]).implode()
    return pl.concat(ends, how="diagonal").filter(pl.col("zone").is_in(limited)).group_by("zone", "period").sum()


def _narrowed(session: Session, table: str, taken: pl.DataFrame, *limits: pl.Expr) -> pl.DataFrame:
    """The subjects' table by period, with new `limits`, and with ramps that leave room for what is `taken`.

    Activation may go from one extreme in a period to the other in the next.
    """
    (key, periodic), unit = BY_PERIOD[table], pl.lit(session.header.mtu_minutes, pl.Int64)
    width = own_minutes(session, table).select(key, width=pl.col("minutes") // unit)
    taken = taken.rename({way: f"{way}_taken" for way in WAYS}).join(width, on=key)
    before = taken.select(key, pl.col("period") + pl.col("width"), rose="forward_taken", fell="backward_taken")
    taken = (
        taken.join(before, on=[key, "period"], how="left").fill_null(0).join(ramps(session, table), on=[key, "period"])
    )
    left = (
        pl.col("ramp_up") - pl.col("forward_taken") - pl.col("fell"),
        pl.col("ramp_down") - pl.col("backward_taken") - pl.col("rose"),
    )
    taken = taken.select(key, "period", "^.*_taken$", *(ramp.clip(0).replace(float("inf"), None) for ramp in left))
    rows = session.by_base_period(periodic).join(taken, on=[key, "period"], how="full", coalesce=True, suffix="_left")
    rows = rows.join(session[table].select(key, "^default_.*$"), on=key).with_columns(pl.col("^.*_taken$").fill_null(0))
    return (
        rows.with_columns(*limits, *(pl.coalesce(f"{ramp}_left", ramp).alias(ramp) for ramp in RAMPS), mtu_minutes=unit)
        .with_columns(pl.col("^(allocated|nominated)$").fill_null(0))
        .sort(key, "period")
        .select(session[periodic].columns)
    )
