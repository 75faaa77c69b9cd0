"""A scenario's TOML file."""

import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from formats.parsing.content import Conventions, as_utf8, reading
from formats.parsing.tables import read_file
from market.faults import BadInput, Fault
from market.scenarios import Change, Scenario
from market.tables.inputs import AUCTION_TABLES
from market.tables.schema import FLAG, INTEGER, NUMBER, TEXT, Table

_TABLES = AUCTION_TABLES
_EDITS = ("add", "scale", "set")
_TYPES = {TEXT: ((str,), "text"), NUMBER: ((int, float), "a number"), INTEGER: ((int,), "a whole number")}
_TYPES |= {FLAG: ((bool,), "true or false")}


def read_scenario(path: Path) -> Scenario:
    with reading(path.name, tomllib.TOMLDecodeError):
        content = tomllib.loads(as_utf8(path.read_bytes(), path.name)[0].decode())
    return scenario_of({"name": path.stem} | content, path.name, path.parent)


def scenario_of(content: Mapping[str, Any], label: str, folder: Path) -> Scenario:
    """`content` is what the file would hold. Files to append are found from `folder`."""
    given, changes = content.get("change"), []
    faults = [Fault(label, f"'{key}' is neither name nor change") for key in content.keys() - {"name", "change"}]
    if not isinstance(given, list) or not given or not all(isinstance(each, dict) for each in given):
        raise BadInput([*faults, Fault(label, "needs at least one [[change]]")])
    for number, terms in enumerate(given, 1):
        try:
            changes.append(_change(terms, folder))
        except ValueError as error:
            faults.append(Fault(label, f"change {number}: {error}"))
    if len({tuple(values) for change in changes for values in change.sweeps.values()}) > 1:
        faults.append(Fault(label, "only one list of values can be swept, though it may stand in several places"))
    if faults:
        raise BadInput(faults)
    return Scenario(str(content.get("name", "Scenario")), changes, label)


def _change(terms: Mapping[str, Any], folder: Path) -> Change:
    if unknown := terms.keys() - {"table", "where", *_EDITS, "drop", "append", "merge"}:
        raise ValueError(f"'{min(unknown)}' is not one of table, where, add, scale, set, drop, append and merge")
    if "merge" in terms:
        zones = terms["merge"]
        if len(terms) > 1 or type(zones) is not list or len({z for z in zones if type(z) is str}) < max(len(zones), 2):
            raise ValueError("merge stands alone, and lists two zones or more")
        return Change(merge=zones)
    if (table := _TABLES.get(str(terms.get("table")))) is None:
        raise ValueError(f"table must be one of {', '.join(_TABLES)}")
    edits = {how: _by_column(table, how, terms[how]) for how in _EDITS if how in terms}
    if [bool(edits), terms.get("drop") is True, "append" in terms].count(True) != 1:
        raise ValueError("it needs exactly one of: add, scale or set; drop = true; and append")
    if "append" in terms:
        if "where" in terms:
            raise ValueError("append takes no where")
        return Change(table.name, append=_appended(folder / str(terms["append"]), table))
    if len(columns := [name for own in edits.values() for name in own]) > len(set(columns)):
        raise ValueError("it changes a column twice; make that two changes")
    where = _by_column(table, "where", terms["where"]) if "where" in terms else {}
    lists = {name: value if type(value) is list else [value] for name, value in where.items()}
    lists = {
        name: [float(each) for each in own] if _kind(table, name) == NUMBER else own for name, own in lists.items()
    }
    return Change(table.name, lists, edits.get("add", {}), edits.get("scale", {}), edits.get("set", {}), not edits)


def _kind(table: Table, name: str) -> Any:
    if (column := table.column(name)) is None or column.dtype not in _TYPES:
        known = ", ".join(column.name for column in table.columns if column.dtype in _TYPES)
        raise ValueError(f"'{name}' is not one of these columns of {table.name}: {known}")
    return column.dtype


def _by_column(table: Table, how: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, dict) or not given:
        raise ValueError(f"{how} must give columns their values, as in {how} = {{ price = 10 }}")
    for name, value in given.items():
        kind, values = _kind(table, name), value if type(value) is list else [value]
        allowed, words = _TYPES[kind]
        if kind != NUMBER and (
            how == "scale" or (kind != INTEGER and (how == "add" or (how == "set" and value is values)))
        ):
            raise ValueError(f"{name} is {words}, so it cannot be {'swept' if how == 'set' else 'added to or scaled'}")
        if not values or any(
            type(each) not in allowed or (kind == NUMBER and not math.isfinite(each)) for each in values
        ):
            raise ValueError(f"{how}: {name} must be {words}, or a list of such")
        if how != "where" and len(set(values)) < len(values):
            raise ValueError(f"{how}: {name} lists a value twice")
    return given


def _appended(path: Path, table: Table) -> pl.DataFrame:
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    read = read_file(path, table, Conventions())
    if read.frame is None or read.faults or read.warnings:
        raise BadInput([*read.faults, *read.warnings])
    if read.frame.is_empty():
        raise ValueError(f"{path.name} has no rows")
    return read.frame.with_columns(file=pl.lit(path.name), file_row=pl.int_range(1, pl.len() + 1))
