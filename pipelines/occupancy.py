"""What a run holds while it lives: a sign of life, and its turn on its day.

Both are locks in the store, which the operating system releases however the process ends.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date, timedelta
from pathlib import Path

import dagster as dg
from filelock import Timeout

from market.session import SESSION_NAMES
from operation.corrections import live_lock
from operation.intake import Intake
from operation.records.staleness import report_stale
from pipelines.jobs import COMMAND_TAG, FROM_THE_START, INBOX_TAG, JOB, PARTITION
from sql.store import Store

BULK_NICENESS = 10


@contextmanager
def occupying(intake: Intake, run: dg.DagsterRun, instance: dg.DagsterInstance) -> Iterator[None]:
    """Live runs of a day take turns among themselves, and so do the others. A live one never waits for another kind."""
    store, day = intake.store, day_published_by(run)
    with ExitStack() as held:
        sign = store.lock(_sign_of_life(run.run_id))
        held.callback(Path(sign.lock_file).unlink, missing_ok=True)
        held.enter_context(sign)
        if COMMAND_TAG not in run.tags:  # the command has taken its turn already, and is not retried
            instance.add_run_tags(run.run_id, FROM_THE_START)
            if {INBOX_TAG, "dagster/backfill"} & run.tags.keys():
                os.nice(max(BULK_NICENESS - os.nice(0), 0))
            if day:
                held.callback(report_stale, store, [day, day + timedelta(1)])
                held.enter_context(store.lock(live_lock(day) if intake.options.live else day.isoformat()))
        yield


def day_published_by(run: dg.DagsterRun) -> date | None:
    """None for a run that only assesses."""
    sessions = {key.path[0].split("_")[0].upper() for key in run.asset_selection or ()} or {run.job_name.upper()}
    publishes = sessions & {*SESSION_NAMES, JOB.upper()}
    return date.fromisoformat(run.tags[PARTITION]) if publishes and PARTITION in run.tags else None


def is_alive(store: Store, run_id: str) -> bool:
    sign = store.lock(_sign_of_life(run_id))
    if not Path(sign.lock_file).exists():
        return False
    try:
        with sign.acquire(timeout=0):
            return False
    except Timeout:
        return True


def _sign_of_life(run_id: str) -> str:
    return f"run-{run_id}"
