"""Balancing capacity, in cases that are worked out by hand."""

import pytest
from pytest import approx

from market.faults import BadInput
from market.tables.results import Result
from reports.explain_orders import explain_block
from solvers.reference.clearing import clear as clear_by_reference
from tests.builders.auctions import Cleared, Market, kind
from tests.builders.markets import energy, reserves

PRODUCTS = ("aFRR up", "aFRR down", "mFRR up", "mFRR down")


def clear(market):
    """The reference must reach the same surplus."""
    cleared = market.clear()
    assert clear_by_reference(cleared.session).summary.surplus == approx(cleared.summary.surplus)
    return cleared


@pytest.mark.parametrize("product", PRODUCTS)
@pytest.mark.parametrize(("value", "taken"), [(19.99, 0), (20, 0), (20.01, 40)])
def test_capacity_goes_to_reserves_exactly_when_they_are_worth_more_than_the_spread(product, value, taken):
    result = clear(reserves(energy(), value, product))
    assert (result.flow("AB"), result.value("reserved_lines", "forward", period=1)) == (100 - taken, taken)
    assert result.value("flows", "remaining_forward", period=1) == 0
    assert result.summary.surplus == approx(500 * 150 + 20 * (100 - taken) + 40 * (3995 - value) + taken * value)


def test_prices_and_surplus_by_zone_and_product():
    result = clear(reserves(energy()))
    assert [result.reserve("price", zone) for zone in "AB"] == [5, 25]
    assert [result.reserve(name, "B") for name in ("satisfied", "unsatisfied", "procured")] == [40, 0, 0]
    assert result.result["balancing_surplus"].drop("product", "direction").rows() == [
        ("A", 0, 0, 400, 400),
        ("B", 40 * 3975, 0, 400, 40 * 3975 + 400),
    ]
    assert result.result["zone_surplus"]["surplus"].sum() == 500 * 150 + 20 * 60
    assert result.result["balancing_order_results"]["accepted"].to_list() == [40, 0]
    assert result.result["prices"]["zone"].unique().sort().to_list() == ["A", "B"]


def test_the_price_is_that_of_the_last_accepted_offer():
    assert clear(Market("A").need("A", 50).offer("A", 50, 7).offer("A", 50, 90)).reserve("price", "A") == 7


def test_unsatisfied_demand_is_priced_at_the_maximum_and_elastic_demand_at_its_bid():
    result = clear(
        Market("A").need("A", 50).offer("A", 30, 7).need("A", 50, period=2, price=60).offer("A", 30, 7, period=2)
    )
    assert [result.reserve("price", "A", period=period) for period in (1, 2)] == [4000, 60]
    assert result.reserve("unsatisfied", "A") == 20
    assert result.result["balancing_surplus"].row(0)[3:5] == (0, 30 * 3993 + 30 * 53)


def test_only_the_configured_products_cross_a_border():
    market = reserves(energy(), max_exchange=15).offer("A", 100, 1, "mFRR up").offer("B", 100, 99, "mFRR up")
    result = clear(market.need("B", 10, "mFRR up"))
    assert (result.carried("A", "B"), result.reserve("procured", "B", "mFRR up")) == (15, 10)


@pytest.mark.parametrize("cap", [{"max_reserved": 10}, {"max_share": 0.1}, {"max_reserved": 10, "max_share": 0.3}])
def test_a_cap_limits_all_products_together(cap):
    result = clear(reserves(reserves(energy()), 30, "mFRR down").add("balancing_caps", line="AB", **cap))
    assert (result.flow("AB"), result.carried("A", "B"), result.carried("B", "A", "mFRR down")) == (90, 0, 10)


def test_sharing_lowers_what_is_procured_and_takes_capacity_beside_the_exchange():
    result = clear(reserves(energy(), max_sharing=25).need("A", 60))
    assert [result.carried("A", "B", column=name) for name in ("exchanged", "shared", "allocated")] == [15, 25, 40]
    assert [result.reserve(name, "B") for name in ("shared", "by_exchange_and_sharing")] == [25, 40]
    assert (result.reserve("procured", "A"), result.flow("AB")) == (75, 60)


