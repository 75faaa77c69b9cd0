"""What counts as in time: a live auction's wait for sound input, and the input that its corrections are held to."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from expectations.late_orders import EVERYTHING, Gate
from market.calendar import now
from market.faults import BadInput, Fault
from market.incidents import PARTIAL_DECOUPLING
from market.session import Draft, Header, Session
from market.settings import settings_for
from market.timetable import moment
from operation.records.arrivals import Arrivals
from operation.records.staleness import has_closed
from operation.sources import Inbox
from sql.bundles import StoreError, staging
from sql.store import Ref, Store

POLL_S = 5.0


@dataclass(frozen=True)
class Submission:
    """A session's files as they were read, with the published results of the day that it builds on.

    `admitted` keeps what the contracts made of them, by the day-ahead result and the rules that applied.
    The `gate` is that of a live run, or of the live result that this corrects. `facts` are frozen with the input.
    """

    draft: Draft
    files: dict[str, str]
    upstream: list[Ref]
    fingerprint: str
    admitted: dict[str, Session] = field(default_factory=dict)
    gate: Gate | None = None
    facts: dict[str, Any] = field(default_factory=dict)


def closed_input(store: Store, day: date, name: str) -> Ref | None:
    """The input that a live run froze, as corrected since."""
    if (published := store.last_published(day, name)) and has_closed(published["intake"]):
        return Ref(day, name, "input", published["input"])
    with suppress(StoreError):
        if (frozen := store.latest(day, name, "input")) and has_closed(store.facts(frozen)["intake"]):
            return frozen
    return None


def as_correction(store: Store, closed: Ref, submission: Submission, admitted: Sequence[str]) -> Submission:
    """Its order books are held to the `closed` ones, but for what is `admitted` by name."""
    try:
        gate = None if EVERYTHING in admitted else Gate.admitting(store.load_session(closed), admitted)
    except StoreError as error:
        cause = f"the orders at gate closure are not known ({error}); --admit '*' takes the folder as it is"
        raise BadInput([Fault(f"{closed.day}/{closed.session}", cause)]) from None
    return replace(submission, gate=gate, facts=submission.facts | {"correction": True, "admitted": list(admitted)})


@dataclass(frozen=True)
class LiveGate:
    """While a live run waits, it takes only the network and the books that were missing or at fault."""

    store: Store
    inbox: Inbox
    day: date
    name: str
    read: Callable[[Inbox], Submission]
    admit: Callable[[Submission], Session]

    def close(self, tell: Callable[[str], None]) -> Submission:
        deadline = moment(self.day, settings_for(Header(self.day, self.name)).partial_decoupling)
        arrivals, seen = Arrivals(self.store, self.inbox.folder, self.day, self.name), None
        taken: Submission | BadInput
        causes: list[str] = []
        with staging(arrivals.copy) as folder:
            while True:
                if seen != (seen := arrivals.state()):
                    arrivals.collect(running=True)
                    try:
                        taken = self._with_later_files(arrivals, Inbox(folder))
                        causes = _awaited(self.admit(taken))
                    except BadInput as error:
                        taken, causes = error, [str(fault) for fault in error.faults]
                    if causes and now() < deadline:
                        tell(f"Waiting until {deadline:%H:%M} UTC for sound input: {'; '.join(causes[:5])}")
                if not causes or now() >= deadline:
                    break
                time.sleep(POLL_S)
        if isinstance(taken, BadInput):
            raise taken
        return taken

    def _with_later_files(self, arrivals: Arrivals, later: Inbox) -> Submission:
        in_time, times, gate = Inbox(arrivals.copy), arrivals.with_later_files(later.folder), None
        if not (files := in_time.hashes(self.day, self.name)) and not times:
            return self.read(later if self.inbox.hashes(self.day, self.name) else self.inbox)
        if files != later.hashes(self.day, self.name):
            with suppress(BadInput):  # then no book was sound, and all are awaited
                closed = self.admit(self.read(in_time))
                gate = Gate.waiting(closed, files) if _awaited(closed) else Gate(closed)
        return replace(self.read(later), gate=gate, facts={"arrivals": times})


def _awaited(session: Session) -> list[str]:
    return [each.cause for each in session.incidents if each.kind == PARTIAL_DECOUPLING]
