"""Alerts in the store.

alerts/NAME.json             the alert, written once
alerts/outbox/NAME.json      how its sending stands; gone once no receiver is waiting for it
alerts/notes/NAME.json       when it was acknowledged and closed, and which receivers never got it
alerts/pauses/RECEIVER.json  until when a receiver has asked to be left alone
"""

from collections.abc import Collection, Iterator
from dataclasses import asdict
from datetime import UTC, date, datetime
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from market.calendar import now
from market.incidents import ALERTS, Alert
from sql.bundles import read_json_if_sound, write_json
from sql.store import Store

LONGEST_MESSAGE = 4000
_IN_A_RECORD = {"alert", "kind", "delivery_day", "session", "raised_at", "message", "title"}
IS_OPEN = pl.col("acknowledged_at").is_null() & pl.col("closed_at").is_null()
Record = dict[str, Any]


def record_of(alert: Alert, name: str | None = None) -> Record:
    told = {"alert": name or alert.name, "title": alert.title, "message": alert.message[:LONGEST_MESSAGE]}
    return asdict(alert) | told | {"delivery_day": alert.delivery_day.isoformat(), "raised_at": now().isoformat()}


def unsent() -> Record:
    return {"sent": [], "attempts": 0, "next_attempt": 0}


class Alerts:
    def __init__(self, store: Store) -> None:
        self._store, self._folder = store, store.root / "alerts"

    def raise_once(self, alert: Alert) -> None:
        """Once while it is open. If its cause comes back after that, it is a new alert."""
        with self._store.lock("alerts"):
            names = (f"{alert.name}-{times}" if times > 1 else alert.name for times in count(1))
            name = next(name for name in names if "closed_at" not in self._notes(name))
            if not (self._folder / f"{name}.json").exists():
                self.note_progress(name, unsent())
                write_json(self._folder / f"{name}.json", record_of(alert, name))

    def written_after(self, nanoseconds: int) -> list[tuple[int, Record]]:
        """The alerts whose files are newer, oldest first, each with its file's time."""
        times = sorted((path.stat().st_mtime_ns, path) for path in self._folder.glob("*.json"))
        return [(time, _read(path)) for time, path in times if time > nanoseconds]

    def pending(self) -> Iterator[tuple[Record, Record]]:
        """Each alert that is still to be sent, with its progress."""
        for path in sorted(self._folder.glob("outbox/*.json")):
            if (self._folder / path.name).exists():
                yield _read(self._folder / path.name), unsent() | read_json_if_sound(path)

    def note_progress(self, name: str, progress: Record | None) -> None:
        """None takes the alert out of the outbox."""
        path = self._folder / "outbox" / f"{name}.json"
        if progress is None:
            path.unlink(missing_ok=True)
        else:
            write_json(path, progress)

    def note(self, name: str, **facts: str) -> None:
        """`LookupError` if there is no such alert."""
        if name not in {path.stem for path in self._folder.glob("*.json")}:
            raise LookupError(f"There is no alert named {name}.")
        with self._store.lock("alerts"):
            write_json(self._folder / "notes" / f"{name}.json", facts | self._notes(name))

    def close(
        self,
        kinds: Collection[str],
        day: date | None = None,
        session: str | None = None,
        but: Collection[str] = (),
        starting: str = "",
    ) -> None:
        """The open alerts of these kinds, of a day and session or of any, `but` for those with some messages."""
        for _, record in self.written_after(0):
            is_meant = (not day or record["delivery_day"] == str(day)) and session in (None, record["session"])
            is_meant = is_meant and record["message"].startswith(starting)
            is_open = is_meant and record["kind"] in kinds and "closed_at" not in self._notes(record["alert"])
            if is_open and record["message"] not in [message[:LONGEST_MESSAGE] for message in but]:
                self.note(record["alert"], closed_at=now().isoformat())

    def paused_until(self, receiver: str) -> float:
        return float(read_json_if_sound(self._folder / "pauses" / f"{receiver}.json").get("until", 0))

    def pause(self, receiver: str, until: float) -> None:
        write_json(self._folder / "pauses" / f"{receiver}.json", {"until": until})

    def table(self) -> pl.DataFrame:
        waiting, rows = {path.stem for path in self._folder.glob("outbox/*.json")}, []
        for _, record in self.written_after(0):
            row: Record = record | self._notes(record["alert"]) | {"pending": record["alert"] in waiting}
            times = {name: datetime.fromisoformat(row[name]) for name in row if name.endswith("_at")}
            rows.append(row | times | {"delivery_day": date.fromisoformat(row["delivery_day"])})
        return pl.DataFrame(rows, {"delivery_day": pl.Date, "session": pl.String, "demo": pl.Boolean, **ALERTS.schema})

    def _notes(self, name: str) -> Record:
        return read_json_if_sound(self._folder / "notes" / f"{name}.json")


def _read(path: Path) -> Record:
    """An alert that is damaged itself still shows that there was one."""
    if (record := read_json_if_sound(path)).keys() >= _IN_A_RECORD:
        return record
    written = datetime.fromtimestamp(path.stat().st_mtime, UTC)
    lost = Alert("damage", written.date(), "store", f"The alert in {path} cannot be read.")
    return record_of(lost, path.stem) | {"raised_at": written.isoformat()}
