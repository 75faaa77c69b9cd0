"""The `summary` view: one row for each published session."""

from datetime import datetime

import polars as pl

from market.calendar import day_start
from market.results import SUMMARY, Summary
from market.session import Header


def summary_row(header: Header, summary: Summary, revision: int, published_at: datetime) -> pl.DataFrame:
    values = summary.as_dict() | {"revision": revision, "published_at": published_at}
    values |= {
        "day_start": day_start(header.delivery_day),
        "mtu_minutes": header.mtu_minutes,
        "periods": header.periods,
    }
    return pl.DataFrame({name: [values[name]] for name in SUMMARY.schema}, SUMMARY.schema)
