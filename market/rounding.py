"""Rounding for publication."""

import polars as pl


def half_up(value: pl.Expr, tick: pl.Expr) -> pl.Expr:
    """The nearest multiple of `tick`. Halves go away from zero, so an export and its import round alike."""
    # Binary floats hold 35.005 as 35.00499…, so a half is recognised to within a millionth of a tick.
    ticks = (value.abs() / tick + 0.500001).floor()
    rounded = (value.sign() * ticks * tick).round(9)
    return pl.when(ticks == 0).then(0.0).otherwise(rounded)
