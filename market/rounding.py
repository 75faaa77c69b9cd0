"""Rounding for publication. Every rule is symmetric about zero, so an export and its import round alike."""

import polars as pl

ROUNDING_RULES = ("half_up", "half_even", "up", "down")
HALF_NOISE = 1e-6  # of a tick: binary floats hold 35.005 as 35.00499…
WHOLE_NOISE = 1e-3  # of a tick: a solver's 35.000001 is not rounded up to 35.01


def half_up(value: pl.Expr, tick: pl.Expr) -> pl.Expr:
    """The nearest multiple of `tick`. Halves go away from zero."""
    return to_tick(value, tick, pl.lit("half_up"))


def to_tick(value: pl.Expr, tick: pl.Expr, rule: pl.Expr) -> pl.Expr:
    """A multiple of `tick`, by one of the `ROUNDING_RULES`."""
    exact = value.abs() / tick
    nearest = (exact + (0.5 + HALF_NOISE)).floor()
    ticks = (
        pl.when(rule == "up")
        .then((exact - WHOLE_NOISE).ceil())
        .when(rule == "down")
        .then((exact + WHOLE_NOISE).floor())
        .when(rule == "half_even", nearest - exact > 0.5 - HALF_NOISE)
        .then(nearest - nearest % 2)
        .otherwise(nearest)
    )
    return pl.when(ticks == 0).then(0.0).otherwise((value.sign() * ticks * tick).round(9))


def by_zone(value: pl.Expr, zone: pl.Expr, zones: pl.DataFrame, tick: str) -> pl.Expr:
    """Rounded as each row's zone asks. `tick` is `price_tick` or `volume_tick`."""
    terms = zones[tick], zones[tick.replace("tick", "rounding")]
    return to_tick(value, *(zone.replace_strict(zones["zone"], term, return_dtype=term.dtype) for term in terms))
