"""Take a delivery day through Dagster, in this process."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import dagster as dg

from assets.sources import AlreadyRead
from market.session import Session
from pipelines.definitions import JOB, build_definitions
from pipelines.environment import dagster_home
from solvers.progress import Watcher
from sql.store import Ref, Store


@dataclass(frozen=True)
class DayOutcome:
    """`result` and `revision` are None if the day was not published, and `problems` then says why."""

    day: date
    result: Ref | None
    revision: Ref | None
    problems: list[str]
    warnings: list[str]


def run_day(
    store: Store, session: Session, limits: dict[str, Any] | None = None, watcher: Watcher | None = None
) -> DayOutcome:
    """`limits` is the solution asset's configuration."""
    day = session.header.delivery_day
    store.refuse_demo_over_real(session.header)
    store.create()
    job = build_definitions(store, AlreadyRead(session), [day], watcher).resolve_job_def(JOB)
    config = {
        "ops": {"sdac_solution": {"config": limits or {}}},
        "loggers": {"console": {"config": {"log_level": "CRITICAL"}}},
    }
    with dg.DagsterInstance.from_config(str(dagster_home(store.root))) as instance:
        run = job.execute_in_process(config, instance, day.isoformat(), raise_on_error=False)
    unmet = [check for check in run.get_asset_check_evaluations() if not check.passed and "unmet" in check.metadata]
    said = {
        severity: [str(c.metadata["unmet"].value) for c in unmet if c.severity == severity]
        for severity in dg.AssetCheckSeverity
    }
    warnings = [*session.warnings, *said[dg.AssetCheckSeverity.WARN]]
    if run.success:
        return DayOutcome(
            day, run.output_for_node("sdac_validation"), run.output_for_node("sdac_publication"), [], warnings
        )
    problems = said[dg.AssetCheckSeverity.ERROR] or [_cause(event) for event in run.get_step_failure_events()]
    return DayOutcome(day, None, None, problems or ["The run was interrupted."], warnings)


def _cause(event: dg.DagsterEvent) -> str:
    failure = event.step_failure_data
    if failure.user_failure_data and failure.user_failure_data.description:
        return failure.user_failure_data.description
    error = failure.error and (failure.error.cause or failure.error)
    return f"{event.step_key} failed: {error.message.strip() if error else 'no cause given'}"
