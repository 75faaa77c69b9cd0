"""Clear an auction with the reference formulation.

The reference chooses the selection and proves it best. Its volumes and prices are not unique, so the tie rules are
then applied to that selection as on the production path, and the two must agree on the surplus.
"""

import time
from dataclasses import replace

from market.session import Session
from market.settings import Settings, settings_for
from market.tables.results import Result, optimality_margin, status_of
from market.transforms.co_optimisation import CoOptimised
from market.transforms.delivery_window import Window
from solvers.auction.clearing import clear as settle
from solvers.auction.search.limits import Limits
from solvers.outcomes import NoResult
from solvers.progress import Progress, Watcher
from solvers.reference.search import ReferenceSearch


def clear(
    session: Session,
    limits: Limits | None = None,
    settings: Settings | None = None,
    report: Watcher | None = None,
    reading_s: float = 0.0,
) -> Result:
    started, limits = time.perf_counter() - reading_s, limits or Limits()
    window = Window(session, settings or settings_for(session.header))
    search, stopped_by = ReferenceSearch(CoOptimised(window.session).session.anonymous()), None
    for _ in search.steps():
        elapsed, found = time.perf_counter() - started, int(search.best is not None)
        if report:
            report(Progress(elapsed, search.nodes, found, search.best.surplus if search.best else None, search.bound))
        if stopped_by := limits.reached(elapsed, 0, search.nodes, found):
            break
    if search.best is None:
        raise NoResult(
            f"The reference was stopped by the {stopped_by} after {search.nodes:,} selections, none with valid prices."
        )
    result = settle(session, Limits(), settings, None, time.perf_counter() - started, selection=search.best.accepted)
    surplus = result.summary.surplus
    if abs(surplus - search.best.surplus) > optimality_margin(surplus):
        raise NoResult(
            f"For one selection the reference gives {search.best.surplus:,.2f} EUR and production {surplus:,.2f}."
        )
    bound = max(search.bound, surplus)
    status = status_of(surplus, bound)
    summary = replace(
        result.summary,
        status=status,
        upper_bound=bound,
        nodes=search.nodes,
        stopped_by=stopped_by or "end of the search",
    )
    return Result(summary, result.tables)
