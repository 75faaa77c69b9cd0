"""Open a CSV, Parquet or Excel file as a header and columns of cells."""

import csv
import io
import re
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import polars as pl

from formats.parsing import limits
from formats.parsing.content import USUAL_CODE_PAGE, Conventions, as_utf8, reading, unpacked
from market.faults import LISTED_PER_RULE, BadInput, Fault, Origin

SUFFIXES = (".csv", ".csv.gz", ".parquet", ".xlsx")
SEPARATORS = ",;\t|"
MOST_TITLE_ROWS = 30
_ERROR_CELL, _ERROR_TEXT = (
    re.compile(rb"""(<(?:\w+:)?c\s(?:[^>]*\s)?t=)["']e["']"""),
    r"^#([A-Z/0_]+[!?]|N/A|GETTING_DATA)$",
)
Likeness = Callable[[list[str]], int]  # how many of a row's cells are names of the table's columns


@dataclass(frozen=True)
class Sheet:
    """A file's content before any cell is interpreted. `cells` has one column for each name in `header`.

    `separator` is empty for the files that keep numbers as numbers, which are then written with a point.
    """

    header: list[str]
    cells: pl.DataFrame
    separator: str = ""
    warnings: list[Fault] = field(default_factory=list)
    last_line_cells: int | None = None  # if that line has no line break, as in a file that is still being written
    faults: list[Fault] = field(default_factory=list)  # of single rows, if the reader was `lenient`


def table_name(path: Path) -> str | None:
    """The name that a table file has without its suffix, or None for any other file."""
    name = path.name.lower()
    return next((name.removesuffix(suffix) for suffix in SUFFIXES if name.endswith(suffix)), None)


