"""States of a day's continuous trading, from which a replay goes on. They can always be made again.

sessions/DAY/SIDC/checkpoints/MICROSECOND-ORIGIN.npz
"""

import os
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from market.session import CONTINUOUS
from sql.store import Store

KEPT = 4  # an auction needs the state at its switchover, which post-coupling has passed by then


class StoredCheckpoints:
    """One that is damaged or cannot be written only costs time."""

    def __init__(self, store: Store, day: date) -> None:
        self._folder = store.folder(day, CONTINUOUS) / "checkpoints"

    def times(self) -> set[int]:
        return {int(time) for path in self._folder.glob("*-*.npz") if (time := path.name.partition("-")[0]).isdigit()}

    def load(self, time: int, origin: str) -> dict[str, Any] | None:
        with (
            suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
            np.load(self._folder / f"{time}-{origin}.npz") as arrays,
        ):
            return dict(arrays)
        return None

    def save(self, time: int, origin: str, state: Mapping[str, Any]) -> None:
        temporary = self._folder / f".{os.getpid()}"
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            with temporary.open("wb") as file:
                np.savez(file, **state)
            temporary.rename(self._folder / f"{time}-{origin}.npz")
            for path in sorted(self._folder.glob("*.npz"), key=lambda path: path.stat().st_mtime_ns)[:-KEPT]:
                path.unlink()
        with suppress(OSError):
            temporary.unlink()

    def discard(self) -> None:
        for path in self._folder.glob("*"):
            path.unlink(missing_ok=True)
