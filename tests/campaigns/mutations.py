"""Change one price, volume, flow or status of valid results, and hold each to `verify --strict`.

python -m tests.campaigns.mutations MARKETS [--bare]

With `--bare` the results have only the columns that anyone's must have, so nothing repeats the changed value.
"""

import random
import sys
from collections import Counter
from contextlib import suppress
from multiprocessing import get_context

import polars as pl

from market.tables.results import Result
from solvers.auction.clearing import clear
from solvers.auction.search.limits import Limits
from solvers.outcomes import Infeasible
from solvers.validation.validator import validate
from tests.builders.random_markets import random_market

REQUIRED = {
    "prices": ("zone", "period", "price", "price_unclipped"),
    "net_positions": ("zone", "period", "net_position"),
    "flows": ("line", "period", "flow", "flow_received"),
    "curve_results": ("row", "accepted"),
    "complex_step_results": ("row", "accepted"),
    "block_results": ("block_id", "ratio", "status", "period"),
}
STEPS = {  # the least is just beyond the tolerance
    ("prices", "price"): (0.003, 0.05, 2.0, 60.0),
    ("net_positions", "net_position"): (0.03, 5.0),
    ("flows", "flow"): (0.03, 5.0),
    ("curve_results", "accepted"): (0.03, 5.0),
    ("complex_step_results", "accepted"): (0.03, 5.0),
    ("block_results", "ratio"): (0.01, 1.0),
    ("block_results", "status"): (),
    ("complex_results", "status"): (),
}
STATUSES = ("accepted", "rejected", "paradoxically_rejected")


def survivors(seed, count, bare=False):
    """How many changes were made to one market's result, and those that were not refused."""
    session, chance, found = random_market(seed, ties=seed % 2 == 0).session(), random.Random(seed), []
    with suppress(Infeasible):
        result = clear(session, Limits(nodes=30))
        tables = {name: result[name].select(columns) for name, columns in REQUIRED.items()} if bare else result.tables
        assert refusals(session, Result(result.summary, tables)) == ()
        traded = session.by_base_period("curves")["period"].implode()
        for name, column in chance.choices([key for key in STEPS if len(tables.get(key[0], ()))], k=count):
            rows = tables[name].with_row_index()
            rows = rows.filter(pl.col("period").is_in(traded)) if name in ("prices", "flows") else rows
            row = chance.choice(rows["index"].to_list())
            old, steps = tables[name][column][row], STEPS[name, column]
            new = (
                old + chance.choice(steps) * chance.choice([1, -1])
                if steps
                else chance.choice([s for s in STATUSES if s != old])
            )
            changed = tables[name].with_columns(tables[name][column].clone().scatter(row, new))
            if not refusals(session, Result(result.summary, {**tables, name: changed})):
                found.append((f"{name}.{column}", seed, row, old, new))
        return count, found
    return 0, found


def refusals(session, result):
    verdict = validate(session, result, tie_rules=True)
    return *verdict.violations, *verdict.departures


def main():
    with get_context("spawn").Pool() as pool:
        outcomes = pool.starmap(survivors, [(seed, 40, "--bare" in sys.argv) for seed in range(int(sys.argv[1]))])
    missed = [change for _, found in outcomes for change in found]
    print(*missed[:30], dict(Counter(change[0] for change in missed)), sep="\n")
    print(f"{len(missed)} of {sum(count for count, _ in outcomes)} changes were not refused")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
