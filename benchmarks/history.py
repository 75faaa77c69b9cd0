"""Backfills, and the indicators over years of history. The last two need the store that `year` leaves.

python -m benchmarks.history [italy] [year] [indicators] [growth]
"""

import shutil
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import date, timedelta
from multiprocessing import get_context

import polars as pl

from benchmarks.measuring import SHARED, WORK, Measurement, measure
from market.calendar import day_minutes, day_start, days
from market.session import SESSION_NAMES
from sql.store import Store

YEAR, STORE = days(date(2025, 10, 1), date(2026, 9, 30)), WORK / "year"


def coupling(*arguments: object) -> Measurement:
    return measure(sys.executable, "-m", "pipelines", *arguments)


def fresh(name: str) -> object:
    shutil.rmtree(WORK / name, ignore_errors=True)
    return WORK / name


def italy() -> None:
    for workers in (2, 1):
        run = coupling("run", "--inbox", SHARED / "data/gme", "--store", fresh("italy"), "--workers", workers)
        print(f"Ten Italian days, {workers} at a time: {run.seconds / 10:.1f} s a day, start-up included")


def year() -> None:
    run = coupling("run", YEAR[0], YEAR[-1], "--store", fresh(STORE.name))
    print(f"365 demo days: {run.seconds / 60:.1f} minutes, {run.seconds / 365:.1f} s a day")
    print(
        f"  running it again, with nothing to do: {coupling('run', YEAR[0], YEAR[-1], '--store', STORE).seconds:.1f} s"
    )


def store_as(day: date) -> None:
    """The sessions of a stored day of the same length, moved to another date without solving them again."""
    store, alike = Store(STORE), [each for each in YEAR if day_minutes(each) == day_minutes(day)]
    source = alike[(day - YEAR[0]).days % len(alike)]
    later = pl.col(pl.Datetime) + (day_start(day) - day_start(source))
    for name in SESSION_NAMES:
        made = store.published(source, name, "result")
        (frozen, settings), result = store.provenance(made), store.load_result(made)
        session = store.load_session(frozen)
        session, result = (
            replace(each, tables={key: rows.with_columns(later) for key, rows in each.tables.items()})
            for each in (session, result)
        )
        copy = store.put_result(
            store.freeze(replace(session, header=replace(session.header, delivery_day=day))), result, settings
        )
        store.put_verdict(copy, [])
        store.publish(copy, lambda *_: [])


def indicators() -> None:
    earlier = [day for day in days(YEAR[0] - timedelta(731), YEAR[0]) if not Store(STORE).current(day, "SIDC")]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        list(pool.map(store_as, earlier, chunksize=20))
    shutil.rmtree(STORE / "indicators")
    command = "report", "--as-of", YEAR[-1] + timedelta(1), "--store", STORE, "--out", WORK / "report"
    cold, warm = coupling(*command), [coupling(*command) for _ in range(3)]
    seconds = statistics.median(run.seconds for run in warm)
    print(f"Three years, all indicators and reports: {seconds:.1f} s, {max(run.gigabytes for run in warm):.2f} GB")
    print(f"  with each day's indicators computed afresh: {cold.seconds:.1f} s, {cold.gigabytes:.2f} GB")


def growth() -> None:
    """The same days, one run after the other, so that the machine's own changes of speed count for little."""
    first = date.fromisoformat(max(path.name for path in (STORE / "sessions").iterdir())) + timedelta(1)
    empty, full = (coupling("run", first, first + timedelta(15), "--store", store) for store in (fresh("empty"), STORE))
    print(
        f"Sixteen more days: {empty.seconds / 16:.1f} s a day in an empty store, "
        f"{full.seconds / 16:.1f} s in the full one"
    )


if __name__ == "__main__":
    for part in (italy, year, indicators, growth):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
