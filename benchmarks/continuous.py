"""Continuous trading's figures, beside the plain matcher.

python -m benchmarks.continuous [speed] [scale] [networks]
"""

import statistics
import sys
from pathlib import Path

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


def varied(events: int, kind: str) -> Path:
    folder = session(events).with_name(f"intraday-{events}-{kind}")
    if not folder.exists():
        measure(sys.executable, SHARED / "tools/vary_intraday.py", session(events), folder, "--kind", kind)
    return folder


def networks() -> None:
    """Each kind of day against the plain one, and its audit against its matching."""
    events, plain = EVENTS // 2, match(session(EVENTS // 2), 3)
    for kind in ("plain", "ramps", "losses", "flow-based", "crossed-updates", "failing-fok"):
        folder = session(events) if kind == "plain" else varied(events, kind)
        grows = kind in ("crossed-updates", "failing-fok")
        basis = match(varied(events // 10, kind)) if grows else plain
        run = match(folder, 3 if kind in ("plain", "ramps") else 1)
        audit = measure(sys.executable, "-m", "pipelines", "verify", folder, WORK / "trades")
        print(f"{kind}: {told(events, run)}; {run.seconds / basis.seconds:.1f} times", end=" ")
        print("a tenth of it;" if grows else "the plain day;", end=" ")
        print(f"verify {audit.seconds:.1f} s, {audit.seconds / run.seconds:.1f} times that", flush=True)


if __name__ == "__main__":
    measure(sys.executable, "-m", "solvers.continuous.loading")
    measure(sys.executable, "-m", "solvers.validation.continuous.loading")
    for part in (speed, scale, networks):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
