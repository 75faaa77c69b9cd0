"""Stored day-ahead auctions, solved again with a scenario's changes. Nothing is written to the store.

OUT/.days/DAY.KEY/       one day's differences, kept so that a run can resume; KEY is of all that they depend on
"""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, replace
from datetime import date
from multiprocessing import get_context
from pathlib import Path

import polars as pl

from expectations.contracts import admit
from market.differences import Differences, differences
from market.faults import BadInput, Fault
from market.scenarios import Scenario, changed
from market.session import DAY_AHEAD
from solvers.auction.clearing import clear
from solvers.auction.search.limits import Limits
from solvers.outcomes import NoResult
from solvers.validation.validator import validate
from sql.bundles import StoreError, read_json_if_sound, staging, write_json, write_parquet
from sql.store import Ref, Store


@dataclass(frozen=True)
class Solved:
    """`tables` are the differences of the days that have a result, with the swept `value` if there is one."""

    tables: Differences
    notes: list[str]
    failures: list[str]
    demo: bool


@dataclass(frozen=True)
class _Task:
    store: Store
    base: Ref
    scenario: Scenario
    value: float | None
    limits: tuple[float | None, int | None, int | None]
    out: Path

    @property
    def name(self) -> str:
        return str(self.base.day) + ("" if self.value is None else f" at {self.value:g}")

    @property
    def folder(self) -> Path:
        changes = [change.at(self.value) for change in self.scenario.changes]
        whole = [
            (replace(each, append=None), None if each.append is None else each.append.write_csv()) for each in changes
        ]
        key = hashlib.sha256(repr((whole, self.base.name, self.limits)).encode()).hexdigest()[:16]
        return self.out / ".days" / f"{self.base.day}.{key}"


def solve_scenario(
    store: Store,
    scenario: Scenario,
    days: Sequence[date],
    out: Path,
    limits: tuple[float | None, int | None, int | None],
    workers: int,
    tell: Callable[[str], None],
) -> Solved:
    """No day's failure stops another. `BadInput` if a change matches no row on any of the days."""
    bases = [ref for day in days if (ref := store.published(day, DAY_AHEAD, "result"))]
    if not bases:
        raise BadInput([Fault(str(store.root), f"it holds no {DAY_AHEAD} from {days[0]} to {days[-1]}")])
    values: Sequence[float | None] = scenario.sweep[1] if scenario.sweep else [None]
    _refuse_idle_changes(store, scenario, bases, values[0])
    tasks = [_Task(store, base, scenario, value, limits, out) for base in bases for value in values]
    waiting, failures = [task for task in tasks if _notes(task) is None], []
    if len(waiting) < len(tasks):
        tell(f"{len(tasks) - len(waiting)} of {len(tasks)} are kept from an earlier run.")
    for count, (task, failure) in enumerate(_solving(waiting, workers), len(tasks) - len(waiting) + 1):
        tell(f"[{count}/{len(tasks)}] {task.name}{': no result' if failure else ''}")
        failures += [f"{task.name}: {failure}"] if failure else []
    done = [task for task in tasks if _notes(task) is not None]
    notes = [f"{task.base.day}: {note}" for task in done for note in _notes(task) or ()]
    absent = sorted(set(days).difference(base.day for base in bases))
    notes += [f"{len(absent)} of the days are not stored, such as {absent[0]}."] if absent else []
    return Solved(
        _gathered(done), list(dict.fromkeys(notes)), sorted(failures), any(store.header(b).demo for b in bases)
    )


def _refuse_idle_changes(store: Store, scenario: Scenario, bases: list[Ref], value: float | None) -> None:
    idle: dict[int, str] | None = None
    for base in bases:
        try:
            unmatched = changed(store.load_session(store.provenance(base)[0]), scenario, value).unmatched
        except StoreError:
            continue
        if not (idle := {number: cause for number, cause in unmatched.items() if idle is None or number in idle}):
            return
    if idle:
        raise BadInput(Fault(scenario.label, f"change {number}: {cause}") for number, cause in idle.items())


def _notes(task: _Task) -> list[str] | None:
    """None unless the task is done."""
    return read_json_if_sound(task.folder / "done.json").get("notes")


def _solving(tasks: list[_Task], workers: int) -> Iterator[tuple[_Task, str]]:
    if (workers := min(workers, len(tasks))) <= 1:
        yield from ((task, _solve(task)) for task in tasks)
        return
    os.environ.setdefault("POLARS_MAX_THREADS", str(max((os.cpu_count() or 1) // workers, 1)))
    pool = ProcessPoolExecutor(workers, get_context("spawn"))
    try:
        running = {pool.submit(_solve, task): task for task in tasks}
        yield from ((running[future], future.result()) for future in as_completed(running))
    finally:
        pool.shutdown(cancel_futures=True)


def _solve(task: _Task) -> str:
    """Returns why there is no result, or nothing."""
    store = task.store
    try:
        frozen, settings = store.provenance(task.base)
        stored, base = store.load_session(frozen), store.load_result(task.base)
        edited = changed(stored, task.scenario, task.value)
        try:
            session = admit(edited.draft, allow_gaps=bool(stored.incidents))
        except BadInput as error:
            raise BadInput(map(edited.located, error.faults)) from None
        result = clear(session, Limits.by_default(settings, *task.limits), settings)
        if violations := validate(session, result, settings).violations:
            raise NoResult(f"The result did not pass the validator: {violations[0]}")
    except (BadInput, NoResult, StoreError) as error:
        return str(error)
    notes = [f"change {number} does nothing on this day, since {cause}." for number, cause in edited.unmatched.items()]
    notes += [
        f"the stored result is degraded ({each.kind}), and the scenario starts from that." for each in stored.incidents
    ]
    with staging(task.folder.parent) as folder:
        for name, rows in differences(session.header, base, result, task.scenario.successors).items():
            write_parquet(folder / f"{name}.parquet", rows)
        write_json(folder / "done.json", {"notes": notes})
        shutil.rmtree(task.folder, ignore_errors=True)
        folder.rename(task.folder)
    return ""


def _gathered(tasks: list[_Task]) -> Differences:
    parts: dict[str, list[pl.DataFrame]] = {}
    for task in tasks:
        for path in sorted(task.folder.glob("*.parquet")):
            rows = pl.read_parquet(path, glob=False, hive_partitioning=False)
            parts.setdefault(path.stem, []).append(
                rows if task.value is None else rows.with_columns(value=float(task.value))
            )
    return {name: pl.concat(frames) for name, frames in parts.items()}
