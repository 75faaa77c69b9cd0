import pytest

from tests.builders.auctions import LONG_DAY, SHORT_DAY
from tests.builders.continuous import ContinuousMarket


def test_orders_meet_by_price_then_time_at_the_resting_price():
    sidc = ContinuousMarket("A").sell("A", 5, 41).sell("A", 5, 40).sell("A", 5, 40).sell("A", 5, 46).buy("A", 20, 45)
    matched = sidc.sell("A", 2, -10).match()
    assert matched.trades == [(5, 2, 40, 5), (5, 3, 40, 5), (5, 1, 41, 5), (5, 6, 45, 2)]
    assert matched["order_results"].select("status", "traded", "remaining").rows()[3:5] == [
        ("expired", 0, 5),
        ("expired", 17, 3),
    ]


def test_events_are_taken_by_time_and_equal_times_in_file_order():
    sidc = (
        ContinuousMarket("A").at("D-1 18:00").buy("A", 1, 50).at("D-1 17:00").sell("A", 1, 40, pause=0).sell("A", 1, 40)
    )
    assert sidc.match().trades == [(1, 2, 40, 1)]


def test_contracts_of_different_spans_do_not_meet():
    sidc = ContinuousMarket("A").sell("A", 5, 40, mtu_minutes=60).buy("A", 5, 50).buy("A", 5, 50, mtu_minutes=30)
    assert sidc.buy("A", 5, 50, periods=4).match().trades == []


def test_ioc_drops_what_is_left():
    matched = ContinuousMarket("A").sell("A", 5, 40).buy("A", 8, 50, restriction="IOC").sell("A", 5, 40).match()
    assert (matched.trades, matched.status(2)) == ([(2, 1, 40, 5)], "killed")


def test_fok_fills_whole_or_leaves_books_and_capacity_as_they_were():
    sidc = ContinuousMarket("A", "B").line("A", "B", 6).sell("A", 10, 40, peak=4).sell("B", 2, 41)
    matched = sidc.buy("B", 9, 50, restriction="FOK").buy("B", 8, 50, restriction="FOK").match()
    assert (matched.trades, matched.status(3)) == ([(4, 1, 40, 4), (4, 1, 40, 2), (4, 2, 41, 2)], "killed")


def test_an_icebergs_next_clip_takes_a_new_time():
    sidc = ContinuousMarket("A").sell("A", 25, 40, peak=10).sell("A", 5, 40).buy("A", 30, 40)
    assert sidc.match().trades == [(3, 1, 40, 10), (3, 2, 40, 5), (3, 1, 40, 10), (3, 1, 40, 5)]


@pytest.mark.parametrize("step", [2, -2])
def test_each_clip_is_worse_by_the_price_step(step):
    sidc = ContinuousMarket("A").buy("A", 30, 50, peak=10, peak_price_step=step).sell("A", 30, 47)
    assert sidc.match().trades == [(1, 2, 50, 10), (1, 2, 48, 10)]


def test_a_block_meets_only_a_block_of_its_span_and_quantity_and_only_whole():
    block = {"periods": 2, "mtu_minutes": 60, "restriction": "AON"}
    sidc = ContinuousMarket("A", "B").line("A", "B", 10, periods={7: {"forward": 9}})
    sidc.sell("A", 10, 30, **block).sell("B", 12, 35, **block).sell("B", 10, 40, **block).sell("B", 10, 45, **block)
    sidc.buy("B", 10, 42, **block).buy("B", 10, 42, **block)
    assert sidc.match().trades == [(5, 3, 40, 10)]
    assert sidc.buy("A", 1, 90, period=7).sell("B", 1, 20, period=7).match().trades[1:] == [
        (7, 8, 90, 1),
        (6, 1, 30, 10),
    ]


@pytest.mark.parametrize(("second", "trades"), [(5, [(3, 1, 40, 5), (4, 2, 40, 5)]), (6, [])])
def test_a_basket_fills_whole_or_not_at_all(second, trades):
    sidc = (
        ContinuousMarket("A")
        .sell("A", 5, 40)
        .sell("A", 5, 40, 2)
        .buy("A", 5, 50, basket="K")
        .buy("A", second, 50, 2, basket="K")
    )
    assert sidc.match().trades == trades


def test_a_basket_with_a_rejected_order_is_rejected():
    matched = (
        ContinuousMarket("A").sell("A", 5, 40).buy("A", 5, 50, basket="K").buy("A", 5, 50.001, 2, basket="K").match()
    )
    assert matched.reasons == {2: "another order of its basket was rejected", 3: "price off tick"}


