"""Kill runs at random moments, and check the store after each.

python -m tests.campaigns.crashes [KILLS]
"""

import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from pathlib import Path

from pipelines.runs import Runner
from sql.bundles import opened
from tests.builders.auctions import NORMAL_DAY
from tests.builders.days import Operator, auction
from tests.builders.markets import three


def day_at(price):
    return three().sell("A", 500, price), auction("IDA1").sell("A", 500, price).buy("B", 1, 99)


def whole_sessions(operator):
    """The price that each published session was run with. Every table of a session must tell the same."""
    for home, current in operator.store.pointers():
        for revision, manifest in current["revisions"].items():
            made = opened(home / "revision" / revision, manifest)
            opened(home / "input" / made["input"]), opened(home / "result" / made["result"])
    rows = operator.rows(
        """SELECT session, list(DISTINCT price), count(*) FROM (
            SELECT delivery_day, session, price FROM prices WHERE period = 1
            UNION ALL SELECT delivery_day, session, price FROM curves WHERE quantity = 500
        ) GROUP BY delivery_day, session"""
    )
    assert all(len(prices) == 1 and count == 4 for _, prices, count in rows), rows
    return {session: prices[0] for session, prices, _ in rows}


def _run(operator, started):
    runner = Runner(operator.intake(), [NORMAL_DAY])
    started.set()
    sys.exit(bool(runner.run(NORMAL_DAY).problems))


def start_run(operator):
    """A process that has done its imports, so that the moments of the kills fall in the run itself."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.campaigns.crashes", "great_expectations", "solvers.continuous.trading"])
    started = context.Event()
    process = context.Process(target=_run, args=(operator, started))
    process.start()
    assert started.wait(120)
    return process


def survive(operator, kills, seed=0):
    """Returns how many kills left nothing, one session and both sessions of their run published."""
    rng, published, reached = random.Random(seed), {}, [0, 0, 0]

    def finish(price):
        operator.receive(*day_at(price))
        process = start_run(operator)
        started = time.perf_counter()
        process.join()
        assert (process.exitcode, whole_sessions(operator)) == (0, {"SDAC": price, "IDA1": price})
        return time.perf_counter() - started

    seconds = finish(-1)
    for price in range(-2, -2 - kills, -1):
        published = whole_sessions(operator)
        operator.receive(*day_at(price))
        process = start_run(operator)
        process.join(rng.uniform(0, seconds))
        if process.is_alive():
            os.kill(process.pid, signal.SIGKILL)
        process.join()
        after = whole_sessions(operator)
        assert all(after[session] in (old, price) for session, old in published.items())
        reached[list(after.values()).count(price)] += 1
        if price % 10 == 0 or price == -1 - kills:
            finish(price)
    return reached


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        none, one, both = survive(Operator(Path(folder)), int(sys.argv[1]) if sys.argv[1:] else 100)
    print(
        f"Nothing was torn or lost. Kills before any publication: {none}; between the two: {one}; after both: {both}."
    )
