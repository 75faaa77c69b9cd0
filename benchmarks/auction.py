"""The auction's figures, beside the flat-LP baseline and iberian-day-ahead-market-simulator.

python -m benchmarks.auction [small] [research] [iberia] [europe] [scale] [--seed N ...]
"""

import argparse
import json
import statistics
import sys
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


def europe_session(seed: int, scale: int = 1) -> Path:
    folder = WORK / f"europe-{seed}-x{scale}"
    if not (folder / "flow_based.csv").exists():
        measure(sys.executable, SHARED / "tools/make_europe.py", folder, "--seed", seed, "--scale", scale)
    return folder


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


def europe(seed: int) -> None:
    session = europe_session(seed)
    baseline = float(measure(sys.executable, "-m", "benchmarks.flat_lp", session).output)
    run, summary = clear(session, "--time-limit", 120)
    first, bound = summary["time_to_first_solution_s"], summary["upper_bound"]
    gaps = [(bound - summary[name]) / summary[name] for name in ("first_solution_surplus", "surplus")]
    print(
        f"Europe, seed {seed}: first solution {first:.1f} s, baseline {baseline:.1f} s, ratio {first / baseline:.2f}; "
        f"gap {gaps[0]:.1e} at first and {gaps[1]:.1e} after 120 s and {summary['nodes']} nodes; {run.gigabytes:.2f} GB"
    )


def scaling(seed: int) -> None:
    times = {}
    for scale in (1, 3, 10):
        run, summary = clear(europe_session(seed, scale), "--solution-limit", 1)
        times[scale] = summary["time_to_first_solution_s"]
        gap = (summary["upper_bound"] - summary["surplus"]) / summary["surplus"]
        print(
            f"Europe, seed {seed}, scale {scale}: first solution {times[scale]:.1f} s "
            f"({times[scale] / times[1]:.1f} times scale 1), gap {gap:.1e}, {run.gigabytes:.2f} GB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="which parts to run; all by default")
    parser.add_argument("--seed", type=int, nargs="+", default=[1, 2, 3], help="seeds of the Europe session")
    arguments = parser.parse_args()
    parts = {
        "small": lambda: against_known("small", "optimum.csv"),
        "research": lambda: against_known("research", "best_known.csv"),
        "iberia": iberia,
        "europe": lambda: [europe(seed) for seed in arguments.seed],
        "scale": lambda: scaling(arguments.seed[0]),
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
