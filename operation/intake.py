"""Gate closure: from a source's files to the session that is frozen. `steps.run_session` shows the order."""

import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any

import polars as pl

from expectations.contracts import admit
from expectations.fallbacks import admit_what_is_sound
from formats.inbox import copy_session
from market.calendar import now
from market.faults import BadInput, Fault
from market.incidents import FULL_DECOUPLING, PARTIAL_DECOUPLING, Incident
from market.monitoring.measures import measures_for
from market.session import CONTINUOUS, DAY_AHEAD, Draft, Header, Session
from market.settings import settings_for
from market.timetable import moment
from market.transforms.allocated import Allocated
from market.transforms.decoupling import isolated
from market.transforms.inheritance import inherit, updated_before
from operation import carry_over
from operation.carry_over import Sessions
from operation.options import Options
from operation.sources import Inbox, Source
from sql.bundles import staging
from sql.store import Ref, Store

POLL_S = 5.0


@dataclass(frozen=True)
class Submission:
    """A session's files as they were read, with the published results of the day that it builds on.

    `admitted` keeps what the contracts made of them, by the day-ahead result and the rules that applied.
    """

    draft: Draft
    files: dict[str, str]
    upstream: list[Ref]
    fingerprint: str
    admitted: dict[str, Session] = field(default_factory=dict)


