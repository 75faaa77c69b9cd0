"""A border that is halted in continuous trading stays closed to an intraday auction."""

from dataclasses import replace
from datetime import datetime

import polars as pl

from market.incidents import BORDER_DECOUPLED, Incident
from market.session import Session
from market.transforms.handover import on_what_is_left


def halted_lines(trading: Session, at: datetime) -> list[str]:
    events = (
        trading["events"].filter(pl.col("action").is_in(["halt", "resume"]), pl.col("time") < at).drop_nulls("line")
    )
    last = events.sort("time", "row").unique("line", keep="last")
    return sorted(last.filter(action="halt")["line"])


def with_halts(session: Session, halted: list[str]) -> Session:
    """A flow-based domain cannot leave out one border, so a halt there closes its region."""
    is_halted = pl.col("line").is_in(halted)
    lines = session["lines"].filter(is_halted).join(session["zones"].select("region", from_zone="zone"), on="from_zone")
    if lines.is_empty():
        return session
    regions = lines.filter(kind="flow_based")["region"].implode()
    closed = session.with_tables(
        lines=session["lines"].with_columns(pl.when(~is_halted).then(pl.col("default_forward", "default_backward"))),
        capacities=session["capacities"].with_columns(pl.when(~is_halted).then(pl.col("forward", "backward"))),
        flow_based=session["flow_based"].filter(~pl.col("region").is_in(regions)),
    )
    remedies = {True: "its region exchanged nothing new", False: "it carried nothing new"}
    incidents = (
        Incident(
            BORDER_DECOUPLED, f"line '{line}'", "it is halted in continuous trading", remedies[kind == "flow_based"]
        )
        for line, kind in lines.select("line", "kind").sort("line").rows()
    )
    return replace(on_what_is_left(closed), incidents=(*session.incidents, *incidents))
