"""A table may give when a period starts in place of its number."""

import polars as pl

from market.calendar import MARKET_TIME, day_minutes, day_start
from market.faults import Fault, Origin
from market.session import Draft, Session
from market.tables.schema import DELIVERY_START


def with_periods_from_times(draft: Draft, session: Session) -> tuple[Session, list[Fault]]:
    """Each row's `mtu_minutes` must have its default by now."""
    day, name, faults = draft.header.delivery_day, DELIVERY_START.name, []
    start, unit = pl.col(name), pl.col("mtu_minutes").fill_null(draft.header.mtu_minutes)
    minutes = (start - day_start(day)).dt.total_microseconds() / 60e6
    period, shown = (
        (minutes // unit).cast(pl.Int64, strict=False) + 1,
        start.dt.convert_time_zone(MARKET_TIME.key).dt.strftime("%F %H:%M%:z"),
    )
    objections = (
        (~minutes.is_between(0, day_minutes(day), "left"), pl.format(f"{{}} is not on the delivery day, {day}", shown)),
        (minutes % unit != 0, pl.format("{} does not start a period of {} minutes", shown, unit)),
        (pl.col("period") != period, pl.format("{} starts period {}, and not {}", shown, period, "period")),
    )
    for table, given in draft.tables.items():
        if name in given and "mtu_minutes" in session[table]:
            rows, origin = session[table].with_columns(given[name]), draft.origins.get(table, Origin(table))
            for broken, cause in objections:
                faults += origin.faults(rows.filter(broken), name, cause)
            session = session.with_tables(**{table: rows.with_columns(period=pl.coalesce("period", period)).drop(name)})
    return session, faults
