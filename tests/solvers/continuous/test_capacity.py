from itertools import pairwise

import pytest

from market.faults import BadInput
from solvers.continuous.trading import match
from tests.builders.continuous import ContinuousMarket


def pair(sidc, quantity=100, period=1, ask=40, bid=50, **terms):
    return sidc.sell("A", quantity, ask, period, **terms).buy("B", quantity, bid, period, **terms)


def volumes(sidc):
    return [quantity for *_, quantity in sidc.match().trades]


def triangle(**direct):
    return ContinuousMarket("A", "B", "C").line("A", "B", 10, **direct).line("A", "C", 7).line("C", "B", 5)


def test_a_trade_takes_the_maximum_flow_over_all_routes():
    matched = pair(triangle()).match()
    assert (matched.trades, [matched.flow(line) for line in ("AB", "AC", "CB")]) == ([(2, 1, 40, 15)], [10, 5, 5])


@pytest.mark.parametrize(("cost", "direct"), [(1, 4), (2, 4), (2.5, 0)])
def test_the_cheapest_route_goes_first_and_then_the_shortest(cost, direct):
    assert pair(triangle(linear_cost=cost), 4).match().flow("AB") == direct


def test_an_allocation_frees_the_opposite_direction():
    sidc = pair(ContinuousMarket("A", "B").line("A", "B", 10, 0), 10).sell("B", 30, 20).buy("A", 30, 25)
    assert (volumes(sidc), sidc.match().flow("AB")) == ([10, 10], 0)


def test_contracts_of_all_lengths_share_one_capacity():
    sidc = pair(pair(pair(ContinuousMarket("A", "B").line("A", "B", 10), 3, 2), 4, mtu_minutes=30), mtu_minutes=60)
    assert (volumes(sidc), [sidc.match().flow("AB", period) for period in (1, 2, 3)]) == ([3, 4, 3], [7, 10, 3])


def test_netting_in_one_contract_matches_the_crossed_book_of_another_at_once():
    sidc = pair(ContinuousMarket("A", "B").line("A", "B", 0, 10), 5).sell("B", 3, 10, mtu_minutes=60)
    matched = sidc.buy("A", 3, 20, mtu_minutes=60).match()
    assert (matched.trades[1], matched["trades"]["uncrossed"].to_list()) == ((2, 1, 40, 3), [False, True])


def test_what_an_auction_left_is_traded_in_whole_lots():
    assert volumes(pair(ContinuousMarket("A", "B").line("A", "B", 10, periods={1: {"allocated": 3.456}}))) == [6.5]


def test_a_line_to_an_hourly_zone_carries_only_hours():
    sidc = ContinuousMarket("A", "B").zone("H", mtu_minutes=60).line("A", "H", 10).line("H", "B", 10)
    assert pair(pair(sidc), mtu_minutes=60).match().trades == [(4, 3, 40, 10)]


def test_explicit_requests_share_the_queue_with_orders():
    sidc = pair(ContinuousMarket("A", "B").line("A", "B", 10).request("AB", 4), 5).request("AB", 3, restriction="FOK")
    matched = sidc.request("AB", 3).request("AB", 25, "backward").match()
    assert matched["explicit_results"]["allocated"].to_list() == [4, 0, 1, 20]
    assert matched["capacity_use"].select("implicit", "explicit").row(0) == (5, -15)
    assert matched.reasons == {4: "no capacity"}


def test_an_update_waits_for_its_effective_time():
    sidc = (
        ContinuousMarket("A", "B")
        .line("A", "B", 0)
        .event("capacity", line="AB", period=1, forward=8.0, effective_at="D-1 18:00")
    )
    trades = pair(sidc).match()["trades"]
    assert trades.select("quantity", "time", "row").rows() == [(8, sidc.time("D-1 18:00"), None)]


def test_capacity_cut_below_the_flow_allows_none_until_the_flow_is_back_under_it():
    sidc = pair(ContinuousMarket("A", "B").line("A", "B", 10), 10).event("capacity", line="AB", period=1, forward=4.0)
    pair(sidc, 5).request("AB", 5, "backward")
    assert volumes(sidc) == [10]
    assert volumes(sidc.request("AB", 3, "backward")) == [10, 2]


