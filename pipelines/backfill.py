"""Many days at once, each worker process with a run of consecutive days of its own.

A day takes its initial flows from the day before, if that is stored. Consecutive days therefore stay with one worker.
"""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import cache
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import TYPE_CHECKING, Any

from market.faults import BadInput
from operation.alerting import RUN, report_failure
from operation.intake import Intake
from operation.interrupts import NOT_RUN, interrupted, interruptible
from operation.records.staleness import stale_sessions
from pipelines.outcomes import DayOutcome
from pipelines.startup import tune_process
from solvers.progress import Watcher
from sql.alerts import Alerts
from sql.bundles import StoreError

if TYPE_CHECKING:
    from pipelines.runs import Runner


def run_days(
    intake: Intake, days: Sequence[date], workers: int, watcher: Watcher | None = None, reports: bool = False
) -> Iterator[DayOutcome]:
    """Each day's outcome as it ends. Days that are finished come first, and no day's failure stops another.

    A day that ran before the one that it starts from is run again, and has a second outcome.
    With `reports`, each day ends with its indicators and its report.
    """
    store, failed = intake.store, set()
    for outcome in _each_once(intake, days, workers, watcher, reports):
        yield _reported(intake, outcome)
        failed |= {outcome.day} if outcome.problems else set()
    unforced = replace(intake, options=replace(intake.options, force=False))
    stale = (day for day in days if day not in failed and not interrupted() and stale_sessions(store, day))
    yield from (_reported(intake, outcome) for outcome in _in_turn(unforced, days, stale, watcher, reports))


def _each_once(
    intake: Intake, days: Sequence[date], workers: int, watcher: Watcher | None, reports: bool
) -> Iterator[DayOutcome]:
    waiting = []
    for day in days:
        try:
            sessions = intake.source.sessions(day)
            finished = all(intake.is_finished(day, name) for name in sessions)
        except (OSError, StoreError):
            finished = False
        if finished:
            yield DayOutcome(day, unchanged=list(sessions))
        else:
            waiting.append(day)
    if (workers := min(workers, len(waiting))) > 1:
        yield from _in_parallel(intake, waiting, workers, reports)
    else:
        yield from _in_turn(intake, days, waiting, watcher, reports)


def _in_turn(
    intake: Intake, days: Sequence[date], waiting: Iterable[date], watcher: Watcher | None, reports: bool
) -> Iterator[DayOutcome]:
    """Dagster is loaded only if there is a day to run."""

    @cache
    def runner() -> "Runner":
        from pipelines.runs import Runner

        return Runner(intake, days, watcher, reports)

    return (_guarded(lambda day: runner().run(day), day) for day in waiting)


def _guarded(run: Callable[[date], DayOutcome], day: date) -> DayOutcome:
    if interrupted():
        return DayOutcome(day, problems=[f"{day}: {NOT_RUN}"])
    try:
        return run(day)
    except Exception as error:
        known = isinstance(error, BadInput | StoreError | OSError)
        cause = str(error) if known else f"{type(error).__name__}: {str(error).splitlines()[:1]}"
        return DayOutcome(day, problems=[f"{day}: {cause}"], bad_input=isinstance(error, BadInput | StoreError))


def _reported(intake: Intake, outcome: DayOutcome) -> DayOutcome:
    if not outcome.problems:
        Alerts(intake.store).close(["service"], outcome.day, RUN)
    elif not interrupted():
        report_failure(intake.store, outcome.day, "\n".join(outcome.problems), intake.is_demo)
    return outcome


def _work(intake: Intake, days: Sequence[date], parent: Connection, cores: set[int], reports: bool) -> None:
    """Ends when its parent does, at the latest after the day in hand."""
    for thread in Path("/proc/self/task").glob("*") if cores else ():
        os.sched_setaffinity(int(thread.name), cores)
    tune_process()
    from pipelines.runs import Runner

    os.setpgrp()  # Ctrl-C is the parent's to handle
    runner = Runner(intake, days, reports=reports)
    with interruptible(), suppress(EOFError, OSError):
        while True:
            parent.send(_guarded(runner.run, parent.recv()))


def _share_of_cores(worker: int, workers: int) -> set[int]:
    """polars hands every small task to another thread, which takes several times as long if that is on another core."""
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    return set(cores[worker::workers]) if len(cores) == workers else set()


def _in_parallel(intake: Intake, days: list[date], workers: int, reports: bool) -> Iterator[DayOutcome]:
    context, size = multiprocessing.get_context("spawn"), -(-len(days) // workers)
    busy: dict[Any, tuple[Any, deque[date]]] = {}
    started, passed_on = [], False

    def start(own: deque[date]) -> None:
        ours, theirs = context.Pipe()
        process = context.Process(
            target=_work,
            args=(intake, list(own), theirs, _share_of_cores(days.index(own[0]) // size, workers), reports),
        )
        process.start()
        started.append(process)
        theirs.close()
        ours.send(own[0])
        busy[ours] = process, own

    # The workers already keep the cores busy.
    os.environ.setdefault("POLARS_MAX_THREADS", str(max((os.cpu_count() or 1) // workers, 1)))
    try:
        for first in range(0, len(days), size):
            start(deque(days[first : first + size]))
        while busy:
            if interrupted() and not passed_on:
                passed_on = True
                for process, _ in busy.values():
                    process.terminate()
            if not (ready := wait(list(busy), 0.2)):
                continue
            pipe: Any = ready[0]
            process, own = busy[pipe]
            day, alive = own.popleft(), True
            try:
                outcome = pipe.recv()
            except (EOFError, OSError):
                process.join()
                outcome, alive = (
                    DayOutcome(day, problems=[f"{day}: Its process ended with status {process.exitcode}."]),
                    False,
                )
            if alive and own:
                pipe.send(own[0])
            else:
                pipe.close()
                del busy[pipe]
                if own and not passed_on:
                    start(own)
            yield outcome
            if passed_on and not alive:
                yield from (DayOutcome(day, problems=[f"{day}: {NOT_RUN}"]) for day in own)
    finally:
        for process, _ in busy.values():
            os.kill(process.pid, signal.SIGKILL)  # the store is safe against that at any moment
        for process in started:
            process.join()
