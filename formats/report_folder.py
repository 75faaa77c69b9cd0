"""A report on disk: its page, and beside it each of its tables as CSV and Parquet."""

import io
import os
from collections.abc import Mapping
from pathlib import Path

import polars as pl

_FORMULA = r"^\s*[=+\-@]|^[\t\r]"


def write_report(folder: Path, name: str, page: str, tables: Mapping[str, pl.DataFrame]) -> Path:
    """Returns the page, which is written last."""
    (folder / name).mkdir(parents=True, exist_ok=True)
    for table, frame in tables.items():
        content = io.BytesIO()
        frame.write_parquet(content)
        _replace(folder / name / f"{table}.parquet", content.getvalue())
        _replace(folder / name / f"{table}.csv", for_spreadsheets(frame).write_csv().encode())
    _replace(folder / f"{name}.html", page.encode())
    return folder / f"{name}.html"


def for_spreadsheets(frame: pl.DataFrame) -> pl.DataFrame:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front. The Parquet file has it as it is."""
    text = pl.col(pl.String)
    return frame.with_columns(pl.when(text.str.contains(_FORMULA)).then(text.str.replace("^", "'")).otherwise(text))


def _replace(path: Path, content: bytes) -> None:
    aside = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        aside.write_bytes(content)
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)