def test_new_capacity_goes_where_it_gives_most_surplus():
    """The quarter has the wider spread, 15 against 10, but lasts a quarter as long."""
    sidc = pair(pair(ContinuousMarket("A", "B").line("A", "B", 0), 6, bid=55), 6, mtu_minutes=60)
    sidc.event("capacity", line="AB", period=1, mtu_minutes=60, forward=10.0)
    assert sorted(sidc.match().trades) == [(2, 1, 40, 4), (4, 3, 40, 6)]


def test_a_crossed_book_trades_its_widest_pair_first():
    sidc = pair(ContinuousMarket("A", "B").line("A", "B", 0), 5).sell("A", 5, 30).buy("B", 5, 60)
    assert sidc.event("capacity", line="AB", period=1, forward=7.0).match().trades == [(4, 3, 30, 5), (2, 1, 40, 2)]


def test_each_border_has_its_own_gates_and_zones_trade_on():
    sidc = (
        ContinuousMarket("A", "B", "C").line("A", "B", 10).line("A", "C", 10, gate_closure_minutes=30).at("D-1 23:00")
    )
    sidc.sell("A", 9, 40).buy("B", 1, 50).buy("C", 1, 50).at("D-1 23:30").buy("C", 1, 50).buy("A", 1, 50)
    assert sidc.match().trades == [(3, 1, 40, 1), (5, 1, 40, 1)]


@pytest.mark.parametrize(
    ("entered", "traded"), [("D-1 12:00", "D-1 15:20"), ("D-1 21:40", "D-1 22:20"), ("D 09:50", "D 10:20")]
)
def test_cross_zonal_trading_pauses_around_each_auction_while_zones_trade_on(entered, traded):
    sidc = pair(ContinuousMarket("A", "B").line("A", "B", 10).at(entered), 5, 90).buy("A", 1, 45, 90)
    trades = sidc.match()["trades"]
    assert (trades["buy_zone"].to_list(), trades["time"][1]) == (["A", "B"], sidc.time(traded))


def test_an_auctions_flows_count_from_its_switchback():
    sidc = (
        ContinuousMarket("A", "B").line("A", "B", 10).add("auction_flows", auction="IDA2", line="AB", period=90, flow=5)
    )
    assert volumes(pair(pair(sidc, 3, 90).at("D-1 22:30"), 9, 90)) == [3, 2]


def test_a_line_without_capacity_is_left_out_until_an_update():
    sidc = pair(ContinuousMarket("A", "B").line("A", "B"))
    assert (volumes(sidc), sidc.session().incidents[0].subject) == ([], "line 'AB'")
    assert volumes(sidc.event("capacity", line="AB", period=1, forward=3.0)) == [3]


def test_a_line_set_limits_its_lines_together():
    sidc = triangle().add("line_sets", line_set="S").add("line_set_capacities", line_set="S", period=1, forward=12)
    for line in ("AB", "AC"):
        sidc.add("line_set_members", line_set="S", line=line)
    assert volumes(pair(sidc)) == [12]
    assert volumes(sidc.event("capacity", line_set="S", period=1, forward=13.0)) == [12, 1]


def test_ramping_counts_earlier_flows_and_lets_neighbours_climb_together():
    sidc = ContinuousMarket("A", "B").line(
        "A", "B", 100, ramp_up=10, ramp_down=10, initial_flow=0, periods={1: {"allocated": 4}}
    )
    assert volumes(pair(sidc, 50, 2)) == [10]
    pair(sidc, 3, 3)
    matched = sidc.match()
    assert [matched.flow("AB", period) for period in (2, 3)] == [13, 3]
    assert ("line ramp", "AB", 3) in matched["binding_limits"].rows()


def test_a_ramp_sends_the_rest_over_another_route():
    matched = pair(triangle(ramp_up=2, initial_flow=0)).match()
    assert (matched.trades, matched.flow("AB")) == ([(2, 1, 40, 7)], 2)


