"""What follows from reserves: the areas' activation, links to complex orders, rival blocks, explanations, and the
ramps that are left for later sessions.
"""

import pytest
from pytest import approx

import coupling
from market.terms import ramps
from market.transforms.reserved import without_reserved
from tests.builders.auctions import Market
from tests.builders.markets import energy, reserves
from tests.solvers.auction.test_properties import assert_same_as_the_reference


def test_activation_is_split_between_scheduling_areas_by_thermal_capacity():
    market = Market("A", "B").line("A", "B", 100).offer("B", 50, 5).need("A", 40).border("B", "A")
    for area, capacity in (("north", 1), ("south", 3)):
        market.add("areas", area=area, zone="A")
        market.add("area_lines", from_area=area, to_area="B", line="AB", thermal_capacity=capacity)
    cleared = market.add("area_lines", from_area="north", to_area="south").clear()
    rows = cleared.result["reserved_areas"].filter(period=1).drop("period").rows()
    assert rows == [("B", "north", 10), ("B", "south", 30)]
    wrong = cleared.changed("reserved_areas", {"to_area": "north", "period": 1}, reserved=5.0)
    assert wrong.broken_rules() == ["the areas' reserved flows do not sum to their zones'"]


def plant(limit):
    market = Market("A").complex("plant", "A", "sell", "scalable", [(1, 100, 20, 40), (2, 100, 20)], fixed_term=50)
    for period in (1, 2):
        market.buy("A", 100, 99, period).sell("A", 200, 30, period)
    market.need("A", 30).offer("A", 30, 1, order_id="spare").offer("A", 50, 25).link("megawatts", limit, spare=1)
    return market.add("order_links", link="megawatts", limit=limit, order_id="plant", step_period=1)


def test_a_complex_orders_period_can_be_linked_to_reserves():
    cleared = plant(100).clear()
    assert (cleared.steps, cleared.reserve("price", "A")) == (approx([70, 100]), approx(11))
    assert "link above its limit" in cleared.held_to(plant(90))
    assert "complex step does not follow the prices" in cleared.held_to(plant(120))
    assert_same_as_the_reference(plant(100))


def rivals(first_need, **choices):
    market = Market("A").need("A", first_need).need("A", 50, "mFRR up")
    if choices:
        market.add("balancing_markets", zone="A", product="mFRR", direction="up", **choices)
        market.add("balancing_markets", zone="A", product="aFRR", direction="up", priority=9)
    market.offer("A", 20, 30, block_id="fast", exclusive_group="unit")
    return market.offer("A", 20, 5, "mFRR up", block_id="slow", exclusive_group="unit")


@pytest.mark.parametrize(
    ("market", "winner"), [(rivals(50), "fast"), (rivals(10), "slow"), (rivals(50, priority=1), "slow")]
)
def test_in_a_shortage_an_exclusive_group_serves_the_product_that_comes_first(market, winner):
    assert market.clear().result["balancing_block_results"].filter(status="accepted")["block_id"].to_list() == [winner]
    assert_same_as_the_reference(market)


def test_a_group_that_passes_over_the_first_product_is_invalid():
    assert rivals(50, priority=1).clear().held_to(rivals(50)) == [
        "an exclusive group serves a later product while this block's is short"
    ]


@pytest.mark.slow
def test_explain_says_why_balancing_capacity_has_its_price():
    def told(market, zone):
        cleared = market.clear()
        return coupling.explain(cleared.session, cleared.result, zone=zone, period=1)

    assert "A (5.00) holds 40.0 MW for B (25.00). The 20.00 between them is what a MW of line 'AB'" in told(
        reserves(energy()), "B"
    )
    assert "The last accepted offer is at this price" in told(reserves(energy()), "A")
    assert "offer 'spare' holds 30.0 of 30.0 MW at 1.00, and earns +10.00" in told(plant(100), "A")
    assert "30.0 MW of demand are unsatisfied" in told(rivals(50), "A")


def test_later_sessions_get_the_ramps_and_positions_less_what_reserves_hold():
    market = Market().zone("A", ramp_up=90).zone("B").line("A", "B", 100, ramp_up=60, ramp_down=70)
    market.add("position_limits", zone="A", period=1, max_position=80)
    market.add("line_sets", line_set="S", ramp_up=50).add("line_set_members", line_set="S", line="AB", direction=-1)
    for period, need in ((1, 40), (2, 15)):
        market.offer("A", 50, 5, period=period).need("B", need, period=period)
    cleared = market.border("A", "B").clear()
    left = without_reserved(cleared.session, cleared.result.tables)
    assert ramps(left, "lines").select("ramp_up", "ramp_down").rows()[:4] == [(20, 70), (45, 30), (60, 55), (60, 70)]
    assert ramps(left, "line_sets")["ramp_up"].to_list()[:4] == [50, 10, 35, 50]
    assert ramps(left, "zones")["ramp_up"].to_list()[:3] == [50, 75, 90]
    assert left["position_limits"]["max_position"].drop_nulls().to_list() == [40]
