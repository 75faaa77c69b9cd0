"""Run a command in a process of its own, and take its time and peak memory."""

import os
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
WORK = ROOT / "benchmarks" / ".work"


@dataclass(frozen=True)
class Measurement:
    seconds: float
    gigabytes: float
    output: str


def measure(*command: object) -> Measurement:
    """The command must succeed. Its standard error goes to `.work/last.log`."""
    WORK.mkdir(exist_ok=True)
    arguments, started = [str(part) for part in command], time.perf_counter()
    with (WORK / "last.log").open("w") as log:
        process = subprocess.Popen(arguments, cwd=ROOT, stdout=subprocess.PIPE, stderr=log, text=True)
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(arguments)} failed:\n{output}{(WORK / 'last.log').read_text()[-2000:]}")
    return Measurement(time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9, output)
