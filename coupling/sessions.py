"""A session's input, from a folder or from frames."""

import os
import warnings
from datetime import date, datetime
from pathlib import Path
from typing import Any

import market.session
from coupling.errors import BadArgument, InputWarning
from formats.session_folder import read_session, write_session
from formats.session_frames import read_frames
from market.calendar import YEARS
from market.session import CONTINUOUS, SESSION_NAMES, Draft
from market.tables.events import INPUT_TABLES

Place = str | os.PathLike[str]
Day = str | date


class Session(market.session.Session):
    """One session's input, which the contracts have admitted. `session["curves"]` is a table, as a polars frame."""

    def write(self, folder: Place) -> Path:
        """Write it as a session folder of CSV files, with its defaults filled in. The folder must be new or empty."""
        path = Path(folder)
        if path.exists() and any(path.iterdir()):
            raise BadArgument(f"{path} is not empty, and its files would become part of the session.")
        write_session(path, self.header, {name: self[name] for name in INPUT_TABLES})
        return path

    def __repr__(self) -> str:
        from reports.notebook import session_text

        return session_text(self)

    def _repr_html_(self) -> str:
        from reports.notebook import session_html

        return session_html(self)


Given = market.session.Session | Place


def read(folder: Place) -> Session:
    """Read a session folder and hold it to the contracts. `BadInput` lists every fault, with file, row and cause."""
    return _admitted(read_session(Path(folder)))


def session(
    delivery_day: Day, mtu_minutes: int = 60, session: str = "SDAC", demo: bool = False, **tables: Any
) -> Session:
    """Build a session from tables, such as `zones=` and `curves=`, and hold it to the contracts as `read` does.

    A table is a polars or pandas frame, a dict of columns or a list of rows. `demo` marks invented data.
    """
    day = delivery_day.date() if isinstance(delivery_day, datetime) else delivery_day
    description = {"delivery_day": day, "session": session, "mtu_minutes": mtu_minutes, "demo": demo}
    return _admitted(read_frames(description, tables))


def _admitted(draft: Draft) -> Session:
    from expectations.contracts import admit

    admitted = admit(draft)
    for words in (*admitted.warnings, *map(str, admitted.incidents)):
        warnings.warn(words, InputWarning, stacklevel=3)
    return Session(**vars(admitted))


def as_session(given: Given) -> market.session.Session:
    """The session itself, or the one in a folder."""
    return given if isinstance(given, market.session.Session) else read(given)


def as_auction(given: Given) -> market.session.Session:
    if (own := as_session(given)).header.session == CONTINUOUS:
        raise BadArgument(
            f"{'This' if own is given else given} is a continuous session, not an auction. Use 'coupling match'."
        )
    return own


def as_continuous(given: Given) -> market.session.Session:
    if (own := as_session(given)).header.session != CONTINUOUS:
        raise BadArgument(
            f"{'This' if own is given else given} is an auction, {own.header.session}. Use 'coupling clear'."
        )
    return own


def as_day(given: Day) -> date:
    try:
        day = date.fromisoformat(given) if isinstance(given, str) else date(given.year, given.month, given.day)
    except ValueError:
        raise BadArgument(f"'{given}' is not a day such as 2026-03-11.") from None
    if day.year not in YEARS:
        raise BadArgument(f"Days must lie in the years {YEARS[0]} to {YEARS[-1]}.")
    return day


def as_session_name(given: str) -> str:
    if given.upper() not in SESSION_NAMES:
        raise BadArgument(f"'{given}' is not one of {', '.join(SESSION_NAMES)}.")
    return given.upper()
