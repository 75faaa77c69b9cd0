"""Arrays as result tables."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from market.rounding import by_zone
from market.tables.results import RESULT_TABLES
from market.tables.trading import TRADING_TABLES
from solvers.auction.numerics.arrays import Floats


def by_period(key: str, names: Sequence[str], periods: int, **columns: Floats) -> pl.DataFrame:
    """A long table from arrays that have a row for each name and a column for each period."""
    keys = pl.Series(key, names, pl.String).gather(np.repeat(np.arange(len(names)), periods))
    values = {name: np.asarray(array, float).ravel() for name, array in columns.items()}
    return pl.DataFrame(
        {key: keys, "period": np.tile(np.arange(1, periods + 1), len(names)), **values}, nan_to_null=True
    )


def rounded(frame: pl.DataFrame, column: str, zones: pl.DataFrame, tick: str, zone: str = "zone") -> pl.DataFrame:
    """Add `column`'s rounded twin, by the tick and rule of each row's zone."""
    return frame.with_columns(by_zone(pl.col(column), pl.col(zone), zones, tick).alias(f"{column}_rounded"))


def finished(**frames: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Each frame with its table's columns, in the order of its key, and without the noise below a billionth."""
    tables = {}
    for name, frame in frames.items():
        table, number = (RESULT_TABLES | TRADING_TABLES)[name], pl.col(pl.Float64)
        clean = table.conform(frame).with_columns(
            pl.when(number.abs() < 5e-10).then(number.abs() * 0).otherwise(number.round(9))
        )
        tables[name] = clean.sort(table.key) if table.key else clean
    return tables
