import pytest
from pytest import approx

from solvers.outcomes import Infeasible
from tests.builders.auctions import Market


def cheap_and_dear(periods=(1,), **zone_b):
    """A sells at 10 and B at 50. B buys 100."""
    market = Market("A").zone("B", **zone_b)
    for period in periods:
        market.sell("A", 500, 10, period).sell("B", 500, 50, period).buy("B", 100, 200, period)
    return market


def flows(cleared, periods=(1, 2, 3)):
    return [cleared.flow("AB", period) for period in periods]


@pytest.mark.parametrize(("capacity", "flow", "price"), [(200, 100, 10), (60, 60, 50)])
def test_prices_split_only_when_the_line_is_full(capacity, flow, price):
    cleared = cheap_and_dear().line("A", "B", capacity).clear()
    assert (cleared.flow("AB"), cleared.price("A"), cleared.price("B")) == (flow, 10, price)
    assert cleared.value("flows", "remaining_forward", period=1) == capacity - flow


def test_capacity_violations_are_caught():
    narrow, wide = cheap_and_dear().line("A", "B", 60), cheap_and_dear().line("A", "B", 200)
    assert wide.clear().held_to(narrow) == ["flow outside its capacity"]
    assert narrow.clear().held_to(wide) == ["prices differ where the network has room"]


def test_losses_raise_the_price_at_the_far_end():
    market = cheap_and_dear().line("A", "B", 200, kind="dc", loss=0.2)
    cleared = market.clear()
    assert (cleared.flow("AB"), cleared.value("flows", "flow_received", period=1), cleared.price("B")) == (
        125,
        100,
        12.5,
    )
    assert "orders and flows do not balance" in cheap_and_dear().line("A", "B", 200).clear().held_to(market)


@pytest.mark.parametrize(("tariff", "flow", "price"), [(5, 100, 15), (45, 0, 50)])
def test_a_tariff_is_a_threshold_on_the_price_difference(tariff, flow, price):
    market = cheap_and_dear().line("A", "B", 200, kind="dc", tariff=tariff)
    cleared = market.clear()
    assert (cleared.flow("AB"), cleared.price("B"), cleared.summary.surplus) == (
        flow,
        price,
        approx(100 * (200 - price)),
    )
    assert "prices differ where the network has room" in cheap_and_dear().line("A", "B", 200).clear().held_to(market)


def test_a_lossy_line_runs_one_way_at_negative_prices():
    market = Market("A", "B").line("A", "B", 100, kind="dc", loss=0.1)
    cleared = market.sell("A", 500, -100).buy("A", 200, 50).sell("B", 500, -99).buy("B", 200, 50).clear()
    assert (cleared.flow("AB"), cleared.position("A"), cleared.position("B"), cleared.summary.status) == (
        100,
        100,
        -90,
        "optimal",
    )
    burning = cleared.changed("flows", {"period": 1}, flow=0, flow_received=0, flow_rounded=0)
    assert "orders and flows do not balance" in burning.broken_rules()


def test_a_lossy_line_does_not_burn_energy_for_volume_at_a_price_of_zero():
    market = Market("A", "B").line("A", "B", 100, kind="dc", loss=0.1)
    cleared = market.sell("A", 500, 0).buy("A", 200, 50).sell("B", 500, 0).buy("B", 200, 50).clear()
    assert cleared.position("A") + cleared.position("B") == approx(0.1 * abs(cleared.flow("AB")))


def test_ramping_starts_from_the_previous_day():
    def market(**ramps):
        return cheap_and_dear((1, 2, 3)).line("A", "B", 200, kind="dc", **ramps)

    limited = market(ramp_up=30, initial_flow=10)
    assert flows(limited.clear()) == [40, 70, 100]
    assert flows(market(ramp_up=30).clear()) == [100, 100, 100]
    assert market(ramp_up=30).clear().held_to(limited) == ["ramping of a line exceeded"]


def test_long_term_nominations_count_in_ramping():
    def market(nominated):
        return cheap_and_dear((1, 2)).line(
            "A",
            "B",
            200,
            ramp_up=30,
            initial_flow=0,
            periods={1: {"nominated": nominated}, 2: {"nominated": nominated}},
        )

    assert flows(market(20).clear(), (1, 2)) == [10, 40]
    assert market(0).clear().held_to(market(20)) == ["ramping of a line exceeded"]


def test_a_ramp_that_the_earlier_allocation_breaks_is_relaxed_just_enough():
    market = cheap_and_dear((1, 2)).line(
        "A", "B", 200, ramp_up=30, initial_flow=0, periods={1: {"allocated": 50}, 2: {"allocated": 50}}
    )
    assert flows(market.clear(), (1, 2)) == [0, 30]


@pytest.mark.parametrize(("allocated", "flow"), [(40, 20), (90, 0), (-30, 90)])
def test_earlier_allocations_count_in_the_limit(allocated, flow):
    assert cheap_and_dear().line("A", "B", 60, periods={1: {"allocated": allocated}}).clear().flow("AB") == flow


