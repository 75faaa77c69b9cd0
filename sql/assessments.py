"""The outcomes of scalability assessments, which later reports take their future sets and usage ranges from.

assessments/SESSION/DAY/HASH/     an assessment as of that day, as Parquet
assessments/SESSION/DAY.json      the latest of that day
"""

from collections.abc import Mapping
from datetime import date
from typing import Any

import polars as pl

from sql.bundles import opened, read_json, seal, staging, write_json, write_parquet
from sql.store import Store


def put_assessment(
    store: Store, session: str, as_of: date, tables: Mapping[str, pl.DataFrame], facts: dict[str, Any]
) -> None:
    home = store.root / "assessments" / session
    with staging(home / as_of.isoformat()) as folder:
        for name, frame in tables.items():
            write_parquet(folder / f"{name}.parquet", frame)
        name = seal(folder, facts | {"session": session, "as_of": as_of.isoformat()})
    write_json(home / f"{as_of}.json", {"assessment": name, "demo": facts["demo"]})


def latest_assessments(store: Store, as_of: date, demo: bool) -> dict[str, pl.DataFrame]:
    """The tables of each session's last assessment up to that day, with `session` and `assessed` columns."""
    parts: dict[str, list[pl.DataFrame]] = {}
    for home in sorted(store.root.glob("assessments/*")):
        pointers = [
            p for p in sorted(home.glob("????-??-??.json")) if p.stem <= str(as_of) and read_json(p)["demo"] == demo
        ]
        for pointer in pointers[-1:]:
            folder = pointer.with_suffix("") / read_json(pointer)["assessment"]
            keys = {"session": pl.lit(home.name), "assessed": pl.lit(date.fromisoformat(pointer.stem))}
            for file in opened(folder)["files"]:
                frame = pl.read_parquet(folder / file, glob=False, hive_partitioning=False)
                parts.setdefault(file.removesuffix(".parquet"), []).append(
                    frame.select(**keys, **{c: c for c in frame.columns})
                )
    return {name: pl.concat(frames, how="diagonal") for name, frames in parts.items()}
