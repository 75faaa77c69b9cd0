"""A report on disk: its page, and beside it each of its tables as CSV and Parquet."""

import io
import os
from collections.abc import Mapping
from pathlib import Path

import polars as pl

_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
ROWS_IN_A_SHEET = 1_048_576


def write_report(folder: Path, name: str, page: str, tables: Mapping[str, pl.DataFrame]) -> Path:
    """Returns the page, which is written last."""
    folder.mkdir(parents=True, exist_ok=True)
    if tables:
        write_tables(folder / name, tables)
    replace_file(folder / f"{name}.html", page.encode())
    return folder / f"{name}.html"


def write_tables(folder: Path, tables: Mapping[str, pl.DataFrame]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for table, frame in tables.items():
        for suffix in (".parquet", ".csv"):
            write_frame(folder / f"{table}{suffix}", frame)


def write_frame(path: Path, frame: pl.DataFrame) -> None:
    """As CSV, Parquet or a workbook, by its suffix. `ValueError` if it does not fit."""
    content = io.BytesIO()
    if path.suffix.lower() == ".parquet":
        frame.write_parquet(content)
    elif path.suffix.lower() == ".xlsx":
        _write_workbook(content, _flat(frame))
    else:
        for_spreadsheets(_flat(frame)).write_csv(content)
    replace_file(path, content.getvalue())


def _flat(frame: pl.DataFrame) -> pl.DataFrame:
    """What no cell can hold becomes text."""
    odd = [name for name, kind in frame.schema.items() if kind.is_nested() or kind in (pl.Binary, pl.Duration)]
    texts = (
        pl.Series(name, [None if cell is None else str(cell) for cell in frame[name].to_list()], pl.String)
        for name in odd
    )
    return frame.with_columns(texts).with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))


def _write_workbook(content: io.BytesIO, frame: pl.DataFrame) -> None:
    """Text is never taken for a formula or a link. A workbook knows no time zones, so such times are text too."""
    import xlsxwriter

    if frame.height >= ROWS_IN_A_SHEET:
        raise ValueError(f"{frame.height:,} rows do not fit in a workbook; write CSV or Parquet")
    zoned = [name for name, kind in frame.schema.items() if isinstance(kind, pl.Datetime) and kind.time_zone]
    frame = frame.with_columns(
        pl.nth(frame.columns.index(name)).dt.to_string("%Y-%m-%dT%H:%M:%S%.f%:z") for name in zoned
    )
    with xlsxwriter.Workbook(content, {"nan_inf_to_errors": True, "in_memory": True}) as book:
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        styles = {pl.Date: "yyyy-mm-dd", pl.Datetime: "yyyy-mm-dd hh:mm", pl.Time: "hh:mm:ss"}
        sheet.freeze_panes(1, 0)
        for column, cells in enumerate(frame):
            style = book.add_format({"num_format": styles.get(cells.dtype.base_type(), "General")})
            sheet.set_column(column, column, 26 if cells.name in zoned else 17)
            sheet.write_string(0, column, cells.name, bold)
            for row, cell in enumerate(cells, 1):
                if (sheet.write_string if isinstance(cell, str) else sheet.write)(row, column, cell, style) < 0:
                    raise ValueError(f"row {row} of {cells.name} does not fit in a cell; write CSV or Parquet")


def for_spreadsheets(frame: pl.DataFrame) -> pl.DataFrame:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front. The Parquet file has it as it is."""
    text = pl.col(pl.String)
    return frame.with_columns(pl.when(text.str.contains(_FORMULA)).then(text.str.replace("^", "'")).otherwise(text))


def replace_file(path: Path, content: bytes) -> None:
    aside = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        aside.write_bytes(content)
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)
