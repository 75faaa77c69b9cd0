from pytest import approx

from solvers.auction.search.limits import Limits
from tests.builders.auctions import Market
from tests.builders.random_markets import random_market


def split_italy(pun):
    """North clears at 20 and South at 80. The first two orders alone would give a PUN of 50."""
    market = Market("N", "S").sell("N", 1000, 20).sell("S", 1000, 80)
    for zone, price in (("N", 500), ("S", 500), ("S", 70), ("N", 40)):
        market.buy(zone, 100, price, pun=pun)
    return market


def test_pun_orders_are_judged_against_the_weighted_price():
    cleared = split_italy(True).clear()
    assert cleared.accepted[2:] == approx([100, 100, 100, 0], abs=1e-6)
    assert (cleared.price("N"), cleared.price("S"), cleared.value("pun_prices", "price", period=1)) == (
        20,
        80,
        approx(60),
    )
    # At zonal prices the surplus would be 3,000 higher, but no PUN that the curves allow leads there.
    assert cleared.summary.status == "optimal"


def test_the_marginal_pun_order_is_accepted_until_the_pun_reaches_its_price():
    # (20 * 100 + 80 x) / (100 + x) = 40 at x = 50.
    market = (
        Market("N", "S")
        .sell("N", 1000, 20)
        .sell("S", 1000, 80)
        .buy("N", 100, 500, pun=True)
        .buy("S", 200, 40, pun=True)
    )
    assert market.clear().accepted[3] == approx(50, abs=1e-5)


def test_a_pun_order_can_set_the_zonal_price():
    cleared = Market("N").sell("N", 60, 20).sell("N", 100, 90).buy("N", 100, 45, pun=True).clear()
    assert (cleared.accepted[2], cleared.price("N")) == (approx(60, abs=1e-6), 45)


def test_judging_pun_orders_at_zonal_prices_is_caught():
    broken = split_italy(False).clear().held_to(split_italy(True))
    assert broken == ["curve order rejected in the money"]
    misreported = split_italy(True).clear().changed("pun_prices", {"period": 1}, price=55)
    assert misreported.broken_rules() == ["PUN is not the weighted mean of the zonal prices"]


def test_a_lossy_line_runs_one_way_while_the_pun_is_sought():
    result = random_market(1004, ties=True).clear(Limits(solutions=1, extended_time_s=60))
    assert result.summary.surplus == approx(17300)
