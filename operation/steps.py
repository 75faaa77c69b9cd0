"""A session's way from its files to its publication. Dagster's assets call these steps one at a time."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

from expectations.history import expect_like_history, profile
from expectations.suites import Finding, expect_capacities, expect_orders, expect_result, unmet
from formats.publication import write_publication
from market.calendar import now
from market.faults import BadInput
from market.incidents import Alert
from market.session import CONTINUOUS, Session
from market.settings import settings_for
from market.tables.results import Result
from market.tables.trading import Trading
from market.timetable import moment
from operation.alerting import damage_alert, late_alert, raise_alert
from operation.checking import TIE_RULES, violations
from operation.corrections import Refused, make_way
from operation.intake import Intake
from operation.interrupts import NOT_RUN, interrupted
from operation.live.record import ServedRecord
from operation.price_limits import watch_limits
from operation.records.arrivals import discard_copy
from operation.records.gate import Submission
from operation.solving import solve
from solvers.outcomes import NoResult
from solvers.progress import Watcher
from sql.alerts import Alerts
from sql.bundles import MANIFEST, read_json_if_sound
from sql.checkpoints import StoredCheckpoints
from sql.store import Outcome, Ref, Store


def run_session(run: "SessionRun", watcher: Watcher | None = None) -> Ref:
    """Take one session to its published revision, without Dagster."""
    submission = run.read()
    session = run.admit(submission)
    session = run.carry_over(submission, session)
    frozen = run.freeze(submission, session)
    run.look_over(session)
    solution = run.solve(frozen, watcher)
    run.check(solution.stored)
    return run.publish(solution.stored)


@dataclass(frozen=True)
class StoredSolution:
    """`history` is how the result compares with the recent days'. It is empty if too few of them are stored."""

    stored: Ref
    session: Session
    result: Outcome
    history: list[Finding]
    plausibility: list[Finding] = field(default_factory=list)


