"""Turn cells of text into typed columns: what cannot be read, or can be read two ways, becomes a fault."""

from datetime import date

import polars as pl

from formats.parsing.moments import moments, plain_moments
from formats.parsing.numbers import number, reads_two_ways
from market.faults import Fault, Origin
from market.tables.schema import DELIVERY_START, FLAG, INTEGER, MOMENT, NUMBER, TEXT, Column

_FLAGS = dict.fromkeys(["true", "yes", "y", "1", "1.0"], True) | dict.fromkeys(["false", "no", "n", "0", "0.0"], False)
SYNONYMS = {"buy": ("b", "bid", "demand", "purchase"), "sell": ("s", "ask", "offer", "supply", "sale")}
_EXPECTED = {
    NUMBER: "is not a number",
    INTEGER: "is not a whole number",
    FLAG: "is not true or false",
    MOMENT: "is not one moment in time: day and month may be swapped, or the clocks change in that hour. "
    "Write it as 2026-03-10T11:59:30+01:00",
}
_TWO_WAYS = (
    "can be read with a decimal mark or with a thousands separator, and the file's other numbers do not settle it. "
    'Say which mark is decimal in session.toml, as decimal = ","'
)


def parse_column(
    cells: pl.Series, column: Column, origin: Origin, decimal: str | None = ".", day: date | None = None
) -> tuple[pl.Series, list[Fault]]:
    """The typed column, null wherever a cell is empty or unreadable, and a fault for each unreadable cell."""
    if cells.dtype != TEXT:
        cells = cells.cast(TEXT)
    if (plain := _if_plain(cells, column, decimal)) is not None:
        return plain, []
    cell, stripped = pl.col("cell"), pl.col("cell").str.strip_chars()
    frame = cells.rename("cell").to_frame().select(pl.when(stripped != "").then(stripped))
    frame = frame.with_columns(value=_typed(frame["cell"], column, decimal, day)).with_row_index("row", 1)
    unreadable = frame.filter(cell.is_not_null(), pl.col("value").is_null())
    two_ways = reads_two_ways(cell) & (decimal is None and column.dtype in (NUMBER, INTEGER))
    why = pl.when(two_ways).then(pl.lit(_TWO_WAYS)).otherwise(pl.lit(_EXPECTED.get(column.dtype, "")))
    cause = pl.format("'{}' {}", cell.str.slice(0, 60), why)
    return frame["value"].rename(cells.name), origin.faults(unreadable, cells.name, cause)


def _if_plain(cells: pl.Series, column: Column, decimal: str | None) -> pl.Series | None:
    """The quick way, for a column that a program wrote."""
    if column.dtype == INTEGER or (column.dtype == NUMBER and decimal == "."):
        plain = cells.cast(column.dtype, strict=False)
        return plain if plain.null_count() == cells.null_count() and plain.is_finite().all() else None
    if column.dtype == TEXT:
        clean = cells.is_in(column.choices) if column.choices else (cells == cells.str.strip_chars()) & (cells != "")
        return cells if clean.all() else None
    return plain_moments(cells) if column.dtype == MOMENT else None


def _typed(cells: pl.Series, column: Column, decimal: str | None, day: date | None) -> pl.Expr | pl.Series:
    cell = pl.col("cell")
    if column.dtype == TEXT:
        spellings = {word: choice for choice in column.choices for word in (choice.lower(), *SYNONYMS.get(choice, ()))}
        return cell.str.to_lowercase().replace(spellings) if column.choices else cell
    if column.dtype == FLAG:
        return cell.str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=FLAG)
    if column is DELIVERY_START:  # which may be the first half of an interval
        return moments(cells.str.replace(r"(\s+[-\u2013]\s+.*|^(\d\d:\d\d)-\d\d:\d\d)$", "$2"), day, clock_alone=True)
    if column.dtype == MOMENT:
        return moments(cells, day)
    value = number(cell, decimal)
    return (
        pl.when(value == value.floor(), value.abs() < 2**53).then(value).cast(INTEGER)
        if column.dtype == INTEGER
        else value
    )
