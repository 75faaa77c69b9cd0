"""When each of a session's files arrived, and a copy of those that were in time.

A file has arrived when it was last written or renamed, by the inbox's own clock: a sender cannot set that time.

intake/DAY/SESSION/        the copy, laid out as an inbox
intake/DAY/SESSION.json    each file's time, and when the gate closed
"""

import shutil
import time
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from expectations.late_orders import GATED
from formats.inbox import UNFINISHED, session_files
from market.faults import Fault
from market.session import Header
from market.settings import settings_for
from market.tables.events import INPUT_TABLES
from market.timetable import moment
from sql.bundles import read_json_if_sound, write_json
from sql.store import Store

_WITHOUT_ORDERS = {"session", *INPUT_TABLES} - set(GATED)


class Arrivals:
    def __init__(self, store: Store, inbox: Path, day: date, name: str) -> None:
        self.copy, self._inbox, self._day, self._name = store.root / "intake", inbox, day, name
        self._folder, self._lock = self.copy / day.isoformat() / name, store.lock(f"arrivals-{day}-{name}")
        self._record, settings = self._folder.with_suffix(".json"), settings_for(Header(day, name))
        self._closure = moment(day, settings.gate_closure).timestamp()
        self._deadline = moment(day, settings.partial_decoupling).timestamp()

    def collect(self, running: bool = False) -> None:
        """Bring the copy up to date. Orders count until gate closure, and the network until partial decoupling.

        If a session is `running` of which no file arrived even by then, its gate closes now.
        """
        with self._lock:
            record: dict[str, Any] = {"files": {}} | read_json_if_sound(self._record)
            known, files, before = record["files"], self._in_the_inbox(), repr(record)
            if running and not known and all(arrived > self._deadline for _, arrived in files.values()):
                record["closure"] = time.time()
            closure = record.get("closure", self._closure)
            self._deadline = float("inf") if "closure" in record else self._deadline
            is_open, was_open = time.time() <= closure, not record.get("closed")
            for name, (path, arrived) in files.items():
                due = self._deadline if Fault(name, "").table in _WITHOUT_ORDERS else closure
                # An upload that is under way at gate closure goes on being written afterwards.
                in_time = was_open if name.endswith(UNFINISHED) else arrived <= due
                if in_time and (known.get(name) != arrived or not (self._folder / name).exists()):
                    known |= {name: arrived} if _copied(path, self._folder / name, arrived) else {}
            for name in known.keys() - files.keys():
                finished = files.get(name.rpartition(".")[0]) if name.endswith(UNFINISHED) else None
                if is_open or (
                    finished and name.rpartition(".")[0] in known and finished[1] == known[name.rpartition(".")[0]]
                ):
                    (self._folder / name).unlink(missing_ok=True)
                    del known[name]
            record["closed"] = not is_open
            if repr(record) != before:
                write_json(self._record, record)

    def with_later_files(self, inbox: Path) -> dict[str, str]:
        """Fill a private inbox with the copy and all that has arrived since, up to partial decoupling.

        Returns when each file arrived.
        """
        folder, files = inbox / self._day.isoformat() / self._name, self._in_the_inbox()
        shutil.rmtree(folder, ignore_errors=True)
        with self._lock:
            times = read_json_if_sound(self._record).get("files", {})
            if self._folder.exists():
                shutil.copytree(self._folder, folder)
        for name in [name for name in times if name.endswith(UNFINISHED) and name not in files]:
            finished = files.get(name.rpartition(".")[0])
            if not finished or finished[1] <= self._deadline:
                (folder / name).unlink(missing_ok=True)
                del times[name]
        for name, (path, arrived) in files.items():
            if arrived <= self._deadline and times.get(name) != arrived and _copied(path, folder / name, arrived):
                times[name] = arrived
        return {name: datetime.fromtimestamp(at, UTC).isoformat() for name, at in times.items()}

    def state(self) -> dict[str, float]:
        """It changes whenever a file does."""
        return {name: arrived for name, (_, arrived) in self._in_the_inbox().items()}

    def _in_the_inbox(self) -> dict[str, tuple[Path, float]]:
        found = {}
        for name, path in session_files(self._inbox, self._day, self._name).items():
            with suppress(FileNotFoundError):
                found[name] = path, path.stat().st_ctime
        return found


def discard_copy(store: Store, day: date, name: str) -> None:
    """Once the input is frozen."""
    shutil.rmtree(store.root / "intake" / day.isoformat() / name, ignore_errors=True)


def _copied(source: Path, target: Path, arrived: float) -> bool:
    """False if it changed meanwhile. Of an unfinished upload only the name counts."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.name.endswith(UNFINISHED):
        target.touch()
        return True
    aside = target.with_name(f".{target.name}")
    with suppress(FileNotFoundError):
        shutil.copyfile(source, aside)
        if source.stat().st_ctime == arrived:
            aside.replace(target)
            return True
    aside.unlink(missing_ok=True)
    return False