def test_sharing_picks_its_provider_and_keeps_to_what_is_held_and_allowed():
    market = Market("A", "B", "C").line("A", "B", 100).line("C", "B", 5).need("B", 40, max_shared=30).offer("B", 99, 9)
    for zone in "AC":
        market.need(zone, 20).offer(zone, 20, 1).border(zone, "B", max_sharing=99, max_exchange=0)
    assert [clear(market).carried(zone, "B") for zone in "AC"] == [20, 5]
    market.rows["balancing_demand"][0]["max_shared"] = 12
    assert clear(market).reserve("procured", "B") == 28


@pytest.mark.parametrize(("common", "flow", "relying"), [(False, 100, 0), (True, 60, 40)])
def test_one_allocation_can_serve_both_directions(common, flow, relying):
    result = clear(reserves(reserves(energy(), 12, common=common), 12, "aFRR down", common=common))
    assert (result.flow("AB"), result.reserve("by_common_allocation", "B")) == (flow, relying)


def test_minimum_and_maximum_procurement_of_a_zone_and_of_a_set():
    def limited(**limit):
        market = reserves(energy()).add("balancing_sets", zone_set="both", zone="A")
        market.add("balancing_sets", zone_set="both", zone="B").add(
            "balancing_limits", period=1, direction="up", **limit
        )
        return [clear(market).reserve("procured", zone) for zone in "AB"]

    assert limited(zone_set="B", min_procured=30, product="aFRR") == [10, 30]
    assert limited(zone_set="A", max_procured=25) == [25, 15]
    assert limited(zone_set="both", max_procured=35) == [35, 0]


def test_a_minimum_that_cannot_be_procured_stays_unsatisfied():
    market = Market("A", "B").line("A", "B", 99).offer("A", 99, 1).offer("B", 10, 2).need("B", 40).border("A", "B")
    result = clear(market.add("balancing_limits", zone_set="B", period=1, direction="up", min_procured=30))
    assert (result.carried("A", "B"), result.reserve("unsatisfied", "B")) == (10, 20)


def test_ramps_hold_from_any_activation_to_any_other():
    def two_periods(market):
        for period, product, ends in ((1, "aFRR up", "AB"), (2, "aFRR down", "AB")):
            market.offer("A", 99, 1 + period, product, period).offer("B", 99, 50, product, period)
            market.need("B", 40, product, period).border(*ends, product)
        result = clear(market)
        return result.carried("A", "B"), result.carried("A", "B", "aFRR down", period=2)

    assert two_periods(Market("A", "B").line("A", "B", 100, ramp_down=50)) == (40, 10)
    assert two_periods(Market("B").zone("A", ramp_down=50).line("A", "B", 100)) == (40, 10)
    in_a_set = Market("A", "B").line("A", "B", 100).add("line_sets", line_set="S", ramp_up=50)
    assert two_periods(in_a_set.add("line_set_members", line_set="S", line="AB", direction=-1)) == (40, 10)


def test_a_limit_on_the_net_position_holds_under_activation():
    result = clear(reserves(energy()).add("position_limits", zone="A", period=1, max_position=70))
    assert (result.flow("AB"), result.carried("A", "B")) == (30, 40)


@pytest.mark.parametrize(("value", "taken"), [(20, 0), (21, 40)])
def test_reserves_take_flow_based_margin_and_never_relieve_it(value, taken):
    market = Market("A", "B", region="R").element("north", 50, A=0.5).element("south", 999, A=-0.5)
    result = clear(reserves(reserves(energy(market), value), 9, "mFRR down").need("A", 9).border("B", "A"))
    assert (result.position("A"), result.carried("A", "B")) == (100 - taken, taken)
    row = {"cnec": "north", "period": 1, **kind("aFRR up")}
    assert [result.value("balancing_cnec_results", name, **row) for name in ("allocated", "shadow_price")] == [
        taken / 2,
        40,
    ]
    assert result.changed("balancing_cnec_results", row, allocated=7).broken_rules() == [
        "a product's part of a margin misreported"
    ]


def plant(energy_price, up=10, slow=10):
    """A plant of 50 MW that costs 30, and reserves that cost `up` and `slow` elsewhere."""
    market = Market("A").sell("A", 50, 30, order_id="e").sell("A", 999, energy_price).buy("A", 200, 99)
    market.offer("A", 50, 2, order_id="a").offer("A", 50, 2, "mFRR up", order_id="m").link("plant", 50, e=1, a=1, m=1)
    return market.offer("A", 99, up).offer("A", 99, slow, "mFRR up").need("A", 60).need("A", 60, "mFRR up")


def use(result):
    return [result.accepted[0], *result.result["balancing_order_results"]["accepted"][:2]]


