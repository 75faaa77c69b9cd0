from datetime import timedelta

import pytest

from tests.builders.continuous import ContinuousMarket


def two():
    return ContinuousMarket("A", "B").line("A", "B", 10)


@pytest.mark.parametrize("halted", [{"zone": "A"}, {"nemo": "X"}, {"period": 1}])
def test_a_halt_sets_orders_aside_and_rejects_new_ones_until_the_resumption(halted):
    sidc = two().sell("A", 5, 40, hub="X").sell("B", 1, 30, 2).event("halt", **halted).sell("A", 5, 30, hub="X")
    sidc.buy("B", 1, 50, 2).event("resume", **halted).buy("B", 5, 50)
    matched = sidc.match()
    assert (matched.trades, matched.reasons) == ([(4, 2, 30, 1), (5, 1, 40, 5)], {4: "halted"})


@pytest.mark.parametrize("halted", [{"zone": "A"}, {"line": "AB"}])
def test_a_resumption_matches_the_book_that_has_crossed(halted):
    sidc = two().sell("A", 5, 40).event("halt", **halted).buy("B", 5, 50)
    assert sidc.match().trades == []
    assert sidc.event("resume", **halted).match()["trades"].select("price", "row").rows() == [(40, 4)]


def test_a_cancellation_gives_the_capacity_back_and_the_trade_counts_nowhere():
    sidc = two().sell("A", 10, 40).buy("B", 10, 50).sell("A", 4, 41).buy("B", 4, 51).event("cancel", trade=1)
    matched = sidc.event("cancel", trade=1).match()
    assert (matched["trades"]["cancelled_by"].to_list(), matched.flow("AB"), matched.position("A")) == ([5, None], 4, 4)
    assert matched["contract_prices"]["mean_price"].to_list() == [41, 41]
    assert matched.reasons == {6: "no such trade, or already cancelled"}


def test_a_cancellation_needs_capacity_and_is_bound_by_its_deadline():
    sidc = two().sell("A", 10, 40).buy("B", 10, 50).event("halt", line="AB").event("cancel", trade=1)
    sidc.event("resume", line="AB").at(sidc.now + timedelta(minutes=10)).event("cancel", trade=1)
    assert sidc.match().reasons == {4: "no capacity", 6: "cancellation deadline passed"}


def test_a_local_view_counts_capacity_once_and_shows_only_prices_and_visible_volumes():
    sidc = (
        ContinuousMarket("A", "B", "C")
        .line("A", "B", 10, 3)
        .line("C", "A", 50)
        .sell("A", 6, 40, hub="X")
        .sell("C", 9, 41)
    )
    sidc.sell("B", 30, 41, peak=2, hub="Y").sell("A", 5, 42).buy("C", 8, 20)
    assert sidc.view("B") == [("buy", 20, 3), ("sell", 40, 6), ("sell", 41, 6)]
    assert sidc.at("D-1 21:50").view("B") == [("sell", 41, 2)]
    assert sidc.at("D 00:00").view("B") == []


def test_a_local_view_shows_prices_after_tariffs():
    sidc = ContinuousMarket("A", "B").line("A", "B", 10, tariff=2).sell("A", 5, 40).buy("A", 5, 30)
    assert sidc.view("B") == [("buy", 28, 5), ("sell", 42, 5)]


def test_public_prices_weigh_every_trade_that_touches_the_zone():
    sidc = two().sell("A", 6, 40, mtu_minutes=60).buy("B", 6, 50, mtu_minutes=60).at("D-1 23:10")
    sidc.sell("A", 3, 60, mtu_minutes=60).buy("A", 2, 70, mtu_minutes=60).buy("A", 1, 55, mtu_minutes=60)
    rows = sidc.match()["contract_prices"].drop("period", "periods", "block").rows()
    assert rows == [("A", 2, 2, 8, 45, 60, 2, 5), ("B", 1, 6, 0, 40, None, 0, None)]


def test_post_coupling_covers_areas_hubs_and_shipping():
    sidc = two().add("areas", area="A1", zone="A").add("areas", area="A2", zone="A")
    sidc.add("area_lines", from_area="A1", to_area="A2").add("area_lines", from_area="A2", to_area="B", line="AB")
    sidc.add("hubs", hub="X", zone="A", area="A1", clearing_house="H", shipper="S").add(
        "hubs", hub="Y", zone="A", area="A2"
    )
    matched = sidc.sell("A", 8, 40, hub="X").buy("A", 2, 45, hub="Y").buy("B", 4, 50, hub="Y").match()

    def flows(name, *columns):
        return (
            matched[name]
            .filter(period=1)
            .select(*columns)
            .filter(matched[name].filter(period=1)[columns[-1]] != 0)
            .rows()
        )

    assert flows("area_exchanges", "from_area", "to_area", "flow") == [("A1", "A2", 6), ("A2", "B", 4)]
    assert flows("hub_positions", "zone", "hub", "net_position") == [("A", "X", 6), ("A", "Y", -2), ("B", "Y", -4)]
    assert flows("hub_positions", "hub", "unsold") == [("X", 2)]
    shipping = flows("shipping", "to_zone", "from_clearing_house", "shipper", "sent", "paid_by_buyers")
    assert shipping == [("A", "H", "S", 0.5, 20), ("B", "H", "S", 1, 40)]
