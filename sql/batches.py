"""Whole days of the store, read into memory some at a time, with every file held against its hash.

Polars opens a small Parquet file in a third of DuckDB's time, which counts over the 100,000 files of three years.
"""

import hashlib
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from market.tables.events import INPUT_TABLES
from market.tables.schema import INTEGER, Table
from sql.bundles import MANIFEST, DamageWarning, read_json_if_sound
from sql.history import VIEWS
from sql.store import Store

Pointer = tuple[Path, dict[str, Any]]
Days = dict[date, list[Pointer]]
KEYS = {"delivery_day": pl.Date(), "session": pl.String(), "demo": pl.Boolean()}
DAYS_AT_A_TIME, BYTES_AT_A_TIME = 14, 4e6  # of stored orders; with their results they take far more in memory


def stored_days(store: Store, days: Iterable[date] | None = None) -> Days:
    """The published sessions of these days, or of all."""
    found = defaultdict(list)
    for home, current in store.pointers(days):
        found[date.fromisoformat(home.parent.name)].append((home, current))
    return dict(found)


def in_batches(days: Days) -> Iterator[Days]:
    batch, size = {}, 0
    for day, sessions in days.items():
        batch[day] = sessions
        for home, current in sessions:
            for name in current["tables"].keys() & {"curves", "events"}:
                with suppress(OSError):
                    size += Path(f"{home}/{current['tables'][name]}/{name}.parquet").stat().st_size
        if len(batch) == DAYS_AT_A_TIME or size > BYTES_AT_A_TIME:
            yield batch
            batch, size = {}, 0
    if batch:
        yield batch


def read_whole(days: Days, names: Collection[str], words: Collection[str] | None = None) -> dict[str, pl.DataFrame]:
    """These tables of the current revisions; with `words`, only their columns that are among those.

    A session with a damaged file is left out, with a warning.
    """
    files: dict[str, list[tuple[str, date, str, bool]]] = {name: [] for name in names}
    for day, sessions in days.items():
        for home, current in sessions:
            own = {name: folder for name, folder in current["tables"].items() if name in files}
            if cause := _damage(home, own):
                warnings.warn(DamageWarning(day, home.name, cause), stacklevel=2)
                continue
            for name, folder in own.items():
                files[name].append((f"{home}/{folder}/{name}.parquet", day, home.name, current["header"]["demo"]))
    return {
        name: _read(VIEWS[name], pl.DataFrame(own, {"path": pl.String(), **KEYS}, orient="row"), words)
        for name, own in files.items()
    }


def _read(table: Table, files: pl.DataFrame, words: Collection[str] | None) -> pl.DataFrame:
    """As in the views, the day and the session are those of a file's folder, and a column it lacks has its default."""
    schema = ({"row": INTEGER} if table.name in INPUT_TABLES else {}) | dict(table.schema)
    schema = {name: kind for name, kind in schema.items() if name not in KEYS and (words is None or name in words)}
    if files.is_empty():
        return pl.DataFrame(schema=KEYS | schema)
    rows = pl.scan_parquet(
        files["path"].to_list(),
        glob=False,
        hive_partitioning=False,
        schema=schema,
        missing_columns="insert",
        extra_columns="ignore",
        include_file_paths="path",
    ).collect()
    keys = files.select(*KEYS)[rows["path"].rle_id()]
    defaults = [
        pl.col(c.name).fill_null(c.default) for c in table.columns if c.default is not None and c.name in schema
    ]
    return keys.hstack(rows.drop("path")).with_columns(defaults)


def _damage(home: Path, tables: Mapping[str, str]) -> str | None:
    hashes = {folder: read_json_if_sound(home / folder / MANIFEST).get("files", {}) for folder in set(tables.values())}
    for name, folder in tables.items():
        path = f"{home}/{folder}/{name}.parquet"
        with suppress(OSError), open(path, "rb", buffering=0) as file:  # noqa: PTH123 - pathlib would double the time
            if hashlib.sha256(file.read()).hexdigest() == hashes[folder].get(f"{name}.parquet"):
                continue
        return f"{path} has been altered or removed"
    return None
