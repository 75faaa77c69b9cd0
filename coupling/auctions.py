"""One auction, with no Dagster and no store."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any, Literal, cast

from coupling.errors import BadArgument
from coupling.results import Result
from coupling.sessions import Day, Given, Place, as_auction, as_day, as_session, as_session_name
from formats.result_folder import read_result, read_trading
from market.session import CONTINUOUS, Session
from market.settings import Settings, settings_for
from market.tables import results
from market.tables.trading import Trading
from solvers.outcomes import NoResult
from solvers.progress import Watcher
from solvers.validation.validator import validate
from solvers.validation.verdict import Verdict


def clear(
    session: Given,
    time_limit: float | None = None,
    node_limit: int | None = None,
    solution_limit: int | None = None,
    *,
    solver: Literal["production", "reference"] = "production",
    progress: Watcher | None = None,
    interrupt: Event | None = None,
) -> Result:
    """Clear an auction, given as a session or a folder. Raises `BadInput` or `NoResult`.

    Each limit waits for a first valid result. `progress` is called as the search goes on, and setting `interrupt` ends
    it with the best result so far. The reference solver is the Pyomo formulation: exact, but for small sessions only.
    """
    from solvers.auction.search.limits import Limits

    if solver == "reference":
        from solvers.reference.clearing import clear as solve
    elif solver == "production":
        from solvers.auction.clearing import clear as solve
    else:
        raise BadArgument(f"The solver is 'production' or 'reference', not '{solver}'.")
    if any(
        limit is not None and (math.isnan(limit) or limit < 0) for limit in (time_limit, node_limit, solution_limit)
    ):
        raise BadArgument("A limit must be a number, and not negative.")
    started, auction = time.perf_counter(), as_auction(session)
    settings = settings_for(auction.header)
    limits = replace(
        Limits.by_default(settings, time_limit, node_limit, solution_limit), interrupt=interrupt or Event()
    )
    result = solve(auction, limits, settings, progress, time.perf_counter() - started)
    if violations := validate(auction, result, settings).violations:
        raise NoResult("\n  ".join(["The result did not pass the validator:", *map(str, violations)]))
    return Result(result.summary, result.tables, auction.header)


def verify(
    session: Given, result: results.Result | Trading | Place, *, when_compiling: Callable[[], None] = lambda: None
) -> Verdict:
    """Hold a result, ours or anyone's, to every rule of its session. The verdict is `valid` or lists `violations`.

    Its `departures` are the tie rules of ours that a valid auction result does not follow. The audit of continuous
    trading is compiled at its first use after an installation, which `when_compiling` is told of.
    """
    own = as_session(session)
    if own.header.session != CONTINUOUS:
        return validate(own, _as_result(result), tie_rules=True)
    from solvers.validation.continuous.audit import audit
    from solvers.validation.continuous.loading import load_walk

    if isinstance(result, results.Result):
        raise BadArgument("That is an auction's result, and the session is continuous.")
    load_walk(when_compiling)
    return audit(own, result.tables if isinstance(result, Trading) else read_trading(Path(result)))


def explain(
    session: Given | Day,
    result: results.Result | Place | None = None,
    *,
    zone: str | None = None,
    period: int | None = None,
    block: str | None = None,
    order: str | None = None,
    store: Place | None = None,
    auction: str = "SDAC",
    moves: bool = True,
    time_limit: float = 10.0,
) -> str:
    """Say in words why a zone has its prices in a period, or what became of a block or a complex order.

    Give a session with its result; or a delivery day alone, for that day's `auction` in the `store`. For the `moves`
    of a price, the auction is cleared six times more, each within about `time_limit` seconds.
    """
    from monitoring.studies.sensitivity import price_moves
    from reports.explain_balancing import explain_balancing
    from reports.explain_orders import explain_block, explain_complex_order
    from reports.explain_price import explain_limits, explain_price

    if (zone is None) != (period is None) or (zone, block, order) == (None, None, None):
        raise BadArgument("Give a zone with a period, or a block, or an order.")
    if result is None:
        own, outcome, settings = _stored(session, auction, store)
    else:
        own, outcome = as_auction(cast(Given, session)), _as_result(result)
        settings = settings_for(own.header)
    if violations := validate(own, outcome, settings).violations:
        raise NoResult(f"This is not a valid result of that session: {violations[0]}")
    try:
        parts = []
        if zone is not None and period is not None:
            parts += [tell(own, outcome, zone, period) for tell in (explain_price, explain_balancing)]
            parts += [explain_limits(own, outcome, period)]
            parts += [price_moves(own, outcome, zone, period, settings, time_limit)] if moves else []
        parts += [explain_block(own, outcome, block)] if block is not None else []
        parts += [explain_complex_order(own, outcome, order)] if order is not None else []
    except LookupError as error:
        raise BadArgument(error.args[0]) from None
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _stored(day: Any, auction: str, store: Place | None) -> tuple[Session, results.Result, Settings]:
    from coupling.stores import existing_store

    if isinstance(day, Session) or (Path(str(day)).is_dir() and not re.fullmatch(r"[\d-]{10}", str(day))):
        raise BadArgument("Give the session's result too, or a stored delivery day in its place.")
    own, name = existing_store(store), as_session_name(auction)
    if name == CONTINUOUS or (made := own.published(as_day(day), name, "result")) is None:
        raise BadArgument(f"{own.root} holds no auction {name} of {as_day(day)}.")
    frozen, settings = own.provenance(made)
    return own.load_session(frozen), own.load_result(made), settings


def export(session: Given, out: Place, *, relaxed: bool = False) -> Path:
    """Write the reference formulation as a `.lp` or `.mps` file, for another solver.

    The session is solved first, to find the cuts that give the file the auction's own optimum. `relaxed` skips that.
    """
    from formats.programs import write_program
    from market.transforms.co_optimisation import CoOptimised
    from market.transforms.delivery_window import Window
    from solvers.reference.search import ReferenceSearch

    if Path(out).suffix not in (".lp", ".mps"):
        raise BadArgument("The file's name must end in .lp or .mps.")
    auction = as_auction(session)
    search = ReferenceSearch(CoOptimised(Window(auction, settings_for(auction.header)).session).session.anonymous())
    write_program(Path(out), search.relaxed_model() if relaxed else search.exact_model())
    return Path(out)


def _as_result(given: results.Result | Trading | Place) -> results.Result:
    if isinstance(given, Trading):
        raise BadArgument("That is a continuous session's result, and the session is an auction.")
    return given if isinstance(given, results.Result) else read_result(Path(given))
