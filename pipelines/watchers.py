"""Sensors on the runs themselves: a killed run is failed, and a failed one raises an alert. Dagster retries it."""

import json
import time
from datetime import date
from typing import Any

import dagster as dg

from market.calendar import now
from operation.alerting import report_failure
from operation.sources import Inbox, Source
from pipelines.jobs import COMMAND_TAG, FROM_THE_START, PARTITION
from pipelines.occupancy import is_alive
from sql.store import Store

RUNNING = dg.DefaultSensorStatus.RUNNING
# How long a run may show no sign of life. One that is starting has yet to load the code, or to find a free worker.
SILENCE_S = {dg.DagsterRunStatus.STARTING: 180, dg.DagsterRunStatus.STARTED: 20, dg.DagsterRunStatus.CANCELING: 20}
KILLED = "Its process has ended without a word, as it does when it is killed or its machine stops."


def watchers(store: Store, source: Source) -> list[dg.SensorDefinition]:
    demo = not isinstance(source, Inbox)

    @dg.sensor(minimum_interval_seconds=10, default_status=RUNNING)
    def killed_runs(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Fails each run whose process is gone."""
        instance, before, silent = context.instance, json.loads(context.cursor or "{}"), {}
        for run in instance.get_runs(dg.RunsFilter(statuses=list(SILENCE_S))):
            if not _is_ours(run, context.code_location_origin) or is_alive(store, run.run_id):
                continue
            key = f"{run.run_id} {run.status.value}"
            silent[key] = before.get(key, time.time())
            if time.time() - silent[key] < SILENCE_S[run.status]:
                continue
            if run.status == dg.DagsterRunStatus.CANCELING:
                instance.report_run_canceled(run, KILLED)
                continue
            instance.add_run_tags(run.run_id, FROM_THE_START)
            instance.report_run_failed(run, KILLED)
            if COMMAND_TAG in run.tags:  # no failure sensor sees those
                report_failure(store, _day_of(run), f"A 'coupling run' did not finish. {KILLED} Run it again.", demo)
        return dg.SensorResult(cursor=json.dumps(silent))

    @dg.run_failure_sensor(minimum_interval_seconds=10, default_status=RUNNING)
    def failed_runs(context: dg.RunFailureSensorContext) -> None:
        """Raises an alert for each failed run whose steps have not."""
        run = context.dagster_run
        sequel = "It is tried again." if run.tags.get("dagster/will_retry") == "true" else "It is not tried again."
        cause = f"Run {run.run_id[:8]} of {run.job_name} failed. {context.failure_event.message} {sequel}"
        report_failure(store, _day_of(run), cause, demo)

    return [killed_runs, failed_runs]


def _is_ours(run: dg.DagsterRun, location: Any) -> bool:
    """Other code may share this Dagster instance."""
    if run.remote_job_origin is None:
        return COMMAND_TAG in run.tags
    return bool(location) and run.remote_job_origin.location_name == location.location_name


def _day_of(run: dg.DagsterRun) -> date:
    return date.fromisoformat(run.tags[PARTITION]) if PARTITION in run.tags else now().date()