def test_the_same_megawatt_goes_where_it_earns_most_and_on_a_tie_to_energy_then_afrr():
    assert use(clear(plant(38))) == [50, 0, 0]
    assert use(clear(plant(37.99))) == [0, 50, 0]
    assert use(clear(plant(38, slow=10.01))) == [0, 0, 50]
    assert use(clear(plant(37).add("balancing_markets", zone="A", priority=9, **kind("aFRR up")))) == [0, 0, 50]


def test_downward_reserves_can_depend_on_running_and_a_link_can_span_periods():
    market = Market("A").sell("A", 50, 30, order_id="e").sell("A", 99, 25).buy("A", 80, 99).need("A", 20, "aFRR down")
    result = clear(market.offer("A", 50, 1, "aFRR down", order_id="d").link("running", 0, d=1, e=-1))
    assert (result.accepted[0], result.reserve("price", "A", "aFRR down")) == (20, 6)
    store = Market("A").sell("A", 50, 0, order_id="e").sell("A", 99, 25).buy("A", 80, 99).need("A", 20, period=2)
    assert clear(store.offer("A", 50, 1, period=2, order_id="u").link("store", 50, e=1, u=1)).accepted[0] == 30


@pytest.mark.parametrize(("priority", "unsatisfied"), [(1, [0, 30]), (9, [30, 0])])
def test_short_linked_offers_follow_the_priority_even_where_another_product_is_cheaper(priority, unsatisfied):
    market = Market("A").offer("A", 50, 20, order_id="a").offer("A", 50, 10, "mFRR up", order_id="m")
    market.link("plant", 50, a=1, m=1).need("A", 40).need("A", 40, "mFRR up")
    result = clear(market.add("balancing_markets", zone="A", priority=priority, **kind("aFRR up")))
    assert [result.reserve("unsatisfied", "A", product) for product in ("aFRR up", "mFRR up")] == unsatisfied


def test_tied_capacity_goes_to_the_products_in_their_order_or_in_the_borders_own():
    def taken(**priorities):
        market = energy()
        for product in PRODUCTS:
            reserves(market, 25, product, priority=priorities.get(product.replace(" ", "_")))
        rows = clear(market).result["balancing_exchanges"].filter(period=1)
        return [rows.filter(**kind(product))["allocated"].item() for product in PRODUCTS]

    assert taken() == [40, 40, 20, 0]
    assert taken(aFRR_up=9) == [0, 40, 40, 20]


@pytest.mark.parametrize(("agreed", "price", "shifted"), [(True, 9, 30), (True, 10, 0), (False, 1, 0)])
def test_afrr_stands_in_for_mfrr_only_if_agreed_and_cheaper(agreed, price, shifted):
    market = Market("A").offer("A", 99, price).offer("A", 99, 10, "mFRR up").need("A", 30, "mFRR up")
    result = clear(market.add("balancing_markets", zone="A", substitution=agreed, **kind("mFRR up")))
    assert (result.reserve("substituted", "A", "mFRR up"), result.reserve("procured", "A")) == (shifted, shifted)


def test_a_block_is_whole_and_at_no_loss_over_its_periods():
    def outcome(price):
        market = Market("A")
        for period, rival in ((1, 30), (2, 10)):
            market.need("A", 50, period=period).offer("A", 99, rival, period=period)
            market.offer("A", 40, price, period=period, block_id="K")
        return clear(market).value("balancing_block_results", "status", block_id="K")

    assert [outcome(19), outcome(21)] == ["accepted", "rejected"]
    market = Market("A").need("A", 50).offer("A", 20, 1).offer("A", 99, 30).offer("A", 40, 5, block_id="K")
    assert clear(market).value("balancing_block_results", "status", block_id="K") == "paradoxically_rejected"


@pytest.mark.parametrize(("price", "ratio"), [(2, 1), (1.9, 0)])
def test_blocks_exclude_each_other_across_products_and_energy_wins_a_tie(price, ratio):
    market = Market("A").sell("A", 999, 38).buy("A", 200, 99).block("E", "A", "sell", 50, 30, exclusive_group="G")
    market.need("A", 60).offer("A", 99, 10).offer("A", 50, price, block_id="A", exclusive_group="G")
    assert clear(market).ratio("E") == ratio


