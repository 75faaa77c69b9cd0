"""Where several senders give a line's capacity, the one with priority counts."""

from dataclasses import replace

import polars as pl

from market.session import Session


def by_priority(session: Session) -> Session:
    """A row with a priority goes before one without."""
    if not session["capacities"]["priority"].count():
        return session
    rows = session.by_base_period("capacities").sort("priority", nulls_last=True)
    kept = rows.unique(["line", "period"], keep="first").sort("row", "period")
    if kept.height == rows.height:
        return session
    unit, number = pl.lit(session.header.mtu_minutes, pl.Int64), pl.int_range(1, pl.len() + 1, dtype=pl.Int64)
    told = f"capacities: {rows.height - kept.height:,} values give way to those of a sender with priority"
    session = session.with_tables(capacities=kept.with_columns(mtu_minutes=unit, row=number))
    return replace(session, warnings=(*session.warnings, told))
