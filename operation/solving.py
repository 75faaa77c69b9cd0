"""Solve a frozen session. An auction that may fall back calculates for longer, and then clears each zone alone."""

import time
from dataclasses import dataclass, replace

from market.calendar import now
from market.incidents import FULL_DECOUPLING, LONGER_CALCULATION, Incident
from market.session import CONTINUOUS, Session
from market.settings import Settings
from market.tables.results import Result
from market.timetable import moment
from market.transforms.decoupling import isolated
from market.transforms.initial_values import without_carried_values
from operation.interrupts import interrupted, still_interruptible
from operation.options import Options
from solvers.auction.clearing import clear
from solvers.auction.search.limits import Limits
from solvers.outcomes import Infeasible, NoResult
from solvers.progress import Watcher
from solvers.validation.validator import validate
from sql.store import Outcome


@dataclass(frozen=True)
class Solved:
    """`session` is the one that was given, unless a fallback changed it."""

    session: Session
    result: Outcome
    incidents: tuple[Incident, ...] = ()


def solve(session: Session, settings: Settings, options: Options, watcher: Watcher | None, reading_s: float) -> Solved:
    """`NoResult` if there is none."""
    if session.header.session == CONTINUOUS:
        from solvers.continuous.trading import match

        return Solved(session, match(session, settings, reading_s=reading_s))
    started = time.perf_counter() - reading_s

    def attempt(session: Session, limits: Limits, since: float) -> Result:
        with still_interruptible() as interrupt:
            result = clear(
                session, replace(limits, interrupt=interrupt), settings, watcher, time.perf_counter() - since
            )
        if options.falls_back and (violations := validate(session, result, settings).violations):
            raise NoResult(f"The result did not pass the validator: {violations[0]}")
        return result

    limits = _limits(session, settings, options)
    try:
        try:
            result = attempt(session, limits, started)
        except Infeasible:
            if (free := without_carried_values(session)) is None:
                raise
            warning = "no result can ramp from yesterday's last flows, so period 1 is free of them"
            session = replace(free, warnings=(*free.warnings, warning))
            result = attempt(session, limits, started)
    except NoResult as failure:
        if not options.falls_back or interrupted():
            raise
        cause, limits = " ".join(str(failure).split()), Limits.by_default(settings, *options.limits)
        try:
            alone, remedy = isolated(session), "each zone cleared alone"
            result = attempt(alone, limits, time.perf_counter())
        except Infeasible:
            alone, remedy = isolated(session, False), "each zone cleared alone, without its fixed exchanges"
            result = attempt(alone, limits, time.perf_counter())
        return Solved(alone, result, (Incident(FULL_DECOUPLING, "every zone", cause, remedy),))
    if (first := result.summary.time_to_first_solution_s or 0) <= settings.time_limit_s:
        return Solved(session, result)
    cause = f"there was no solution within the limit of {settings.time_limit_s:g} s"
    incident = Incident(LONGER_CALCULATION, session.header.session, cause, f"one was found after {first:,.1f} s")
    return Solved(session, result, (incident,))


def solve_again(session: Session, settings: Settings, stored: Outcome) -> Outcome:
    """However a search was stopped, stopping at the same node repeats it."""
    if not isinstance(stored, Result):
        from solvers.continuous.trading import match

        return match(session, settings)
    ended = stored.summary.stopped_by == "end of the search"
    return clear(session, Limits(nodes=None if ended else stored.summary.nodes), settings)


def _limits(session: Session, settings: Settings, options: Options) -> Limits:
    """A live run uses its whole calculation time, and then goes on without a solution until full decoupling."""
    if not options.live:
        limits = Limits.by_default(settings, *options.limits)
        return limits if options.fallback else replace(limits, extended_time_s=settings.time_limit_s)
    left = (moment(session.header.delivery_day, settings.full_decoupling) - now()).total_seconds()
    limits = Limits.by_default(settings, *options.limits)
    return replace(limits, patience_s=None, extended_time_s=max(left, settings.time_limit_s))
