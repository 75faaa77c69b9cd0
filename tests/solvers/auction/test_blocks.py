from datetime import UTC, datetime

import pytest
from pytest import approx

from tests.builders.auctions import Market
from tests.builders.markets import deep


def test_worked_example_both_blocks_would_gain_but_have_no_valid_price():
    market = Market("A").sell("A", 50, 30).sell("A", 40, 40).buy("A", 50, 130)
    cleared = market.block("S", "A", "sell", 200, 60).block("B", "A", "buy", 200, 90).clear()
    assert (cleared.summary.surplus, cleared.summary.status, cleared.price("A")) == (approx(5000), "optimal", 35)
    assert (cleared.status("S"), cleared.status("B")) == ("rejected", "paradoxically_rejected")
    both = cleared.changed("block_results", {"ratio": 0}, ratio=1, status="accepted").claiming(
        surplus=11000, upper_bound=11000
    )
    assert "block paradoxically accepted" in both.broken_rules()


def test_a_block_is_judged_at_its_volume_weighted_price():
    cleared = (
        deep(20, 80).block("in", "A", "sell", {1: 10, 2: 30}, 60).block("out", "A", "sell", {1: 30, 2: 10}, 40).clear()
    )
    assert (cleared.ratio("in"), cleared.ratio("out")) == (1, 0)
    assert cleared.value("block_results", "delta_price", block_id="in") == approx(5)


def test_an_accepted_block_pulls_the_price_from_the_mid_point():
    assert Market("A").buy("A", 50, 100).buy("A", 50, 20).block("S", "A", "sell", 50, 70).clear().price("A") == 70


@pytest.mark.parametrize(("min_ratio", "ratio", "price"), [(1, 0, 80), (0.7, 0, 80), (0.5, 0.6, 30)])
def test_minimum_ratio(min_ratio, ratio, price):
    cleared = (
        Market("A").buy("A", 60, 100).sell("A", 100, 80).block("S", "A", "sell", 100, 30, min_ratio=min_ratio).clear()
    )
    assert (cleared.ratio("S"), cleared.price("A")) == (approx(ratio), price)


def test_a_ratio_below_the_minimum_is_caught():
    def market(min_ratio):
        return Market("A").buy("A", 60, 100).block("S", "A", "sell", 100, 30, min_ratio=min_ratio)

    assert "block ratio neither 0 nor in [min_ratio, 1]" in market(0.5).clear().held_to(market(0.7))


def test_a_child_can_carry_its_parent():
    cleared = deep(50).block("P", "A", "sell", 10, 55).block("C", "A", "sell", 10, 40, parent_id="P").clear()
    assert (cleared.ratio("P"), cleared.ratio("C")) == (1, 1)
    unlinked = deep(50).block("P", "A", "sell", 10, 55).block("C", "A", "sell", 10, 40)
    assert cleared.held_to(unlinked) == ["block paradoxically accepted"]


def test_a_parent_cannot_carry_its_child():
    cleared = deep(50).block("P", "A", "sell", 10, 10).block("C", "A", "sell", 10, 51, parent_id="P").clear()
    assert (cleared.ratio("P"), cleared.ratio("C")) == (1, 0)


def test_a_child_needs_every_one_of_its_parents():
    market = (
        deep(50)
        .block("P", "A", "sell", 10, 40)
        .block("Q", "A", "sell", 10, 90)
        .block("C", "A", "sell", 10, 40, parent_id="P")
    )
    one_parent = market.clear()
    cleared = market.add("block_links", block_id="C", parent_id="Q").clear()
    assert (one_parent.ratio("C"), cleared.ratio("C"), cleared.ratio("P")) == (1, 0, 1)
    assert "child's ratio above its parent's" in one_parent.held_to(market)


def test_an_exclusive_group_takes_its_best_block():
    def market(group):
        return (
            deep(50, 70)
            .block("early", "A", "sell", {1: 10}, 30, exclusive_group=group)
            .block("late", "A", "sell", {2: 10}, 30, exclusive_group=group)
        )

    cleared = market("G").clear()
    assert (cleared.ratio("early"), cleared.ratio("late")) == (0, 1)
    assert market(None).clear().held_to(market("G")) == ["exclusive group above 1"]


def test_a_flexible_order_takes_its_best_period():
    cleared = deep(50, 90, 70).block("F", "A", "sell", {None: 10}, 30).clear()
    assert (cleared.value("block_results", "period", block_id="F"), cleared.accepted[2]) == (2, 510)
    assert (
        "orders and flows do not balance"
        in cleared.changed("block_results", {"block_id": "F"}, period=3).broken_rules()
    )
    assert (
        "flexible order accepted without a period of the day"
        in cleared.changed("block_results", {"block_id": "F"}, period=None).broken_rules()
    )


@pytest.mark.parametrize(("evening", "ratio"), [(90, 1), (55, 0)])
def test_a_loop_is_accepted_and_judged_together(evening, ratio):
    def market(loop):
        return (
            deep(50, evening)
            .block("charge", "A", "buy", {1: 10}, 30, loop_id=loop)
            .block("release", "A", "sell", {2: 10}, 45, loop_id=loop)
        )

    cleared = market("battery").clear()
    assert (cleared.ratio("charge"), cleared.ratio("release")) == (ratio, ratio)
    assert "ratios differ within a loop" in market(None).clear().held_to(market("battery"))


@pytest.mark.parametrize("first", ["X", "Y", "Z"])
def test_of_identical_blocks_the_earliest_is_taken(first):
    market = Market("A").buy("A", 15, 100).sell("A", 100, 80)
    for name in "XYZ":
        market.block(
            name, "A", "sell", 10, 30, submitted_at=datetime(2026, 1, 14, 9 if name == first else 10, tzinfo=UTC)
        )
    cleared = market.clear()
    assert [name for name in "XYZ" if cleared.ratio(name)] == [first]


@pytest.mark.parametrize("first", ["X", "Y"])
def test_the_identical_block_that_is_taken_is_the_one_kept_from_a_loss(first):
    market = Market("A").buy("A", 50, 100).buy("A", 50, 20).complex("M", "A", "sell", "mic", [(2, 5, 1)])
    for name in "XY":
        market.block(
            name, "A", "sell", 50, 70, submitted_at=datetime(2026, 1, 14, 9 if name == first else 10, tzinfo=UTC)
        )
    cleared = market.clear()
    assert (cleared.ratio(first), cleared.price("A"), cleared.summary.status) == (1, 70, "optimal")


def test_many_identical_blocks_do_not_multiply_the_search():
    market = Market("A").buy("A", 205, 100).sell("A", 500, 80)
    for number in range(40):
        market.block(f"B{number}", "A", "sell", 10, 30)
    cleared = market.clear()
    assert (cleared.result["block_results"]["ratio"].sum(), cleared.summary.status) == (20, "optimal")
    assert cleared.summary.nodes < 300


def test_of_equal_surpluses_the_larger_volume_is_taken():
    cleared = Market("A").buy("A", 30, 50).block("S", "A", "sell", 20, 50).clear()
    assert (cleared.ratio("S"), cleared.summary.surplus, cleared.summary.traded_volume) == (1, approx(0), 20)
