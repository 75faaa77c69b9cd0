from pytest import approx

from tests.builders.auctions import Market
from tests.builders.markets import region


def test_a_binding_element_sets_prices_by_its_shadow_price():
    # 0.5 a + 0.1 b = 60 and a + b = 300. The shadow price is (40 - 10) / 0.4.
    cleared = region().clear()
    assert [cleared.position(zone) for zone in "ABC"] == [75, 225, -300]
    assert [cleared.price(zone) for zone in "ABC"] == [10, 40, 47.5]
    assert cleared.result["cnec_results"].filter(period=1).select("flow", "remaining_margin", "shadow_price").row(
        0
    ) == (60, 0, 75)
    assert [cleared.flow(line) for line in ("AB", "BC", "AC")] == [0, 225, 75]


def test_violations_in_a_region_are_caught():
    cleared = region().clear()
    assert "margin exceeded" in cleared.held_to(region(50))
    assert (
        "orders and flows do not balance"
        in cleared.changed("flows", {"line": "AB", "period": 1}, flow=5).broken_rules()
    )
    wrong_price = cleared.changed("prices", {"zone": "C", "period": 1}, price=60, price_unclipped=60)
    assert "prices differ where the network has room" in wrong_price.broken_rules()
    assert (
        "shadow price on an element that has room"
        in cleared.changed("cnec_results", {"period": 2}, shadow_price=3).broken_rules()
    )
    assert (
        "flow or margin of a network element misreported"
        in cleared.changed("cnec_results", {"period": 1}, flow=3).broken_rules()
    )


def test_a_region_needs_no_lines():
    cleared = region(lines=False).clear()
    assert (cleared.price("C"), cleared.result["zone_surplus"]["congestion_income"].sum()) == (47.5, approx(60 * 75))


def test_zero_balanced_margins_are_reduced_by_pre_existing_exchanges():
    market = region()
    for zone, position in (("A", 40), ("C", -40)):
        market.add("pre_existing_exchanges", zone=zone, period=1, position=position)
    assert market.clear().accepted == region(ram=40).clear().accepted == [25, 275, 0, 300]
    assert "margin exceeded" in region().clear().held_to(market)


def test_hybrid_coupling_counts_only_the_flow_based_position():
    cleared = region().zone("D").line("A", "D", 100).buy("D", 150, 500).clear()
    assert (cleared.position("A"), cleared.position("B"), cleared.price("D")) == (175, 225, 500)


def test_virtual_zones_let_a_cable_relieve_an_element():
    market = Market("A", "C", "VA", "VC", region="R").element("N", 50, A=0.5, VA=0.5).line("VA", "VC", 80, kind="dc")
    cleared = market.sell("A", 1000, 10).sell("C", 1000, 90).buy("C", 300, 500).clear()
    assert (cleared.flow("VAVC"), cleared.position("A"), cleared.position("VA")) == (80, 180, 0)
    assert "margin exceeded" in cleared.changed("flows", {"period": 1}, flow=0).broken_rules()


def test_long_term_rights_widen_the_domain_to_the_convex_hull():
    def market(rights):
        return region().add("long_term_allocations", from_zone="A", to_zone="C", period=1, capacity=rights)

    # The hull's edge runs from (a, b) = (250, 0) outwards, parallel to the element: 0.5 a + 0.1 b = 125.
    cleared = market(250).clear()
    assert [cleared.position(zone) for zone in "AB"] == approx([237.5, 62.5], abs=0.01)
    assert "margin exceeded" in cleared.held_to(region())
    assert market(100).clear().position("A") == 75


def test_a_price_that_the_network_drives_past_its_limit_is_clipped():
    market = Market("A", "B", "C", region="R").element("N", 10, A=0.1, C=-0.9).sell("A", 1000, 10).buy("B", 500, 3000)
    market.element("M", 0, C=1.0)
    cleared = market.clear()
    assert (cleared.price("A"), cleared.price("B"), cleared.position("A")) == (10, 3000, 100)
    assert -500 <= cleared.price("C") <= 4000
    assert (
        "price is not its unclipped value held to the limits"
        in cleared.changed("prices", {"zone": "A"}, price_unclipped=5000).broken_rules()
    )


def test_a_zone_with_lower_limits_than_its_neighbour_is_clipped():
    market = Market().zone("A", max_price=1000).zone("B").line("A", "B", 500).sell("A", 100, 10).buy("B", 300, 3000)
    cleared = market.clear()
    assert (cleared.price("A"), cleared.value("prices", "price_unclipped", zone="A", period=1)) == (1000, 3000)


def two_synchronous_areas():
    """N and S are one area, and T another. Only a cable joins them, and two elements keep T's area in balance."""
    market = Market("N", "S", "N hub", "T hub", "T", region="R").line("N hub", "T hub", 80, name="cable", kind="dc")
    for start, end in (("N", "S"), ("N", "N hub"), ("T hub", "T")):
        market.line(start, end, name=f"{start}-{end}", kind="flow_based")
    for sign in (1, -1):
        market.element(f"balance {sign}", 0, **{"T": sign, "T hub": sign})
    return market.sell("N", 500, 10).buy("S", 30, 99).buy("T", 200, 99).sell("T", 500, 60)


def test_a_region_may_span_two_synchronous_areas():
    cleared = two_synchronous_areas().clear()
    assert [cleared.flow(line) for line in ("N-S", "N-N hub", "cable", "T hub-T")] == [30, 80, 80, 80]
    assert [cleared.price(zone) for zone in "NST"] == [10, 10, 60]
    wrong = cleared.changed("flows", {"line": "T hub-T", "period": 1}, flow=70)
    assert "orders and flows do not balance" in wrong.broken_rules()


def test_lines_that_leave_out_a_zone_carry_all_but_its_exchanges():
    market = region(1000, lines=False).line("A", "B", kind="flow_based").buy("B", 40, 500)
    cleared = market.clear()
    assert [cleared.position(zone) for zone in "ABC"] == [340, -40, -300]
    assert cleared.flow("AB") == 40
    wrong = cleared.changed("flows", {"line": "AB", "period": 1}, flow=25)
    assert "orders and flows do not balance" in wrong.broken_rules()


def test_summaries_leave_out_virtual_hubs(coupling, tmp_path):
    said = coupling("clear", two_synchronous_areas().write(tmp_path / "in"), "--out", tmp_path / "out").stdout
    assert [line.split()[0] for line in said.splitlines()[4:7]] == ["N", "S", "T"]
    assert "N hub" not in said
    assert "virtual hubs, are left out: 2" in said
    assert "N hub" in (tmp_path / "out/prices.csv").read_text()


def test_what_a_coarse_order_at_the_money_brings_is_shared_too():
    market = Market("A", "B", "C", minutes=30, region="R").element("wide", 1e5, A=0.1)
    market.buy("A", 1000, 4000).buy("B", 1000, 4000).sell("C", 800, 10)
    market.buy("B", 300, 4000, mtu_minutes=60).sell("B", 300, 4000, mtu_minutes=60)
    cleared = market.clear()
    assert cleared.accepted[0] / 1000 == approx((cleared.accepted[1] + cleared.accepted[3]) / 1300, abs=1e-3)
    assert cleared.accepted[4] == approx(300)
