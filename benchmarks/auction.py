"""The auction's figures, beside the flat-LP baseline and iberian-day-ahead-market-simulator.

python -m benchmarks.auction [europe] [scale] [day] [plain] [small] [research] [iberia] [--seed N ...]
"""

import argparse
import json
import shutil
import statistics
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from benchmarks.measuring import ROOT, SHARED, WORK, Measurement, measure

DATA = SHARED / "data"
SIMULATOR = "iberian-day-ahead-market-simulator==0.2.0"


def clear(session: Path, *options: object) -> tuple[Measurement, dict[str, Any]]:
    """Run `coupling clear`, and have the referee accept the result."""
    run = measure(sys.executable, "-m", "pipelines", "clear", session, "--out", WORK / "result", *options)
    measure(sys.executable, SHARED / "tools/referee.py", session, WORK / "result")
    return run, json.loads((WORK / "result/summary.json").read_text())


def europe_session(seed: int, scale: int = 1, weather: str | None = None) -> Path:
    """With a `weather`, Europe as it is coupled in 2026. Without, the plainer session that the baseline solves."""
    folder = WORK / f"europe-{seed}-x{scale}-{weather or 'plain'}"
    maker = ["make_europe_2026.py", "--weather", weather] if weather else ["make_europe.py"]
    if not (folder / "flow_based.csv").exists():
        measure(sys.executable, SHARED / "tools" / maker[0], folder, *maker[1:], "--seed", seed, "--scale", scale)
    return folder


def baseline_s(seed: int) -> float:
    return float(measure(sys.executable, "-m", "benchmarks.flat_lp", europe_session(seed)).output)


def against_known(folder: str, answers: str) -> None:
    for case, known in pl.read_csv(DATA / folder / answers).rows():
        run, summary = clear(DATA / folder / case)
        print(
            f"{folder}/{case}: {summary['status']}, {summary['surplus'] - known:+.2f} EUR against {answers}, "
            f"{summary['nodes']} nodes, {run.seconds:.1f} s from start to exit"
        )


def iberia() -> None:
    session = DATA / "omie/2025-06-21"
    runs = [clear(session) for _ in range(5)]
    ours = statistics.median(run.seconds for run, _ in runs)
    prices = pl.read_csv(WORK / "result/prices.csv").join(
        pl.read_csv(session / "published/prices.csv"), on=["zone", "period"]
    )
    exact = ((prices["price_rounded"] - prices["price_right"]).abs() < 0.005).sum()
    print(
        f"Iberia: {ours:.1f} s from start to exit (median of 5), {runs[0][1]['surplus']:,.2f} EUR, {exact} of 48 prices"
    )
    environment = WORK / "simulator"
    if not (environment / "installed").exists():
        measure(sys.executable, "-m", "venv", environment)
        measure(environment / "bin/pip", "install", SIMULATOR, "highspy")
        (environment / "installed").touch()
    theirs = measure(environment / "bin/python", ROOT / "benchmarks/iberian_simulator.py", DATA / "omie")
    print(
        f"{SIMULATOR}: {theirs.seconds:.1f} s ({theirs.seconds / ours:.0f} times ours), "
        f"{theirs.output.split()[-1]} of 48 prices"
    )


def europe(seed: int, weathers: Sequence[str | None]) -> None:
    baseline = baseline_s(seed)
    for weather in weathers:
        run, summary = clear(europe_session(seed, weather=weather), "--time-limit", 120)
        first, bound = summary["time_to_first_solution_s"], summary["upper_bound"]
        gaps = [(bound - summary[name]) / summary[name] for name in ("first_solution_surplus", "surplus")]
        print(
            f"Europe, seed {seed}, {weather or 'plain'}: first solution {first:.1f} s, baseline {baseline:.1f} s, "
            f"ratio {first / baseline:.2f}; gap {gaps[0]:.1e} at first and {gaps[1]:.1e} after 120 s and "
            f"{summary['nodes']} nodes; ended after {run.seconds:.0f} s; {run.gigabytes:.2f} GB",
            flush=True,
        )


def scaling(seed: int) -> None:
    figures = {}
    for scale in (1, 3):
        run, summary = clear(europe_session(seed, scale, "usual"), "--solution-limit", 1)
        first, memory = figures[scale] = summary["time_to_first_solution_s"], run.gigabytes
        print(
            f"Europe, seed {seed}, scale {scale}: first solution {first:.1f} s ({first / figures[1][0]:.1f} times "
            f"scale 1), {memory:.2f} GB ({memory / figures[1][1]:.1f} times)"
        )


def whole_day(seed: int) -> None:
    inbox, store = WORK / "inbox", WORK / "store"
    for folder in (inbox, store):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(europe_session(seed, weather="usual"), inbox / "2026-03-11/SDAC")
    run = measure(sys.executable, "-m", "pipelines", "run", "--inbox", inbox, "--store", store, "--solution-limit", 1)
    print(f"Europe, seed {seed}, through `coupling run` to its report: {run.seconds:.0f} s, {run.gigabytes:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="which parts to run; all by default")
    parser.add_argument("--seed", type=int, nargs="+", default=[1, 2, 3], help="seeds of the Europe session")
    arguments = parser.parse_args()
    parts = {
        "europe": lambda: [europe(seed, ("usual", "sunny", "scarce")) for seed in arguments.seed],
        "scale": lambda: scaling(arguments.seed[0]),
        "day": lambda: whole_day(arguments.seed[0]),
        "plain": lambda: [europe(seed, [None]) for seed in arguments.seed],
        "small": lambda: against_known("small", "optimum.csv"),
        "research": lambda: against_known("research", "best_known.csv"),
        "iberia": iberia,
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    if not SHARED.is_dir():
        print(f"Skipped: the benchmarks' input is in {SHARED}, which is not here.")
        return
    for name in arguments.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
