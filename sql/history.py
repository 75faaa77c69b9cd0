"""DuckDB views over the current revisions.

The database itself is in memory. Even a read-only connection to a database file would block the runs that write.
"""

import glob
from collections import defaultdict

import duckdb

from market.inputs import INPUT_TABLES
from market.results import RESULT_TABLES, SUMMARY
from market.schema import FLAG, INTEGER, MOMENT, NUMBER, TEXT, Table
from sql.store import Store

VIEWS = {SUMMARY.name: SUMMARY} | RESULT_TABLES | INPUT_TABLES
_TYPES = {TEXT: "VARCHAR", NUMBER: "DOUBLE", INTEGER: "BIGINT", FLAG: "BOOLEAN", MOMENT: "TIMESTAMPTZ"}


def connect(store: Store) -> duckdb.DuckDBPyConnection:
    """A connection that sees the store as it is now: whole sessions, whatever is being written."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False, "python_enable_replacements": False})
    connection.execute("SET TimeZone = 'UTC'")
    files = defaultdict(list)
    for name, path in store.current_files():
        files[name].append(_literal(glob.escape(str(path))))
    for name, table in VIEWS.items():
        options = f"hive_partitioning = false, union_by_name = {table.family is not None}"
        rows = f"FROM read_parquet([{', '.join(files[name])}], {options})" if files[name] else _no_rows(table)
        connection.execute(f"CREATE VIEW {name} AS {rows}")
    return connection


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _no_rows(table: Table) -> str:
    types = {"delivery_day": "DATE", "session": "VARCHAR", "demo": "BOOLEAN"}
    types |= {"row": "BIGINT"} if table.name in INPUT_TABLES else {}
    types |= {column.name: _TYPES[column.dtype] for column in table.columns}
    return "SELECT " + ", ".join(f'NULL::{kind} AS "{name}"' for name, kind in types.items()) + " WHERE false"