@dataclass(frozen=True)
class Intake:
    store: Store
    source: Source
    options: Options
    # Each intraday auction replays the day's events, and so does SIDC. They are read again only if they change.
    _events: dict[date, Submission] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def is_demo(self) -> bool:
        return not isinstance(self.source, Inbox)

    def is_finished(self, day: date, name: str) -> bool:
        """Whether running the session would only repeat what is published."""
        current = self.store.current(day, name)
        if not current or self.options.force or self.options.live:
            return False
        intake = current["intake"]
        if intake.get("late") or (current["degraded"] and intake.get("fallback") and not self.options.fallback):
            return False
        header = Header(day, name, demo=current["header"]["demo"])
        fingerprint = self._fingerprint(header, self.source.hashes(day, name), self._upstream(header))
        return bool(intake.get("fingerprint") == fingerprint)

    def read(self, day: date, name: str, tell: Callable[[str], None] = print) -> Submission:
        """A live auction waits for sound input, up to the deadline of partial decoupling."""
        if self.options.live and isinstance(self.source, Inbox) and name != CONTINUOUS:
            return self._read_live(self.source, day, name, tell)
        return self._read(self.source, day, name)

    def admit(self, submission: Submission) -> Session:
        """The session that the contracts admit, on the capacity that is left for it; or `BadInput`."""
        draft, header = submission.draft, submission.draft.header
        day_ahead = [ref for ref in submission.upstream if ref.session == DAY_AHEAD]
        key = repr((day_ahead, settings_for(header), measures_for(header)))
        if key not in submission.admitted:
            if header.session == DAY_AHEAD:
                session = self._held_to_contracts(draft, None)
            elif header.session == CONTINUOUS:
                before = carry_over.load(self.store, day_ahead)
                whole = inherit(draft, carry_over.offered(before)) if before else draft
                session = self._held_to_contracts(whole, carry_over.all_allocated(list(before.values())))
            else:
                session = self._after_switchover(draft, carry_over.load(self.store, submission.upstream))
            submission.admitted[key] = session
        return submission.admitted[key]

    def carry_over(self, submission: Submission, session: Session) -> Session:
        """The day-ahead auction ramps from yesterday's flows, and continuous trading takes over the auctions'."""
        if session.header.session == CONTINUOUS:
            return carry_over.after_auctions(session, carry_over.load(self.store, submission.upstream))
        return carry_over.with_initial_values(self.store, session)

    def facts(self, submission: Submission, session: Session) -> dict[str, Any]:
        """How the input was got. It is frozen with the session."""
        late = session.tables.get("excluded_orders", pl.DataFrame({"reason": [""]}))["reason"].eq("late").sum()
        return {
            "files": submission.files,
            "fingerprint": submission.fingerprint,
            "live": self.options.live,
            "late": int(late),
            "fallback": self.options.falls_back,
            "after_trading": self._follows_trading(session.header),
        }

    def take(self, day: date, name: str, tell: Callable[[str], None] = print) -> tuple[Session, dict[str, Any]]:
        """Read, admit and carry over in one call."""
        submission = self.read(day, name, tell)
        session = self.carry_over(submission, self.admit(submission))
        return session, self.facts(submission, session)

    def continuous(self, day: date) -> Session:
        """The continuous session as its input and the auctions stand now."""
        return self.take(day, CONTINUOUS)[0]

    def _read(self, source: Source, day: date, name: str) -> Submission:
        files = source.hashes(day, name)
        known = self._events.get(day) if name == CONTINUOUS else None
        if known and files and known.files == files:
            draft, admitted = known.draft, known.admitted
        else:
            draft, admitted = source.draft(day, name), {}
            if source.hashes(day, name) != files:
                if not self.options.live:
                    raise BadInput([Fault(f"{day}/{name}", "its files changed while they were being read")])
                files = {}  # live events keep coming, so no hash would be that of what was read
        header = replace(draft.header, delivery_day=day, session=name)
        self.store.refuse_demo_over_real(header)
        upstream = self._upstream(header)
        submission = Submission(draft, files, upstream, self._fingerprint(header, files, upstream), admitted)
        if name == CONTINUOUS:
            self._events.clear()
            self._events[day] = submission
        return submission

    def _read_live(self, inbox: Inbox, day: date, name: str, tell: Callable[[str], None]) -> Submission:
        """The files are copied at once. While the run waits, it takes only new files and those that were at fault."""
        deadline = moment(day, settings_for(Header(day, name)).partial_decoupling)
        self.store.create()
        with staging(self.store.root / "intake") as folder:
            copy = Inbox(folder)
            seen: dict[str, str] | None = None
            taken: Submission | BadInput
            causes: list[str] = []
            while True:
                at_fault = [file for file in seen or () if "/" not in file or any(c.startswith(file) for c in causes)]
                copy_session(inbox.folder, folder, day, name, at_fault)
                if seen != (seen := copy.hashes(day, name)):
                    try:
                        taken = self._read(copy if seen else inbox, day, name)
                        causes = [each.cause for each in self.admit(taken).incidents if each.kind == PARTIAL_DECOUPLING]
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

    def _held_to_contracts(self, draft: Draft, allocated: Allocated | None) -> Session:
        header = draft.header
        if self.options.falls_back:
            closure = moment(header.delivery_day, settings_for(header).gate_closure) if self.options.live else None
            return admit_what_is_sound(draft, allocated, closure, carry_over.usual_zones(self.store, header))
        session = admit(draft, allocated)
        if header.session == DAY_AHEAD and session.incidents:
            advice = "its default is a fallback, which this run was not asked to use (--fallback)"
            raise BadInput(Fault("capacities", f"{each.subject}: {each.cause}; {advice}") for each in session.incidents)
        return session

    def _after_switchover(self, draft: Draft, before: Sessions) -> Session:
        """Continuous trading is replayed up to its suspension, and the intraday auction gets what is left."""
        header, sessions, unknown = draft.header, list(before.values()), None
        basis = carry_over.offered(before) if DAY_AHEAD in before else None
        if self._follows_trading(header):
            from solvers.continuous.trading import match

            try:
                events = self.admit(self._read(self.source, header.delivery_day, CONTINUOUS))
                trading = carry_over.after_auctions(events, before)
                switchover = trading["suspensions"].filter(auction=header.session)["switchover"].item()
                if (trading["events"]["time"] < switchover).any():
                    sessions.append((trading, match(trading, until=switchover - timedelta(microseconds=1))))
                basis = updated_before(trading, switchover)
            except BadInput as error:
                unknown = [replace(fault, file=f"{CONTINUOUS}/{fault.file}") for fault in error.faults]
                if not self.options.falls_back:
                    raise BadInput(unknown) from None
        whole = inherit(draft, basis) if basis else draft
        session = self._held_to_contracts(whole, carry_over.all_allocated(sessions))
        if unknown:
            cause = f"what continuous trading has allocated is not known: {unknown[0]}"
            incident = Incident(FULL_DECOUPLING, "every zone", cause, "each zone cleared alone")
            session = isolated(replace(session, incidents=(*session.incidents, incident)))
        return session

    def _follows_trading(self, header: Header) -> bool:
        return header.session not in (DAY_AHEAD, CONTINUOUS) and CONTINUOUS in self.source.sessions(header.delivery_day)

    def _upstream(self, header: Header) -> list[Ref]:
        return carry_over.published_results(self.store, header, carry_over.auctions_before(header.session))

    def _fingerprint(self, header: Header, files: dict[str, str], upstream: list[Ref]) -> str:
        """Of all that a result depends on, but for yesterday's flows."""
        trading = self.source.hashes(header.delivery_day, CONTINUOUS) if self._follows_trading(header) else {}
        results, settings = [ref.name for ref in upstream], settings_for(header).of_results()
        parts = files, trading, results, settings, self.options.limits, repr(measures_for(header))
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
