"""A session from frames in memory, read as strictly as a folder."""

import difflib
from collections.abc import Collection, Mapping
from itertools import chain
from typing import Any

import polars as pl

from formats.parsing.tables import Reading, read_frame
from formats.session_folder import described, draft_of
from market.faults import Fault, Origin
from market.session import Draft
from market.tables.events import INPUT_TABLES


def read_frames(description: dict[str, Any], tables: Mapping[str, Any]) -> Draft:
    """`description` has the keys of a `session.toml`. A table that is None is absent."""
    header, conventions = described(description, "session")
    readings, faults = {}, []
    for name, given in tables.items():
        if name not in INPUT_TABLES:
            hint = "".join(f"; is it meant to be {like}?" for like in difflib.get_close_matches(name, INPUT_TABLES, 1))
            faults.append(Fault(name, f"no such table{hint}"))
        elif given is not None:
            try:
                readings[name] = read_frame(_as_polars(given), INPUT_TABLES[name], conventions)
            except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
                cause = f"is not a table of plain cells: {str(error).splitlines()[0]}"
                readings[name] = Reading(Origin(name), faults=[Fault(name, cause)])
    return draft_of(header, readings, faults)


def _as_polars(given: Any) -> pl.DataFrame:
    if isinstance(given, pl.LazyFrame):
        return given.collect()
    if isinstance(given, pl.DataFrame):
        return given
    if isinstance(given, Mapping):
        return pl.DataFrame([_as_text(str(name), cells) for name, cells in given.items()])
    if isinstance(given, list | tuple):
        rows = [dict(row) for row in given]
        return _as_polars({name: [row.get(name) for row in rows] for name in dict.fromkeys(chain(*rows))})
    if type(given).__module__.partition(".")[0] != "pandas":
        raise TypeError(f"it is a {type(given).__name__}")
    frame = given.reset_index(level=[name for name in given.index.names if name and name not in given.columns])
    return pl.DataFrame([_from_pandas(str(name), column) for name, column in frame.items()])


def _from_pandas(name: str, column: Any) -> pl.Series:
    """pandas writes a gap as NaN, and makes floats of whole numbers beside one: parent 7.0 must still be block 7."""
    if column.dtype == object:
        return _as_text(name, column.where(column.notna(), None))
    cells = pl.Series(name, pl.from_pandas(column))
    whole = cells.dtype.is_float() and ((cells == cells.floor()) & (cells.abs() < 2**53)).all()
    return cells.cast(pl.Int64) if whole else cells


def _as_text(name: str, cells: Any) -> pl.Series:
    """Python's values may be of mixed types, so each is read as the text that it would be in a file."""
    if isinstance(cells, str) or not isinstance(cells, Collection):
        raise TypeError(f"its column {name} is a single value")
    if any(isinstance(cell, Collection) and not isinstance(cell, str) for cell in cells):
        raise TypeError(f"its column {name} has several values in one cell")
    return pl.Series(name, [None if cell is None else str(cell) for cell in cells], pl.String)
