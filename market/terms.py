"""Ramps, losses and tariffs as they hold in each base period: the period's own, or else those of the whole day.

A ramp limits the change into its period. A line or zone that is coarser than the base resolution has the tightest ramp
and the mean tariff of each of its own periods.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from market.session import Session

Names = Sequence[str] | pl.Series
RAMPS = ("ramp_up", "ramp_down")
LINE_TERMS = (*RAMPS, "loss", "loss_backward", "tariff")
BY_PERIOD = {
    "lines": ("line", "capacities"),
    "line_sets": ("line_set", "line_set_capacities"),
    "zones": ("zone", "position_limits"),
}


def own_minutes(session: Session, table: str) -> pl.DataFrame:
    """One of the tables `BY_PERIOD`, with the `minutes` of each subject's own period."""
    zones = session["zones"].with_columns(minutes="mtu_minutes")
    if table == "zones":
        return zones
    ends = pl.col("from_zone", "to_zone").replace_strict(zones["zone"], zones["minutes"], return_dtype=pl.Int64)
    lines = session["lines"].with_columns(minutes=pl.max_horizontal(ends))
    if table == "lines":
        return lines
    finest = session["line_set_members"].join(lines, on="line").group_by("line_set").agg(pl.min("minutes"))
    return session["line_sets"].join(finest, on="line_set", maintain_order="left")


def _by_period(session: Session, table: str, columns: tuple[str, ...], *others: str) -> pl.DataFrame:
    key, periodic = BY_PERIOD[table]
    periods = pl.DataFrame({"period": range(1, session.header.periods + 1)})
    given = session.by_base_period(periodic).select(key, "period", *columns, *others)
    rows = own_minutes(session, table).select(key, "minutes", *columns).sort(key)
    rows = rows.join(periods, how="cross", maintain_order="left_right")
    rows = rows.join(given, on=[key, "period"], how="left", suffix="_here", maintain_order="left")
    return rows.select(
        key,
        "period",
        *(pl.coalesce(f"{name}_here", name).alias(name) for name in columns),
        *others,
        own=(pl.col("period") - 1) * session.header.mtu_minutes // pl.col("minutes"),
    ).with_columns(pl.col(RAMPS).min().over(key, "own").fill_null(np.inf))


def ramps(session: Session, table: str) -> pl.DataFrame:
    """`ramp_up` and `ramp_down` of every line, line set or zone, by name and period. No limit is an endless one."""
    return _by_period(session, table, RAMPS).drop("own")


def line_terms(session: Session) -> pl.DataFrame:
    """The `LINE_TERMS` of every line, and what is `allocated` on it, by name and period."""
    tariff, own = pl.col("tariff"), ("line", "own")
    return (
        _by_period(session, "lines", LINE_TERMS, "allocated")
        .with_columns(
            pl.col("loss_backward").fill_null(pl.col("loss")),
            pl.col("allocated").fill_null(0),
            pl.when(tariff.n_unique().over(own) > 1).then(tariff.mean().over(own)).otherwise(tariff),
        )
        .drop("own")
    )


def ramp_arrays(session: Session, table: str, names: Names) -> NDArray[np.float64]:
    """The ramps up and down of some lines, line sets or zones, by name and period."""
    if not any(session[name][ramp].count() for name in (table, BY_PERIOD[table][1]) for ramp in RAMPS):
        return np.full((2, len(names), session.header.periods), np.inf)
    return _arrays(ramps(session, table), session.header.periods, names, RAMPS)


def line_arrays(session: Session, names: Names, *columns: str) -> NDArray[np.float64]:
    """Some of the `LINE_TERMS`, by column, name and period."""
    if not len(names):
        return np.zeros((len(columns), 0, session.header.periods))
    return _arrays(line_terms(session), session.header.periods, names, columns)


def _arrays(terms: pl.DataFrame, periods: int, names: Names, columns: Sequence[str]) -> NDArray[np.float64]:
    place = {name: number for number, name in enumerate(terms.to_series().gather_every(periods))}
    values = np.array([terms[column].to_numpy() for column in columns], float)
    return values.reshape(len(columns), -1, periods)[:, [place[name] for name in names]]


def without_ramps(session: Session) -> Session:
    names = [name for table, (_, periodic) in BY_PERIOD.items() for name in (table, periodic)]
    none = pl.when(False).then(pl.col("^(daily_)?ramp_(up|down)$"))
    return session.with_tables(**{name: session[name].with_columns(none.name.keep()) for name in names})
