"""DuckDB views over the current revisions.

The database itself is in memory. Even a read-only connection to a database file would block the runs that write.
"""

import glob
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import duckdb

from market.calendar import MARKET_TIME
from market.incidents import ALERTS, EXCLUDED_ORDERS, INCIDENTS
from market.tables.events import INPUT_TABLES
from market.tables.results import MEASURES, RESULT_TABLES, SUMMARY
from market.tables.schema import FLAG, INTEGER, MOMENT, NUMBER, TEXT, Table
from market.tables.trading import OWN_TRADING_TABLES
from sql.alerts import Alerts
from sql.bundles import MANIFEST, DamageWarning, file_hash, read_json, read_json_if_sound
from sql.store import Store

RECORDS = {table.name: table for table in (SUMMARY, MEASURES, INCIDENTS, EXCLUDED_ORDERS, ALERTS)}
VIEWS = RECORDS | RESULT_TABLES | OWN_TRADING_TABLES | INPUT_TABLES
TIMED = {"prices_by_time": "prices", "flows_by_time": "flows"}
_TYPES = {TEXT: "VARCHAR", NUMBER: "DOUBLE", INTEGER: "BIGINT", FLAG: "BOOLEAN", MOMENT: "TIMESTAMPTZ"}


def new_connection() -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={"autoinstall_known_extensions": False, "python_enable_replacements": False})
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    return connection


def connect(
    store: Store,
    views: Iterable[str] = VIEWS,
    days: Iterable[date] | None = None,
    revision: int | None = None,
    whole_only: bool = False,
) -> duckdb.DuckDBPyConnection:
    """A connection that sees the store as it is now: whole sessions, whatever is being written.

    With a `revision`, it sees that one of each session that has it, in place of the current one. With `whole_only`,
    the views' files are first held against their hashes, and a session with a damaged one is left out, with a warning.
    """
    connection, files, views = new_connection(), defaultdict(list), list(views)
    for home, current in store.pointers(days):
        tables = _tables(home, current, revision)
        if whole_only and (cause := _damage(home, {name: tables[name] for name in views if name in tables})):
            warnings.warn(DamageWarning(date.fromisoformat(home.parent.name), home.name, cause), stacklevel=2)
            continue
        for name, folder in tables.items():
            if name != INCIDENTS.name:
                files[name].append(f"{home}/{folder}/{name}.parquet")
        if current["degraded"] or len(current["revisions"]) > 1:
            listed = (home / "revision" / name / f"{INCIDENTS.name}.parquet" for name in current["revisions"])
            files[INCIDENTS.name] += [str(path) for path in listed if path.exists()]
    for name in views:
        if name == ALERTS.name:
            connection.register(name, Alerts(store).table().to_arrow())
        else:
            # Where the files' own columns are united, each is opened at once, so none of them may be torn.
            own = [file for file in files[name] if not VIEWS[name].family or _ends_as_parquet(Path(file))]
            connection.execute(f"CREATE VIEW {name} AS {_by_folder(VIEWS[name], own)}")
    for name, table in TIMED.items():
        if {table, SUMMARY.name} <= set(views):
            connection.execute(f"CREATE VIEW {name} AS {_with_times(table)}")
    return connection


def _with_times(table: str) -> str:
    start = "day_start + to_minutes((period - 1) * mtu_minutes)"
    return (
        f"SELECT {start} AS start, timezone('{MARKET_TIME.key}', {start}) AS local_start, mtu_minutes, {table}.* "
        f"FROM {table} JOIN summary USING (delivery_day, session)"
    )


def views_in(query: str) -> list[str]:
    """The views that a query may need. Over years of days, making only those is much quicker."""
    words = set(re.findall(r"\w+", query.lower()))
    words |= {name for timed, table in TIMED.items() if timed in words for name in (table, SUMMARY.name)}
    asks_for_all = words & {"show", "describe", "information_schema", "query", "query_table", "pragma"}
    return [
        name
        for name in VIEWS
        if name in words or asks_for_all or any(w.startswith(("duckdb_", "pg_", "sqlite_")) for w in words)
    ]


def _by_folder(table: Table, files: list[str]) -> str:
    """The day and the session come from each file's path. So a query for some days opens no file of another."""
    if not files:
        return rows_of(table, files)
    keys = "string_split(filename, '/')[-5]::DATE AS delivery_day, string_split(filename, '/')[-4] AS session"
    return f"SELECT * EXCLUDE (filename) REPLACE ({keys}) {rows_of(table, files, ', filename = true')}"


def _ends_as_parquet(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        if file.seek(-4, os.SEEK_END) and file.read() == b"PAR1":
            return True
    warnings.warn(DamageWarning(date.fromisoformat(path.parts[-5]), path.parts[-4], f"{path} is torn"), stacklevel=3)
    return False


def _damage(home: Path, tables: dict[str, str]) -> str | None:
    for name, folder in tables.items():
        path, hashes = home / folder / f"{name}.parquet", read_json_if_sound(home / folder / MANIFEST).get("files", {})
        if not path.is_file() or file_hash(path) != hashes.get(path.name):
            return f"{path} has been altered or removed"
    return None


def rows_of(table: Table, files: list[str], options: str = "") -> str:
    """A query of these Parquet files. Columns are matched by name, and one that a file lacks has its default."""
    types = {"delivery_day": "DATE", "session": "VARCHAR", "demo": "BOOLEAN"}
    types |= {"row": "BIGINT"} if table.name in INPUT_TABLES else {}
    types |= {column.name: _TYPES[column.dtype] for column in table.columns}
    if not files:
        return "SELECT " + ", ".join(f'NULL::{kind} AS "{name}"' for name, kind in types.items()) + " WHERE false"
    defaults = {column.name: _literal(str(column.default)) for column in table.columns if column.default is not None}
    columns = (
        f"'{name}': {{name: '{name}', type: '{kind}', default_value: {defaults.get(name, 'NULL')}}}"
        for name, kind in types.items()
    )
    matching = "union_by_name = true" if table.family else f"schema = MAP {{{', '.join(columns)}}}"
    paths = ", ".join(_literal(glob.escape(path)) for path in files)
    return f"FROM read_parquet([{paths}], hive_partitioning = false, {matching}{options})"


def _tables(home: Path, current: dict[str, Any], revision: int | None) -> dict[str, str]:
    if revision is None:
        return dict(current["tables"])
    if (name := f"{revision:04}") not in current["revisions"]:
        return {}
    manifest = read_json(home / "revision" / name / MANIFEST)
    folders = f"input/{manifest['input']}", f"result/{manifest['result']}", f"revision/{name}"
    return {path.stem: folder for folder in folders for path in (home / folder).glob("*.parquet")}


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
