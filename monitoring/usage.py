"""Effective and anticipated usage (Article 7), and the thresholds on scalability (Annex 3 Article 9(2))."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from market.monitoring.catalogue import CATALOGUE
from market.monitoring.datasets import DataSet
from market.settings import Settings

LEAST_DAYS, LEAST_SPAN_DAYS, MOST_BLUR = 30, 365, 6


def yearly_growth(days: Sequence[date], values: Sequence[float]) -> float | None:
    """The trend of the logarithms, fitted together with the seasons and the weekend.

    None if the days with any usage are too few, or so placed that growth cannot be told from a season.
    """
    used = [(day.toordinal(), value) for day, value in zip(days, values, strict=True) if value > 0]
    if len(used) < LEAST_DAYS or max(used)[0] - min(used)[0] < LEAST_SPAN_DAYS:
        return None
    ordinals, amounts = np.array(used).T
    years = (ordinals - ordinals.mean()) / 365.25
    waves = [wave(2 * np.pi * turns * years) for turns in (1, 2) for wave in (np.sin, np.cos)]
    others = np.column_stack([np.ones(len(years)), *waves, ordinals % 7 == 6, ordinals % 7 == 0])
    trend = years - others @ np.linalg.lstsq(others, years, rcond=None)[0]  # what the seasons cannot mimic
    if np.linalg.norm(years) > MOST_BLUR * np.linalg.norm(trend):
        return None
    return round(float(np.expm1(trend @ np.log(amounts) / (trend @ trend))), 6) + 0.0


def usage_table(
    by_day: pl.DataFrame,
    effective: pl.DataFrame,
    recent: DataSet,
    futures: Sequence[DataSet],
    given: Mapping[str, float],
) -> pl.DataFrame:
    """`effective` is the recent set's figures, and `by_day` has each day's `mtu_minutes` beside its `value`.

    A change of resolution is a step and no trend, so only the days in the latest one are fitted.
    """
    latest = pl.col("mtu_minutes") == pl.col("mtu_minutes").sort_by("delivery_day").last().over("session")
    history = by_day.filter(latest).drop_nulls("value").partition_by("session", "indicator", as_dict=True)
    rows = []
    for session, name, mean, present, size in effective.select(
        "session", "indicator", "mean", "days_present", "days_in_set"
    ).rows():
        if CATALOGUE[name].is_usage:
            own = history.get((session, name), by_day.clear())
            fitted = yearly_growth(own["delivery_day"].to_list(), own["value"].to_list())
            growth = given.get(name, fitted or 0.0)
            basis = "given" if name in given else "too little history" if fitted is None else "fitted"
            ahead = (
                None if mean is None else mean * (1 + growth) ** ((each.middle - recent.middle).days / 365.25)
                for each in futures
            )
            rows.append((session, name, CATALOGUE[name].unit, mean, present, size, growth, basis, *ahead))
    schema = {
        "session": str,
        "indicator": str,
        "unit": str,
        "effective": float,
        "days_present": int,
        "days_in_set": int,
    }
    schema |= {"yearly_growth": float, "growth_is": str, "near_future": float, "distant_future": float}
    return pl.DataFrame(rows, schema, orient="row")


@dataclass(frozen=True)
class Scalability:
    """How some sessions' times stand against x, y and z. With no session, nothing is known."""

    cases: int
    share_within: float | None
    mean_s: float | None
    required_share: float
    limit_s: float
    mean_limit_s: float
    met: bool | None


def scalability(seconds: Sequence[float | None], settings: Settings) -> Scalability:
    """None is a session that had no solution. It counts as too slow, and as the limit in the mean."""
    x, y, z = settings.scalability_share, settings.scalability_limit_s, settings.scalability_mean_s
    if not seconds:
        return Scalability(0, None, None, x, y, z, None)
    times = np.array([y if time is None else time for time in seconds])
    share, mean = float((times < y).mean()), float(times.mean())
    return Scalability(len(times), share, mean, x, y, z, share >= x and mean < z)