@pytest.mark.parametrize(("zone", "limit", "traded"), [({"ramp_down": 6}, None, 6), ({}, 9, 7)])
def test_a_net_position_keeps_its_ramp_and_its_limit(zone, limit, traded):
    sidc = ContinuousMarket("B").zone("A", **zone).line("A", "B", 100)
    if limit:
        sidc.add("position_limits", zone="A", period=1, max_position=limit, allocated=2)
    assert volumes(pair(sidc)) == [traded]


def test_the_seller_delivers_the_losses_and_the_aggressor_pays_for_them():
    matched = (
        ContinuousMarket("A", "B")
        .line("A", "B", 100, loss=0.2)
        .sell("A", 50, 40)
        .buy("B", 8, 49)
        .buy("B", 8, 50)
        .match()
    )
    assert matched["trades"].select("buy_order_id", "quantity", "quantity_sold", "toll").rows() == [("3", 8, 10, 10)]
    assert (matched.position("A"), matched.position("B"), matched["capacity_use"]["losses"][0]) == (10, -8, 2)
    assert matched["shipping"].select("paid_to_sellers", "paid_by_buyers").row(0) == (100, 100)


@pytest.mark.parametrize(("bid", "trades"), [(42.99, [2]), (43, [2, 10])])
def test_a_tariff_is_the_least_price_difference_at_which_its_line_is_used(bid, trades):
    sidc = ContinuousMarket("A", "B").line("A", "B", 2).line("A", "B", 10, name="DC", tariff=3)
    assert volumes(pair(sidc, bid=bid)) == trades


def test_orders_rank_by_their_price_after_tariffs():
    sidc = ContinuousMarket("A", "B").line("A", "B", 10, tariff=3).sell("A", 5, 40).sell("B", 5, 42).buy("B", 7, 50)
    assert sidc.match().trades == [(3, 2, 42, 5), (3, 1, 40, 2)]


def test_a_flow_is_zero_or_at_least_the_minimum_stable_flow():
    sidc = ContinuousMarket("A", "B").line("A", "B", 100, min_stable_flow=10).sell("A", 50, 40).buy("B", 9, 45)
    assert volumes(sidc) == []
    assert volumes(sidc.buy("B", 12, 50)) == [12, 9]
    assert volumes(sidc.event("delete", 1).sell("B", 15, 10).buy("A", 15, 20)) == [12, 9, 11]


def region(ram):
    return ContinuousMarket("A", "B", "C", region="R").element("N", ram, A=0.5, B=-0.25)


def test_a_flow_based_margin_is_used_by_the_difference_of_the_ptdfs():
    assert volumes(pair(region(6))) == [8]
    assert volumes(pair(region(6)).event("capacity", cnec="N", period=1, ram=9.0)) == [8, 4]


def test_outside_the_domain_only_trades_towards_it_are_made():
    sidc = pair(region(-3), 5)
    assert volumes(sidc) == []
    assert sidc.sell("C", 8, 10, mtu_minutes=60).buy("A", 8, 20, mtu_minutes=60).match().trades == [
        (4, 3, 10, 8),
        (2, 1, 40, 1.3),
    ]


def test_a_hybrid_trade_crosses_a_line_and_a_region():
    sidc = region(6).zone("X").line("X", "A", 20).sell("X", 50, 40).buy("C", 50, 50)
    assert (volumes(sidc), sidc.match().flow("XA")) == ([12], 12)


def test_a_ptdf_update_counts_for_what_has_been_traded_too():
    sidc = pair(region(6)).event("capacity", cnec="N", period=1, zone="A", ptdf=0.25)
    assert volumes(sidc) == [8, 4]
    sidc.event("capacity", cnec="N", period=1, zone="B", ptdf=-0.5).sell("C", 50, 30)
    assert volumes(sidc) == [8, 4]
    assert volumes(sidc.event("capacity", cnec="N", period=1, zone="C", ptdf=-0.5)) == [8, 4, 50]


def test_a_ptdf_of_a_zone_outside_the_region_is_refused():
    with pytest.raises(BadInput, match="'X' is not in the region of 'N'"):
        region(6).zone("X").event("capacity", cnec="N", period=1, zone="X", ptdf=0.1).session()


