"""Turn cells of text into typed columns, strictly: what cannot be read becomes a fault, never a guess."""

import polars as pl

from market.calendar import MARKET_TIME
from market.faults import Fault, Origin
from market.schema import FLAG, INTEGER, MOMENT, NUMBER, TEXT, Column

_FLAGS = dict.fromkeys(["true", "yes", "1"], True) | dict.fromkeys(["false", "no", "0"], False)
_EXPECTED = {
    NUMBER: "a number",
    INTEGER: "a whole number",
    FLAG: "true or false",
    MOMENT: "one moment in time, written as 2026-03-10T11:59:30+01:00",
}
_FIXED_FRACTIONS: dict[object, str] = {20: "", 24: ".%3f", 27: ".%6f"}  # by length; these parse several times quicker
# 1.234 is a thousand in a file whose other numbers have decimal commas, and just over one in any other.
_GROUPED = r"^[+-]?[1-9]\d{0,2}\.\d{3}$"


def uses_decimal_commas(frame: pl.DataFrame, numeric: list[str]) -> bool:
    """Whether some number has a comma that can only be a decimal mark."""
    decimal = [
        (
            pl.col(name).str.contains(r"^\s*[+-]?\d*,\d+\s*$") & ~pl.col(name).str.contains(r"[1-9]\d{0,2},\d{3}\s*$")
        ).any()
        for name in numeric
    ]
    return bool(decimal) and any(frame.select(decimal).row(0))


def parse_column(
    cells: pl.Series, column: Column, origin: Origin, decimal_commas: bool = False
) -> tuple[pl.Series, list[Fault]]:
    """The typed column, null wherever a cell is empty or unreadable, and a fault for each unreadable cell."""
    if cells.dtype != TEXT:
        cells = cells.cast(TEXT)
    if not decimal_commas and (plain := _if_plain(cells, column)) is not None:
        return plain, []
    stripped = pl.col("cell").str.strip_chars()
    frame = cells.rename("cell").to_frame().select(pl.when(stripped != "").then(stripped))
    frame = frame.with_columns(value=_typed(pl.col("cell"), column, decimal_commas)).with_row_index("row", 1)
    unreadable = frame.filter(pl.col("cell").is_not_null(), pl.col("value").is_null())
    expected = _EXPECTED.get(column.dtype, "text")
    if decimal_commas and column.dtype == NUMBER:
        expected = "a number written with a decimal comma and no thousands separator, as others in this file are"
    cause = pl.format("'{}' is not {}", pl.col("cell").str.slice(0, 60), pl.lit(expected))
    return frame["value"].rename(cells.name), origin.faults(unreadable, cells.name, cause)


def _if_plain(cells: pl.Series, column: Column) -> pl.Series | None:
    """The quick way, for a column that a program wrote."""
    if column.dtype in (NUMBER, INTEGER):
        plain = cells.cast(column.dtype, strict=False)
        return plain if plain.null_count() == cells.null_count() and plain.is_finite().all() else None
    if column.dtype == TEXT:
        clean = cells.is_in(column.choices) if column.choices else (cells == cells.str.strip_chars()) & (cells != "")
        return cells if clean.all() else None
    if column.dtype == MOMENT and cells.str.ends_with("Z").all():
        lengths = cells.str.len_bytes()
        fraction = _FIXED_FRACTIONS.get(lengths.max(), "%.f") if lengths.min() == lengths.max() else "%.f"
        layout = f"%Y-%m-%dT%H:%M:%S{fraction}Z"
        plain = cells.str.to_datetime(layout, time_unit="us", strict=False, cache=False)
        return plain.cast(pl.Int64).cast(MOMENT) if plain.null_count() == cells.null_count() else None
    return None


def _typed(cell: pl.Expr, column: Column, decimal_commas: bool) -> pl.Expr:
    if column.dtype == TEXT:
        spellings = {choice.lower(): choice for choice in column.choices}
        return cell.str.to_lowercase().replace(spellings) if column.choices else cell
    if column.dtype == FLAG:
        return cell.str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=FLAG)
    if column.dtype == MOMENT:
        return _moment(cell.str.replace(" ", "T", literal=True).str.replace("Z$", "+00:00"))
    if decimal_commas:
        cell = pl.when(~cell.str.contains(_GROUPED)).then(cell.str.replace(",", ".", literal=True))
    number = cell.cast(NUMBER, strict=False)
    if column.dtype == INTEGER:
        return pl.when(number == number.floor(), number.abs() < 2**53).then(number).cast(INTEGER)
    return pl.when(number.is_finite()).then(number)


def _moment(cell: pl.Expr) -> pl.Expr:
    """A time without an offset is Brussels time; the repeated hour of October and the skipped one of March need one."""
    spellings = []
    for layout in ("%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M"):
        local = cell.str.to_datetime(layout, time_unit="us", strict=False)
        spellings += [
            cell.str.to_datetime(f"{layout}%#z", time_unit="us", time_zone="UTC", strict=False),
            local.dt.replace_time_zone(MARKET_TIME.key, ambiguous="null", non_existent="null").dt.convert_time_zone(
                "UTC"
            ),
        ]
    return pl.coalesce(spellings)
