"""Inboxes: `DAY/SESSION/` folders, or `DAY/` folders that are themselves one session."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from formats.session_folder import HEADER_FILE, read_session
from market.faults import BadInput, Fault
from market.session import SESSION_NAMES, Draft

IN_THE_TIMELINE = ("SDAC",)


def inbox_days(inbox: Path) -> list[date]:
    """The delivery days that have a folder."""
    days = []
    for path in sorted(inbox.glob("????-??-??")):
        try:
            days.append(date.fromisoformat(path.name))
        except ValueError:
            raise BadInput([Fault(str(path), "is not named after a day of the calendar")]) from None
    return days


def read_from_inbox(inbox: Path, day: date, session: str) -> Draft:
    """Read one session, which must say that it is the one whose folder it lies in."""
    folder, faults = inbox / day.isoformat(), []
    if folder.is_dir() and not (folder / HEADER_FILE).exists():
        others = [name for name in SESSION_NAMES if name not in IN_THE_TIMELINE and (folder / name).exists()]
        faults = [Fault(f"{day}/{name}", f"the timeline does not run {name} yet") for name in others]
        folder /= session
    draft = read_session(folder)
    if (draft.header.delivery_day, draft.header.session) != (day, session):
        found = f"{draft.header.session} of {draft.header.delivery_day}"
        faults.append(Fault(HEADER_FILE, f"is for {found}, but lies where {session} of {day} belongs"))
    return replace(draft, faults=[*draft.faults, *faults])