class SessionRun:
    """The steps of one session of one day. Whatever stops or degrades the session is also stored as an alert."""

    def __init__(self, intake: Intake, day: date, name: str, warn: Callable[[str], None] = print) -> None:
        self.intake, self.store, self.day, self.name, self._warn = intake, intake.store, day, name, warn

    def read(self) -> Submission:
        """Damage to this session, or to the same one of the day before, is reported on the way."""
        for day in (self.day - timedelta(days=1), self.day):
            if cause := self.store.damage(day, self.name):
                self._raise(damage_alert(day, self.name, cause))
        with self._alerting("contract", BadInput):
            return self.intake.read(self.day, self.name, self._warn)

    def admit(self, submission: Submission) -> Session:
        with self._alerting("contract", BadInput):
            return self.intake.admit(submission)

    def carry_over(self, submission: Submission, session: Session) -> Session:
        return self.intake.carry_over(submission, session)

    def freeze(self, submission: Submission, session: Session) -> Ref:
        """Capacities and orders are stored together, so that a fault in either leaves the history as it was."""
        frozen = self.store.freeze(session, self.intake.facts(submission, session))
        if "arrivals" in submission.facts:
            discard_copy(self.store, self.day, self.name)
        return frozen

    def look_over(self, session: Session) -> tuple[list[Finding], list[Finding]]:
        """Whether an auction's capacities, and its orders, are plausible. What is not is cleared all the same."""
        found = ([], []) if self.name == CONTINUOUS else (expect_capacities(session), expect_orders(session))
        self._report_implausible("The input", [*found[0], *found[1]])
        return found

    def solve(self, frozen: Ref, watcher: Watcher | None = None) -> StoredSolution:
        """The solver sees only the frozen copy. A session that a fallback changes is frozen anew."""
        if interrupted():
            raise NoResult(NOT_RUN)
        store, started = self.store, time.perf_counter()
        session = store.load_session(frozen)
        settings = settings_for(session.header)
        with self._alerting("no result", NoResult):
            solved = solve(session, settings, self.intake.options, watcher, time.perf_counter() - started)
        if solved.session is not session:
            session, frozen = solved.session, store.freeze(solved.session, store.facts(frozen)["intake"])
        if isinstance(solved.result, Trading):
            solved = replace(solved, result=_with_live_times(solved.result, store, self.day))
        figures = profile(session, solved.result.tables)
        stored = store.put_result(frozen, solved.result, settings, solved.incidents, profile=figures)
        days = (self.day - timedelta(days=back) for back in range(1, int(settings.history_days) + 1))
        known = (store.current_if_sound(day, self.name) for day in days)
        recent = [day["profile"] for day in known if day and day["header"]["demo"] == session.header.demo]
        findings = expect_like_history(figures, recent, settings)
        own = expect_result(session, solved.result) if isinstance(solved.result, Result) else []
        self._report_implausible("The result", [*own, *findings])
        return StoredSolution(stored, session, solved.result, findings, own)

    def check(self, solution: Ref) -> dict[str, list[str]]:
        """Store the verdict, and return each check's violations."""
        found = violations(self.store, solution)
        broken = [violation for name, listed in found.items() if name != TIE_RULES for violation in listed]
        self.store.put_verdict(solution, broken)
        if broken:
            self.alert("validation", "; ".join(broken))
        return found

    def publish(self, solution: Ref) -> Ref:
        """The store refuses a result that has no passing verdict. The alerts whose cause this corrects are closed."""
        store, header = self.store, self.store.header(solution)
        with store.lock(f"publishing-{self.day}"), self._alerting("validation", Refused):
            store.require_verdict(solution)
            make_way(self.intake, solution)
            revision = store.publish(solution, write_publication)
        if self.name == CONTINUOUS:
            StoredCheckpoints(store, self.day).discard()
        else:
            watch_limits(store, header, store.load_result(solution)["prices"]["price"])
        incidents, still_true = store.incidents(solution), []
        if incidents:
            still_true = ["The result is degraded.\n" + "\n".join(map(str, incidents))]
            self.alert("fallback", still_true[0])
        due = moment(self.day, settings_for(header).results_due)
        if self.intake.options.live and revision.name == "0001" and now() > due:
            self._raise(late_alert(self.day, self.name, header.demo))
        corrected = ["no result", "validation", "deadline", "damage", "fallback", *["contract"] * (not incidents)]
        unknown = any("are not all known" in each for each in store.facts(store.provenance(solution)[0])["warnings"])
        Alerts(store).close([*corrected, *["stale"] * (not unknown)], self.day, self.name, but=still_true)
        return revision

    def alert(self, kind: str, message: str) -> None:
        self._raise(Alert(kind, self.day, self.name, message, self.intake.is_demo))

    def _report_implausible(self, what: str, findings: list[Finding]) -> None:
        said = [f"{what} is implausible. {words}"] if (words := unmet(findings)) else []
        for message in said:
            self.alert("implausible", message)
        Alerts(self.store).close(["implausible"], self.day, self.name, but=said, starting=what)

    @contextmanager
    def _alerting(self, kind: str, failure: type[Exception]) -> Iterator[None]:
        try:
            yield
        except failure as error:
            self.alert(kind, str(error))
            raise

    def _raise(self, alert: Alert) -> None:
        self._warn(f"Alert, {alert.title}. {alert.message}")
        raise_alert(self.store, alert)


def _with_live_times(result: Trading, store: Store, day: date) -> Trading:
    """Where the day was traded live, Annex 4's times are those that were measured then."""
    timings = {**result.summary.timings_s, **ServedRecord(store, day).timings()}
    sent = (store.folder(day, CONTINUOUS) / "post_coupling").glob(f"[0-9]*/{MANIFEST}")
    if delays := [delay for path in sent if (delay := read_json_if_sound(path).get("delay_s")) is not None]:
        timings["post_coupling_delay"] = max(delays)
    return replace(result, summary=replace(result.summary, timings_s=timings))
