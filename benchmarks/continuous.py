"""Continuous trading's figures, beside the plain matcher.

python -m benchmarks.continuous [speed] [scale] [audit] [constrained]
"""

import shutil
import statistics
import sys
from pathlib import Path

import polars as pl

from benchmarks.measuring import SHARED, WORK, Measurement, measure

EVENTS = 2_000_000


def session(events: int) -> Path:
    folder = WORK / f"intraday-{events}"
    if not (folder / "events.csv").exists():
        measure(sys.executable, SHARED / "tools/make_intraday.py", folder, "--events", events)
    return folder


def match(folder: Path, repeats: int = 1) -> Measurement:
    runs = [
        measure(sys.executable, "-m", "pipelines", "match", folder, "--out", WORK / "trades") for _ in range(repeats)
    ]
    return Measurement(
        statistics.median(run.seconds for run in runs), max(run.gigabytes for run in runs), runs[0].output
    )


def told(events: int, run: Measurement) -> str:
    return f"{events:,} events in {run.seconds:.1f} s, {events / run.seconds:,.0f} a second, {run.gigabytes:.2f} GB"


def speed() -> None:
    ours = match(session(EVENTS), 5)
    plain = measure(sys.executable, "-m", "benchmarks.plain_matcher", session(EVENTS), WORK / "plain.csv")
    print(f"coupling match: {told(EVENTS, ours)}\nplain matcher:  {told(EVENTS, plain)}")
    print(f"ratio: {plain.seconds / ours.seconds:.0f}")


def scale() -> None:
    for events in (EVENTS // 10, EVENTS, EVENTS * 10):
        print(told(events, match(session(events))))


def audit() -> None:
    match(session(EVENTS))
    run = measure(sys.executable, "-m", "pipelines", "verify", session(EVENTS), WORK / "trades")
    print(f"coupling verify: {told(EVENTS, run)}")


def constrained() -> None:
    """Every fifth line loses 2%, and every fifth other has a ramp, so that many trades need the linear program."""
    plain, folder = session(EVENTS // 10), WORK / "intraday-constrained"
    shutil.copytree(plain, folder, dirs_exist_ok=True)
    number, lines = pl.int_range(pl.len()) % 5, pl.read_csv(plain / "lines.csv")
    ramp = pl.when(number == 1).then(150)
    lines.with_columns(loss=(number == 0) * 0.02, ramp_up=ramp, ramp_down=ramp).write_csv(folder / "lines.csv")
    print(f"with losses and ramps: {told(EVENTS // 10, match(folder))}")


if __name__ == "__main__":
    measure(sys.executable, "-m", "solvers.continuous.loading")
    for part in (speed, scale, audit, constrained):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
