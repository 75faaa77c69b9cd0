"""Each day's indicators. They are kept in the store, so that years of them can be read in seconds.

indicators/DAY.KEY.parquet            KEY changes with the day's revisions and with the SQL; any may be deleted
reruns/DAY.SESSION.RESULT.parquet     the indicators that took re-runs of that result
"""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date
from functools import cache, partial
from pathlib import Path

import duckdb
import polars as pl

from market.monitoring.catalogue import INDICATORS
from market.session import Session
from sql.batches import Days, Pointer, in_batches, read_whole, stored_days
from sql.bundles import replace_parquet
from sql.history import VIEWS, new_connection, rows_of
from sql.store import Outcome, Ref, Store
from sql.summary import publication_facts, revision_tables

SCHEMA = pl.Schema({"delivery_day": pl.Date(), "session": pl.String(), "demo": pl.Boolean(), **INDICATORS.schema})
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


def _compute(tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    with new_connection() as connection:
        for name in _views():
            if name in tables and tables[name].height:
                connection.register(name, tables[name].to_arrow(compat_level=pl.CompatLevel.newest()))
            else:
                connection.execute(f"CREATE VIEW {name} AS {rows_of(VIEWS[name], [])}")
        return _run_script(connection)


def _run_script(connection: duckdb.DuckDBPyConnection) -> pl.DataFrame:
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
    return _compute({name: rows.select(*keys, pl.all()) for name, rows in tables.items() if rows.height})


def indicator_files(store: Store, days: Iterable[date] | None = None) -> list[str]:
    """The files of these days, or of all. Those that are missing or out of date are made first."""
    return [path for paths in files_by_day(store, stored_days(store, days)).values() for path in paths]


def files_by_day(store: Store, days: Days) -> dict[date, list[str]]:
    """Each day's own file, and those of its re-runs."""
    files = {day: store.root / "indicators" / f"{day}.{_key(sessions)}.parquet" for day, sessions in days.items()}
    if missing := {day: days[day] for day, path in files.items() if not _is_readable(path)}:
        with ThreadPoolExecutor(2) as pool:  # one reads while the other computes
            for written in pool.map(partial(_write, files=dict(files)), in_batches(missing)):
                files |= written
        newest = {str(day): files[day] for day in missing}
        for old in (store.root / "indicators").glob("*.parquet"):
            if old != newest.get(old.name[:10], old):
                old.unlink(missing_ok=True)
    made = {path.name for path in (store.root / "reruns").glob("*.parquet")}
    reruns = {
        day: [_rerun_file(store, str(day), home.name, current["result"]) for home, current in sessions]
        for day, sessions in days.items()
        if made
    }
    return {
        day: [str(path), *(str(each) for each in reruns.get(day, ()) if each.name in made)]
        for day, path in files.items()
    }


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


def _key(sessions: list[Pointer]) -> str:
    return hashlib.sha256(repr((_script_hash(), [each["result"] for _, each in sessions])).encode()).hexdigest()[:16]


def _write(days: Days, files: Mapping[date, Path]) -> dict[date, Path]:
    """A day with a damaged session gets a name that is never looked for, so that it is made again."""
    tables = read_whole(days, _views(), set(re.findall(r"\w+", _script())))
    whole, rows = Counter(tables["summary"]["delivery_day"]), _compute(tables)
    by_day, written = rows.partition_by("delivery_day", as_dict=True), {}
    for day, sessions in days.items():
        written[day] = files[day] if whole[day] == len(sessions) else files[day].with_name(f"{day}.partial.parquet")
        replace_parquet(written[day], by_day.get((day,), rows.clear()), durable=False)
    return written
