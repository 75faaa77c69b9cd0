"""Seeded markets with balancing capacity."""

import random
from itertools import product

import numpy as np
import polars as pl
import pytest

from solvers.auction.clearing import clear
from tests.builders.random_reserves import with_reserves
from tests.solvers.auction.test_properties import SEEDS, assert_same_as_the_reference

FEW = SEEDS[: len(SEEDS) // 5]


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 3])
def test_reserves_with_mixed_features_give_the_references_surplus(seed):
    assert_same_as_the_reference(with_reserves(seed))


def divisible(seed, *features):
    """Blocks and short linked offers have rules that overrule surplus, so these markets have neither."""
    market = with_reserves(seed, features, blocks=False)
    market.rows["blocks"].clear()
    for row in market.rows["balancing_demand"]:
        row["price"] = row["price"] or 3999
    return market


@pytest.mark.parametrize("seed", FEW)
def test_surplus_is_never_below_that_of_a_fixed_split(seed):
    market, chance = divisible(seed), random.Random(seed)
    market.rows["balancing_caps"].clear()
    session, margins = market.session(), []
    best = clear(session).summary.surplus
    for share in (0, chance.random(), 1):
        # The reserves get lines of their own, in which no energy can flow, and energy keeps the rest.
        split = divisible(seed)
        split.rows["balancing_caps"].clear()
        for line in list(split.rows["lines"]):
            rows = [row for row in split.rows["capacities"] if row["line"] == line["line"]]
            ways = rows[0]["forward"] * share, rows[0]["backward"] * share
            split.line(line["from_zone"], line["to_zone"], *ways, name=f"{line['line']} kept", tariff=1e5)
            for row in rows:
                row["forward"], row["backward"] = row["forward"] - ways[0], row["backward"] - ways[1]
        for border in split.rows["balancing_borders"]:
            border["line"] += " kept"
        margins.append(best - split.clear().summary.surplus)
    assert min(margins) >= -1e-4
    assert max(margins) > 0


@pytest.mark.parametrize("seed", FEW)
def test_flow_based_margins_hold_under_every_extreme_activation(seed):
    """Each product on each border is called in full or not at all. One allocation serves one direction at a time."""
    market = divisible(seed, "flow_based")
    market.rows["balancing_borders"] = random.Random(seed).sample(market.rows["balancing_borders"], 7)
    cleared = market.clear()
    session, result, tried = cleared.session, cleared.result, 0
    crossing = result["balancing_exchanges"].join(
        session["balancing_borders"], on=["from_zone", "to_zone", "product", "direction"]
    )
    for (period,), rows in crossing.filter(pl.col("allocated") > 0).group_by("period"):
        elements, calls = session["flow_based"].filter(period=period), rows.to_dicts()
        ptdf = elements.select("ptdf_A", "ptdf_B", "ptdf_C").to_numpy()
        scheduled = np.array([cleared.position(zone, period) for zone in "ABC"]) - np.array([1, -1, 0]) * cleared.flow(
            "AB", period
        )
        for chosen in product([False, True], repeat=len(calls)):
            position, used = scheduled.copy(), []
            for call in (call for call, on in zip(calls, chosen, strict=True) if on):
                start, end = (call["from_zone"], call["to_zone"])[:: 1 if call["direction"] == "up" else -1]
                position["ABC".index(start)] += call["exchanged"] + call["shared"]
                position["ABC".index(end)] -= call["exchanged"] + call["shared"]
                used += [(start, end, call["product"])] * call["common"]
            if len(set(used)) == len(used):
                tried += 1
                assert (ptdf @ position <= elements["ram"].to_numpy() + 1e-5).all()
    assert tried > 2


@pytest.mark.parametrize("seed", FEW)
def test_the_order_of_the_rows_changes_no_price_or_volume(seed):
    market = with_reserves(seed, (), ties=True)
    first = market.clear().result
    for rows in market.rows.values():
        random.Random(seed).shuffle(rows)
    second = market.clear().result
    for name in ("prices", "flows", "balancing_prices", "balancing_volumes", "balancing_exchanges"):
        assert first[name].equals(second[name]), name
