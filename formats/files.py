"""Open a CSV, Parquet or Excel file as a header and columns of cells."""

import codecs
import csv
import gzip
import io
import zlib
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from market.faults import BadInput, Fault

SUFFIXES = (".csv", ".csv.gz", ".parquet", ".xlsx")


@dataclass(frozen=True)
class Sheet:
    """A file's content before any cell is interpreted. `cells` has one column for each name in `header`."""

    header: list[str]
    cells: pl.DataFrame
    may_use_decimal_commas: bool = False


def table_name(path: Path) -> str | None:
    """The name that a table file has without its suffix, or None for any other file."""
    name = path.name.lower()
    return next((name.removesuffix(suffix) for suffix in SUFFIXES if name.endswith(suffix)), None)


def open_sheet(path: Path, label: str) -> Sheet:
    """Read a table file. `label` is what faults call it."""
    try:
        if path.suffix.lower() == ".parquet":
            frame = pl.read_parquet(path, glob=False)
            return Sheet(frame.columns, frame.cast(pl.String))
        if path.suffix.lower() == ".xlsx":
            return _workbook(path)
        content = path.read_bytes()
        return _delimited(_as_utf8(gzip.decompress(content) if path.suffix.lower() == ".gz" else content, label), label)
    except (OSError, EOFError, zlib.error, csv.Error, UnicodeError, pl.exceptions.PolarsError) as error:
        raise BadInput([Fault(label, f"cannot be read: {str(error).splitlines()[0]}")]) from error


def _workbook(path: Path) -> Sheet:
    import fastexcel

    try:
        frame = fastexcel.read_excel(path).load_sheet(0, header_row=None, dtypes="string").to_polars()
    except fastexcel.FastExcelError as error:
        raise OSError(str(error)) from error
    if frame.is_empty():
        raise OSError("its first sheet is empty")
    return Sheet([name or "" for name in frame.row(0)], _without_empty_rows(frame.slice(1)))


def _as_utf8(content: bytes, label: str) -> bytes:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16").encode()
    if b"\0" in content[:1000]:
        raise BadInput([Fault(label, "is not UTF-8 text; save it as CSV UTF-8")])
    if not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError as error:
            row = content.count(b"\n", 0, error.start)
            raise BadInput([Fault(label, "is not UTF-8 text; save it as CSV UTF-8", row or None)]) from error
    return content.removeprefix(codecs.BOM_UTF8)


def _delimited(content: bytes, label: str) -> Sheet:
    content = content.lstrip(b"\r\n")
    if b"\n" not in content:
        content = content.replace(b"\r", b"\n")
    first_line = io.BytesIO(content).readline().decode()
    if not first_line.strip():
        raise BadInput([Fault(label, "is empty; a table needs at least its header")])
    separator = max(",;\t|", key=first_line.count)
    header = next(csv.reader([first_line], delimiter=separator))
    columns = {str(position): pl.String for position in range(len(header))}
    try:
        cells = pl.read_csv(content, separator=separator, has_header=False, schema=columns).slice(1)
    except pl.exceptions.PolarsError:
        cells = _row_by_row(content.decode(), separator, len(header), label)
    return Sheet(header, _without_empty_rows(cells), may_use_decimal_commas=separator != ",")


def _row_by_row(text: str, separator: str, width: int, label: str) -> pl.DataFrame:
    """The slow reader, for a file that the fast one refuses: it can say which rows are malformed."""
    rows: list[list[str]] = []
    faults = []
    try:
        for cells in csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True):
            if any(cell.strip() for cell in cells[width:]):
                faults.append(Fault(label, f"has {len(cells)} cells, but the header has {width}", len(rows)))
            if any(cells):
                rows.append((cells + [""] * width)[:width])
    except csv.Error as error:
        faults.append(Fault(label, f"a quotation mark is not closed or stands inside a cell ({error})", len(rows)))
    if faults:
        raise BadInput(faults)
    return pl.DataFrame(rows[1:], schema={str(position): pl.String for position in range(width)}, orient="row")


def _without_empty_rows(cells: pl.DataFrame) -> pl.DataFrame:
    def blank(column: pl.Expr) -> pl.Expr:
        return column.str.strip_chars().fill_null("") == ""

    if not cells.select(blank(pl.first()).any()).item():
        return cells
    return cells.filter(~pl.all_horizontal(blank(pl.all())))
