"""The live service's journal: a file of the session's `events/` that only grows.

An empty line ends each request. What follows the last one was never answered, and is set aside at the next start.
"""

import csv
import fcntl
import io
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from formats.parsing.tables import find_table
from market.calendar import written
from market.faults import BadInput, Fault
from market.tables.events import EVENTS
from market.tables.schema import MOMENT

COLUMNS = tuple(EVENTS.schema)
HEADER = (",".join(COLUMNS) + "\n\n").encode()
_TIMES = [place for place, column in enumerate(EVENTS.columns) if column.dtype == MOMENT]


def as_lines(events: Iterable[Mapping[str, Any]]) -> str:
    """One request's events, whose times are microseconds."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for event in events:
        cells = list(map(event.get, COLUMNS))
        for place in _TIMES:
            cells[place] = None if (time := cells[place]) is None else written(time)
        writer.writerow(cells)
    return text.getvalue() + "\n"


class EventJournal:
    """Only one process can have it open. `notes` say what opening it has changed in the folder."""

    def __init__(self, session: Path) -> None:
        self.notes: list[str] = []
        folder = self._events_folder(session)
        self._lock = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.path = self._current_file(folder)
            self._file = os.open(self.path, os.O_WRONLY | os.O_APPEND)
        except OSError as error:
            os.close(self._lock)
            if isinstance(error, BlockingIOError):
                raise BadInput([Fault(str(folder), "another 'coupling serve' is writing to it")]) from None
            raise
        self._size = self.path.stat().st_size

    def append(self, lines: str) -> None:
        """They are on disk when it returns. After an `OSError`, open the journal again."""
        content = memoryview(lines.encode())
        try:
            while content:
                content = content[os.write(self._file, content) :]
            os.fsync(self._file)
        except OSError:
            with suppress(OSError):
                os.ftruncate(self._file, self._size)
            raise
        self._size = os.lseek(self._file, 0, os.SEEK_CUR)

    def close(self) -> None:
        os.close(self._file)
        os.close(self._lock)

    def _events_folder(self, session: Path) -> Path:
        found = find_table(session, EVENTS.name)
        folder = next((path for path in found if path.is_dir()), session / EVENTS.name)
        folder.mkdir(exist_ok=True)
        for file in (path for path in found if path != folder and not (folder / path.name).exists()):
            file.rename(folder / file.name)
            self.notes.append(f"{file} has moved into {folder.name}/, beside the journal.")
        _sync(session)
        return folder

    def _current_file(self, folder: Path) -> Path:
        """A journal that was begun with other columns is left as it is, and the next one is begun."""
        for path in (folder / (f"journal_{number}.csv" if number > 1 else "journal.csv") for number in count(1)):
            if not path.exists():
                _write_whole(path, HEADER)
            content = path.read_bytes()
            end = content.rfind(b"\n\n") + 2
            if content.partition(b"\n")[0].endswith(b",party") and 2 <= end < len(content):
                aside = path.with_name(f".{path.name}.unanswered-{end}")
                _write_whole(aside, content[end:])
                os.truncate(path, end)
                self.notes.append(f"The end of {path} was never answered, and has moved to {aside.name}.")
            if content.startswith(HEADER):
                _sync(path)
                break
        return path


def _write_whole(path: Path, content: bytes) -> None:
    temporary = path.with_name(".writing")
    temporary.write_bytes(content)
    _sync(temporary)
    temporary.rename(path)
    _sync(path.parent)


def _sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
