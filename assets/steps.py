"""Each asset of a session: call its step of `operation.steps`, and report outputs, metadata and checks."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import dagster as dg

from assets import metadata
from market.faults import BadInput
from market.session import CONTINUOUS, SESSION_NAMES
from market.tables.balancing import BALANCING_TABLES
from market.tables.events import CONTINUOUS_NETWORK_TABLES, EVENT_TABLES
from market.tables.inputs import NETWORK_TABLES, ORDER_TABLES
from market.tables.results import Result
from operation.checking import TIE_RULES
from operation.corrections import Refused
from operation.intake import Intake
from operation.steps import SessionRun
from solvers.outcomes import NoResult
from solvers.progress import Watcher, every
from sql.bundles import StoreError
from sql.store import Ref


@dataclass(frozen=True)
class Idle:
    """Passes down a session's assets in place of a reference, so that the later sessions still run."""

    reason: str


NO_INPUT, UNCHANGED = Idle("the day has no input for this session"), Idle("already published, and unchanged")
_OF_A_CHECK = ("asset_key", "check_name", "passed", "severity", "metadata")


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


class Steps:
    """Each yields Dagster's outputs and check results."""

    def __init__(self, context: dg.AssetExecutionContext, session: str, intake: Intake) -> None:
        self._log, self._store, self._names = context.log, intake.store, Names(session)
        self._instance = context.instance
        self._run = SessionRun(intake, date.fromisoformat(context.partition_key), session, context.log.warning)

    def alert(self, kind: str, message: str) -> None:
        self._run.alert(kind, message)

    def gate_closure(self) -> Iterator[Any]:
        run, intake, names, continuous = self._run, self._run.intake, self._names, self._run.name == CONTINUOUS
        network, orders = (
            (CONTINUOUS_NETWORK_TABLES, EVENT_TABLES)
            if continuous
            else (NETWORK_TABLES, (*ORDER_TABLES, *BALANCING_TABLES))
        )
        absent = run.name not in intake.source.sessions(run.day) and not intake.options.live
        if absent or intake.is_finished(run.day, run.name):
            yield from self.idle(NO_INPUT if absent else UNCHANGED, names.capacities, names.orders)
            return
        try:
            submission = run.read()
            session = run.carry_over(submission, run.admit(submission))
            frozen = run.freeze(submission, session)
        except BadInput as error:
            of_orders = [fault for fault in error.faults if fault.table in {table.name for table in orders}]
            yield metadata.contract_check(names.orders, of_orders)
            yield metadata.contract_check(names.capacities, [f for f in error.faults if f not in of_orders])
            raise dg.Failure(str(error), {"bad input": True}, allow_retries=False) from None
        except StoreError as error:
            raise dg.Failure(str(error), {"bad input": True}, allow_retries=False) from None
        for name, tables, findings in zip(
            (names.capacities, names.orders), (network, orders), run.look_over(session), strict=True
        ):
            yield dg.Output(frozen, name, metadata.of_input(session, tables) | {"frozen as": frozen.name})
            yield metadata.contract_check(name, [], (*session.warnings, *map(str, session.incidents)))
            if not continuous:
                yield metadata.plausibility_check(name, findings)

    def solution(self, frozen: Ref, watcher: Watcher | None) -> Iterator[Any]:
        try:
            solved = self._run.solve(frozen, watcher or every(10, lambda progress: self._log.info(str(progress))))
        except NoResult as error:
            raise dg.Failure(str(error), allow_retries=False) from None
        name, session, result = self._names.solution, solved.session, solved.result
        yield dg.Output(solved.stored, name, metadata.of_result(session.header, result) | metadata.of_search(result))
        if isinstance(result, Result):
            yield metadata.plausibility_check(name, solved.plausibility)
        if solved.history:
            yield metadata.plausibility_check(name, solved.history, "history")

    def validation(self, solution: Ref) -> Iterator[Any]:
        started, found = time.perf_counter(), self._run.check(solution)
        header, settings = self._store.header(solution), self._store.provenance(solution)[1]
        shown = metadata.of_verdict(
            header, not any(found[name] for name in found.keys() - {TIE_RULES}), settings, time.perf_counter() - started
        )
        yield dg.Output(solution, self._names.validation, shown)
        for check, listed in found.items():
            unmet = {"unmet": "; ".join(listed)} if listed else {}
            facts = {"result": solution.name} | unmet
            severity = dg.AssetCheckSeverity.WARN if check == TIE_RULES else dg.AssetCheckSeverity.ERROR
            yield dg.AssetCheckResult(
                asset_key=self._names.validation, check_name=check, passed=not listed, severity=severity, metadata=facts
            )

    def publication(self, validated: Ref) -> Iterator[Any]:
        try:
            store, revision = self._store, self._run.publish(validated)
        except Refused as error:
            raise dg.Failure(str(error), allow_retries=False) from None
        shown = metadata.of_result(store.header(validated), store.load_result(validated))
        shown |= metadata.of_incidents(store.incidents(validated))
        place: dict[str, Any] = {"revision": int(revision.name), "folder": dg.MetadataValue.path(store.path(revision))}
        yield dg.Output(revision, self._names.publication, shown | place)

    def idle(self, idle: Idle, *assets: str) -> Iterator[Any]:
        """An unchanged session shows what its published run showed, since the UI goes by the latest event."""
        shown, checks = self._as_published() if idle == UNCHANGED else ({}, [])
        for asset in assets:
            yield dg.Output(idle, asset, shown.get(asset, {}) | {"nothing to do": idle.reason})
            yield from (check for check in checks if check.asset_key == dg.AssetKey(asset))

    def _as_published(self) -> tuple[dict[str, dict[str, Any]], list[dg.AssetCheckResult]]:
        wanted = dg.AssetRecordsFilter(dg.AssetKey(self._names.publication), asset_partitions=[str(self._run.day)])
        kinds = {dg.DagsterEventType.ASSET_MATERIALIZATION, dg.DagsterEventType.ASSET_CHECK_EVALUATION}
        shown, checks = {}, []
        for record in self._instance.fetch_materializations(wanted, limit=1).records:
            for entry in self._instance.all_logs(record.run_id, kinds):
                if made := entry.asset_materialization:
                    shown[made.asset_key.path[0]] = dict(made.metadata)
                else:
                    said = entry.get_dagster_event().asset_check_evaluation_data
                    facts = {name: getattr(said, name) for name in _OF_A_CHECK}
                    checks.append(dg.AssetCheckResult(**facts))
        return shown, checks
