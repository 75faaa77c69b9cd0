"""Read one table from its files: match the header to the definition, then parse the cells."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from formats.parsing.cells import parse_column
from formats.parsing.content import Conventions
from formats.parsing.files import Sheet, as_sheet, open_sheet, table_name
from formats.parsing.headers import canonical, is_known, objection
from formats.parsing.numbers import decimal_mark
from market.faults import BadInput, Fault, Origin
from market.tables.schema import DELIVERY_START, NUMBER, Table


@dataclass
class Reading:
    """A table as read. It is not `whole` if a file could not be opened or lacks a column."""

    origin: Origin
    strict: bool = True
    conventions: Conventions = field(default_factory=Conventions)
    frame: pl.DataFrame | None = None
    whole: bool = False
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    unended: dict[str, bool] = field(default_factory=dict)


def visible(folder: Path) -> list[Path]:
    """A folder's entries in name order, without hidden files and spreadsheets' lock files."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))


def find_table(folder: Path, name: str) -> list[Path]:
    """The entries of `folder` that claim to be this table."""
    return [path for path in visible(folder) if (path.name.lower() if path.is_dir() else table_name(path)) == name]


def read_table(
    folder: Path, table: Table, strict: bool = True, conventions: Conventions | None = None
) -> Reading | None:
    """Read `NAME.csv`, `.csv.gz`, `.parquet`, `.xlsx` or the folder `NAME/`; None if there is none of them.

    If `strict`, an unknown column that looks like a misspelling is a fault, and not just a warning.
    """
    found = find_table(folder, table.name)
    if not found:
        return None
    reading = Reading(Origin(table.name), strict, conventions or Conventions())
    if len(found) > 1:
        names = " and ".join(path.name for path in found)
        reading.faults.append(Fault(found[0].name, f"the table is given more than once, as {names}"))
        return reading
    paths = visible(found[0]) if found[0].is_dir() else found
    frames = [_read_file(path, path.relative_to(folder).as_posix(), table, reading) for path in paths]
    readable = [frame for frame in frames if frame is not None]
    reading.whole = len(readable) == len(frames)
    if readable or reading.whole:
        reading.frame = pl.concat(readable, how="diagonal") if readable else pl.DataFrame(schema=table.schema)
    return reading


def read_file(path: Path, table: Table, conventions: Conventions) -> Reading:
    """A table that is one file of any name."""
    reading = Reading(Origin(table.name), conventions=conventions)
    reading.frame = _read_file(path, path.name, table, reading)
    reading.whole = reading.frame is not None
    return reading


def _read_file(path: Path, label: str, table: Table, reading: Reading) -> pl.DataFrame | None:
    def likeness(row: list[str]) -> int:
        return sum(is_known(canonical(cell, table), table) for cell in row)

    try:
        if table_name(path) is None:
            raise BadInput([Fault(label, "is not a .csv, .csv.gz, .parquet or .xlsx file")])
        sheet = open_sheet(path, label, likeness, reading.conventions, lenient=table.name == "events")
    except BadInput as error:
        reading.faults += error.faults
        return None
    return _typed(sheet, label, table, reading)


def read_frame(frame: pl.DataFrame, table: Table, conventions: Conventions) -> Reading:
    """A table that is already in memory, held to the same rules as a file."""
    reading = Reading(Origin(table.name), conventions=conventions)
    reading.frame = _typed(as_sheet(frame), table.name, table, reading)
    reading.whole = reading.frame is not None
    return reading


def _typed(sheet: Sheet, label: str, table: Table, reading: Reading) -> pl.DataFrame | None:
    reading.warnings += sheet.warnings
    reading.faults += sheet.faults
    cells, complete = _named_cells(sheet, table, label, reading)
    columns = {name: table.column(name) or DELIVERY_START for name in cells.columns}
    numeric = cells.select(name for name, column in columns.items() if column.dtype == NUMBER)
    decimal, origin = decimal_mark(sheet, numeric, reading.conventions.decimal), Origin(label, [(label, cells.height)])
    parsed = []
    for name, column in columns.items():
        values, faults = parse_column(cells[name], column, origin, decimal, reading.conventions.day)
        parsed.append(values)
        reading.faults += faults
    if not complete:
        return None
    reading.origin.files.append((label, cells.height))
    if sheet.last_line_cells is not None:
        reading.unended[label] = sheet.last_line_cells < len(sheet.header)
    return pl.DataFrame(parsed)


def _named_cells(sheet: Sheet, table: Table, label: str, reading: Reading) -> tuple[pl.DataFrame, bool]:
    """The sheet's columns that the table knows, under the table's names, and whether none is missing."""
    names = [canonical(name, table) for name in sheet.header]
    if "period" in names and DELIVERY_START.name not in names:
        place = names.index("period")
        first = sheet.cells.to_series(place).drop_nulls().head(1)
        names[place] = DELIVERY_START.name if first.str.contains(":", literal=True).any() else "period"
    given_as_times = ["period"] if DELIVERY_START.name in names and reading.strict else []
    absent = [column.name for column in table.columns if column.name not in (*names, *given_as_times)]
    known: dict[str, pl.Series] = {}
    for given, name, cells in zip(sheet.header, names, sheet.cells, strict=True):
        if name in known:
            reading.faults.append(Fault(label, "appears twice in the header", column=name))
        elif is_known(name, table):
            known[name] = cells
        elif reading.strict and (cause := objection(given, absent, table)):
            reading.faults.append(Fault(label, cause, column=given))
        elif (cells.str.strip_chars() != "").any():
            reading.warnings.append(Fault(label, "no such column, so it is not used", column=given or "without a name"))
    missing = [column.name for column in table.columns if not column.optional and column.name in absent]
    found = ", ".join(sheet.header)[:200]
    reading.faults += [Fault(label, f"is missing; the header has: {found}", column=name) for name in missing]
    return pl.DataFrame(known), not missing
