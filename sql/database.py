"""`history.duckdb`: the results and the indicators as real tables, in one file that opens in any DuckDB client.

It holds no order book. A new one is a copy of the last, with only the days that have changed written again.
"""

import shutil
from collections import Counter
from collections.abc import Mapping
from datetime import date
from pathlib import Path

import duckdb
import polars as pl

from market.monitoring.catalogue import INDICATORS
from sql.batches import Days, read_whole, stored_days
from sql.bundles import StoreError, file_hash, move_into_place, read_json_if_sound, staging, write_json
from sql.history import VIEWS, new_connection, rows_of
from sql.indicators.daily import files_by_day
from sql.store import Store

FILE = "history.duckdb"
RESULTS = ("summary", "prices", "net_positions", "flows")
DAYS_AT_A_TIME = 60
_OF_DAYS = {INDICATORS.name: INDICATORS} | {name: VIEWS[name] for name in RESULTS}
_LAYOUT = [rows_of(table, []) for table in _OF_DAYS.values()]


def write_database(store: Store, of_the_sets: Mapping[str, pl.DataFrame]) -> Path:
    """Replaces the file in one step. Whoever has the old one open keeps reading that."""
    path, record = store.root / FILE, store.root / "indicators" / "history.json"
    with store.lock(FILE), staging(store.root / "indicators" / "building") as folder:
        days, last, new = stored_days(store), read_json_if_sound(record), folder / FILE
        indicators = files_by_day(store, days)
        made_from = {str(day): _made_from(day, days, indicators) for day in days}
        if path.is_file() and last.get("layout") == _LAYOUT:
            shutil.copyfile(path, new)
            if file_hash(new) != last.get("hash"):  # someone has edited it, or it is damaged
                new.unlink()
        kept = [day for day in days if new.exists() and last["days"].get(str(day)) == made_from[str(day)]]
        try:
            with _attached(new) as connection:
                for name, empty in zip(_OF_DAYS, _LAYOUT, strict=True):
                    connection.execute(f"CREATE TABLE IF NOT EXISTS {name} AS {empty}")
                    connection.execute(
                        f"DELETE FROM {name} WHERE delivery_day NOT IN (SELECT unnest(?::DATE[]))", [kept]
                    )
                for day in _add(connection, {day: days[day] for day in sorted(days.keys() - kept)}, indicators):
                    del made_from[str(day)]
                for name, rows in of_the_sets.items():
                    connection.register("new_rows", rows.to_arrow())
                    connection.execute(f"CREATE OR REPLACE TABLE {name} AS FROM new_rows")
                connection.execute("CHECKPOINT history")
        except duckdb.IOException as error:
            raise StoreError(f"{path} cannot be written: {error}") from error
        write_json(record, {"layout": _LAYOUT, "hash": file_hash(new), "days": made_from})
        move_into_place(new, path)
    return path


def opened_database(path: Path) -> duckdb.DuckDBPyConnection:
    return _attached(path, "(READ_ONLY)")


def _made_from(day: date, days: Days, indicators: Mapping[date, list[str]]) -> list[str]:
    files = [Path(file) for file in indicators[day]]
    reruns = [str(file.stat().st_mtime_ns) for file in files[1:]]
    return [files[0].name, *reruns, *(current["revision"] for _, current in days[day])]


def _attached(path: Path, options: str = "") -> duckdb.DuckDBPyConnection:
    connection, quoted = new_connection(), str(path).replace("'", "''")
    connection.execute(f"ATTACH '{quoted}' AS history {options}; USE history")
    return connection


def _add(connection: duckdb.DuckDBPyConnection, days: Days, indicators: Mapping[date, list[str]]) -> list[date]:
    """Returns the days of which a session is damaged, and left out."""
    order, whole = list(days), Counter[date]()
    for start in range(0, len(order), DAYS_AT_A_TIME):
        batch = {day: days[day] for day in order[start : start + DAYS_AT_A_TIME]}
        tables = read_whole(batch, RESULTS)
        whole.update(tables["summary"]["delivery_day"])
        files = [file for day in batch for file in indicators[day]]
        tables[INDICATORS.name] = pl.read_parquet(files, glob=False, hive_partitioning=False)
        for name, rows in tables.items():
            connection.register("new_rows", rows.to_arrow(compat_level=pl.CompatLevel.newest()))
            connection.execute(f"INSERT INTO {name} BY NAME FROM new_rows")
    return [day for day, sessions in days.items() if whole[day] < len(sessions)]
