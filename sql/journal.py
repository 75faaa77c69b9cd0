"""What has been read of a day's events, and the trades that have been relied on.

sessions/DAY/SIDC/journal/HASH/    the tables `events` and `trades`; its manifest says until when trading is settled
sessions/DAY/SIDC/journal.json     the one that counts
"""

import shutil
from dataclasses import dataclass, field
from datetime import date, datetime

import polars as pl

from market.session import CONTINUOUS
from sql.bundles import StoreError, damage_in, opened, read_json, seal, set_aside, staging, write_json, write_parquet
from sql.store import Store


@dataclass(frozen=True)
class Kept:
    """`events` are as they were read, with their `file` and `file_row`, and the time at which they `joined` the queue.

    No new event joins it before `settled`. The `trades` are those made until then.
    """

    events: pl.DataFrame = field(default_factory=pl.DataFrame)
    trades: pl.DataFrame = field(default_factory=pl.DataFrame)
    settled: datetime | None = None


class Journal:
    def __init__(self, store: Store, day: date) -> None:
        self._home, self.lock = store.folder(day, CONTINUOUS), store.lock(f"journal-{day}")
        self._pointer, self._folder = self._home / "journal.json", self._home / "journal"

    @property
    def version(self) -> str | None:
        return read_json(self._pointer).get("journal", "") if self._pointer.exists() else None

    def read(self) -> Kept:
        """`StoreError` if it is damaged."""
        with self.lock:
            if (version := self.version) is None:
                return Kept()
            manifest = opened(self._folder / version)
            tables = {
                name.removesuffix(".parquet"): pl.read_parquet(self._folder / version / name, glob=False)
                for name in manifest["files"]
            }
        return Kept(**tables, settled=manifest["settled"] and datetime.fromisoformat(manifest["settled"]))

    def write(self, kept: Kept) -> None:
        with self.lock, staging(self._folder) as folder:
            for name, frame in (("events", kept.events), ("trades", kept.trades)):
                if frame.height:
                    write_parquet(folder / f"{name}.parquet", frame)
            version = seal(folder, {"settled": kept.settled and kept.settled.isoformat()})
            write_json(self._pointer, {"journal": version})
            for earlier in self._folder.glob("[!.]*"):
                if earlier.name != version:
                    shutil.rmtree(earlier, ignore_errors=True)

    def damage(self) -> str | None:
        try:
            with self.lock:
                if (version := self.version) is not None:
                    opened(self._folder / version)
        except StoreError as error:
            return str(error)
        return None

    def fall_back(self) -> None:
        """From one that is damaged or missing to another that is whole, as a backup may hold; or else to none."""
        with self.lock:
            whole = [folder for folder in self._folder.glob("[!.]*") if not damage_in(folder)]
            if not whole:
                return self.retire()
            latest = max(whole, key=lambda folder: sum(file.stat().st_size for file in folder.iterdir()))
            for folder in {*self._folder.glob("[!.]*")} - {latest}:
                set_aside(folder)
            return write_json(self._pointer, {"journal": latest.name})

    def retire(self) -> None:
        """It no longer counts, and is set aside for audit."""
        with self.lock:
            for folder in self._folder.glob("[!.]*"):
                set_aside(folder)
            self._pointer.unlink(missing_ok=True)