def open_sheet(path: Path, label: str, likeness: Likeness, conventions: Conventions, lenient: bool = False) -> Sheet:
    """Read a table file. `label` is what faults call it. If `lenient`, a malformed line leaves the others readable."""
    with reading(label, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        limits.refuse_beyond(limits.FILE_BYTES, path.stat().st_size, "bytes", label)
        if path.suffix.lower() == ".parquet":
            return _parquet(path, label)
        if path.suffix.lower() == ".xlsx":
            return _workbook(path, label, likeness)
        return delimited(unpacked(path, label), label, likeness, conventions.encoding, lenient)


def delimited(
    content: bytes, label: str, likeness: Likeness, encoding: str | None = None, lenient: bool = False
) -> Sheet:
    """The header is the first of the opening rows that is most like one, with the separator that makes it so."""
    content, warnings = as_utf8(content, label, encoding)
    if b"\n" not in content:
        content = content.replace(b"\r", b"\n")
    if len(content) > limits.ROWS:
        limits.refuse_beyond(limits.ROWS, content.count(b"\n"), "rows", label)
    opening = list(islice(io.BytesIO(content), MOST_TITLE_ROWS))
    if not any(line.strip() for line in opening):
        raise BadInput([Fault(label, "is empty; a table needs at least its header")])
    with reading(label, csv.Error):
        limits.refuse_beyond(
            limits.COLUMNS, max(line.count(mark) for line in opening for mark in SEPARATORS.encode()), "columns", label
        )
        splits = {mark: [_cells(line, mark) for line in opening] for mark in SEPARATORS}
        separator = max(splits, key=lambda mark: max((likeness(row), len(row)) for row in splits[mark]))
        place = _header_row(splits[separator], label, likeness)
        header, body = splits[separator][place], content[sum(map(len, opening[:place])) :] if place else content
        if not header:
            raise BadInput([Fault(label, "is empty; a table needs at least its header")])
        columns = {str(position): pl.String for position in range(len(header))}
        faults: list[Fault] = []
        try:
            cells = pl.read_csv(body, separator=separator, has_header=False, schema=columns).slice(1)
        except pl.exceptions.PolarsError:
            if lenient:
                cells, faults = _line_by_line(body.decode(), separator, len(header), label)
            else:
                cells = _row_by_row(body.decode(), separator, len(header), label)
        last = body[body.rfind(b"\n") + 1 :]
        unended = len(_cells(last, separator)) if last.strip(separator.encode() + b" \r") and cells.height else None
    return Sheet(header, _without_empty_rows(cells), separator, warnings, unended, faults)


def _cells(line: bytes, separator: str) -> list[str]:
    return next(
        csv.reader([line.decode().rstrip("\r\n").replace("\r", " ")], delimiter=separator, skipinitialspace=True), []
    )


def _header_row(rows: list[list[str]], label: str, likeness: Likeness) -> int:
    """What stands above the header is a title. A row as full as the header may be data, and is not passed over."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    place = max(range(len(rows)), key=lambda n: (likeness(rows[n]), filled[n] > 0, -n))
    if filled[place] > 2 and any(count >= filled[place] for count in filled[:place]):
        raise BadInput([Fault(label, f"its header is line {place + 1}, and a line above it looks like data")])
    return place


def _parquet(path: Path, label: str) -> Sheet:
    import pyarrow.parquet

    with reading(label, pyarrow.ArrowException):
        about = pyarrow.parquet.read_metadata(path)
    limits.refuse_beyond(limits.ROWS, about.num_rows, "rows", label)
    limits.refuse_beyond(limits.COLUMNS, about.num_columns, "columns", label)
    size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    limits.refuse_unpacking(path.stat().st_size, size, label)
    # Those sizes are of encoded values, where a million equal cells take a few bytes. They share their text when read.
    limits.refuse_beyond(limits.CELLS, about.num_rows * about.num_columns, "cells", label)
    if nested := [name for name, kind in pl.read_parquet_schema(path).items() if kind.is_nested()]:
        raise BadInput([Fault(label, "holds lists or records, not single values", column=nested[0])])
    frame = pl.read_parquet(path, glob=False)
    lengths = pl.col(pl.String, pl.Categorical, pl.Binary).cast(pl.String).str.len_bytes().cast(pl.Int64).sum()
    text = sum(column.sum() for column in frame.select(lengths))
    limits.refuse_unpacking(path.stat().st_size, int(text) + frame.height * frame.width, label)
    return as_sheet(frame)


def as_sheet(frame: pl.DataFrame) -> Sheet:
    return Sheet(frame.columns, frame.cast(pl.String))


def _workbook(path: Path, label: str, likeness: Likeness) -> Sheet:
    """The one sheet that has the table. Two of them would leave it open which is meant."""
    import fastexcel

    _refuse_vast_workbook(path, label)
    with reading(label, fastexcel.FastExcelError):
        with_errors = _errors_as_text(path, label)
        book = fastexcel.read_excel(with_errors or path)
        frames = {
            name: book.load_sheet(name, header_row=None, dtypes="string").to_polars() for name in book.sheet_names
        }
    sheets = {}
    for name, frame in frames.items():
        if opening := [[cell or "" for cell in row] for row in frame.head(MOST_TITLE_ROWS).rows()]:
            place = _header_row(opening, label, likeness)
            sheets[name] = Sheet(opening[place], _without_empty_rows(frame.slice(place + 1)))
    if not sheets:
        raise BadInput([Fault(label, "is empty; a table needs at least its header")])
    most = max(likeness(sheet.header) for sheet in sheets.values())
    best = [name for name, sheet in sheets.items() if likeness(sheet.header) == most]
    if most and len(best) > 1:
        raise BadInput([Fault(label, f"has the table on more than one sheet: {', '.join(best)}")])
    if with_errors:
        _refuse_errors(sheets[best[0]], label)
    others = [Fault(label, f"its sheet '{name}' is not used") for name in sheets if name != best[0]]
    return replace(sheets[best[0]], warnings=others)


def grid_of(content: bytes, label: str, likeness: Likeness) -> Sheet:
    """A report without a header, as text or as the first sheet of a workbook. Empty rows keep their places."""
    if not content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        lines = as_utf8(content, label, USUAL_CODE_PAGE)[0].splitlines()
        with reading(label, csv.Error):
            mark = max(SEPARATORS, key=lambda mark: sum(likeness(_cells(line, mark)) for line in lines[:100]))
            rows = [_cells(line, mark) for line in lines]
        width = max(map(len, rows), default=0)
        limits.refuse_beyond(limits.CELLS_IN_A_WORKBOOK, width * len(rows), "cells", label)
        columns = dict.fromkeys(map(str, range(width)), pl.String)
        return Sheet([], pl.DataFrame([row + [""] * (width - len(row)) for row in rows], columns, orient="row"), mark)
    import fastexcel

    with (
        tempfile.TemporaryDirectory() as folder,
        reading(label, fastexcel.FastExcelError, pl.exceptions.PanicException),
    ):
        if content.startswith(b"PK"):
            (path := Path(folder) / "book.xlsx").write_bytes(content)
            _refuse_vast_workbook(path, label)
            content = _errors_as_text(path, label) or content
        return Sheet([], fastexcel.read_excel(content).load_sheet(0, header_row=None, dtypes="string").to_polars())


def _errors_as_text(path: Path, label: str) -> bytes | None:
    """The reader takes a cell with an error for an empty one. None if there is no such cell."""
    with reading(label, RuntimeError, ValueError), zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    marked = {name: _ERROR_CELL.sub(rb'\1"str"', xml) for name, xml in parts.items() if "sheets/" in name}
    if all(marked[name] == parts[name] for name in marked):
        return None
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, part in (parts | marked).items():
            archive.writestr(name, part)
    return content.getvalue()


def _refuse_errors(sheet: Sheet, label: str) -> None:
    faults = []
    for name, cells in zip(sheet.header, sheet.cells, strict=True):
        broken = cells.to_frame("cell").with_row_index("row", 1).filter(pl.col("cell").str.contains(_ERROR_TEXT))
        faults += Origin(label).faults(broken, name, pl.format("the cell holds the error {}", "cell"))
    if faults:
        raise BadInput(faults)


def _refuse_vast_workbook(path: Path, label: str) -> None:
    """A sheet is read as a full grid, so one cell in a far corner would take gigabytes."""
    with reading(label, RuntimeError, ValueError), zipfile.ZipFile(path) as archive:
        size = sum(each.file_size for each in archive.infolist())
        limits.refuse_unpacking(path.stat().st_size, size, label, limits.DOCUMENT_BYTES)
        for name in (name for name in archive.namelist() if name.endswith(".xml") and "sheets/" in name):
            xml = archive.read(name)
            letters = max(
                set(re.findall(rb"""\br=["']([A-Z]+)\d""", xml)), key=lambda text: (len(text), text), default=b""
            )
            rows = max(map(int, set(re.findall(rb"""\br=["'][A-Z]*(\d{1,9})""", xml))), default=0)
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(letters[:4][::-1]))
            limits.refuse_beyond(limits.CELLS_IN_A_WORKBOOK, rows * columns, "cells", label)


