"""Alerts in the store.

alerts/NAME.json             the alert, written once
alerts/outbox/NAME.json      how its sending stands; gone once every receiver has it
"""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import date, datetime
from typing import Any

import polars as pl

from market.calendar import now
from market.incidents import ALERTS, Alert
from sql.bundles import read_json, write_json
from sql.store import Store

LONGEST_MESSAGE = 4000


class Alerts:
    def __init__(self, store: Store) -> None:
        self._store, self._folder = store, store.root / "alerts"

    def raise_once(self, alert: Alert) -> None:
        path = self._folder / f"{alert.name}.json"
        with self._store.lock("alerts"):
            if not path.exists():
                self.note_progress(alert.name, {"sent": [], "attempts": 0, "next_attempt": 0})
                record = asdict(alert) | {"delivery_day": alert.delivery_day.isoformat(), "title": alert.title}
                write_json(
                    path,
                    record
                    | {"alert": alert.name, "raised_at": now().isoformat(), "message": alert.message[:LONGEST_MESSAGE]},
                )

    def written_after(self, nanoseconds: int) -> list[tuple[int, dict[str, Any]]]:
        """The alerts whose files are newer, oldest first, each with its file's time."""
        times = sorted((path.stat().st_mtime_ns, path) for path in self._folder.glob("*.json"))
        return [(time, read_json(path)) for time, path in times if time > nanoseconds]

    def pending(self) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        """Each alert that is still to be sent, with its progress."""
        for path in sorted(self._folder.glob("outbox/*.json")):
            if (self._folder / path.name).exists():
                yield read_json(self._folder / path.name), read_json(path)

    def note_progress(self, name: str, progress: dict[str, Any] | None) -> None:
        """None takes the alert out of the outbox."""
        path = self._folder / "outbox" / f"{name}.json"
        if progress is None:
            path.unlink(missing_ok=True)
        else:
            write_json(path, progress)

    def table(self) -> pl.DataFrame:
        waiting = {path.stem for path in self._folder.glob("outbox/*.json")}
        rows = [
            record
            | {"delivery_day": date.fromisoformat(record["delivery_day"]), "pending": record["alert"] in waiting}
            | {"raised_at": datetime.fromisoformat(record["raised_at"])}
            for _, record in self.written_after(0)
        ]
        return pl.DataFrame(rows, {"delivery_day": pl.Date, "session": pl.String, "demo": pl.Boolean, **ALERTS.schema})
