"""Minimum income conditions in the bound."""

import random
from itertools import pairwise, product

import numpy as np
import pytest
from pytest import approx

from solvers.auction.clearing import clear
from solvers.auction.search import tree
from solvers.auction.search.incomes import least_sum
from solvers.auction.search.limits import Limits
from tests.builders.auctions import Market
from tests.solvers.auction.test_properties import SEEDS


def plants(seed, count):
    """Plants that bid below their cost, so that the relaxation takes far more of them than can be paid."""
    chance, zones = random.Random(seed), "ABCDE"[: 1 + seed % 5]
    market = Market(*zones)
    for start, end in pairwise(zones):
        market.line(
            start,
            end,
            chance.choice([20, 150]),
            loss=chance.choice([0, 0, 0, 0.05]),
            ramp_up=chance.choice([None, None, 30]),
        )
    for zone, period in product(zones, (1, 2, 3)):
        market.buy(zone, (100 + 70 * period) * count / 8 / len(zones), 4000, period)
        for price in range(0, 160, 10):
            market.sell(zone, chance.uniform(10, 40) * count / 8 / len(zones), price + chance.random(), period)
    market.block("block", "A", "sell", {2: 30, 3: 30}, 60)
    for number in range(count):
        cost, side = chance.uniform(30, 110), "buy" if number % 7 == 6 else "sell"
        bids = (cost * 0.3, cost * 0.9) if side == "sell" else (cost * 2,)
        steps = [(period, chance.uniform(10, 30), round(bid, 2)) for period in (1, 2, 3) for bid in bids]
        terms = {"fixed_term": chance.choice([0, 900]), "gradient_up": chance.choice([None, None, None, 10])}
        terms["stop_periods"] = chance.choice([0, 0, 1]) * (side == "sell")
        market.complex(f"plant {number}", chance.choice(zones), side, "mic", steps, variable_term=cost, **terms)
    return market.session()


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_the_bound_excludes_no_selection_that_plain_branching_finds(seed, monkeypatch):
    session = plants(seed, 7)
    with monkeypatch.context() as patch:  # no heuristic may hand the bound its answer
        patch.setattr(tree, "dive", lambda *_: False)
        bounded = clear(session).summary
    monkeypatch.setattr(tree.Tree, "_misses_incomes", lambda *_: False)
    plain = clear(session).summary
    assert (bounded.status, plain.status) == ("optimal", "optimal")
    assert bounded.surplus == approx(plain.surplus, abs=0.01)


def test_many_orders_that_cannot_all_be_paid_are_proved_in_few_nodes():
    assert clear(plants(0, 20), Limits(nodes=2000)).summary.status == "optimal"


def test_the_knapsacks_bounds_hold_for_every_choice():
    chance = np.random.default_rng(1)
    values, size, choices = chance.normal(size=(6, 40)), chance.normal(1, 1, 6), np.array([*product((0, 1), repeat=6)])
    bounds, fits = least_sum(values, size, 2.0), choices @ size >= 2
    for item, among in enumerate([*(fits & (taken > 0) for taken in choices.T), fits]):
        assert (bounds[item] <= (choices[among] @ values).min(axis=0) + 1e-9).all()
    assert (bounds[-1] > np.minimum(values, 0).sum(axis=0) + 0.01).any()
