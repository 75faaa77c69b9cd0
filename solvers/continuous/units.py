"""Between the tables' numbers and the kernel's whole ones."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from market.tables.schema import MOMENT
from solvers.compiled.native import Array
from solvers.continuous.kernel.layout import ABSENT, UNIT

MINUTE = 60_000_000


def whole(values: pl.Series, missing: int = ABSENT) -> Array:
    """Numbers as millionths, and times as microseconds."""
    scaled = (values * UNIT).round() if values.dtype.is_float() else values
    return scaled.cast(pl.Int64).fill_null(missing).to_numpy()


def microseconds(moment: datetime) -> int:
    return (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)


def moments(times: Array) -> pl.Series:
    return pl.Series(times).cast(MOMENT)


def over_spans(shape: tuple[int, int], subject: Array, first: Array, width: Array, amounts: Array) -> Array:
    """By subject and period, the sum of the amounts whose span covers the period."""
    size, start = shape[0] * (shape[1] + 1), subject.astype(np.int64) * (shape[1] + 1) + first
    steps = np.bincount(start, amounts, size) - np.bincount(start + width, amounts, size)
    return steps.reshape(shape[0], shape[1] + 1).cumsum(axis=1)[:, :-1]
