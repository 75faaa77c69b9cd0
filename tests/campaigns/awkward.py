"""Clear ../shared's awkward markets, and hold each result to `verify --strict`, the referee and the reference.

python -m tests.campaigns.awkward [--reference] FIRST_SEED-LAST_SEED | SEED ...
"""

import os
import sys
import tempfile
import time
from collections import defaultdict
from multiprocessing import get_context
from pathlib import Path

from tests.conftest import SHARED

NODES, REFERENCE_S = 30, 10
NO_FAULTS = AGREES, UNFINISHED = "the reference agrees", "the reference did not finish"


def faults(seed):
    sys.path.append(str(SHARED / "tools"))
    from make_awkward import make
    from referee import Referee, Session

    import coupling

    with tempfile.TemporaryDirectory() as folder:
        given, out = make(Path(folder, "in"), seed), Path(folder, "out")
        session = coupling.read(given)
        try:
            result = coupling.clear(session, node_limit=NODES)
        except coupling.NoResult as error:
            return seed, [" ".join(str(error).split())[:110]]
        result.write(out)
        verdict = coupling.verify(session, out)
        found = [f"verify: {violation.rule}" for violation in (*verdict.violations, *verdict.departures)]
        found += [f"referee: {rule}" for rule in Referee(Session(given), out).broken]
        if "--reference" in sys.argv and result.summary.status == "optimal":
            found += _against_the_reference(session, result.summary.surplus)
        return seed, found


def _against_the_reference(session, surplus):
    """Where the two differ, production settles the reference's selection: more surplus there refutes its proof."""
    from market.tables.results import optimality_margin
    from solvers.auction.clearing import clear
    from solvers.auction.search.limits import Limits
    from solvers.outcomes import NoResult
    from solvers.reference import solving
    from solvers.reference.search import ReferenceSearch

    solving.OPTIONS["time_limit"] = REFERENCE_S
    search, ends = ReferenceSearch(session), time.monotonic() + REFERENCE_S
    try:
        if any(time.monotonic() > ends for _ in search.steps()):
            return [UNFINISHED]
    except NoResult:
        return [UNFINISHED]
    margin = optimality_margin(surplus)
    if abs(search.best.surplus - surplus) <= margin:
        return [AGREES]
    try:
        settled = clear(session, Limits(), selection=search.best.accepted).summary.surplus
    except NoResult:
        return ["the reference's selection has no valid prices in production"]
    if settled > surplus + margin:
        return ["the proof is wrong: the reference's selection has more surplus"]
    if abs(settled - search.best.surplus) <= margin:
        return ["the reference missed the best selection"]
    return ["the reference has another surplus for the same selection"]


def main():
    os.environ |= {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    spans = [[int(end) for end in word.split("-")] for word in sys.argv[1:] if word != "--reference"]
    seeds, by_fault = [seed for span in spans for seed in range(span[0], span[-1] + 1)], defaultdict(list)
    with get_context("spawn").Pool() as pool:
        for seed, found in pool.imap_unordered(faults, seeds):
            for fault in found:
                if fault not in NO_FAULTS:
                    print(f"seed {seed}: {fault}", flush=True)
                by_fault[fault].append(seed)
    for fault, where in by_fault.items():
        print(f"{len(where)} times, {fault}: seeds {where[:12]}")
    failed = {seed for fault, where in by_fault.items() if fault not in NO_FAULTS for seed in where}
    print(f"{len(seeds) - len(failed)} of {len(seeds)} markets are right")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