def test_a_block_of_capacity_can_carry_its_energy_parent():
    market = Market("A").sell("A", 999, 25).buy("A", 200, 99).block("E", "A", "sell", 50, 30)
    market.need("A", 60, "aFRR down").offer("A", 99, 20, "aFRR down")
    result = clear(market.offer("A", 30, 1, "aFRR down", block_id="D", parent_id="E"))
    assert result.ratio("E") == 1
    assert explain_block(result.session, result.result, "E")[-1] == "Its accepted children, 'D', make up its loss."


def test_zones_of_different_mtus_exchange_by_the_longer():
    market = Market("A", minutes=15).zone("B", mtu_minutes=60).line("A", "B", 99).border("A", "B")
    market.need("B", 40).offer("B", 99, 50)
    for period in range(1, 5):
        market.offer("A", 10 * period, 1, period=period)
    result = clear(market)
    assert [result.carried("A", "B", period=period) for period in range(1, 6)] == [10, 10, 10, 10, 0]


FIRST = {"period": 1}


@pytest.mark.parametrize(
    ("table", "where", "values", "rule"),
    [
        ("balancing_prices", FIRST | {"zone": "B"}, {"price": 6, "price_unclipped": 6}, "prices differ where"),
        ("balancing_prices", FIRST | {"zone": "A"}, {"price": 4, "price_unclipped": 4}, "accepted out of the money"),
        ("balancing_exchanges", FIRST, {"exchanged": 50, "allocated": 50}, "would exceed the capacity"),
        ("balancing_exchanges", FIRST, {"exchanged": 30, "shared": 10}, "more is shared than is held"),
        ("balancing_exchanges", FIRST, {"allocated": 1}, "allocation is not exchange plus sharing"),
        ("balancing_volumes", FIRST | {"zone": "B"}, {"satisfied": 30}, "do not balance"),
        ("balancing_volumes", FIRST | {"zone": "B"}, {"substituted": 5}, "substitution outside its limits"),
        ("balancing_volumes", FIRST | {"zone": "B"}, {"by_common_allocation": 5}, "joint allocations misreported"),
        ("balancing_surplus", {"zone": "A"}, {"tso_surplus": 9}, "not the sum of its parts"),
        ("reserved_lines", FIRST, {"forward": 0}, "reserved capacity misreported"),
        ("balancing_surplus", {"zone": "A"}, {"congestion_income": 0, "surplus": 0}, "do not sum to the whole"),
    ],
)
def test_the_validator_notices(table, where, values, rule):
    assert rule in " ".join(reserves(energy()).clear().changed(table, where, **values).broken_rules())


def test_the_validator_holds_a_result_to_caps_limits_links_and_its_tables():
    result, limit = reserves(energy()).clear(), {"period": 1, "direction": "up"}
    for table, row, rule in (
        ("balancing_caps", {"line": "AB", "max_share": 0.1}, "reserves above their cap"),
        ("balancing_limits", limit | {"zone_set": "A", "max_procured": 1}, "more is procured than the maximum"),
        ("balancing_limits", limit | {"zone_set": "B", "min_procured": 1}, "less is procured than the minimum"),
    ):
        assert result.held_to(reserves(energy()).add(table, **row)) == [rule]
    assert plant(38).clear().held_to(plant(38).link("less", 9, e=1)) == ["link above its limit"]
    energy_only = {name: rows for name, rows in result.result.tables.items() if "balancing" not in name}
    assert "a table is missing" in Cleared(result.session, Result(result.summary, energy_only)).broken_rules()
    assert "prices differ where the network has room" in reserves(energy(), max_exchange=9).clear().held_to(
        reserves(energy())
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.offer("A", 1, 4001), "price 4001.0 is above the zone's limit"),
        (lambda m: m.need("B", 1), "duplicate: period 1"),
        (lambda m: m.zone("C").border("A", "C"), "no line or region joins 'A' and 'C'"),
        (lambda m: m.line("B", "A", 1), "several lines join"),
        (lambda m: m.link("L", 1, nobody=1), "unknown order 'nobody'"),
        (lambda m: m.offer("A", 1, 1, block_id="K", parent_id="K"), "circular parent"),
        (lambda m: m.add("balancing_limits", zone_set="B", period=1, direction="up", min_procured=41), "more than"),
        (lambda m: m.zone("A aFRR up"), "would have the name of zone"),
    ],
)
def test_the_contracts_refuse(change, cause):
    with pytest.raises(BadInput, match=cause):
        change(reserves(energy())).session()
