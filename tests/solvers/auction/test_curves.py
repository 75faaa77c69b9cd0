import pytest
from pytest import approx

from tests.builders.auctions import LONG_DAY, SHORT_DAY, Market


def test_the_partly_accepted_order_sets_the_price():
    cleared = Market("A").sell("A", 50, 20).sell("A", 50, 40).buy("A", 70, 100).clear()
    assert (cleared.price("A"), cleared.accepted) == (40, [50, 20, 70])
    assert cleared.summary.surplus == approx(70 * 100 - 50 * 20 - 20 * 40)


def test_an_open_price_is_the_mid_point():
    assert Market("A").sell("A", 50, 20).buy("A", 50, 100).sell("A", 10, 60).clear().price("A") == 40


def test_curves_that_do_not_cross_trade_nothing_at_the_mid_point():
    cleared = Market("A").sell("A", 50, 80).buy("A", 50, 30).clear()
    assert (cleared.price("A"), cleared.accepted, cleared.summary.surplus) == (55, [0, 0], 0)


def test_a_session_without_orders_has_prices_midway_between_the_limits():
    assert Market("A", min_price=-100, max_price=300).clear().price("A", 24) == 100


def test_linear_orders_cross_exactly():
    # Supply is 2(p - 20) and demand 100 - p.
    cleared = Market("A").sell("A", 100, 20, price_end=70).buy("A", 100, 100, price_end=0).clear()
    assert cleared.price("A") == approx(140 / 3, abs=1e-8)
    assert cleared.accepted == approx([160 / 3, 160 / 3], abs=1e-8)
    assert (
        "curve order rejected in the money"
        in cleared.changed("prices", {"period": 1}, price=50, price_unclipped=50).broken_rules()
    )


def test_overlapping_linear_orders_add_up():
    cleared = Market("A").sell("A", 40, 0, price_end=40).sell("A", 20, 20, price_end=40).buy("A", 40, 500).clear()
    assert (cleared.price("A"), cleared.accepted) == (30, [30, 10, 40])


def test_worked_example_an_hourly_order_sees_the_mean_of_two_half_hours():
    market = Market("A", minutes=30).buy("A", 10, 9, 1).buy("A", 20, 5, 2).sell("A", 15, 7, mtu_minutes=60)
    cleared = market.clear()
    assert (cleared.accepted, cleared.price("A", 1), cleared.price("A", 2)) == ([10, 10, 10], 9, 5)
    assert cleared.summary.surplus == approx(0)


def test_energy_counts_in_megawatt_hours():
    assert Market("A", minutes=15).sell("A", 40, 10).buy("A", 40, 30).clear().summary.surplus == approx(40 * 20 / 4)


def test_a_zone_with_only_coarser_orders_takes_their_mid_point():
    cleared = Market("A", minutes=15).sell("A", 10, 30, mtu_minutes=60).buy("A", 10, 50, mtu_minutes=60).clear()
    assert [cleared.price("A", period) for period in (1, 2, 3, 4)] == approx([40] * 4)


def test_a_line_is_as_coarse_as_its_coarser_zone():
    def market(minutes):
        market = Market(minutes=30).zone("A", mtu_minutes=minutes).zone("B").line("A", "B", 100)
        return market.sell("A", 100, 10, mtu_minutes=60).buy("B", 30, 50, 1).buy("B", 80, 40, 2).sell("B", 1, 90, 2)

    cleared = market(60).clear()
    assert [cleared.flow("AB", 1), cleared.flow("AB", 2), cleared.price("A", 1), cleared.price("A", 2)] == [
        30,
        30,
        10,
        10,
    ]
    assert cleared.price("B", 1) + cleared.price("B", 2) == approx(20)
    assert "flow varies within the line's MTU" in cleared.changed("flows", {"period": 2}, flow=35).broken_rules()
    assert (
        "price varies within the zone's MTU"
        in cleared.changed("prices", {"zone": "A", "period": 2}, price=11).broken_rules()
    )


@pytest.mark.parametrize(
    ("day", "minutes", "last"), [(SHORT_DAY, 60, 23), (LONG_DAY, 60, 25), (SHORT_DAY, 15, 92), (LONG_DAY, 15, 100)]
)
def test_clock_change_days_clear_their_last_period(day, minutes, last):
    cleared = Market("A", day=day, minutes=minutes).sell("A", 20, 30, last).buy("A", 10, 50, last).clear()
    assert (cleared.result["prices"].height, cleared.price("A", last)) == (last, 30)


def test_negative_prices_and_zero_volumes():
    cleared = Market("A").sell("A", 50, -80).buy("A", 20, -10).sell("A", 0, -200).clear()
    assert (cleared.price("A"), cleared.accepted) == (-80, [20, 20, 0])


def test_a_fixed_exchange_is_served_at_any_price():
    market = Market("A").sell("A", 50, 20).sell("A", 50, 90).buy("A", 40, 60)
    alone = market.clear()
    cleared = market.add("fixed_exchanges", zone="A", period=1, export=70).clear()
    assert (cleared.price("A"), cleared.position("A")) == (90, 70)
    assert "orders and flows do not balance" in alone.held_to(market)
