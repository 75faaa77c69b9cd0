import pytest
from pytest import approx

from solvers.reference import search
from solvers.reference.curtailment import share_curtailment
from tests.builders.auctions import Market


def merit_example(capacity, first=1, second=2):
    market = Market("A", "B").line("A", "B", capacity)
    return market.sell("A", 100, 30, merit_order=first).sell("B", 100, 30, merit_order=second).buy("B", 120, 50)


@pytest.mark.parametrize(("capacity", "accepted"), [(10_000, [100, 20, 120]), (70, [70, 50, 120])])
def test_worked_example_merit_order_goes_across_zones_as_far_as_capacity_allows(capacity, accepted):
    assert merit_example(capacity).clear().accepted == accepted


def test_a_broken_merit_order_is_caught():
    assert merit_example(500, 2, 1).clear().held_to(merit_example(500)) == ["merit order not followed across zones"]

    def one_zone(first, second):
        return (
            Market("A").sell("A", 100, 30, merit_order=first).sell("A", 100, 30, merit_order=second).buy("A", 120, 50)
        )

    assert "merit order not followed" in one_zone(2, 1).clear().held_to(one_zone(1, 2))


def test_the_most_volume_is_traded():
    assert Market("A").sell("A", 100, 30).buy("A", 60, 30).clear().accepted == [60, 60]


@pytest.mark.parametrize(("capacity", "accepted"), [(500, [20, 40, 60]), (30, [10, 20, 90])])
def test_pro_rata_goes_across_zones(capacity, accepted):
    market = (
        Market("A", "B")
        .line("A", "B", capacity)
        .sell("A", 50, 30)
        .sell("A", 100, 30)
        .sell("B", 150, 30)
        .buy("B", 120, 50)
    )
    assert market.clear().accepted == [*accepted, 120]


def test_price_takers_go_before_volume():
    cleared = Market("A").buy("A", 100, 4000).sell("A", 60, 4000).sell("A", 10, 20).clear()
    assert (cleared.price("A"), cleared.accepted) == (4000, [70, 60, 10])
    assert cleared.value("net_positions", "curtailed_demand", period=1) == 30


def both_short(share, capacity=500):
    """A lacks 10 of 100 and B 150 of 300."""
    market = Market("A", "B", share_curtailment=share).line("A", "B", capacity)
    return market.buy("A", 100, 4000).buy("B", 300, 4000).sell("A", 90, 50).sell("B", 150, 50)


@pytest.mark.parametrize(
    ("share", "capacity", "served"), [(True, 500, [60, 180]), (True, 10, [80, 160]), (False, 500, [90, 150])]
)
def test_curtailment_is_shared_as_far_as_the_network_allows_or_kept_local(share, capacity, served):
    assert both_short(share, capacity).clear().accepted[:2] == served


def test_broken_curtailment_rules_are_caught():
    assert both_short(False).clear().held_to(both_short(True)) == ["curtailment is not shared equally"]
    assert both_short(True).clear().held_to(both_short(False)) == ["a zone is curtailed while it serves others"]


def test_a_zone_that_can_serve_itself_is_not_curtailed():
    market = Market("A", "B").line("A", "B", 500).buy("A", 80, 4000).buy("B", 100, 4000).sell("A", 100, 50)
    assert market.clear().accepted[:2] == [80, 20]


def test_oversupply_is_shared_too():
    market = (
        Market("A", "B")
        .line("A", "B", 500)
        .sell("A", 100, -500)
        .sell("B", 300, -500)
        .buy("A", 90, 50)
        .buy("B", 150, 50)
    )
    cleared = market.clear()
    assert (cleared.accepted[:2], cleared.price("A")) == ([60, 180], -500)


def scarce_region(share):
    """B and C each need 100. The element takes 0.1 of B's import and 0.4 of C's."""
    market = Market("A", "B", "C", region="R", share_curtailment=share).element("N", 20, B=-0.1, C=-0.4)
    return market.sell("A", 1000, 10).buy("B", 100, 4000).buy("C", 100, 4000)


def test_a_region_shares_curtailment_even_at_a_cost_in_surplus():
    shared, local = scarce_region(True).clear(), scarce_region(False).clear()
    assert (shared.accepted[1:], local.accepted[1:]) == (approx([40, 40]), approx([100, 25]))
    assert (shared.price("B"), shared.price("C")) == (4000, 4000)
    assert (shared.summary.surplus, shared.summary.status) == (approx(80 * 3990), "optimal")
    as_if_by_surplus = shared.changed("prices", {"zone": "C", "period": 1}, price_unclipped=4000)
    assert as_if_by_surplus.broken_rules() == ["prices differ where the network has room"]


def test_the_references_sharing_returns_the_orders_that_it_gave_a_floor(monkeypatch):
    floored = []
    monkeypatch.setattr(search, "share_curtailment", lambda *given: floored.extend(share_curtailment(*given)))
    search.ReferenceSearch(scarce_region(True).session()).optimum()
    assert sorted(order.row["zone"] for order in floored) == ["B", "C"]


def test_an_order_that_trades_only_once_curtailment_is_shared_is_still_tried():
    """By surplus alone B would be served at about 1,000, below the order's price."""
    cleared = scarce_region(True).complex("peaker", "B", "sell", "mic", [(1, 50, 1200)]).clear()
    assert cleared.accepted[1:] == approx([50, 50])
    assert (cleared.summary.surplus, cleared.summary.status) == (approx(50 * 3990 + 50 * 2800), "optimal")


def test_price_takers_in_a_region_go_before_a_better_placed_bid():
    market = (
        Market("A", "B", "C", region="R")
        .element("N", 20, B=-0.1, C=-0.4)
        .sell("A", 1000, 10)
        .buy("B", 200, 2000)
        .buy("C", 40, 4000)
    )
    cleared = market.clear()
    assert (cleared.accepted[1:], cleared.price("C")) == (approx([40, 40]), 4000)


def test_an_hourly_price_taker_counts_in_the_curtailment_ratio_of_a_scarce_half_hour():
    market = Market("A", "B", minutes=30).line("A", "B", 999).buy("A", 100, 4000, mtu_minutes=60)
    result = (
        market.buy("A", 100, 4000).buy("B", 100, 4000).sell("A", 140, 1).sell("B", 70, 1).sell("A", 999, 1, 2).clear()
    )
    assert result.accepted[:3] == [100, 40, 70]
