"""Inboxes: `DAY/SESSION/` folders, or `DAY/` folders that are themselves one session.

Either may hold publishers' files, which are imported each time that it is read.
"""

import hashlib
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from formats.parsing.files import table_name
from formats.parsing.tables import visible
from formats.published import PUBLISHED_FOLDER, read_published
from formats.session_folder import HEADER_FILE, read_header, read_session
from market.calendar import YEARS
from market.faults import BadInput, Fault
from market.session import CONTINUOUS, DAY_AHEAD, SESSION_NAMES, Draft, Header
from market.tables.events import INPUT_TABLES

UNFINISHED = (".part", ".partial", ".tmp", ".filepart", ".crdownload")


def inbox_days(inbox: Path) -> list[date]:
    """The delivery days that have a folder. `strays` names the other folders."""
    return [day for path in sorted(inbox.glob("????-??-??")) if path.is_dir() and (day := _day_of(path))]


def _day_of(folder: Path) -> date | None:
    with suppress(ValueError):
        return day if (day := date.fromisoformat(folder.name)).year in YEARS and str(day) == folder.name else None
    return None


def strays(inbox: Path) -> list[tuple[Header | None, str]]:
    """The folders that look like deliveries but that no run would read: what each says it is, and what is wrong."""
    found = []
    for folder in (path for path in visible(inbox) if path.is_dir() and not path.name.endswith(UNFINISHED)):
        day = _day_of(folder)
        read = set(session_folders(inbox, day).values()) if day else set()
        headers = [file.parent for depth in ("", "*/", "*/*/") for file in sorted(folder.glob(depth + HEADER_FILE))]
        unread = [home for home in headers if home not in read and not _is_unfinished(home.relative_to(inbox))]
        for home in unread or ([folder] if not day and re.match(r"\d+\W\d+\W\d+|\d{8}", folder.name) else []):
            try:
                header = read_header(home)
                advice = f"it says that it is {header.delivery_day}/{header.session}"
            except BadInput:
                header, advice = None, "a session belongs in a folder such as 2026-03-11/SDAC"
            found.append(
                (header, f"The inbox's folder {home.relative_to(inbox)} is misnamed, and is not run; {advice}.")
            )
    return found


def _is_unfinished(path: Path) -> bool:
    return any(part.startswith(".") or part.endswith(UNFINISHED) for part in path.parts)


def session_folders(inbox: Path, day: date) -> dict[str, Path]:
    """The day's sessions, in the order of the timeline. Their folders' names may be in any letter case."""
    folder = inbox / day.isoformat()
    if not folder.is_dir():
        return {}
    found = {path.name.upper(): path for path in visible(folder) if path.is_dir()}
    if (folder / HEADER_FILE).exists():
        try:
            found[read_header(folder).session] = folder
        except BadInput:
            found[DAY_AHEAD] = folder
    elif kinds := set(publishers_files(folder).values()):
        found.setdefault(CONTINUOUS if "epex-orders" in kinds else DAY_AHEAD, folder)
    return {name: found[name] for name in SESSION_NAMES if name in found}


def read_from_inbox(inbox: Path, day: date, session: str) -> Draft:
    """Read one session, which must say that it is the one whose folder it lies in."""
    with _imported(inbox, day, session) as (folder, notes):
        draft = read_session(folder)
    faults = []
    if (draft.header.delivery_day, draft.header.session) != (day, session):
        found = f"{draft.header.session} of {draft.header.delivery_day}"
        faults.append(Fault(HEADER_FILE, f"is for {found}, but lies where {session} of {day} belongs"))
    return replace(draft, faults=[*draft.faults, *faults], warnings=[*draft.warnings, *notes])


def published_in(inbox: Path, day: date, session: str) -> dict[str, pl.DataFrame]:
    with _imported(inbox, day, session) as (folder, _):
        home = folder / PUBLISHED_FOLDER
        return read_published(home, read_header(folder).mtu_minutes) if home.is_dir() else {}


def publishers_files(folder: Path) -> dict[Path, str]:
    """The files that an import reads, each with its format."""
    others = [path for path in visible(folder) if path.is_file() and not path.name.endswith(UNFINISHED)]
    others = [path for path in others if path.name != HEADER_FILE and table_name(path) not in INPUT_TABLES]
    if not others:
        return {}
    from formats.importing.recognising import format_of

    return {path: kind for path in others if (kind := format_of(path))}


@contextmanager
def _imported(inbox: Path, day: date, session: str) -> Iterator[tuple[Path, list[Fault]]]:
    """A session's folder. If it has publishers' files, a private copy into which they have been imported."""
    folder = session_folders(inbox, day).get(session, inbox / day.isoformat() / session)
    if not folder.is_dir() or not (files := publishers_files(folder)):
        yield folder, []
        return
    from formats.importing.sorting import import_all

    with tempfile.TemporaryDirectory() as name:
        for label, path in session_files(inbox, day, session).items():
            if path not in files:
                (Path(name) / label).parent.mkdir(exist_ok=True)
                shutil.copyfile(path, Path(name) / label)
        yield Path(name), [Fault("import", note) for note in import_all(files, Path(name), day, session)]


def session_files(inbox: Path, day: date, session: str) -> dict[str, Path]:
    """By their names inside the session's folder."""
    folder = session_folders(inbox, day).get(session)
    entries = [path for path in visible(folder) if path.name.upper() not in SESSION_NAMES] if folder else []
    paths = [path for entry in entries for path in (visible(entry) if entry.is_dir() else [entry]) if path.is_file()]
    return {path.relative_to(folder).as_posix(): path for path in paths if folder}


def file_hashes(inbox: Path, day: date, session: str) -> dict[str, str]:
    hashes = {}
    for name, path in session_files(inbox, day, session).items():
        with suppress(FileNotFoundError), path.open("rb") as file:  # an upload may have just been renamed
            hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


def copy_session(inbox: Path, copy: Path, day: date, session: str, again: Collection[str] = ()) -> None:
    """Into a private inbox: the finished files that it lacks, and those named in `again`."""
    folder = copy / day.isoformat() / session
    for name, path in session_files(inbox, day, session).items():
        if not name.endswith(UNFINISHED) and (name in again or not (folder / name).exists()):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / name)
