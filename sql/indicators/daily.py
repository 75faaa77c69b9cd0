"""Each day's indicators. They are kept in the store, so that years of them can be read in seconds.

indicators/DAY.KEY.parquet            KEY changes with the day's revisions and with the SQL; any may be deleted
reruns/DAY.SESSION.RESULT.parquet     the indicators that took re-runs of that result
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from market.monitoring.catalogue import INDICATORS
from market.session import Session
from sql.bundles import replace_parquet
from sql.history import VIEWS, connect, new_connection, rows_of
from sql.store import Outcome, Ref, Store
from sql.summary import publication_facts, revision_tables

SCHEMA = pl.Schema({"delivery_day": pl.Date(), "session": pl.String(), "demo": pl.Boolean(), **INDICATORS.schema})
DAYS_AT_A_TIME, BYTES_AT_A_TIME = 100, 20e6  # of stored orders; they take some thirty times that in memory
_HERE = Path(__file__).parent


def text_of(name: str) -> str:
    return (_HERE / f"{name}.sql").read_text(encoding="utf-8")


@cache
def _script() -> str:
    return "\n".join(text_of(name) for name in ["_common", *sorted(path.stem for path in _HERE.glob("[a-z]*.sql"))])


@cache
def _views() -> list[str]:
    sources = set(re.findall(r"(?:FROM|JOIN) (\w+)", _script()))
    return [name for name in VIEWS if name in sources]


def _compute(connection: duckdb.DuckDBPyConnection) -> pl.DataFrame:
    parts = [pl.DataFrame(schema=SCHEMA).drop("demo")]
    for statement in connection.extract_statements(_script()):
        if statement.type != duckdb.StatementType.SELECT:
            connection.execute(statement)
        else:
            wide = connection.sql(statement.query).pl()
            keys = [name for name in wide.columns if name in SCHEMA]
            long = wide.with_columns(pl.exclude(keys).cast(pl.Float64)).unpivot(index=keys, variable_name="indicator")
            parts.append(long.drop_nulls("value").cast({name: SCHEMA[name] for name in keys}))
    days = connection.sql("SELECT delivery_day, session, demo FROM summary").pl()
    rows = pl.concat(parts, how="diagonal").with_columns(pl.col("weight").fill_null(1), pl.col("value").round(9))
    rows = rows.join(days, on=["delivery_day", "session"]).select(SCHEMA.names())
    return rows.sort(SCHEMA.names()[:-2])


def indicators_of(session: Session, result: Outcome) -> pl.DataFrame:
    """For a session that is not in the store."""
    header = session.header
    tables = {
        **session.tables,
        **result.tables,
        **revision_tables(session, publication_facts(session, result.summary, 0, False)),
    }
    keys = [pl.lit(getattr(header, key)).alias(key) for key in ("delivery_day", "session", "demo")]
    with new_connection() as connection:
        for name in _views():
            if name in tables and tables[name].height:
                connection.register(name, tables[name].select(*keys, pl.all()).to_arrow())
            else:
                connection.execute(f"CREATE VIEW {name} AS {rows_of(VIEWS[name], [])}")
        return _compute(connection)


def indicator_files(store: Store, days: Iterable[date] | None = None) -> list[str]:
    """The files of these days, or of all. Those that are missing or out of date are made first."""
    by_day: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for home, current in store.pointers(days):
        by_day[home.parent.name].append(current)
    files = {day: store.root / "indicators" / f"{day}.{_key(sessions)}.parquet" for day, sessions in by_day.items()}
    batch, size = [], 0
    for day in (missing := [day for day, path in files.items() if not _is_readable(path)]):
        batch.append(day)
        size += sum(path.stat().st_size for path in store.root.glob(f"sessions/{day}/*/input/*/[ce]*.parquet"))
        if len(batch) == DAYS_AT_A_TIME or size > BYTES_AT_A_TIME or day == missing[-1]:
            _write(store, {date.fromisoformat(each): files[each] for each in batch})
            batch, size = [], 0
    reruns = (
        _rerun_file(store, day, each["header"]["session"], each["result"])
        for day, sessions in by_day.items()
        for each in sessions
    )
    made = {path.name for path in (store.root / "reruns").glob("*.parquet")}
    return [str(path) for path in (*files.values(), *(path for path in reruns if path.name in made))]


def put_reruns(store: Store, result: Ref, values: Mapping[str, float]) -> None:
    keys = {"delivery_day": result.day, "session": result.session, "demo": store.header(result).demo, "weight": 1.0}
    rows = pl.DataFrame([keys | {"indicator": name, "value": value} for name, value in values.items()], SCHEMA)
    replace_parquet(_rerun_file(store, result.day.isoformat(), result.session, result.name), rows)


def _is_readable(path: Path) -> bool:
    with suppress(OSError, pl.exceptions.PolarsError):
        return bool(pl.read_parquet_schema(path))
    return False


def _rerun_file(store: Store, day: str, session: str, result: str) -> Path:
    return store.root / "reruns" / f"{day}.{session}.{result}.parquet"


@cache
def _script_hash() -> str:
    return hashlib.sha256(_script().encode()).hexdigest()


def _key(sessions: list[dict[str, Any]]) -> str:
    return hashlib.sha256(repr((_script_hash(), [each["result"] for each in sessions])).encode()).hexdigest()[:16]


def _write(store: Store, files: dict[date, Path]) -> None:
    with connect(store, _views(), files, whole_only=True) as connection:
        rows = _compute(connection)
    for day, path in files.items():
        replace_parquet(path, rows.filter(delivery_day=day))
        for old in path.parent.glob(f"{day}.*.parquet"):
            if old != path:
                old.unlink(missing_ok=True)
