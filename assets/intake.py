"""Gate closure: from a source's files to the session that is frozen."""

import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import polars as pl

from assets import earlier
from assets.options import Options
from assets.sources import Inbox, Source
from expectations.contracts import admit
from expectations.fallbacks import admit_what_is_sound
from formats.inbox import copy_session
from market.allocated import Allocated, taken_by
from market.calendar import now
from market.decoupling import isolated
from market.faults import BadInput, Fault
from market.handover import with_auctions
from market.incidents import FULL_DECOUPLING, PARTIAL_DECOUPLING, Incident
from market.inheritance import inherit, updated_before
from market.measures import measures_for
from market.reserved import without_reserved
from market.session import CONTINUOUS, DAY_AHEAD, Draft, Header, Session
from market.settings import settings_for
from market.timetable import moment
from sql.bundles import staging
from sql.store import Outcome, Ref, Store

POLL_S = 5.0
Sessions = dict[str, tuple[Session, Outcome]]


@dataclass(frozen=True)
class Intake:
    store: Store
    source: Source
    options: Options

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
        return bool(intake.get("fingerprint") == self._fingerprint(header, self.source.hashes(day, name)))

    def take(self, day: date, name: str, tell: Callable[[str], None] = print) -> tuple[Session, dict[str, Any]]:
        """The admitted session and the facts of its intake, or `BadInput`."""
        if self.options.live and isinstance(self.source, Inbox) and name != CONTINUOUS:
            return self._take_live(self.source, day, name, tell)
        return self._take(self.source, day, name)

    def continuous(self, day: date) -> Session:
        """The continuous session as its input and the auctions stand now."""
        return self._take(self.source, day, CONTINUOUS)[0]

    def _take_live(
        self, inbox: Inbox, day: date, name: str, tell: Callable[[str], None]
    ) -> tuple[Session, dict[str, Any]]:
        """The files are copied at once. While the run waits, it takes only new files and those that were at fault."""
        deadline = moment(day, settings_for(Header(day, name)).partial_decoupling)
        self.store.create()
        with staging(self.store.root / "intake") as folder:
            copy = Inbox(folder)
            seen: dict[str, str] | None = None
            taken: tuple[Session, dict[str, Any]] | BadInput
            causes: list[str] = []
            while True:
                at_fault = [file for file in seen or () if "/" not in file or any(c.startswith(file) for c in causes)]
                copy_session(inbox.folder, folder, day, name, at_fault)
                if seen != (seen := copy.hashes(day, name)):
                    try:
                        taken = self._take(copy if seen else inbox, day, name)
                        causes = [each.cause for each in taken[0].incidents if each.kind == PARTIAL_DECOUPLING]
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

    def _take(self, source: Source, day: date, name: str) -> tuple[Session, dict[str, Any]]:
        files, draft = source.hashes(day, name), source.draft(day, name)
        if source.hashes(day, name) != files:
            if not self.options.live:
                raise BadInput([Fault(f"{day}/{name}", "its files changed while they were being read")])
            files = {}  # live events keep coming, so no hash would be that of what was read
        header = replace(draft.header, delivery_day=day, session=name)
        self.store.refuse_demo_over_real(header)
        fingerprint, before = self._fingerprint(header, files), earlier.load(self.store, self._upstream(header))
        if name == DAY_AHEAD:
            session = earlier.with_initial_values(self.store, self._admit(draft, None))
        elif name == CONTINUOUS:
            session = self._continuous(draft, before)
        else:
            session = self._intraday_auction(draft, before)
        late = session.tables.get("excluded_orders", pl.DataFrame({"reason": [""]}))["reason"].eq("late").sum()
        facts = {"files": files, "fingerprint": fingerprint, "live": self.options.live, "late": int(late)}
        return session, facts | {"fallback": self.options.falls_back, "after_trading": self._follows_trading(header)}

    def _admit(self, draft: Draft, allocated: Allocated | None) -> Session:
        header = draft.header
        if self.options.falls_back:
            closure = moment(header.delivery_day, settings_for(header).gate_closure) if self.options.live else None
            return admit_what_is_sound(draft, allocated, closure, earlier.usual_zones(self.store, header))
        session = admit(draft, allocated)
        if header.session == DAY_AHEAD and session.incidents:
            advice = "its default is a fallback, which this run was not asked to use (--fallback)"
            raise BadInput(Fault("capacities", f"{each.subject}: {each.cause}; {advice}") for each in session.incidents)
        return session

    def _continuous(self, draft: Draft, before: Sessions) -> Session:
        day_ahead = [before[name] for name in before if name == DAY_AHEAD]
        whole = inherit(draft, _offered(before)) if day_ahead else draft
        session = self._admit(whole, earlier.all_allocated(day_ahead))
        taken = {name: taken_by(own, result.tables) for name, (own, result) in before.items() if name != DAY_AHEAD}
        return with_auctions(session, taken) if taken else session

    def _intraday_auction(self, draft: Draft, before: Sessions) -> Session:
        """Switchover: continuous trading is replayed up to its suspension, and the auction gets what is left."""
        header, sessions, unknown = draft.header, list(before.values()), None
        basis = _offered(before) if DAY_AHEAD in before else None
        if self._follows_trading(header):
            from solvers.continuous.trading import match

            try:
                trading = self._continuous(self.source.draft(header.delivery_day, CONTINUOUS), before)
                switchover = trading["suspensions"].filter(auction=header.session)["switchover"].item()
                if (trading["events"]["time"] < switchover).any():
                    sessions.append((trading, match(trading, until=switchover - timedelta(microseconds=1))))
                basis = updated_before(trading, switchover)
            except BadInput as error:
                unknown = [replace(fault, file=f"{CONTINUOUS}/{fault.file}") for fault in error.faults]
                if not self.options.falls_back:
                    raise BadInput(unknown) from None
        session = self._admit(inherit(draft, basis) if basis else draft, earlier.all_allocated(sessions))
        if unknown:
            cause = f"what continuous trading has allocated is not known: {unknown[0]}"
            incident = Incident(FULL_DECOUPLING, "every zone", cause, "each zone cleared alone")
            session = isolated(replace(session, incidents=(*session.incidents, incident)))
        return session

    def _follows_trading(self, header: Header) -> bool:
        return header.session not in (DAY_AHEAD, CONTINUOUS) and CONTINUOUS in self.source.sessions(header.delivery_day)

    def _upstream(self, header: Header) -> list[Ref]:
        return earlier.published_results(self.store, header, earlier.auctions_before(header.session))

    def _fingerprint(self, header: Header, files: dict[str, str]) -> str:
        """Of all that a result depends on, but for yesterday's flows."""
        trading = self.source.hashes(header.delivery_day, CONTINUOUS) if self._follows_trading(header) else {}
        upstream, settings = [ref.name for ref in self._upstream(header)], settings_for(header).of_results()
        parts = files, trading, upstream, settings, self.options.limits, repr(measures_for(header))
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _offered(before: Sessions) -> Session:
    session, result = before[DAY_AHEAD]
    return without_reserved(session, result.tables)
