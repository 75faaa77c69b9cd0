"""What each step of a session does: gate closure, solution, validation and publication."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import dagster as dg

from assets import metadata
from assets.checking import violations
from assets.intake import Intake
from assets.solving import solve
from expectations.history import expect_like_history, profile
from expectations.suites import expect_capacities, expect_orders, expect_result
from formats.publication import write_publication
from market.balancing_tables import BALANCING_TABLES
from market.calendar import MARKET_TIME, now
from market.events import CONTINUOUS_NETWORK_TABLES, EVENT_TABLES
from market.faults import BadInput
from market.incidents import Alert
from market.inputs import NETWORK_TABLES, ORDER_TABLES
from market.results import Result
from market.session import CONTINUOUS, SESSION_NAMES, Header
from market.settings import settings_for
from market.timetable import moment
from solvers.outcomes import NoResult
from solvers.progress import Watcher, every
from sql.alerts import Alerts
from sql.bundles import StoreError
from sql.store import Ref


@dataclass(frozen=True)
class Idle:
    """Passes down a session's assets in place of a reference, so that the later sessions still run."""

    reason: str


NO_INPUT, UNCHANGED = Idle("the day has no input for this session"), Idle("already published, and unchanged")


class Names:
    """The assets of one session, such as `sdac_orders` and `sidc_trades`."""

    def __init__(self, session: str) -> None:
        middle = ("events", "trades") if session == CONTINUOUS else ("orders", "solution")
        self.all = [f"{session.lower()}_{noun}" for noun in ("capacities", *middle, "validation", "publication")]
        self.capacities, self.orders, self.solution, self.validation, self.publication = self.all


def assets_from(first: str, last: str) -> list[str]:
    """The sessions in between pass the run on, so they are among them even if they have no input."""
    chain = SESSION_NAMES[SESSION_NAMES.index(first) : SESSION_NAMES.index(last) + 1]
    return [asset for session in chain for asset in Names(session).all]


def late_alert(day: date, session: str, demo: bool) -> Alert:
    due = moment(day, settings_for(Header(day, session)).results_due).astimezone(MARKET_TIME)
    return Alert("deadline", day, session, f"It was not published by {due:%Y-%m-%d %H:%M %Z}.", demo)


