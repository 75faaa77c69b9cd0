"""The independent checks on a stored result, by name."""

from collections.abc import Mapping

import polars as pl

from market.session import CONTINUOUS, DAY_AHEAD
from operation import carry_over
from solvers.validation.continuous.audit import audit
from solvers.validation.day import check_day
from solvers.validation.validator import validate
from sql.store import Ref, Store

CHECKS = {
    "within_tolerance": "Every market and network rule holds.",
    "whole_day": "It starts from all that the day's earlier sessions allocated.",
    "repeatable": "A second replay gives the same trades.",
}
TIE_RULES = "tie_rules"  # it only warns: a valid result is published all the same


def checks_of(session: str) -> list[str]:
    return list(CHECKS)[: {DAY_AHEAD: 1, CONTINUOUS: 3}.get(session, 2)]


def violations(store: Store, solution: Ref) -> dict[str, list[str]]:
    source, settings = store.provenance(solution)
    session, result = store.load_session(source), store.load_result(solution)
    continuous = solution.session == CONTINUOUS
    verdict = (
        audit(session, result.tables, settings) if continuous else validate(session, result, settings, tie_rules=True)
    )
    found = {"within_tolerance": list(map(str, verdict.violations))}
    if not continuous:
        found[TIE_RULES] = list(map(str, verdict.departures))
    # An auction that follows continuous trading is checked with that, once its allocations are all known.
    if solution.session != DAY_AHEAD and not store.facts(source)["intake"].get("after_trading"):
        before = carry_over.published_results(store, session.header, carry_over.auctions_before(solution.session))
        day = carry_over.load(store, before) | {solution.session: (session, result)}
        whole = check_day({name: (own, made.tables) for name, (own, made) in day.items()}, settings.volume_tolerance)
        found["whole_day"] = list(map(str, whole.violations))
    if continuous:
        from solvers.continuous.trading import match

        found["repeatable"] = differences(result.tables, match(session, settings).tables)
    return found


def differences(stored: Mapping[str, pl.DataFrame], again: Mapping[str, pl.DataFrame]) -> list[str]:
    """For each table that differs, how many rows do, and the first."""
    found = []
    for name, old in stored.items():
        new = again[name].select(old.columns)
        if old.height != new.height:
            found.append(f"{name}: {old.height:,} rows are stored, and {new.height:,} came out now")
        elif not old.equals(new):
            rows = old.select(pl.any_horizontal(pl.col(column.name).ne_missing(column) for column in new)).to_series()
            first = rows.arg_true()[0]
            found.append(f"{name}: {rows.sum():,} rows differ, such as {old.row(first)}, which is now {new.row(first)}")
    return found
