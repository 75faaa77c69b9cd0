"""Read one table from its files: match the header to the definition, then parse the cells."""

import difflib
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from formats.cells import parse_column, uses_decimal_commas
from formats.files import Sheet, open_sheet, table_name
from market.faults import BadInput, Fault, Origin
from market.schema import INTEGER, NUMBER, Table


@dataclass
class Reading:
    """A table as read. It is not `whole` if a file could not be opened or lacks a column."""

    origin: Origin
    strict: bool = True
    frame: pl.DataFrame | None = None
    whole: bool = False
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)


def visible(folder: Path) -> list[Path]:
    """A folder's entries in name order, without hidden files and spreadsheets' lock files."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))


def find_table(folder: Path, name: str) -> list[Path]:
    """The entries of `folder` that claim to be this table."""
    return [path for path in visible(folder) if (path.name.lower() if path.is_dir() else table_name(path)) == name]


def read_table(folder: Path, table: Table, strict: bool = True) -> Reading | None:
    """Read `NAME.csv`, `.csv.gz`, `.parquet`, `.xlsx` or the folder `NAME/`; None if there is none of them.

    If `strict`, an unknown column that looks like a misspelling is a fault, and not just a warning.
    """
    found = find_table(folder, table.name)
    if not found:
        return None
    reading = Reading(Origin(table.name), strict)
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


def _read_file(path: Path, label: str, table: Table, reading: Reading) -> pl.DataFrame | None:
    try:
        if table_name(path) is None:
            raise BadInput([Fault(label, "is not a .csv, .csv.gz, .parquet or .xlsx file")])
        sheet = open_sheet(path, label)
    except BadInput as error:
        reading.faults += error.faults
        return None
    cells, complete = _named_cells(sheet, table, label, reading)
    columns = {name: column for name in cells.columns if (column := table.column(name))}
    numeric = [name for name, column in columns.items() if column.dtype in (NUMBER, INTEGER)]
    decimal_commas = sheet.may_use_decimal_commas and uses_decimal_commas(cells, numeric)
    parsed = []
    for name, column in columns.items():
        values, faults = parse_column(cells[name], column, Origin(label, [(label, cells.height)]), decimal_commas)
        parsed.append(values)
        reading.faults += faults
    if not complete:
        return None
    reading.origin.files.append((label, cells.height))
    return pl.DataFrame(parsed)


def _named_cells(sheet: Sheet, table: Table, label: str, reading: Reading) -> tuple[pl.DataFrame, bool]:
    """The sheet's columns that the table knows, under the table's names, and whether none is missing."""
    names = [_canonical(name, table) for name in sheet.header]
    absent = [column.name for column in table.columns if column.name not in names]
    known: dict[str, pl.Series] = {}
    for given, name, cells in zip(sheet.header, names, sheet.cells, strict=True):
        if name in known:
            reading.faults.append(Fault(label, "appears twice in the header", column=name))
        elif table.column(name):
            known[name] = cells
        elif reading.strict and (similar := difflib.get_close_matches(name, absent, n=1, cutoff=0.7)):
            reading.faults.append(Fault(label, f"no such column; is it meant to be {similar[0]}?", column=given))
        elif cells.null_count() < cells.len():
            reading.warnings.append(Fault(label, "no such column, so it is not used", column=given or "without a name"))
    missing = [column.name for column in table.columns if not column.optional and column.name in absent]
    found = ", ".join(sheet.header)[:200]
    reading.faults += [Fault(label, f"is missing; the header has: {found}", column=name) for name in missing]
    return pl.DataFrame(known), not missing


def _canonical(name: str, table: Table) -> str:
    """Column names ignore case and stray spaces. The zone in `ptdf_ZONE` is a name, and stays as written."""
    name = name.strip()
    if table.family and name.lower().startswith(table.family.name):
        return table.family.name + name[len(table.family.name) :]
    return name.lower().replace(" ", "_")
