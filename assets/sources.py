"""Where a session's input comes from."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Protocol

from expectations.contracts import admit
from formats.inbox import read_from_inbox
from market.demo import demo_session
from market.session import Session


class Source(Protocol):
    def session(self, day: date, name: str) -> Session:
        """The admitted input, or `BadInput`."""


@dataclass(frozen=True)
class Inbox:
    folder: Path

    def session(self, day: date, name: str) -> Session:
        return admit(read_from_inbox(self.folder, day, name))


class DemoMarket:
    def session(self, day: date, name: str) -> Session:
        return admit(demo_session(day))


@dataclass(frozen=True)
class AlreadyRead:
    """Input that its caller has admitted, which spares a second reading."""

    admitted: Session

    def session(self, day: date, name: str) -> Session:
        return self.admitted


def source_for(inbox: Path | None) -> Source:
    return DemoMarket() if inbox is None else Inbox(inbox.absolute())
