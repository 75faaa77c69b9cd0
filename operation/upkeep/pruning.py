"""Free what can be made again, and what was staged long ago and never published."""

import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from operation.reporting import site_of
from sql.bundles import MANIFEST, StoreError, read_json
from sql.store import Store

STAGED = "staged and never published"


@dataclass(frozen=True)
class Spare:
    kind: str
    path: Path
    size: int


def spare_files(store: Store, older_than_days: float) -> list[Spare]:
    """No revision, journal, alert or monthly report is ever among them."""
    before = time.time() - older_than_days * 86_400
    found = [("daily indicators", path) for path in store.root.glob("indicators/*.parquet")]
    found += [("pages of days", path) for path in site_of(store).glob("days/*")]
    for home in store.homes():
        found += [(STAGED, path) for path in _unneeded(home, before)]
        found += [("checkpoints", path) for path in home.glob("checkpoints/*") if path.stat().st_mtime < before]
    return [Spare(kind, path, _size(path)) for kind, path in found]


def remove(store: Store, spare: Sequence[Spare], older_than_days: float) -> None:
    """What is staged is looked at again under its day's lock, since a run may have come to need it."""
    before = time.time() - older_than_days * 86_400
    for each in spare:
        if each.kind != STAGED:
            _delete(each.path)
            continue
        home = each.path.parents[1]
        with store.lock(date.fromisoformat(home.parent.name).isoformat()):
            if each.path in _unneeded(home, before):
                _delete(each.path)


def _unneeded(home: Path, before: float) -> Iterator[Path]:
    """Nothing, if any record of the session cannot be read: its repair may need what lies there."""
    with suppress(StoreError, KeyError):
        records = [read_json(path / MANIFEST) for path in home.glob("revision/[0-9]*")]
        records += [read_json(path) for path in home.glob("*.json")]
        needed = {record[stage] for record in records for stage in ("input", "result") if stage in record}
        needed |= {
            read_json(home / "result" / name / MANIFEST)["input"]
            for name in needed
            if (home / "result" / name).exists()
        }
        staged = [path for stage in ("input", "result", "verdict") for path in home.glob(f"{stage}/*")]
        if not (home / "aside").exists():
            old = (path for path in (*staged, *home.glob("revision/.*")) if path.stat().st_mtime < before)
            yield from (path for path in old if path.name.removesuffix(".json") not in needed)


def _size(path: Path) -> int:
    return sum(each.stat().st_size for each in (path, *path.rglob("*")) if each.is_file())


def _delete(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