class Steps:
    """Each yields Dagster's outputs and check results. Whatever stops a session is also stored as an alert."""

    def __init__(self, context: dg.AssetExecutionContext, session: str, intake: Intake) -> None:
        self._log, self._day, self._session = context.log, date.fromisoformat(context.partition_key), session
        self._intake, self._store, self._names = intake, intake.store, Names(session)

    def alert(self, kind: str, message: str) -> None:
        self._raise(Alert(kind, self._day, self._session, message, self._intake.is_demo))

    def gate_closure(self) -> Iterator[Any]:
        """One step stores capacities and orders, so that a fault in either leaves the history as it was."""
        intake, names, continuous = self._intake, self._names, self._session == CONTINUOUS
        network, orders = (
            (CONTINUOUS_NETWORK_TABLES, EVENT_TABLES)
            if continuous
            else (NETWORK_TABLES, (*ORDER_TABLES, *BALANCING_TABLES))
        )
        absent = self._session not in intake.source.sessions(self._day) and not intake.options.live
        if absent or intake.is_finished(self._day, self._session):
            yield from self.idle(NO_INPUT if absent else UNCHANGED, names.capacities, names.orders)
            return
        try:
            session, facts = intake.take(self._day, self._session, self._log.warning)
            frozen = self._store.freeze(session, facts)
        except BadInput as error:
            of_orders = [fault for fault in error.faults if fault.table in {table.name for table in orders}]
            yield metadata.contract_check(names.orders, of_orders)
            yield metadata.contract_check(names.capacities, [f for f in error.faults if f not in of_orders])
            self.alert("contract", str(error))
            raise dg.Failure(str(error), {"bad input": True}, allow_retries=False) from None
        except StoreError as error:
            raise dg.Failure(str(error), {"bad input": True}, allow_retries=False) from None
        for name, tables, expect in (
            (names.capacities, network, expect_capacities),
            (names.orders, orders, expect_orders),
        ):
            yield dg.Output(frozen, name, metadata.of_input(session, tables) | {"frozen as": frozen.name})
            yield metadata.contract_check(name, [], (*session.warnings, *map(str, session.incidents)))
            if not continuous:
                yield metadata.plausibility_check(name, expect(session))

    def solution(self, frozen: Ref, watcher: Watcher | None) -> Iterator[Any]:
        store, name, started = self._store, self._names.solution, time.perf_counter()
        session = store.load_session(frozen)
        settings, logger = settings_for(session.header), every(10, lambda progress: self._log.info(str(progress)))
        try:
            solved = solve(session, settings, self._intake.options, watcher or logger, time.perf_counter() - started)
        except NoResult as error:
            self.alert("no result", str(error))
            raise dg.Failure(str(error), allow_retries=False) from None
        if solved.session is not session:
            session, frozen = solved.session, store.freeze(solved.session, store.facts(frozen)["intake"])
        result, figures = solved.result, profile(session, solved.result.tables)
        stored = store.put_result(frozen, result, settings, solved.incidents, profile=figures)
        yield dg.Output(stored, name, metadata.of_result(session.header, result) | metadata.of_search(result))
        if isinstance(result, Result):
            yield metadata.plausibility_check(name, expect_result(session, result))
        days = (self._day - timedelta(days=back) for back in range(1, int(settings.history_days) + 1))
        known = (store.current(day, self._session) for day in days)
        recent = [day["profile"] for day in known if day and day["header"]["demo"] == session.header.demo]
        if findings := expect_like_history(figures, recent, settings):
            yield metadata.plausibility_check(name, findings, "history")
            if unmet := metadata.unmet(findings):
                self.alert("implausible", unmet)

    def validation(self, solution: Ref) -> Iterator[Any]:
        started, found = time.perf_counter(), violations(self._store, solution)
        broken = [violation for listed in found.values() for violation in listed]
        self._store.put_verdict(solution, broken)
        if broken:
            self.alert("validation", "; ".join(broken))
        header, settings = self._store.header(solution), self._store.provenance(solution)[1]
        shown = metadata.of_verdict(header, not broken, settings, time.perf_counter() - started)
        yield dg.Output(solution, self._names.validation, shown)
        for check, listed in found.items():
            unmet = {"unmet": "; ".join(listed)} if listed else {}
            facts = {"result": solution.name} | unmet
            yield dg.AssetCheckResult(
                asset_key=self._names.validation, check_name=check, passed=not listed, metadata=facts
            )

    def publication(self, validated: Ref) -> Iterator[Any]:
        store, header = self._store, self._store.header(validated)
        revision = store.publish(validated, write_publication)
        incidents = store.incidents(validated)
        if incidents:
            self.alert("fallback", "The result is degraded.\n" + "\n".join(map(str, incidents)))
        due = moment(self._day, settings_for(header).results_due)
        if self._intake.options.live and revision.name == "0001" and now() > due:
            self._raise(late_alert(self._day, self._session, header.demo))
        shown = metadata.of_result(header, store.load_result(validated)) | metadata.of_incidents(incidents)
        place: dict[str, Any] = {"revision": int(revision.name), "folder": dg.MetadataValue.path(store.path(revision))}
        yield dg.Output(revision, self._names.publication, shown | place)

    def idle(self, idle: Idle, *assets: str) -> Iterator[Any]:
        return (dg.Output(idle, asset, {"nothing to do": idle.reason}) for asset in assets)

    def _raise(self, alert: Alert) -> None:
        self._log.warning(f"Alert, {alert.title}. {alert.message}")
        Alerts(self._store).raise_once(alert)