def test_a_flow_against_an_earlier_allocation_saves_its_losses():
    cleared = cheap_and_dear().line("A", "B", 0, 60, loss=0.1, periods={1: {"allocated": -50}}).clear()
    assert (cleared.flow("AB"), cleared.position("A"), cleared.position("B")) == (50, 45, -50)


def test_a_negative_capacity_forces_a_flow_from_dear_to_cheap():
    def market(forward):
        return cheap_and_dear().buy("A", 100, 200).line("A", "B", 60, periods={1: {"forward": forward}})

    cleared = market(-25).clear()
    assert (cleared.flow("AB"), cleared.price("A"), cleared.price("B")) == (-25, 10, 50)
    assert market(0).clear().held_to(market(-25)) == ["flow outside its capacity"]


def test_a_default_capacity_stands_in_as_an_incident():
    market = cheap_and_dear().line("A", "B", default_forward=35, default_backward=0)
    cleared = market.clear()
    (incident,) = cleared.session.incidents
    assert (cleared.flow("AB"), incident.subject) == (35, "line 'AB'")
    assert incident.cause == "it has no capacity in 24 of 24 periods"
    assert cheap_and_dear().line("A", "B", 60).clear().held_to(market) == ["flow outside its capacity"]


def test_parallel_lines_share_by_their_quadratic_costs():
    cleared = (
        cheap_and_dear().line("A", "B", 200, name="one", quadratic_cost=0.003).line("A", "B", 200, name="two").clear()
    )
    assert (cleared.flow("one"), cleared.flow("two")) == (25, 75)
    assert cleared.value("zone_exchanges", "flow", from_zone="A", period=1) == 100
    assert (
        "orders and flows do not balance"
        in cleared.changed("flows", {"line": "one", "period": 1}, flow=100).broken_rules()
    )


def test_flows_take_the_short_way_round():
    cleared = cheap_and_dear().zone("C").line("A", "B", 80).line("A", "C", 200).line("C", "B", 200).clear()
    assert [cleared.flow(line) for line in ("AB", "AC", "CB")] == [80, 20, 20]


def two_cables(periods=(1,)):
    return cheap_and_dear(periods).line("A", "B", 40).line("B", "A", 40)


def in_a_set(market, **ramps):
    market.add("line_sets", line_set="S", **ramps).add("line_set_members", line_set="S", line="AB")
    return market.add("line_set_members", line_set="S", line="BA", direction=-1)


def test_a_line_set_has_a_joint_limit():
    market = in_a_set(two_cables()).add("line_set_capacities", line_set="S", period=1, forward=50)
    cleared = market.clear()
    assert (cleared.flow("AB"), cleared.flow("BA")) == (25, -25)
    assert two_cables().clear().held_to(market) == ["joint flow of a line set outside its limits"]


def test_a_line_set_ramps_jointly():
    market = in_a_set(two_cables((1, 2, 3)), ramp_up=30, initial_flow=0)
    assert flows(market.clear()) == [15, 30, 40]
    assert two_cables((1, 2, 3)).clear().held_to(market) == ["ramping of a line set exceeded"]


def test_a_net_position_limit_splits_prices_over_a_line_with_room():
    market = cheap_and_dear().line("A", "B", 200)
    free = market.clear()
    cleared = market.add("position_limits", zone="B", period=1, min_position=-70).clear()
    assert (cleared.position("B"), cleared.price("A"), cleared.price("B")) == (-70, 10, 50)
    assert free.held_to(market) == ["net position outside its limits"]


def test_a_net_position_ramps():
    market = cheap_and_dear((1, 2, 3), ramp_down=40, initial_position=0).line("A", "B", 200)
    assert flows(market.clear()) == [40, 80, 100]
    assert cheap_and_dear((1, 2, 3)).line("A", "B", 200).clear().held_to(market) == [
        "ramping of a net position exceeded"
    ]


def test_an_infeasible_session_names_what_conflicts():
    market = cheap_and_dear().line("A", "B", 200, ramp_up=30, initial_flow=0, periods={1: {"backward": -80}})
    with pytest.raises(Infeasible) as error:
        market.clear()
    assert error.value.conflict == ["the ramping of line 'AB' into period 1", "the capacity of line 'AB' in period 1"]


def test_an_export_that_nobody_can_supply_is_named():
    with pytest.raises(Infeasible, match="the balance of zone 'A' in period 3"):
        Market("A").add("fixed_exchanges", zone="A", period=3, export=5).clear()


def test_an_export_that_only_part_of_a_block_could_supply_is_named():
    market = Market("A").add("fixed_exchanges", zone="A", period=1, export=5).block("S", "A", "sell", 10, 30)
    with pytest.raises(Infeasible, match=r"(?s)the balance of zone 'A' in period 1.*accepted whole"):
        market.clear()


def test_a_curtailed_seller_cannot_ask_an_idle_lossy_line_to_burn_its_energy():
    market = Market("A", "B", min_price=0).line("A", "B", 100, loss=0.02).sell("A", 50, 0).buy("A", 30, 20)
    cleared = market.sell("B", 10, 0).buy("B", 10, 0).clear()
    assert cleared.accepted[1] == approx(30) and cleared.price("A") == 0
    assert market.sell("B", 10, 0, period=2).clear().flow("AB", 2) == approx(0)
