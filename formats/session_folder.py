"""Session folders: `session.toml` and one file or folder for each table."""

import difflib
import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from formats.parsing.content import Conventions, as_utf8
from formats.parsing.files import table_name
from formats.parsing.moments import days
from formats.parsing.tables import Reading, read_table, visible
from market.calendar import RESOLUTIONS, YEARS
from market.faults import BadInput, Fault
from market.session import SESSION_NAMES, Draft, Header
from market.tables.events import INPUT_TABLES, tables_of

HEADER_FILE = "session.toml"


def read_session(folder: Path) -> Draft:
    """Read everything that can be read. The faults travel with the draft, so that the contracts can add theirs."""
    if not folder.is_dir():
        raise BadInput([Fault(str(folder), "there is no such folder")])
    header, conventions, faults = None, Conventions(), _unknown_tables(folder)
    try:
        header, conventions = _read_description(folder)
    except BadInput as error:
        faults += error.faults
    found = ((name, read_table(folder, table, conventions=conventions)) for name, table in INPUT_TABLES.items())
    return draft_of(header, {name: reading for name, reading in found if reading}, faults)


def draft_of(header: Header | None, readings: dict[str, Reading], faults: list[Fault]) -> Draft:
    """Without a header there is no draft, only `BadInput`."""
    faults = [*faults, *(fault for reading in readings.values() for fault in reading.faults)]
    if header is None:
        raise BadInput(faults)
    for name in readings.keys() - tables_of(header.session):
        cause = f"{header.session} has no table named {name}, and none is ever skipped"
        faults.append(Fault(readings.pop(name).origin.name, cause))
    return Draft(
        header,
        tables={name: reading.frame for name, reading in readings.items() if reading.frame is not None},
        origins={name: reading.origin for name, reading in readings.items()},
        faults=faults,
        warnings=[warning for reading in readings.values() for warning in reading.warnings],
        unreadable=frozenset(name for name, reading in readings.items() if not reading.whole),
        unended={file: short for reading in readings.values() for file, short in reading.unended.items()},
    )


def read_header(folder: Path) -> Header:
    return _read_description(folder)[0]


def _read_description(folder: Path) -> tuple[Header, Conventions]:
    try:
        values = tomllib.loads(as_utf8((folder / HEADER_FILE).read_bytes(), HEADER_FILE)[0].decode())
    except FileNotFoundError:
        raise BadInput([Fault(HEADER_FILE, f"is missing from {folder}")]) from None
    except (OSError, ValueError) as error:
        raise BadInput([Fault(HEADER_FILE, f"cannot be read: {error}")]) from None
    return described(values, HEADER_FILE)


def described(values: dict[str, Any], label: str) -> tuple[Header, Conventions]:
    """The header and the conventions, from the keys of a `session.toml`. `label` is what faults call it."""
    values["delivery_day"] = _day(values.get("delivery_day"))
    values["session"] = str(values.get("session")).strip().upper()
    demands = {
        "delivery_day": (
            values["delivery_day"] is not None,
            f"a date from {YEARS[0]} to {YEARS[-1]}, such as 2026-03-11",
        ),
        "session": (values.get("session") in SESSION_NAMES, f"one of {', '.join(SESSION_NAMES)}"),
        "mtu_minutes": (
            type(values.get("mtu_minutes")) is int and values["mtu_minutes"] in RESOLUTIONS,
            "15, 30 or 60",
        ),
        "demo": (type(values.get("demo", False)) is bool, "true or false"),
        "encoding": (_is_code_page(values.get("encoding", "cp1252")), 'the name of a code page, such as "cp1250"'),
        "decimal": (values.get("decimal", ".") in (".", ","), '"." or ","'),
    }
    faults = [Fault(label, f"{key} must be {wanted}") for key, (met, wanted) in demands.items() if not met]
    faults += [Fault(label, f"{key} is not one of {', '.join(demands)}") for key in values if key not in demands]
    if faults:
        raise BadInput(faults)
    conventions = Conventions(values["delivery_day"], values.pop("encoding", None), values.pop("decimal", None))
    return Header(**values), conventions


def _is_code_page(name: Any) -> bool:
    try:
        return b"zone".decode(name) == "zone"
    except (LookupError, TypeError, ValueError):
        return False


def write_session(folder: Path, header: Header, tables: Mapping[str, pl.DataFrame]) -> None:
    """Write the tables that have rows as CSV."""
    write_header(folder, header)
    for name, frame in tables.items():
        if frame.height:
            frame.drop("row", strict=False).write_csv(folder / f"{name}.csv")


def write_header(folder: Path, header: Header) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    lines = [f"delivery_day = {header.delivery_day}", f'session = "{header.session}"']
    lines += [f"mtu_minutes = {header.mtu_minutes}", *(["demo = true"] if header.demo else [])]
    (folder / HEADER_FILE).write_text("\n".join(lines) + "\n")


def _day(value: Any) -> date | None:
    day = days(pl.Series([value.strip()]))[0] if isinstance(value, str) else value
    return day if type(day) is date and day.year in YEARS else None


def _unknown_tables(folder: Path) -> list[Fault]:
    """A table that would go unread may hold orders or limits, so it is refused rather than skipped."""
    faults = []
    for path in visible(folder):
        name = path.name.lower() if path.is_dir() else table_name(path)
        if name in INPUT_TABLES:
            continue
        similar = difflib.get_close_matches(name or path.name.lower().split(".")[0], INPUT_TABLES, n=1, cutoff=0.8)
        if similar and name is None:
            faults.append(Fault(path.name, "a table must be a .csv, .csv.gz, .parquet or .xlsx file"))
        elif similar:
            faults.append(Fault(path.name, f"no such table; is it meant to be {similar[0]}?"))
        elif name and path.is_file():
            faults.append(Fault(path.name, f"a session has no table named {name}, and none is ever skipped"))
    return faults
