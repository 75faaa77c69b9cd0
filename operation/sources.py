"""Where a session's input comes from."""

import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Protocol

import polars as pl

from formats.inbox import UNFINISHED, file_hashes, published_in, read_from_inbox, session_files, session_folders
from market.demo.day_ahead import demo_session
from market.demo.intraday import demo_intraday
from market.session import DAY_AHEAD, SESSION_NAMES, Draft
from market.settings import settings_for


class Source(Protocol):
    def sessions(self, day: date) -> tuple[str, ...]:
        """The sessions for which the day has input. A day without any lacks its day-ahead auction."""

    def hashes(self, day: date, name: str) -> dict[str, str]:
        """Of each of a session's files."""

    def draft(self, day: date, name: str) -> Draft:
        """The input as read, or `BadInput`."""

    def published(self, day: date, name: str) -> dict[str, pl.DataFrame]:
        """What the real market published, if the input has it."""


@dataclass(frozen=True)
class Inbox:
    folder: Path

    def sessions(self, day: date) -> tuple[str, ...]:
        return tuple(session_folders(self.folder, day)) or (DAY_AHEAD,)

    def hashes(self, day: date, name: str) -> dict[str, str]:
        return file_hashes(self.folder, day, name)

    def draft(self, day: date, name: str) -> Draft:
        return read_from_inbox(self.folder, day, name)

    def published(self, day: date, name: str) -> dict[str, pl.DataFrame]:
        return published_in(self.folder, day, name)

    def being_written(self, draft: Draft, cautious: bool) -> list[str]:
        """The files whose last line is cut short. If `cautious`, also those that may yet be, and unfinished uploads."""
        header, found = draft.header, [file for file, is_short in draft.unended.items() if is_short]
        for name, path in session_files(self.folder, header.delivery_day, header.session).items() if cautious else ():
            with suppress(FileNotFoundError):
                is_fresh = time.time() - path.stat().st_mtime < settings_for(header).inbox_quiet_s
                found += [name] * (name in draft.unended and is_fresh)
        return found + [fault.file for fault in draft.faults if cautious and fault.file.endswith(UNFINISHED)]


class DemoMarket:
    def sessions(self, day: date) -> tuple[str, ...]:
        return SESSION_NAMES

    def hashes(self, day: date, name: str) -> dict[str, str]:
        return {"demo market": "invented"}

    def draft(self, day: date, name: str) -> Draft:
        return demo_session(day) if name == DAY_AHEAD else demo_intraday(day, name)

    def published(self, day: date, name: str) -> dict[str, pl.DataFrame]:
        return {}


def source_for(inbox: Path | None) -> Source:
    return DemoMarket() if inbox is None else Inbox(inbox.absolute())
