"""A request for change is `NAME.toml`. A folder `NAME/` beside it may hold rows to add to a session's tables."""

import math
import tomllib
from dataclasses import MISSING, fields
from datetime import date
from pathlib import Path
from typing import Any

from formats.parsing.tables import read_table
from market.faults import BadInput, Fault
from market.monitoring.change_requests import SCOPES, TYPES, ChangeRequest
from market.session import SESSION_NAMES
from market.tables.events import tables_of
from market.transforms.growth import GROWERS

_CHOICES = {"type": TYPES, "scope": SCOPES, "session": SESSION_NAMES}
_KINDS = {date: "a date, such as 2027-03-01", bool: "true or false", str: "text that is not empty"}


def read_request(path: Path) -> ChangeRequest:
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise BadInput([Fault(str(path), f"cannot be read: {error}")]) from None
    known = {field.name: field for field in fields(ChangeRequest) if field.metadata}
    faults = [Fault(str(path), f"{name} is not one of {', '.join(known)}") for name in values if name not in known]
    for name, field in known.items():
        if name not in values and field.default is MISSING:
            faults.append(Fault(str(path), f"{name} is missing (Article {field.metadata['article']})"))
        elif name in values and (wanted := _wanted(name, field.type, values[name])):
            faults.append(Fault(str(path), f"{name} must be {wanted}"))
    if faults:
        raise BadInput(faults)
    folder, tables = path.with_suffix(""), tables_of(values.get("session", "SDAC"))
    readings = {
        name: reading for name, table in tables.items() if folder.is_dir() and (reading := read_table(folder, table))
    }
    if faults := [fault for reading in readings.values() for fault in reading.faults]:
        raise BadInput(faults)
    return ChangeRequest(
        path.stem, **values, tables={name: r.frame for name, r in readings.items() if r.frame is not None}
    )


def _wanted(name: str, kind: Any, value: Any) -> str | None:
    if name in _CHOICES:
        return None if value in _CHOICES[name] else f"one of {', '.join(_CHOICES[name])}"
    if name == "affected":
        return None if isinstance(value, list) and all(isinstance(each, str) for each in value) else "a list of names"
    if name == "anticipated_usage":
        numbers = isinstance(value, dict) and all(type(n) in (int, float) and math.isfinite(n) for n in value.values())
        return (
            None
            if numbers and value.keys() <= GROWERS.keys()
            else f"a table of numbers for any of {', '.join(GROWERS)}"
        )
    return None if type(value) is kind and value != "" else _KINDS[kind]
