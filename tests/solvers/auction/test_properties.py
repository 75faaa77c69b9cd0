"""Seeded markets that mix the features. COUPLING_SEEDS sets how many of each kind are tried."""

import random
from itertools import combinations

import polars as pl
import pytest
from pytest import approx

from market.transforms.co_optimisation import CoOptimised
from solvers.auction.clearing import clear
from solvers.outcomes import Infeasible
from solvers.reference.search import ReferenceSearch
from solvers.validation.validator import validate
from tests.builders.random_markets import FEATURES, random_market
from tests.conftest import SEEDS


def surplus_or_none(solve):
    try:
        return solve()
    except Infeasible as error:
        assert error.conflict
        return None


def assert_same_as_the_reference(market):
    session = market.session()

    expected = surplus_or_none(lambda: ReferenceSearch(CoOptimised(session).session).optimum().surplus)
    result = surplus_or_none(lambda: clear(session))
    assert (result is None) == (expected is None)
    if result is None:
        return
    assert validate(session, result).violations == ()
    if "curve orders rejected beside a capped price" in result.summary.counts:
        # The reference lets those orders lose, so its surplus only has to lie under the bound.
        assert expected <= result.summary.upper_bound + 0.01
    else:
        assert result.summary.status == "optimal" or session["curves"]["pun"].any()
        assert result.summary.surplus == approx(expected, abs=0.01)


@pytest.mark.parametrize("seed", SEEDS)
def test_mixed_features_give_the_references_surplus(seed):
    assert_same_as_the_reference(random_market(seed))


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_gives_the_references_surplus(feature):
    needs = {
        "gradient": "mic",
        "stop": "mic",
        "long_term": "flow_based",
        "pre_existing": "flow_based",
        "scarcity": "flow_based",
        "negative": "losses",
    }
    assert_same_as_the_reference(random_market(FEATURES.index(feature), {feature, needs.get(feature)}))


@pytest.mark.parametrize("seed", [20, 24, 39, 104])
def test_curtailment_shared_beside_ramps_and_losses_gives_the_references_surplus(seed):
    assert_same_as_the_reference(random_market(seed, {"flow_based", "scarcity", "ramping", "losses"}))


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 3])
def test_the_optimum_is_the_best_of_all_selections(seed):
    session = random_market(
        seed, {"links", "groups", "curtailable", "scalable"} | ({"flow_based"} if seed % 2 else {"ramping"})
    ).session()
    reference = ReferenceSearch(session)
    selections = [
        frozenset(chosen) for size in range(len(reference.names) + 1) for chosen in combinations(reference.names, size)
    ]
    best = max(surplus for selection in selections if (surplus := reference.surplus_of(selection)) is not None)
    assert clear(session).summary.surplus == approx(best, abs=0.01)


def as_text(market):
    """Each result table as it is written, with the input row in place of its number."""
    session = market.session()
    result = clear(session)
    assert validate(session, result).violations == ()
    tables = dict(result.tables)
    for name, source in (("curve_results", "curves"), ("complex_step_results", "complex_steps")):
        tables[name] = session[source].join(tables[name], on="row").drop("row").sort(pl.all())
    return {name: table.write_csv() for name, table in tables.items()} | {
        "surplus": result.summary.surplus,
        "nodes": result.summary.nodes,
    }


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.many
def test_shuffled_rows_give_the_same_bytes(seed):
    market = random_market(1000 + seed, ties=True)
    before = surplus_or_none(lambda: as_text(market))
    for rows in market.rows.values():
        random.Random(seed).shuffle(rows)
    assert surplus_or_none(lambda: as_text(market)) == before
