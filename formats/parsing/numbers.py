"""Numbers as people write them: with a decimal point or comma, and with or without thousands separators.

Most cells can be read only one way. `1,234` and `1.234` can be read two, and the file's other numbers then decide.
"""

import polars as pl

from formats.parsing.files import Sheet

_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_TWO_WAYS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_GROUPED = r"[1-9]\d{0,2}(?:%s\d{3})+"
_WITH = {
    mark: rf"^[+-]?(?:\d*|{_GROUPED % other}|{_GROUPED % _SPACES})(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?$"
    for mark, other in ((".", ","), (",", r"\."))
}


def decimal_mark(sheet: Sheet, cells: pl.DataFrame, given: str | None) -> str | None:
    """The mark of these numeric columns; None if they leave it open, or use both."""
    if not cells.width or (sheet.separator in ("", ",") and not _any(cells, pl.all().str.contains(",", literal=True))):
        return "."
    text = _plain_signs(pl.all().str.strip_chars())
    certain = text.str.contains("[.,]") & ~text.str.contains(_TWO_WAYS)
    marks = [mark for mark, pattern in _WITH.items() if _any(cells, certain & text.str.contains(pattern))]
    if given or not sheet.separator:
        return given if sheet.separator else "." if marks == ["."] else None
    return marks[0] if len(marks) == 1 else None


def number(cell: pl.Expr, mark: str | None) -> pl.Expr:
    """Null where it is none, or can be read two ways."""
    cell = _plain_signs(cell)
    readings = {
        own: pl.when(cell.str.contains(pattern))
        .then(cell.str.replace_all(rf"{_SPACES}|[{',' if own == '.' else '.'}]", "").str.replace(",", "."))
        .cast(pl.Float64, strict=False)
        for own, pattern in _WITH.items()
    }
    decided = readings[mark] if mark else pl.lit(None, pl.Float64)
    value = pl.when(reads_two_ways(cell)).then(decided).otherwise(pl.coalesce(readings.values()))
    return pl.when(value.is_finite()).then(value)


def reads_two_ways(cell: pl.Expr) -> pl.Expr:
    return _plain_signs(cell).str.contains(_TWO_WAYS)


def _plain_signs(cell: pl.Expr) -> pl.Expr:
    return cell.str.replace("^[\u2212\u2013]", "-")


def _any(cells: pl.DataFrame, test: pl.Expr) -> bool:
    return any(cells.select(test.any()).row(0))
