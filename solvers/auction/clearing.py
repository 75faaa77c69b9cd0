"""Clear an auction: the one entry to the production path."""

import time
from collections import Counter
from contextlib import AbstractContextManager, nullcontext

import numpy as np
import polars as pl

from market.session import Session
from market.settings import Settings, settings_for
from market.tables.balancing import NO_BALANCING
from market.tables.results import RESULT_TABLES, Result, Summary, status_of
from market.transforms.co_optimisation import CoOptimised, corridors_of
from market.transforms.delivery_window import Window
from solvers.auction.model.build import build_model
from solvers.auction.numerics.arrays import Floats
from solvers.auction.outputs.paradoxical import paradoxical_curves
from solvers.auction.outputs.tables import core_tables, derived_tables
from solvers.auction.search.branches import Branch
from solvers.auction.search.limits import Limits
from solvers.auction.search.state import SearchState, Stopped
from solvers.auction.search.tree import Tree
from solvers.auction.settlement.solution import Solution
from solvers.clock import watched_by
from solvers.frames import finished
from solvers.outcomes import Infeasible, NoResult, SolverFailure
from solvers.progress import Watcher
from solvers.scheduling.areas import reserved_areas
from solvers.validation.validator import validate


def clear(
    session: Session,
    limits: Limits | None = None,
    settings: Settings | None = None,
    report: Watcher | None = None,
    reading_s: float = 0.0,
    selection: frozenset[str] | None = None,
) -> Result:
    """The best valid result that the search finds within its limits, or `NoResult`.

    `reading_s` is how long the input took to read. It counts towards the limits and the time to first solution.
    With a `selection`, exactly the orders of those names are accepted, as the search log names them.
    """
    started, settings = time.perf_counter() - reading_s, settings or settings_for(session.header)
    window = Window(session, settings)
    session = window.session
    co_optimised = CoOptimised(session)
    anonymous = co_optimised.session.anonymous()
    model = build_model(anonymous)
    timings = {"reading": reading_s, "model": time.perf_counter() - started - reading_s}
    core: dict[str, pl.DataFrame] = {}

    def objections(solution: Solution) -> list[str]:
        tables = core_tables(anonymous, solution.model, solution)
        verdict = validate(anonymous, Result(Summary("feasible", solution.surplus, solution.surplus), tables), settings)
        if verdict.valid:
            core.update(tables)
        return [str(violation) for violation in verdict.violations]

    try:
        state = SearchState(model, limits or Limits.by_default(settings), objections, started, report)
        best, stopped_by = _search(state, selection)
        timings |= {"root_node": state.root_s, "search": state.elapsed_s - sum(timings.values())}
        with state.doing("exchanges and tables"), watched_by(state.report):
            state.report()
            derived = derived_tables(session, best.model, best, co_optimised.outward(core), _only_prices)
        tables = co_optimised.outward(core | derived)
    except SolverFailure as failure:
        raise NoResult(f"The numerical solver failed: {failure}.") from failure
    except Infeasible as conflict:
        raise conflict.noting(window.note) from None
    tables |= finished(search_log=pl.DataFrame(state.log, RESULT_TABLES["search_log"].schema, orient="row"))
    if co_optimised.applies:
        tables |= finished(reserved_areas=reserved_areas(session, corridors_of(session, tables)))
    summary = _summary(state, best, tables, stopped_by, timings | {"total": state.elapsed_s})
    tables = NO_BALANCING | tables | finished(paradoxical_curves=paradoxical_curves(session, tables))
    return window.outward(Result(summary, {name: tables[name] for name in RESULT_TABLES}))


def _search(state: SearchState, selection: frozenset[str] | None = None) -> tuple[Solution, str]:
    decisions = state.model.program.decisions
    start = Branch.open(len(decisions))
    if selection is not None:
        on = np.array([name in selection for name in decisions.names], bool)
        start = Branch(on, ~on & ~decisions.direction)
    try:
        with watched_by(state.look_at_the_clock), _one_thread(state):
            if not Tree(state).search(start):
                raise Infeasible(state.relaxation.conflict())
        stopped_by = "end of the search"
    except Stopped as stop:
        stopped_by = str(stop)
    except SolverFailure as failure:
        state.note("numerical trouble", str(failure))
        stopped_by = "numerical trouble"
    if state.best is not None:
        return state.best, stopped_by
    if trouble := [
        subject for _, event, subject, *_ in state.log if event in ("numerical trouble", "refused by the validator")
    ]:
        raise NoResult(f"No solution passed its checks. The first failed with: {trouble[0]}.")
    if stopped_by == "end of the search":
        raise Infeasible(_needed_orders(state))
    raise NoResult(
        f"The search was stopped by the {stopped_by} after {state.nodes:,} nodes, before it had a valid result."
    )


def _one_thread(state: SearchState) -> AbstractContextManager[object]:
    """How BLAS rounds a large factorisation depends on its threads, and a result must not depend on the machine's."""
    if not state.is_large:
        return nullcontext()
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    limited: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limited


def _needed_orders(state: SearchState) -> list[str]:
    """The relaxation has solutions, but no whole selection with valid prices has."""
    program = state.model.program
    orders = ~program.decisions.direction
    conflict = [] if state.relaxation.solve(*program.bounds(orders & False, orders)) else state.relaxation.conflict()
    return [
        *conflict,
        "the rules that orders are accepted whole and at no loss, and that a line runs one way at a time",
    ]


def _summary(
    state: SearchState, best: Solution, tables: dict[str, pl.DataFrame], stopped_by: str, timings: dict[str, float]
) -> Summary:
    assert state.first is not None
    bound = max(float(state.bound), best.surplus)
    return Summary(
        status=status_of(best.surplus, bound),
        surplus=best.surplus,
        upper_bound=bound,
        first_solution_surplus=state.first[0],
        time_to_first_solution_s=round(state.first[1], 3),
        nodes=state.nodes,
        solutions=state.solutions,
        stopped_by=stopped_by,
        traded_volume=round(float(tables["net_positions"]["sold"].to_numpy().sum()) * state.model.grid.hours, 6),
        counts=dict(sorted(Counter(event for _, event, *_ in state.log).items())),
        timings_s={name: round(seconds, 3) for name, seconds in timings.items()},
    )


def _only_prices(session: Session) -> Floats:
    model = build_model(session)
    state = SearchState(model, Limits(), lambda _: [], time.perf_counter())
    state.pays_orders = False
    best, _ = _search(state)
    return best.prices.published[model.grid.node]
