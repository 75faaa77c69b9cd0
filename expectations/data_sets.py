"""The contracts of the data sets and their indicators.

pandera holds schemas, keys and ranges. Great Expectations holds each set's window, its completeness, and the agreement
of its figures with its days.
"""

from collections.abc import Iterator, Sequence

import pandera.polars as pa
import polars as pl
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from expectations.suites import Range, unexpected_rows
from market.monitoring.catalogue import CATALOGUE, annex_of
from market.monitoring.datasets import DataSet
from market.monitoring.outcomes import Failure
from market.session import SESSION_NAMES

SET_CHECKS = {
    "contract": "Its schema, and each day once.",
    "window": "Every day lies in the set's months.",
    "completeness": "Every stored day has its indicators.",
}
INDICATOR_CHECKS = {
    "contract": "Their schema, keys and ranges, for the set and for each day.",
    "completeness": "Every indicator of the annex has a row.",
    "agreement": "Each figure is the mean of its days' figures.",
}
_PART = ["data_set", "session"]
_SIGNED = ("surplus", "first_solution_surplus", "extended_surplus_gain", "surplus_gain", "net_position")
_SIGNED_PRICES = ("weighted_price", "last_hour_price", "bid_ask_spread")
_EVERY_DAY = {3: "zones", 4: "market_areas"}  # no session is without them
_EXPECTED = {
    (False, "window"): Range("days_outside", None, 0, "days lie outside its window"),
    (False, "completeness"): Range("days_without_figures", None, 0, "stored days have no indicators"),
    (True, "completeness"): Range("indicators_missing", None, 0, "indicators have no row"),
    (True, "agreement"): Range("indicators_apart", None, 0, "indicators differ from the mean of their days"),
}


def _in_range(*columns: str) -> pa.Check:
    name, value = pl.col("indicator"), pl.col(*columns)
    is_signed = name.is_in([*_SIGNED, *_SIGNED_PRICES])
    is_share = name.is_in([each.name for each in CATALOGUE.values() if each.unit == "share"])
    sound = value.is_finite() & (is_signed | (value > -1e-6)) & (~is_share | (value < 1 + 1e-6))
    return _check("a figure is outside its range", pl.all_horizontal(sound.fill_null(True)))


def _check(fault: str, sound: pl.Expr) -> pa.Check:
    return pa.Check(lambda data: data.lazyframe.select(sound.fill_null(True)), name=fault)


_KEYS = {"data_set": pa.Column(pl.String), "session": pa.Column(pl.String, pa.Check.isin(SESSION_NAMES))}
_DAY = {"delivery_day": pa.Column(pl.Date)}
_INDICATOR = {"indicator": pa.Column(pl.String, pa.Check.isin(list(CATALOGUE)))}
DAYS = pa.DataFrameSchema(_KEYS | _DAY, unique=[*_KEYS, *_DAY])
DAILY_FIGURES = pa.DataFrameSchema(
    _KEYS | _DAY | _INDICATOR | {"value": pa.Column(pl.Float64, nullable=True)},
    checks=_in_range("value"),
    unique=[*_KEYS, *_DAY, *_INDICATOR],
)
SET_FIGURES = pa.DataFrameSchema(
    _KEYS
    | _INDICATOR
    | {name: pa.Column(pl.Float64, nullable=True) for name in ("mean", "lowest", "highest")}
    | {name: pa.Column(pl.Int64, pa.Check.ge(0)) for name in ("days_with_value", "days_present", "days_in_set")},
    checks=[
        _in_range("mean", "lowest", "highest"),
        _check(
            "it counts more days than there are", pl.col("days_present").is_between("days_with_value", "days_in_set")
        ),
    ],
    unique=[*_KEYS, *_INDICATOR],
)


def broken_contracts(
    sets: Sequence[DataSet], days: pl.DataFrame, daily: pl.DataFrame, figures: pl.DataFrame
) -> list[Failure]:
    """`days` are the sets' days, `daily` has the indicators of each that is stored or solved, `figures` the sets'.

    All have `data_set` and `session`. The days of a future set are to come, and its `daily` rows are of a sample.
    """
    found = [
        *_against(DAYS, days.drop("stored"), False),
        *_against(DAILY_FIGURES, daily, True),
        *_against(SET_FIGURES, figures, True),
    ]
    if (parts := _counted(sets, days, daily, figures)).height:
        rows = unexpected_rows("data sets", parts.drop("^such_as.*$"), tuple(_EXPECTED.values()))
        for (of_indicators, check), expected in _EXPECTED.items():
            for part in parts[rows[expected]].iter_rows(named=True):
                cause = f"{part[expected.column]} {expected.meaning}, such as {part[f'such_as_{expected.column}']}"
                found.append(Failure(part["data_set"], part["session"], of_indicators, check, cause))
    return found


def _against(schema: pa.DataFrameSchema, rows: pl.DataFrame, of_indicators: bool) -> Iterator[Failure]:
    """Part by part only if the whole fails."""
    if _faults(schema, rows):
        for (name, session), part in rows.group_by(_PART, maintain_order=True):
            if faults := _faults(schema, part):
                yield Failure(str(name), str(session), of_indicators, "contract", faults)


def _faults(schema: pa.DataFrameSchema, rows: pl.DataFrame) -> str:
    try:
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            schema.validate(rows, lazy=True)
    except SchemaErrors as errors:
        cases = errors.failure_cases.unique("check", keep="first", maintain_order=True)
        return "; ".join(f"{check}: {case}" for check, case in cases.select("check", "failure_case").rows())
    return ""


def _counted(sets: Sequence[DataSet], days: pl.DataFrame, daily: pl.DataFrame, figures: pl.DataFrame) -> pl.DataFrame:
    """For each session's part of a set, how much of it is amiss in each way, and an example."""
    parts = pl.concat([days.select(_PART), figures.select(_PART)]).unique(maintain_order=True)
    windows = pl.DataFrame(list(sets)).rename({"name": "data_set"})
    alive = daily.filter(pl.col("indicator").is_in(list(_EVERY_DAY.values())), pl.col("value") > 0)
    annexes = [
        (name, each.name) for name in SESSION_NAMES for each in CATALOGUE.values() if each.annex == annex_of(name)
    ]
    wanted = parts.join(pl.DataFrame(annexes, ["session", "indicator"], orient="row"), on="session")
    means = daily.group_by(*_PART, "indicator").agg(own=pl.mean("value"), count=pl.count("value"))
    compared = figures.join(means, on=[*_PART, "indicator"], how="left")
    is_apart = (pl.col("mean") - pl.col("own")).abs() > 1e-9 * (1 + pl.col("own").abs())
    amiss = {
        "days_outside": days.join(windows, on="data_set").filter(~pl.col("delivery_day").is_between("first", "last")),
        "days_without_figures": days.filter("stored").join(alive, on=[*_PART, "delivery_day"], how="anti"),
        "indicators_missing": wanted.join(figures, on=[*_PART, "indicator"], how="anti"),
        "indicators_apart": compared.filter(
            is_apart.fill_null(False) | (pl.col("count").fill_null(0) != pl.col("days_with_value"))
        ),
    }
    for name, rows in amiss.items():
        example = pl.col("delivery_day" if name.startswith("days") else "indicator").min().alias(f"such_as_{name}")
        counts = rows.group_by(_PART).agg(pl.len().alias(name), example)
        parts = parts.join(counts, on=_PART, how="left", maintain_order="left").with_columns(pl.col(name).fill_null(0))
    return parts
