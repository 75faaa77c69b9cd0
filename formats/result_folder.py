"""Result folders: one CSV file for each table, and `summary.json`."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import date
from pathlib import Path

import polars as pl

from formats.parsing.tables import read_table
from market.calendar import RESOLUTIONS, YEARS
from market.comparison import QUANTITIES
from market.faults import BadInput, Fault
from market.session import Header
from market.tables.balancing import BALANCING_RESULTS
from market.tables.results import RESULT_TABLES, Result, Summary
from market.tables.schema import Table
from market.tables.trading import SHORT_TRADE, TRADING_TABLES, Trading

SUMMARY_FILE = "summary.json"
_FILES = {"trades": "trade_details"}


def write_table(path: Path, frame: pl.DataFrame) -> None:
    frame.write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%S%.fZ")


def write_result(folder: Path, header: Header, result: Result | Trading) -> None:
    """The summary is written last, so a folder that has one is complete."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / SUMMARY_FILE).unlink(missing_ok=True)
    unused = {table.name for table in BALANCING_RESULTS if not result.tables.get(table.name, pl.DataFrame()).height}
    for name in unused:
        (folder / f"{name}.csv").unlink(missing_ok=True)
    for name in (name for name in result.tables if name not in unused):
        if name == "trades":
            result[name].select(SHORT_TRADE).write_csv(folder / "trades.csv")
        write_table(folder / f"{_FILES.get(name, name)}.csv", result[name])
    (folder / SUMMARY_FILE).write_text(json.dumps(result.summary.as_dict() | header.as_dict(), indent=2) + "\n")


def read_result(folder: Path) -> Result:
    """Read a result, ours or anyone's. Which tables it must have is for the validator to say."""
    tables, faults = _read_tables(folder, RESULT_TABLES)
    try:
        summary = _read_summary(folder / SUMMARY_FILE)
    except BadInput as error:
        raise BadInput([*faults, *error.faults]) from None
    if faults:
        raise BadInput(faults)
    return Result(summary, tables)


def read_trading(folder: Path) -> dict[str, pl.DataFrame]:
    """The tables of a continuous session's result, all of which it must have."""
    tables, faults = _read_tables(folder, TRADING_TABLES)
    if not faults:
        faults = [Fault(f"{_FILES.get(name, name)}.csv", "is missing") for name in TRADING_TABLES if name not in tables]
    if faults:
        raise BadInput(faults)
    return tables


def read_result_header(folder: Path) -> Header | None:
    """What a result's summary says of its session; None if it says too little."""
    try:
        values = json.loads((folder / SUMMARY_FILE).read_bytes())
        day, minutes = date.fromisoformat(values["delivery_day"]), values["mtu_minutes"]
        header = Header(day, str(values.get("session", "SDAC")), minutes, values.get("demo") is True)
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return header if type(minutes) is int and minutes in RESOLUTIONS and day.year in YEARS else None


def read_comparable(folder: Path) -> dict[str, pl.DataFrame]:
    tables, faults = _read_tables(folder, {name: RESULT_TABLES[name] for name in (*QUANTITIES, "zone_exchanges")})
    if faults:
        raise BadInput(faults)
    return tables


def _read_tables(folder: Path, wanted: Mapping[str, Table]) -> tuple[dict[str, pl.DataFrame], list[Fault]]:
    if not folder.is_dir():
        raise BadInput([Fault(str(folder), "there is no such folder")])
    tables, faults = {}, []
    for name, table in wanted.items():
        if reading := read_table(folder, replace(table, name=_FILES.get(name, name)), strict=False):
            faults += reading.faults
            if reading.frame is not None:
                tables[name] = pl.concat([pl.DataFrame(schema=table.schema), reading.frame], how="diagonal")
    return tables, faults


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
