"""Inboxes: `DAY/SESSION/` folders, or `DAY/` folders that are themselves one session."""

import hashlib
import shutil
from collections.abc import Collection
from dataclasses import replace
from datetime import date
from pathlib import Path

from formats.session_folder import HEADER_FILE, read_header, read_session
from formats.tables import visible
from market.faults import BadInput, Fault
from market.session import DAY_AHEAD, SESSION_NAMES, Draft

UNFINISHED = (".part", ".partial", ".tmp", ".filepart", ".crdownload")


def inbox_days(inbox: Path) -> list[date]:
    """The delivery days that have a folder."""
    days = []
    for path in sorted(inbox.glob("????-??-??")):
        try:
            days.append(date.fromisoformat(path.name))
        except ValueError:
            raise BadInput([Fault(str(path), "is not named after a day of the calendar")]) from None
    return days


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
    return {name: found[name] for name in SESSION_NAMES if name in found}


def read_from_inbox(inbox: Path, day: date, session: str) -> Draft:
    """Read one session, which must say that it is the one whose folder it lies in."""
    draft = read_session(session_folders(inbox, day).get(session, inbox / day.isoformat() / session))
    faults = []
    if (draft.header.delivery_day, draft.header.session) != (day, session):
        found = f"{draft.header.session} of {draft.header.delivery_day}"
        faults.append(Fault(HEADER_FILE, f"is for {found}, but lies where {session} of {day} belongs"))
    return replace(draft, faults=[*draft.faults, *faults])


def session_files(inbox: Path, day: date, session: str) -> dict[str, Path]:
    """By their names inside the session's folder."""
    folder = session_folders(inbox, day).get(session)
    entries = [path for path in visible(folder) if path.name.upper() not in SESSION_NAMES] if folder else []
    paths = [path for entry in entries for path in (visible(entry) if entry.is_dir() else [entry]) if path.is_file()]
    return {path.relative_to(folder).as_posix(): path for path in paths if folder}


def file_hashes(inbox: Path, day: date, session: str) -> dict[str, str]:
    hashes = {}
    for name, path in session_files(inbox, day, session).items():
        with path.open("rb") as file:
            hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


def copy_session(inbox: Path, copy: Path, day: date, session: str, again: Collection[str] = ()) -> None:
    """Into a private inbox: the finished files that it lacks, and those named in `again`."""
    folder = copy / day.isoformat() / session
    for name, path in session_files(inbox, day, session).items():
        if not name.endswith(UNFINISHED) and (name in again or not (folder / name).exists()):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / name)
