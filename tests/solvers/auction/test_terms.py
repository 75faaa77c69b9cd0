"""Ramps, losses and tariffs by period, losses by direction, daily ramps, and each zone's own rounding."""

import polars as pl
import pytest
from pytest import approx

from expectations.contracts import admit
from market.faults import BadInput
from market.session import Draft, Header
from market.terms import line_terms
from market.transforms.decoupling import isolated
from market.transforms.inheritance import inherit
from market.transforms.initial_values import lacks_initial_values
from tests.builders.auctions import NORMAL_DAY, Market
from tests.builders.continuous import ContinuousMarket
from tests.builders.days import auction
from tests.solvers.auction.test_properties import assert_same_as_the_reference


def cheap_and_dear(market, periods=(1, 2, 3), cheap="A", dear="B"):
    for period in periods:
        market.sell(cheap, 500, 10, period).sell(dear, 500, 50, period).buy(dear, 200, 99, period)
    return market


def over_a_line(periods=None, **terms):
    return cheap_and_dear(Market("A", "B").line("A", "B", 100, periods=periods, **terms))


def test_a_periods_own_ramp_takes_the_place_of_the_lines():
    market = over_a_line({2: {"ramp_up": 50}}, ramp_up=10, initial_flow=0)
    cleared = market.clear()
    assert [cleared.flow("AB", period) for period in (1, 2, 3)] == [10, 60, 70]
    assert cleared.held_to(over_a_line(ramp_up=10, initial_flow=0)) == ["ramping of a line exceeded"]
    assert_same_as_the_reference(market)


def test_a_periods_own_loss_and_tariff_take_the_place_of_the_lines():
    market = over_a_line({1: {"loss": 0.1}, 2: {"tariff": 45}}, loss=0.02, tariff=1)
    cleared = market.clear()
    assert [cleared.value("flows", "flow_received", period=period) for period in (1, 2, 3)] == approx([90, 0, 98])
    assert "orders and flows do not balance" in cleared.held_to(over_a_line({2: {"tariff": 45}}, loss=0.02, tariff=1))
    assert "prices differ where the network has room" in cleared.held_to(
        over_a_line({1: {"loss": 0.1}}, loss=0.02, tariff=1)
    )
    assert_same_as_the_reference(market)


def test_each_direction_has_its_own_loss():
    market = Market("A", "B").line("A", "B", 100, loss=0.02, loss_backward=0.1)
    cleared = cheap_and_dear(cheap_and_dear(market, [1]), [2], "B", "A").clear()
    assert [cleared.value("flows", "flow_received", period=period) for period in (1, 2)] == approx([98, -90])
    assert_same_as_the_reference(market)


def test_a_coarse_line_has_the_mean_tariff_the_tightest_ramp_and_one_loss():
    def hourly(first, second):
        return Market("A", "B", minutes=30, mtu_minutes=60).line("A", "B", 9, periods={1: first, 2: second}, tariff=2)

    terms = line_terms(hourly({"tariff": 6, "ramp_up": 5}, {"ramp_up": 3}).session())
    assert terms.select("tariff", "ramp_up").rows()[:3] == [(4, 3), (4, 3), (2, float("inf"))]
    with pytest.raises(BadInput, match=r"loss.*varies within one 60-minute period"):
        hourly({"loss": 0.1}, {}).session()


def test_terms_by_period_are_inherited_carried_over_midnight_and_lifted_by_decoupling():
    given = Market("A", "B", minutes=30).line("A", "B", 9, periods={1: {"ramp_up": 5, "tariff": 6}}, tariff=2).session()
    hourly, quarterly = (admit(inherit(Draft(Header(NORMAL_DAY, "IDA1", minutes), {}), given)) for minutes in (60, 15))
    assert line_terms(hourly).select("tariff", "ramp_up").row(0) == (4, 10)
    assert line_terms(quarterly).select("tariff", "ramp_up").rows()[1:3] == [(6, 2.5), (2, float("inf"))]
    assert lacks_initial_values(given)
    assert line_terms(isolated(given))["ramp_up"].is_infinite().all()


def with_daily_ramp(market, periods=(1, 2, 3), **terms):
    return cheap_and_dear(market.zone("A", initial_position=0, **terms).zone("B").line("A", "B", 100), periods)


def test_a_daily_ramp_limits_the_sum_of_the_changes_beyond_its_threshold():
    market = with_daily_ramp(Market(), daily_ramp_up=30, daily_ramp_threshold=10)
    cleared = market.clear()
    assert [cleared.position("A", period) for period in (1, 2, 3)] == [40, 50, 60]
    assert cleared.held_to(with_daily_ramp(Market(), daily_ramp_up=29, daily_ramp_threshold=10)) == [
        "daily ramp up exceeded"
    ]
    assert "prices differ where the network has room" in cleared.held_to(with_daily_ramp(Market(), daily_ramp_up=70))
    assert_same_as_the_reference(market)


def test_the_last_auction_gets_what_the_morning_left_of_a_daily_ramp():
    market = with_daily_ramp(auction("IDA3"), [13], daily_ramp_up=50)
    assert market.add("position_limits", zone="A", period=5, allocated=30).clear().position("A", 13) == 20


def test_continuous_trading_follows_the_terms_of_the_period_and_direction():
    periods = {1: {"loss": 0.2}, 3: {"tariff": 30}, 6: {"ramp_up": 4}}
    market = ContinuousMarket("A", "B").line("A", "B", 100, periods=periods, loss_backward=0.5)
    for period in (1, 3, 6):
        market.sell("A", 10, 10, period).buy("B", 20, 30, period)
    matched = market.sell("B", 10, 10, 8).buy("A", 20, 30, 8).match()
    assert matched["trades"].select("period", "quantity").rows() == [(1, 8), (6, 4), (8, 5)]
    assert matched["flows"].filter(pl.col("flow") != 0)["flow_received"].to_list() == approx([8, 4, -5])


def test_continuous_trading_says_that_it_has_no_daily_ramp():
    assert "daily ramps hold in the auctions only" in ContinuousMarket("A", daily_ramp_up=5).session().warnings[0]


@pytest.mark.parametrize(
    ("rule", "prices", "position"),
    [
        ("half_up", [10.13, -10.13, 10.12, 10.1], 2.3),
        ("half_even", [10.12, -10.12, 10.12, 10.1], 2.2),
        ("up", [10.13, -10.13, 10.13, 10.1], 2.3),
        ("down", [10.12, -10.12, 10.12, 10.1], 2.2),
    ],
)
def test_each_zone_rounds_by_its_own_rule(rule, prices, position):
    def market(rule):
        built = Market().zone("A", price_rounding=rule, volume_rounding=rule).zone("B").line("A", "B", 2.25)
        for period, price in enumerate((10.125, -10.125, 10.121, 10.1), 1):
            built.sell("A", 9, price, period).buy("B", 9, 20.125, period)
        return built

    cleared = market(rule).clear()
    assert cleared.result["prices"].filter(zone="A")["price_rounded"].to_list()[:4] == prices
    assert cleared.result["net_positions"].filter(period=1)["net_position_rounded"].to_list() == [position, -2.3]
    assert ("prices is not rounded half up to the tick" in cleared.held_to(market("half_up"))) == (rule != "half_up")