def _row_by_row(text: str, separator: str, width: int, label: str) -> pl.DataFrame:
    """The slow reader, for a file that the fast one refuses: it can say which rows are malformed."""
    rows: list[list[str]] = []
    faults = []
    try:
        for cells in csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True, skipinitialspace=True):
            if any(cell.strip() for cell in cells[width:]):
                faults.append(Fault(label, f"has {len(cells)} cells, but the header has {width}", len(rows)))
            if any(cells):
                rows.append((cells + [""] * width)[:width])
    except csv.Error as error:
        faults.append(Fault(label, f"a quotation mark is not closed or stands inside a cell ({error})", len(rows)))
    if faults:
        raise BadInput(faults[:LISTED_PER_RULE])
    return pl.DataFrame(rows[1:], schema={str(position): pl.String for position in range(width)}, orient="row")


def _line_by_line(text: str, separator: str, width: int, label: str) -> tuple[pl.DataFrame, list[Fault]]:
    """Each line is a row, so that a stray quotation mark spoils no other."""
    rows: list[list[str]] = []
    faults = []
    for line in text.split("\n")[1:]:
        try:
            cells = next(csv.reader([line.rstrip("\r")], delimiter=separator, strict=True, skipinitialspace=True), [])
            cause = f"has {len(cells)} cells, but the header has {width}" * any(cell.strip() for cell in cells[width:])
        except csv.Error:
            cells, cause = line.split(separator), "a quotation mark is not closed or stands inside a cell"
        if any(cell.strip() for cell in cells):
            own = cells if any(cell.strip() for cell in cells[:width]) else [line]  # or it would pass for an empty row
            rows.append((own + [""] * width)[:width])
            faults += [Fault(label, cause, len(rows))] if cause else []
    return pl.DataFrame(rows, schema={str(position): pl.String for position in range(width)}, orient="row"), faults


def _without_empty_rows(cells: pl.DataFrame) -> pl.DataFrame:
    def blank(column: pl.Expr) -> pl.Expr:
        return column.str.strip_chars().fill_null("") == ""

    if not cells.select(blank(pl.first()).any()).item():
        return cells
    return cells.filter(~pl.all_horizontal(blank(pl.all())))
