"""Times as people write them. One without an offset is Brussels time."""

from datetime import date, timedelta

import polars as pl

from market.calendar import MARKET_TIME
from market.tables.schema import MOMENT

_CLOCK = r"(?<hour>\d{1,2}):(?<minute>\d{2})(?::(?<second>\d{2})(?:[.,](?<fraction>\d+))?)?\s*(?<half>[AP]M)?"
_OFFSET = r"\s*\(?(?<zone>Z|UTC|GMT|CET|CEST)?(?:(?<sign>[+-])(?<hours>\d{2}):?(?<minutes>\d{2})?)?\)?"
_WRITTEN = rf"^(?:(?<day>.+?)(?:T|,?\s+))?{_CLOCK}{_OFFSET}$"
_DAYS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
)
_EITHER_ORDER = ("%d/%m/%Y", "%d-%m-%Y", "%d/%m/%y")
_NEAR = timedelta(days=7)
_FIXED_FRACTIONS: dict[object, str] = {20: "", 24: ".%3f", 27: ".%6f"}  # by length; these parse several times quicker


def plain_moments(cells: pl.Series) -> pl.Series | None:
    """The quick way, for ISO times in UTC."""
    if not cells.str.ends_with("Z").all():
        return None
    lengths = cells.str.len_bytes()
    fraction = _FIXED_FRACTIONS.get(lengths.max(), "%.f") if lengths.min() == lengths.max() else "%.f"
    plain = cells.str.to_datetime(f"%Y-%m-%dT%H:%M:%S{fraction}Z", time_unit="us", strict=False, cache=False)
    return plain.cast(pl.Int64).cast(MOMENT) if plain.null_count() == cells.null_count() else None


def days(cells: pl.Series, near: date | None = None, day_first: bool = False) -> pl.Series:
    """03/04/2026 is read as the column's other dates show, or else as the one that is near the delivery day."""

    def read(*layouts: str) -> pl.Expr:
        found = (pl.first().str.to_date(layout, strict=False) for layout in layouts)
        return pl.coalesce(pl.when(day.dt.year() > 1900).then(day) for day in found)

    swapped = (layout.replace("%d", "%?").replace("%m", "%d").replace("%?", "%m") for layout in _EITHER_ORDER)
    words = cells.unique().drop_nulls().to_frame("cell")
    words = words.with_columns(sure=read(*_DAYS), dm=read(*_EITHER_ORDER), md=read(*swapped))
    dm, md = pl.col("dm"), pl.col("md")
    only_dm, only_md = (dm.is_not_null() & md.is_null()).any(), (md.is_not_null() & dm.is_null()).any()
    close = {name: (pl.col(name) - near).abs() <= _NEAR if near else pl.lit(False) for name in ("dm", "md")}
    chosen = (
        pl.when(day_first | (dm == md) | md.is_null() | (only_dm & ~only_md) | (~only_md & close["dm"] & ~close["md"]))
        .then(dm)
        .when(dm.is_null() | (only_md & ~only_dm) | (close["md"] & ~close["dm"]))
        .then(md)
    )
    found = words.select(pl.coalesce("sure", chosen)).to_series()
    return cells.replace_strict(words["cell"], found, default=None, return_dtype=pl.Date).cast(pl.Date)


def moments(
    cells: pl.Series, near: date | None = None, clock_alone: bool = False, day_first: bool = False
) -> pl.Series:
    """Null for what is no time, and for a local time that a clock change skips or repeats.

    With `clock_alone`, a time without a date is on the day `near`.
    """
    parts = cells.str.to_uppercase().str.extract_groups(_WRITTEN).struct.unnest()
    day = pl.lit(days(parts["day"], near, day_first))
    day = pl.when(pl.col("day").is_null()).then(near).otherwise(day) if clock_alone and near else day
    hour, minute, second, hours, minutes = (
        pl.col(name).cast(pl.Int64, strict=False) for name in ("hour", "minute", "second", "hours", "minutes")
    )
    hour = (
        pl.when(pl.col("half").is_null())
        .then(hour)
        .when(hour.is_between(1, 12))
        .then(hour % 12 + 12 * (pl.col("half") == "PM"))
    )
    fraction = pl.col("fraction").str.pad_end(6, "0").str.head(6).cast(pl.Int64, strict=False).fill_null(0)
    clock = pl.duration(hours=hour, minutes=minute, seconds=second.fill_null(0), microseconds=fraction, time_unit="us")
    naive = pl.when(hour < 24, minute < 60, second.fill_null(0) < 60).then(day.cast(pl.Datetime("us")) + clock)
    named = pl.col("zone").replace_strict({"CET": 60, "CEST": 120}, default=0) * pl.col("zone").is_not_null()
    offset = named + ((hours * 60 + minutes.fill_null(0)) * (1 - 2 * (pl.col("sign") == "-"))).fill_null(0)
    local = naive.dt.replace_time_zone(MARKET_TIME.key, ambiguous="null", non_existent="null").dt.convert_time_zone(
        "UTC"
    )
    fixed = (naive - pl.duration(minutes=offset)).dt.replace_time_zone("UTC")
    # People write CET in summer too, so it only says which of October's two hours is meant.
    stated = pl.when(pl.col("zone") == "CET", pl.col("sign").is_null()).then(pl.coalesce(local, fixed)).otherwise(fixed)
    value = pl.when(pl.col("zone").is_null(), pl.col("sign").is_null()).then(local).otherwise(stated)
    return parts.select(value.cast(MOMENT)).to_series() if parts.height else pl.Series(dtype=MOMENT)