def test_capacity_that_netting_frees_goes_where_it_gives_most_surplus():
    sidc = pair(pair(ContinuousMarket("A", "B").line("A", "B", 0, 10), 6, bid=55), 6, mtu_minutes=30)
    sidc.sell("B", 10, 10, mtu_minutes=60).buy("A", 10, 20, mtu_minutes=60)
    assert sorted(sidc.match().trades) == [(2, 1, 40, 4), (4, 3, 40, 6), (6, 5, 10, 10)]


def test_new_capacity_is_shared_among_books_deeper_than_the_first_program():
    sidc = ContinuousMarket("A", "B").line("A", "B", 0)
    for _ in range(50):
        pair(pair(sidc, 1, bid=55), 1, mtu_minutes=60)
    trades = sidc.event("capacity", line="AB", period=1, mtu_minutes=60, forward=60.0).match()["trades"]
    assert dict(trades.group_by("periods").len().rows()) == {1: 10, 4: 50}


def test_under_a_minimum_stable_flow_a_larger_order_passes_one_that_cannot_trade():
    sidc = ContinuousMarket("A", "B").line("A", "B", 100, min_stable_flow=10).sell("A", 3, 30).sell("A", 12, 40)
    assert sidc.buy("B", 20, 50).match().trades == [(3, 2, 40, 12), (3, 1, 30, 3)]
    sidc = ContinuousMarket("A", "B").line("A", "B", 0, min_stable_flow=10).buy("B", 4, 60)
    assert volumes(pair(sidc, 15).event("capacity", line="AB", period=1, forward=50.0)) == [15]


def test_a_flow_runs_from_a_dear_zone_to_a_cheap_one_where_that_adds_surplus():
    """M trades at 90 and B at 40, and the second trade gains 10 on each MWh that it sends from M to B."""
    sidc = ContinuousMarket("A", "M", "B").line("A", "M", 10).line("M", "B", 10, 0).sell("M", 1, 90).buy("M", 1, 90)
    matched = pair(sidc, 5).match()
    assert (matched.trades, matched.flow("MB")) == ([(2, 1, 90, 1), (4, 3, 40, 5)], 5)


def test_a_later_route_takes_back_part_of_an_earlier_one_if_that_is_cheaper():
    sidc = ContinuousMarket("A", "B", "C", "D")
    for line, cost in (("AC", 1), ("CD", 1), ("DB", 1), ("AD", 3), ("CB", 3), ("AB", 6)):
        sidc.line(*line, 1, 0, linear_cost=cost)
    matched = pair(sidc, 2).match()
    assert [matched.flow(line) for line in ("AB", "CD", "AD", "CB")] == [0, 0, 1, 1]


@pytest.mark.parametrize("terms", [{}, {"ramp_up": 7, "ramp_down": 7}, {"tariff": 0.1}])
def test_a_trade_crosses_more_zones_than_a_word_has_bits(terms):
    names = ["A", *(f"A{number:02}" for number in range(68)), "B"]
    sidc = ContinuousMarket(*names)
    for start, end in pairwise(names):
        sidc.line(start, end, default_forward=7, default_backward=0, **terms)
    assert volumes(pair(sidc).sell("B", 9, 10, 2).buy("A", 9, 20, 2)) == [7]


def test_a_block_of_the_whole_day_is_routed_by_highs():
    sidc = region(6)
    for number in range(12):
        sidc.zone(f"X{number}").line(f"X{number}", "A", default_forward=9, default_backward=9, tariff=1)
    result = match(sidc.sell("X0", 8, 40, periods=96).buy("B", 8, 50, periods=96).session())
    assert result.summary.counts["programs left to HiGHS"] > 0
    assert sidc.match()["trades"].select("quantity", "toll").rows() == [(8, 1)]


@pytest.mark.parametrize(("capacity", "wanted", "trades"), [(30, 60, 60), (30, 60.1, 0), (29.9, 60, 0), (99, 70, 70)])
def test_a_fok_order_counts_all_that_it_can_reach_within_its_limit(capacity, wanted, trades):
    sidc = ContinuousMarket("A", "B").line("A", "B", capacity)
    for number in range(40):
        sidc.sell("A", 1, 40 + number % 7).sell("B", 1, 60 if number % 4 == 0 else 45 - number % 3)
    assert len(sidc.buy("B", wanted, 50, restriction="FOK").match().trades) == trades
