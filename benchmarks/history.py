"""Backfills, and the indicators over years of history. `growth` needs the store that `year` leaves.

python -m benchmarks.history [italy] [scenario] [year] [indicators] [growth]
"""

import shutil
import statistics
import sys
from datetime import date, timedelta

import polars as pl

from benchmarks.measuring import SHARED, WORK, Measurement, measure
from market.calendar import days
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


def scenario() -> None:
    """Italy as one bidding zone, against the backfill of the same days."""
    inbox, store, out, file = SHARED / "data/gme", fresh("italy"), fresh("one-italy"), WORK / "one-italy.toml"
    backfill = coupling("run", "--inbox", inbox, "--store", store)
    zones = pl.read_csv(inbox / "2025-04-01/zones.csv")["zone"].to_list()
    file.write_text(f'name = "One Italy"\n[[change]]\nmerge = {zones}\n')
    run = coupling("scenario", file, "2025-04-01", "2025-04-10", "--store", store, "--out", out)
    price = pl.col("scenario")
    spreads = pl.read_csv(f"{out}/prices.csv").group_by("delivery_day", "period").agg(price.max() - price.min())
    print(f"Ten Italian days as one zone: {run.seconds:.1f} s, {run.seconds / backfill.seconds:.2f} of their backfill")
    print(f"  the zones' prices differ by at most {spreads.select(price.max()).item():.2f} EUR/MWh")


def year() -> None:
    run = coupling("run", YEAR[0], YEAR[-1], "--store", fresh(STORE.name))
    print(f"365 demo days: {run.seconds / 60:.1f} minutes, {run.seconds / 365:.1f} s a day")
    print(
        f"  running it again, with nothing to do: {coupling('run', YEAR[0], YEAR[-1], '--store', STORE).seconds:.1f} s"
    )


def three_years() -> Store:
    """A week of demo days, whose folders are copied to every other date. The views take a day from its folder."""
    store, week = Store(WORK / "three-years"), YEAR[-7:]
    coupling("run", week[0], week[-1], "--store", store.root, "--no-reports")
    for number, day in enumerate(days(YEAR[0] - timedelta(731), week[0] - timedelta(1))):
        if not (home := store.root / "sessions" / str(day)).exists():
            unread = shutil.ignore_patterns("public", "nemo", "tso")
            shutil.copytree(home.with_name(str(week[number % 7])), home, ignore=unread)
    return store


def indicators() -> None:
    store = three_years()
    shutil.rmtree(store.root / "indicators", ignore_errors=True)
    (store.root / "history.duckdb").unlink(missing_ok=True)
    command = "report", "--as-of", YEAR[-1] + timedelta(1), "--store", store.root, "--out", WORK / "report"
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
    for part in (italy, scenario, year, indicators, growth):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
