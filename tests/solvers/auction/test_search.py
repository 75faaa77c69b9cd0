import threading

import pytest
from pytest import approx

from market.settings import settings_for
from solvers.auction import clearing
from solvers.auction.search.limits import Limits
from solvers.outcomes import NoResult
from solvers.validation.verdict import Verdict, Violation
from tests.builders.auctions import Market
from tests.builders.markets import knapsack


@pytest.fixture(scope="module")
def optimum():
    return knapsack().clear()


def test_the_search_improves_on_its_first_solution_and_proves_the_last(optimum):
    summary = optimum.summary
    assert (summary.status, summary.upper_bound) == ("optimal", approx(summary.surplus))
    assert summary.first_solution_surplus < summary.surplus - 1
    log = optimum.result["search_log"]
    assert summary.counts["branch"] == log.filter(event="branch").height > 0
    assert log.filter(event="solution")["value"].to_list()[:: summary.solutions - 1] == approx(
        [summary.first_solution_surplus, summary.surplus]
    )


@pytest.mark.parametrize(
    ("limits", "reason"),
    [
        (Limits(nodes=1), "node limit"),
        (Limits(solutions=1), "solution limit"),
        (Limits(time_s=0), "time limit"),
        (Limits(patience_s=0), "patience"),
    ],
)
def test_a_limit_waits_for_a_first_solution_and_leaves_a_valid_bound(optimum, limits, reason):
    summary = knapsack().clear(limits).summary
    assert (summary.stopped_by, summary.status, summary.solutions) == (reason, "feasible", 1)
    assert summary.surplus < optimum.summary.surplus <= summary.upper_bound


@pytest.mark.parametrize("nodes", [8, 20, 45])
def test_the_bound_is_valid_wherever_the_search_stops(optimum, nodes):
    summary = knapsack().clear(Limits(nodes=nodes)).summary
    assert summary.nodes == nodes
    assert summary.surplus <= optimum.summary.surplus + 1e-6 <= summary.upper_bound + 2e-6


def test_without_a_solution_the_second_limit_ends_the_search():
    with pytest.raises(NoResult, match="extended time limit"):
        knapsack().clear(Limits(time_s=0, extended_time_s=0))


def test_an_interrupt_keeps_the_best_result_and_its_node_count_repeats_it():
    limits, session = Limits(interrupt=threading.Event()), knapsack().session()
    stopped = clearing.clear(session, limits, report=lambda now: limits.interrupt.set() if now.nodes >= 17 else None)
    repeated = clearing.clear(session, Limits(nodes=stopped.summary.nodes))
    assert (stopped.summary.stopped_by, stopped.summary.nodes) == ("interrupt", 17)
    assert {name: table.write_csv() for name, table in stopped.tables.items()} == {
        name: table.write_csv() for name, table in repeated.tables.items()
    }


def test_a_solution_that_the_validator_refuses_does_not_count(monkeypatch):
    monkeypatch.setattr(clearing, "validate", lambda *_: Verdict((Violation("a made-up rule", 1, ("here",)),), None))
    with pytest.raises(NoResult, match="a made-up rule"):
        clearing.clear(Market("A").sell("A", 10, 5).buy("A", 10, 9).session())


def test_a_given_selection_is_settled_or_refused_but_never_changed():
    session = (
        Market("A")
        .buy("A", 50, 100)
        .buy("A", 50, 20)
        .block("S", "A", "sell", 40, 30)
        .block("T", "A", "sell", 40, 30.5)
        .session()
    )
    assert clearing.clear(session, selection=frozenset({"block 'T'"}))["block_results"]["ratio"].to_list() == [0, 1]
    with pytest.raises(NoResult):
        clearing.clear(session, selection=frozenset({"block 'S'", "block 'T'"}))


def test_patience_applies_only_where_no_limit_is_given():
    settings = settings_for(Market().header)
    assert Limits.by_default(settings) == Limits(1800, 8400, 120)
    assert Limits.by_default(settings, nodes=5) == Limits(1800, 8400, None, 5)
