"""Result folders: one CSV file for each table, and `summary.json`."""

import json
import math
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path

import polars as pl

from formats.tables import read_table
from market.faults import BadInput, Fault
from market.results import RESULT_TABLES, Result, Summary
from market.session import Header

SUMMARY_FILE = "summary.json"


def write_result(folder: Path, header: Header, result: Result, tables: Iterable[str] = RESULT_TABLES) -> None:
    """The summary is written last, so a folder that has one is complete."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / SUMMARY_FILE).unlink(missing_ok=True)
    for name in tables:
        result[name].write_csv(folder / f"{name}.csv")
    (folder / SUMMARY_FILE).write_text(json.dumps(result.summary.as_dict() | header.as_dict(), indent=2) + "\n")


def read_result(folder: Path) -> Result:
    """Read a result, ours or anyone's. Which tables it must have is for the validator to say."""
    if not folder.is_dir():
        raise BadInput([Fault(str(folder), "there is no such folder")])
    tables, faults = {}, []
    for name, table in RESULT_TABLES.items():
        if reading := read_table(folder, table, strict=False):
            faults += reading.faults
            if reading.frame is not None:
                tables[name] = pl.concat([pl.DataFrame(schema=table.schema), reading.frame], how="diagonal")
    try:
        summary = _read_summary(folder / SUMMARY_FILE)
    except BadInput as error:
        raise BadInput([*faults, *error.faults]) from None
    if faults:
        raise BadInput(faults)
    return Result(summary, tables)


def _read_summary(path: Path) -> Summary:
    try:
        values = dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise BadInput([Fault(SUMMARY_FILE, f"cannot be read: {error}")]) from None
    faults = [
        Fault(SUMMARY_FILE, f"{key} must be a number")
        for key in ("surplus", "upper_bound")
        if type(values.get(key)) not in (int, float) or not math.isfinite(values[key])
    ]
    if values.get("status") not in ("optimal", "feasible"):
        faults.append(Fault(SUMMARY_FILE, "status must be optimal or feasible"))
    if faults:
        raise BadInput(faults)
    return Summary(**{field.name: values[field.name] for field in fields(Summary) if field.name in values})