@pytest.mark.parametrize(
    ("change", "first"),
    [({"quantity": 3.0}, 1), ({"price": 40.0}, 1), ({"valid_until": "D-1 20:00"}, 1), ({"quantity": 6.0}, 2)],
)
def test_only_a_new_price_or_a_larger_quantity_loses_priority(change, first):
    sidc = ContinuousMarket("A").sell("A", 5, 40).sell("A", 5, 40).event("modify", 1, **change).buy("A", 1, 40)
    assert sidc.match().trades == [(3, first, 40, 1)]


def test_a_new_price_trades_like_a_new_order():
    assert ContinuousMarket("A").buy("A", 5, 30).sell("A", 5, 40).event("modify", 1, price=45.0).match().trades == [
        (1, 2, 40, 5)
    ]


def test_changing_an_order_that_is_gone_is_logged_and_no_error():
    sidc = ContinuousMarket("A").sell("A", 5, 40).event("delete", 1).event("delete", 1).event("modify", 9, price=1.0)
    matched = sidc.buy("A", 5, 50).match()
    assert (matched.trades, matched["event_log"]["outcome"].to_list(), matched.status(1)) == (
        [],
        ["ignored"] * 2,
        "deleted",
    )


def test_a_hibernated_order_comes_back_with_a_new_time():
    sidc = ContinuousMarket("A").sell("A", 5, 40).event("hibernate", 1).buy("A", 2, 45).event("activate", 1)
    assert sidc.match().trades == [(2, 1, 45, 2)]


def test_an_order_expires_at_its_validity_time():
    sidc = ContinuousMarket("A").sell("A", 5, 40, valid_until="D-1 18:00").at("D-1 17:59").buy("A", 1, 45)
    matched = sidc.at("D-1 18:00").buy("A", 1, 45).match()
    assert (matched.trades, matched.status(1)) == ([(2, 1, 40, 1)], "expired")


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"price": 40.005}, "price off tick"),
        ({"price": 10_000}, "price outside the zone's limits"),
        ({"quantity": 1.25}, "quantity off tick"),
        ({"quantity": 0}, "quantity or peak of zero"),
        ({"valid_until": "D-1 16:00"}, "validity already over"),
        ({"peak": 1.0, "restriction": "IOC"}, "an iceberg cannot be IOC, FOK, a block or in a basket"),
        ({"peak": 0.1, "quantity": 5000}, "more than 10,000 clips"),
        ({"zone": "H", "mtu_minutes": 15}, "contract finer than the zone or line trades"),
    ],
)
def test_a_rejected_order_is_recorded_and_trading_goes_on(terms, reason):
    sidc = ContinuousMarket("A").zone("H", mtu_minutes=60).sell(**{"zone": "A", "quantity": 5, "price": 30} | terms)
    matched = sidc.sell("A", 5, 40).buy("A", 5, 50).match()
    assert (matched.reasons, matched.status(1), matched.trades) == ({1: reason}, "rejected", [(3, 2, 40, 5)])


def test_an_orders_zone_and_side_cannot_be_changed():
    sidc = (
        ContinuousMarket("A")
        .sell("A", 5, 40)
        .event("modify", 1, side="buy")
        .event("modify", 1, side="sell", price=41.0)
    )
    matched = sidc.buy("A", 1, 50).match()
    assert (list(matched.reasons), matched.trades) == ([2], [(2, 1, 41, 1)])


@pytest.mark.parametrize(("day", "last"), [(SHORT_DAY, 92), (LONG_DAY, 100)])
def test_the_last_period_of_a_clock_change_day_closes_at_a_quarter_to_midnight(day, last):
    sidc = ContinuousMarket("A", day=day).at("D 23:44").sell("A", 2, 40, last).buy("A", 1, 50, last).at("D 23:45")
    matched = sidc.buy("A", 1, 50, last).match()
    assert (matched.trades, matched.reasons) == ([(2, 1, 40, 1)], {3: "gate closed"})


def test_a_day_without_events_has_a_result():
    matched = ContinuousMarket("A", "B").line("A", "B", 5).match()
    assert (matched.trades, matched.flow("AB"), matched.position("A")) == ([], 0, 0)


def test_more_trades_than_the_kernel_made_room_for_are_all_made():
    sidc = ContinuousMarket("A").sell("A", 900, 40, peak=0.1).sell("A", 900, 40, peak=0.1).buy("A", 1800, 40)
    assert len(sidc.match().trades) == 18_000
