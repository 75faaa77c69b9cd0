"""Random days of continuous trading with every constraint, each held to the audit.

python -m tests.campaigns.continuous FIRST_SEED-LAST_SEED | SEED ...
"""

import os
import sys
from collections import Counter
from multiprocessing import get_context


def faults(seed):
    """Odd seeds have every feature of the network at once, and even ones a few."""
    from solvers.continuous.trading import match
    from solvers.validation.continuous.audit import audit
    from tests.builders.random_continuous import NETWORK_FEATURES, ORDER_FEATURES, random_continuous

    session = random_continuous(seed, {*NETWORK_FEATURES, *ORDER_FEATURES} if seed % 2 else None).session()
    result = match(session)
    counts = {"trades": result.summary.trades, **result.summary.counts}
    return seed, [str(violation) for violation in audit(session, result.tables).violations], counts


def main():
    os.environ |= {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    spans = [[int(end) for end in word.split("-")] for word in sys.argv[1:]]
    seeds, failed, totals = [seed for span in spans for seed in range(span[0], span[-1] + 1)], 0, Counter()
    with get_context("spawn").Pool() as pool:
        for seed, found, counts in pool.imap_unordered(faults, seeds):
            failed += bool(found)
            totals.update(counts)
            for fault in found:
                print(f"seed {seed}: {fault}", flush=True)
    print(f"{len(seeds) - failed} of {len(seeds)} days pass the audit: {dict(totals)}")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
