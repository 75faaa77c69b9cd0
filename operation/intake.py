"""Gate closure: from a source's files to the session that is frozen. `steps.run_session` shows the order."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import partial
from typing import Any

import polars as pl

from expectations.contracts import admit
from expectations.fallbacks import admit_the_rest, admit_what_is_sound
from market.calendar import now
from market.faults import BadInput, Fault
from market.incidents import FULL_DECOUPLING, PARTIAL_DECOUPLING, Alert, Incident
from market.monitoring.measures import measures_for
from market.session import CONTINUOUS, DAY_AHEAD, Draft, Header, Session
from market.settings import settings_for
from market.tables.trading import Trading
from market.timetable import moment
from market.transforms.allocated import Allocated, Tables
from market.transforms.decoupling import isolated
from market.transforms.halts import halted_lines, with_halts
from market.transforms.inheritance import inherit, updated_before
from market.transforms.initial_values import lacks_initial_values
from operation import carry_over
from operation.alerting import raise_alert
from operation.carry_over import Sessions
from operation.options import Options
from operation.records.firmness import FirmTrades
from operation.records.gate import LiveGate, Submission, as_correction, closed_input
from operation.records.staleness import has_closed, stale
from operation.sources import Inbox, Source
from sql.bundles import StoreError
from sql.checkpoints import StoredCheckpoints
from sql.store import Outcome, Ref, Store

UNKNOWN = "what continuous trading has allocated is not known"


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
        current, options = self.store.current_if_sound(day, name), self.options
        if not current or options.force or options.live or (options.admit and has_closed(current["intake"])):
            return False
        intake, header = current["intake"], Header(day, name, demo=current["header"]["demo"])
        if (current["degraded"] and intake.get("fallback") and not options.fallback) or self.store.damage(day, name):
            return False
        try:
            files, upstream = self.source.hashes(day, name), self._upstream(header)
        except StoreError:
            return False
        same = intake.get("fingerprint") == self._fingerprint(header, files, upstream)
        same = same or intake.get("settled_fingerprint") == self._fingerprint(header, files, upstream, settled=True)
        return same and not stale(self.store, day, name)

    def read(self, day: date, name: str, tell: Callable[[str], None] = print) -> Submission:
        """A live auction waits for sound input, until partial decoupling. Its gate stays closed afterwards."""
        if name == CONTINUOUS or not isinstance(self.source, Inbox):
            return self._read(self.source, day, name)
        if closed := closed_input(self.store, day, name):
            return as_correction(self.store, closed, self._read(self.source, day, name), self.options.admit)
        if not self.options.live:
            return self._read(self.source, day, name)
        read = partial(self._read, day=day, name=name)
        return LiveGate(self.store, self.source, day, name, read, self.admit).close(tell)

    def admit(self, submission: Submission) -> Session:
        """The session that the contracts admit, on the capacity that is left for it; or `BadInput`."""
        draft, header = submission.draft, submission.draft.header
        day_ahead = [ref for ref in submission.upstream if ref.session == DAY_AHEAD]
        key = repr((day_ahead, settings_for(header), measures_for(header)))
        if key not in submission.admitted:
            if header.session == DAY_AHEAD:
                session = self._held_to_contracts(draft, None, submission)
            elif header.session == CONTINUOUS:
                session = self.trading_after(draft, carry_over.load(self.store, day_ahead))
            else:
                before = carry_over.load(self.store, submission.upstream)
                session = self.after_switchover(draft, before, partial(self._held_to_contracts, submission=submission))
            submission.admitted[key] = session
        return submission.admitted[key]

    def trading_after(self, draft: Draft, before: Sessions) -> Session:
        """Continuous trading on what a day-ahead auction left, with every event that has ever been read."""
        day, day_ahead = draft.header.delivery_day, [before[DAY_AHEAD]] if DAY_AHEAD in before else []
        whole = inherit(draft, carry_over.offered(before)) if day_ahead else draft
        contracts = partial(self._held_to_contracts, allocated=carry_over.all_allocated(day_ahead))
        if draft.header.demo or not isinstance(self.source, Inbox):
            return contracts(whole)
        being_written = self.source.being_written(draft, self.options.falls_back)
        session = FirmTrades(self.store, day).admit(whole, contracts, self.options.falls_back, being_written)
        if troubles := [str(each) for each in session.incidents if each.subject.lower().startswith("events")]:
            raise_alert(self.store, Alert("contract", day, CONTINUOUS, "\n".join(troubles)))
        return session

    def carry_over(self, submission: Submission, session: Session) -> Session:
        """The day-ahead auction ramps from yesterday's flows, and continuous trading takes over the auctions'."""
        header = session.header
        if header.session == CONTINUOUS:
            return carry_over.after_auctions(session, carry_over.load(self.store, submission.upstream))
        yesterday = carry_over.day_before(header).delivery_day
        if header.session != DAY_AHEAD or not lacks_initial_values(session):
            return session
        if not self.options.live:
            with self.store.lock(yesterday.isoformat()):  # if that day is being run, it is worth waiting for
                pass
        submission.facts["yesterday"] = carry_over.yesterdays_results(self.store, header)
        try:
            return carry_over.with_initial_values(self.store, session, self._trading_so_far(yesterday))
        except (StoreError, BadInput) as error:
            cause, day = " ".join(str(error).split()), header.delivery_day
            message = f"Its ramps do not start from all that is allocated on {yesterday}. {cause}"
            raise_alert(self.store, Alert("stale", day, DAY_AHEAD, message))
            warning = f"the flows of {yesterday} are not all known: {cause}"
            warned = replace(session, warnings=(*session.warnings, warning))
            return warned if isinstance(error, StoreError) else carry_over.with_initial_values(self.store, warned)

    def facts(self, submission: Submission, session: Session) -> dict[str, Any]:
        """How the input was got. It is frozen with the session."""
        late = session.tables.get("excluded_orders", pl.DataFrame({"reason": [""]}))["reason"].eq("late").sum()
        facts = submission.facts | {
            "files": submission.files,
            "fingerprint": submission.fingerprint,
            "upstream": {ref.session: ref.name for ref in submission.upstream},
            "live": self.options.live,
            "late": int(late),
            "fallback": self.options.falls_back,
            "after_trading": self._follows_trading(session.header),
        }
        header, known = session.header, not any(each.cause.startswith(UNKNOWN) for each in session.incidents)
        # The events before its switchover are settled, so whatever becomes of their files cannot change the auction.
        if facts["after_trading"] and known and now() > moment(header.delivery_day, settings_for(header).gate_closure):
            facts["settled_fingerprint"] = self._fingerprint(header, submission.files, submission.upstream, True)
        return facts

    def take(self, day: date, name: str, tell: Callable[[str], None] = print) -> tuple[Session, dict[str, Any]]:
        """Read, admit and carry over in one call."""
        submission = self.read(day, name, tell)
        session = self.carry_over(submission, self.admit(submission))
        return session, self.facts(submission, session)

    def continuous(self, day: date) -> Session:
        """The continuous session as its input and the auctions stand now."""
        return self.take(day, CONTINUOUS)[0]

    def trading_until(self, trading: Session, until: datetime) -> Trading:
        """A live run goes on from the state that an earlier one reached."""
        from solvers.continuous.trading import match

        checkpoints = StoredCheckpoints(self.store, trading.header.delivery_day) if self.options.live else None
        return match(trading, until=until, checkpoints=checkpoints)

    def _read(self, source: Source, day: date, name: str) -> Submission:
        files = source.hashes(day, name)
        known = self._events.get(day) if name == CONTINUOUS else None
        if known and files and known.files == files:
            draft, admitted = known.draft, known.admitted
        else:
            draft, admitted = source.draft(day, name), {}
            if source.hashes(day, name) != files:
                if not self.options.live and not (name == CONTINUOUS and self.options.fallback):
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

    def _held_to_contracts(
        self, draft: Draft, allocated: Allocated | None, submission: Submission | None = None
    ) -> Session:
        header, gate = draft.header, submission and submission.gate
        rest, corrects = gate.holding(draft) if gate else None, bool(submission and submission.facts.get("correction"))
        if self.options.falls_back:
            closes = self.options.live and not corrects
            closure = moment(header.delivery_day, settings_for(header).gate_closure) if closes else None
            session = admit_what_is_sound(draft, allocated, closure, carry_over.usual_zones(self.store, header), rest)
        else:
            session = admit(draft, allocated) if rest is None else admit_the_rest(rest, allocated)
            if header.session == DAY_AHEAD and session.incidents:
                advice = "its default is a fallback, which this run was not asked to use (--fallback)"
                raise BadInput(Fault("capacities", f"{i.subject}: {i.cause}; {advice}") for i in session.incidents)
        if rest and corrects and (out := rest.excluded().filter(reason="late")).height:
            kept_out = f"{out.height:,} rows were not in the order books at gate closure, and stay out unless --admit"
            session = replace(
                session,
                warnings=(*session.warnings, f"{kept_out} names them: {', '.join(out['file'].unique().sort())}"),
            )
        return session

    def after_switchover(
        self, draft: Draft, before: Sessions, contracts: Callable[[Draft, Allocated | None], Session]
    ) -> Session:
        """Continuous trading is replayed up to its suspension, and the intraday auction gets what is left."""
        header, sessions, unknown, halted = draft.header, list(before.values()), None, list[str]()
        basis = carry_over.offered(before) if DAY_AHEAD in before else None
        if self._follows_trading(header):
            try:
                trading = carry_over.after_auctions(
                    self.admit(self._read(self.source, header.delivery_day, CONTINUOUS)), before
                )
                switchover = trading["suspensions"].filter(auction=header.session)["switchover"].item()
                updates_until = switchover + timedelta(minutes=settings_for(header).capacity_updates_min)
                basis, halted = updated_before(trading, updates_until), halted_lines(trading, updates_until)
                sessions += self._traded_before(trading, switchover)
            except BadInput as error:
                unknown = [replace(fault, file=f"{CONTINUOUS}/{fault.file}") for fault in error.faults]
                if not self.options.falls_back:
                    raise BadInput(unknown) from None
        session = contracts(inherit(draft, basis) if basis else draft, carry_over.all_allocated(sessions))
        if not unknown:
            return with_halts(session, halted)
        incident = Incident(FULL_DECOUPLING, "every zone", f"{UNKNOWN}: {unknown[0]}", "each zone cleared alone")
        return isolated(replace(session, incidents=(*session.incidents, incident)))

    def _traded_before(self, trading: Session, switchover: datetime) -> list[tuple[Session, Outcome]]:
        """`BadInput` if that is not known."""
        firm = None if trading.header.demo else FirmTrades(self.store, trading.header.delivery_day)
        unread = [Fault(each.subject, each.cause) for each in trading.incidents if each.kind == PARTIAL_DECOUPLING]
        if firm and unread and not ((settled := firm.kept().settled) and settled >= switchover):
            raise BadInput(unread)
        if not firm and not (trading["events"]["time"] < switchover).any():
            return []
        result = self.trading_until(trading, switchover - timedelta(microseconds=1))
        if firm:
            firm.rely_on(result.tables, switchover)
        return [(trading, result)]

    def _trading_so_far(self, day: date) -> Tables | None:
        """A live day-ahead auction closes while the day before is still being traded."""
        if not self.options.live or self.is_demo or CONTINUOUS not in self.source.sessions(day):
            return None
        return None if self.store.current(day, CONTINUOUS) else self.trading_until(self.continuous(day), now()).tables

    def _follows_trading(self, header: Header) -> bool:
        return header.session not in (DAY_AHEAD, CONTINUOUS) and CONTINUOUS in self.source.sessions(header.delivery_day)

    def _upstream(self, header: Header) -> list[Ref]:
        return carry_over.published_results(self.store, header, carry_over.auctions_before(header.session))

    def _fingerprint(self, header: Header, files: dict[str, str], upstream: list[Ref], settled: bool = False) -> str:
        """Of all that a result depends on, but for yesterday's flows, and for events that are `settled`."""
        trading = self.source.hashes(header.delivery_day, CONTINUOUS) if self._follows_trading(header) else {}
        trading = {name: each for name, each in trading.items() if not settled or Fault(name, "").table != "events"}
        results, settings = [ref.name for ref in upstream], settings_for(header).of_results()
        parts = files, trading, results, settings, self.options.limits, repr(measures_for(header))
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
