"""Take delivery days through Dagster, in this process."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import date
from functools import cache

import dagster as dg

from assets.indicators import OF_A_DAY
from assets.steps import assets_from
from market.session import SESSION_NAMES
from operation.intake import Intake
from pipelines.definitions import build_definitions
from pipelines.instance import open_instance
from pipelines.jobs import COMMAND_TAG, JOB, run_config
from pipelines.outcomes import DayOutcome
from solvers.progress import Watcher

TAGS = {COMMAND_TAG: "true", "dagster/max_retries": "0"}


class Runner:
    def __init__(
        self, intake: Intake, days: Sequence[date], watcher: Watcher | None = None, reports: bool = False
    ) -> None:
        self._intake, self._instance = intake, open_instance(intake.store)
        self._reports = reports
        job = build_definitions(intake.store, intake.source, days, watcher).resolve_job_def(JOB)
        self._job_for = cache(lambda names: job.get_subset(asset_selection={dg.AssetKey(name) for name in names}))

    def run(self, day: date) -> DayOutcome:
        """Sessions that the day lacks are not run at all, nor are those before the first that has changed."""
        intake = self._intake
        with intake.store.lock(day.isoformat()):
            sessions = list(intake.source.sessions(day))
            first = next((n for n, name in enumerate(sessions) if not intake.is_finished(day, name)), len(sessions))
            if first == len(sessions):
                return DayOutcome(day, unchanged=sessions)
            before = {name: intake.store.current_if_sound(day, name).get("revision") for name in sessions}
            config = run_config(**asdict(intake.options) | {"admit": list(intake.options.admit)}) | {
                "loggers": {"console": {"config": {"log_level": "CRITICAL"}}}
            }
            job = self._job_for((*assets_from(sessions[first], sessions[-1]), *OF_A_DAY * self._reports))
            run = job.execute_in_process(config, self._instance, day.isoformat(), raise_on_error=False, tags=TAGS)
            after = {name: intake.store.current_if_sound(day, name).get("revision") for name in sessions}
        published = [name for name in sessions if after[name] not in (None, before[name])]
        unchanged = [name for name in sessions if name not in published] if run.success else sessions[:first]
        return DayOutcome(day, published, unchanged, *self._said(run, day, published), _comparisons(run))

    def _said(
        self, run: dg.ExecuteInProcessResult, day: date, published: list[str]
    ) -> tuple[list[str], list[str], bool]:
        def named(asset: str, text: object) -> str:
            session = asset.split("_")[0].upper()
            return f"{session} {day}: {text}" if session in SESSION_NAMES else f"{day}: {text}"

        store, said = self._intake.store, {severity: list[str]() for severity in dg.AssetCheckSeverity}
        for check in run.get_asset_check_evaluations():
            if not check.passed and "unmet" in check.metadata:
                said[check.severity].append(named(check.asset_key.path[0], check.metadata["unmet"].value))
        warnings = said[dg.AssetCheckSeverity.WARN]
        for result in filter(None, (store.published(day, name, "result") for name in published)):
            notes = [*store.facts(store.provenance(result)[0])["warnings"], *store.incidents(result)]
            warnings += [named(result.session, note) for note in notes]
        failures = run.get_step_failure_events()
        problems = said[dg.AssetCheckSeverity.ERROR] or [named(str(e.step_key), _cause(e)) for e in failures]
        given = [event.step_failure_data.user_failure_data for event in failures]
        bad_input = any(data and "bad input" in data.metadata for data in given)
        return problems or ([] if run.success else [f"{day}: The run was interrupted."]), warnings, bad_input


def _comparisons(run: dg.ExecuteInProcessResult) -> list[str]:
    made = (event.materialization for event in run.get_asset_materialization_events())
    shown = next((each.metadata for each in made if each.asset_key.path == [OF_A_DAY[2]]), {})
    return [f"{name} against what was published. {shown[name].value}" for name in SESSION_NAMES if name in shown]


def _cause(event: dg.DagsterEvent) -> str:
    failure = event.step_failure_data
    if failure.user_failure_data and failure.user_failure_data.description:
        return failure.user_failure_data.description
    error = failure.error and (failure.error.cause or failure.error)
    return f"{event.step_key} failed: {error.message.strip() if error else 'no cause given'}"
