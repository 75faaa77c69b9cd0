"""The near and the distant future set, in the form of the historical ones."""

from collections.abc import Mapping
from datetime import date

import polars as pl

from market.monitoring.catalogue import CATALOGUE, annex_of
from market.monitoring.datasets import future_sets

_KEYS = ["data_set", "session", "indicator"]
_FIGURES = dict.fromkeys(_KEYS, pl.String()) | dict.fromkeys(("mean", "lowest", "highest"), pl.Float64())
_COUNTS = dict.fromkeys(("days_with_value", "days_present", "days_in_set"), pl.Int64())
_DAILY = pl.Schema({**dict.fromkeys(_KEYS, pl.String()), "delivery_day": pl.Date(), "value": pl.Float64()})


def future_figures(as_of: date, usage: pl.DataFrame, assessed: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """A session's last assessment. Where it has none, only its anticipated usage is known, from no day."""
    schema, solved = pl.Schema(_FIGURES | _COUNTS), _current(as_of, assessed, "indicators")
    parts = [pl.DataFrame(schema=schema), *([solved.select(schema.names()).cast(schema)] if solved.height else [])]
    sessions = set(usage.drop_nulls("effective")["session"]).difference(solved.get_column("session", default=[]))
    for each, column in zip(future_sets(as_of), ("near_future", "distant_future"), strict=True):
        anticipated = {(session, name): value for session, name, value in usage["session", "indicator", column].rows()}
        rows = [
            (each.name, session, name, anticipated.get((session, name)), None, None, 0, 0, len(each.days()))
            for session in sorted(sessions)
            for name, indicator in CATALOGUE.items()
            if indicator.annex == annex_of(session)
        ]
        parts.append(pl.DataFrame(rows, schema, orient="row"))
    return pl.concat(parts)


def future_days(as_of: date, figures: pl.DataFrame) -> pl.DataFrame:
    """The days that the future sets stand for, for each session that has figures."""
    days = [(each.name, day) for each in future_sets(as_of) for day in each.days()]
    calendar = pl.DataFrame(days, {"data_set": pl.String, "delivery_day": pl.Date}, orient="row")
    return figures.select("data_set", "session").unique().join(calendar, on="data_set")


def sampled_days(as_of: date, assessed: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """The indicators of each stored day that was grown and solved for them."""
    if (trials := _current(as_of, assessed, "trials")).is_empty():
        return pl.DataFrame(schema=_DAILY)
    rows = trials.rename({"scenario": "data_set", "stored_day": "delivery_day"}).select(_DAILY.names())
    return rows.filter(pl.col("data_set").is_in([each.name for each in future_sets(as_of)]))


def _current(as_of: date, assessed: Mapping[str, pl.DataFrame], name: str) -> pl.DataFrame:
    """An assessment of an earlier year solved other years."""
    return assessed[name].filter(pl.col("assessed").dt.year() == as_of.year) if name in assessed else pl.DataFrame()
