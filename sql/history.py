"""DuckDB views over the current revisions.

The database itself is in memory. Even a read-only connection to a database file would block the runs that write.
"""

import glob
import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Any

import duckdb

from market.incidents import ALERTS, EXCLUDED_ORDERS, INCIDENTS
from market.tables.events import INPUT_TABLES
from market.tables.results import MEASURES, RESULT_TABLES, SUMMARY
from market.tables.schema import FLAG, INTEGER, MOMENT, NUMBER, TEXT, Table
from market.tables.trading import OWN_TRADING_TABLES
from sql.alerts import Alerts
from sql.bundles import MANIFEST, read_json
from sql.store import Store

RECORDS = {table.name: table for table in (SUMMARY, MEASURES, INCIDENTS, EXCLUDED_ORDERS, ALERTS)}
VIEWS = RECORDS | RESULT_TABLES | OWN_TRADING_TABLES | INPUT_TABLES
_TYPES = {TEXT: "VARCHAR", NUMBER: "DOUBLE", INTEGER: "BIGINT", FLAG: "BOOLEAN", MOMENT: "TIMESTAMPTZ"}


def new_connection() -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={"autoinstall_known_extensions": False, "python_enable_replacements": False})
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    return connection


def connect(
    store: Store, views: Iterable[str] = VIEWS, days: Iterable[date] | None = None, revision: int | None = None
) -> duckdb.DuckDBPyConnection:
    """A connection that sees the store as it is now: whole sessions, whatever is being written.

    With a `revision`, it sees that one of each session that has it, in place of the current one.
    """
    connection, files = new_connection(), defaultdict(list)
    for home, current in store.pointers(days):
        for name, folder in _tables(home, current, revision).items():
            if name != INCIDENTS.name:
                files[name].append(f"{home}/{folder}/{name}.parquet")
        if current["degraded"] or len(current["revisions"]) > 1:
            listed = (home / "revision" / name / f"{INCIDENTS.name}.parquet" for name in current["revisions"])
            files[INCIDENTS.name] += [str(path) for path in listed if path.exists()]
    for name in views:
        if name == ALERTS.name:
            connection.register(name, Alerts(store).table().to_arrow())
        else:
            connection.execute(f"CREATE VIEW {name} AS {rows_of(VIEWS[name], files[name])}")
    return connection


def views_in(query: str) -> list[str]:
    """The views that a query may need. Over years of days, making only those is much quicker."""
    words = set(re.findall(r"\w+", query.lower()))
    asks_for_all = words & {"show", "describe", "information_schema", "query", "query_table", "pragma"}
    return [
        name
        for name in VIEWS
        if name in words or asks_for_all or any(w.startswith(("duckdb_", "pg_", "sqlite_")) for w in words)
    ]


def rows_of(table: Table, files: list[str]) -> str:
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
    return f"FROM read_parquet([{paths}], hive_partitioning = false, {matching})"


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
