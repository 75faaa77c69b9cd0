import polars as pl
import pytest
from pytest import approx

from solvers.auction import clearing
from tests.builders.auctions import Market


def congested(**columns):
    market = Market("A", "B", **columns).line("A", "B", 60, kind="dc", tariff=2)
    return market.sell("A", 50, 5).sell("A", 500, 10).buy("A", 20, 30).sell("B", 500, 50).buy("B", 100, 200)


def test_surplus_is_split_by_zone():
    cleared = congested().add("fixed_exchanges", zone="A", period=1, export=10).clear()
    assert cleared.result["zone_surplus"].rows() == [("A", 400, 250, 1140, -100, 1690), ("B", 15000, 0, 1140, 0, 16140)]
    assert cleared.summary.surplus == approx(1690 + 16140)
    assert (
        "the zones' surpluses do not sum to the whole"
        in cleared.changed("zone_surplus", {"zone": "A"}, surplus=0).broken_rules()
    )


def test_the_reference_price_ignores_congestion_but_keeps_the_blocks():
    market = congested(reference_region="Nordic").block("S", "B", "sell", 30, 40).block("T", "A", "sell", 600, 11)
    cleared = market.clear()
    assert (cleared.ratio("S"), cleared.ratio("T"), cleared.price("B")) == (1, 0, 50)
    assert cleared.value("reference_prices", "price", period=1) == 10
    assert cleared.changed("reference_prices", {"period": 1}, price=30).broken_rules() == [
        "reference price does not clear its region"
    ]


@pytest.mark.parametrize(
    ("low", "high", "tick", "rounded"),
    [(35, 35.01, 0.01, 35.01), (-35.01, -35, 0.01, -35.01), (35, 35.5, 0.5, 35.5), (1, 1.01, 0.1, 1.0)],
)
def test_prices_are_rounded_half_up_to_the_tick(low, high, tick, rounded):
    cleared = Market("A", price_tick=tick).sell("A", 10, low).buy("A", 10, high).clear()
    assert (cleared.price("A"), cleared.value("prices", "price_rounded", period=1)) == (
        approx((low + high) / 2),
        rounded,
    )
    assert cleared.changed("prices", {"period": 1}, price_rounded=rounded - tick).broken_rules() == [
        "prices is not rounded half up to the tick"
    ]


def test_positions_are_rounded_to_the_volume_tick():
    cleared = Market("A", "B", volume_tick=1).line("A", "B", 12.5).sell("A", 50, 5).buy("B", 50, 90).clear()
    assert cleared.result["net_positions"].filter(period=1)["net_position_rounded"].to_list() == [13, -13]


def two_nemos():
    """In each zone one NEMO's hub is long or short by as much as the other's."""
    market = Market("A", "B").line("A", "B", 500)
    market.sell("A", 60, 10, hub="X").sell("A", 40, 10, hub="Y").sell("A", 25, 300, hub="Y")
    return market.buy("B", 30, 90, hub="X").buy("B", 70, 90, hub="Y")


def test_hub_volumes_are_matched_and_unmatched_by_nemo():
    hubs = two_nemos().clear().result["hub_positions"].filter(period=1)
    assert hubs.select("zone", "nemo", "net_position", "sold", "unsold").rows() == [
        ("A", "X", 60, 60, 0), ("A", "Y", 40, 40, 25), ("B", "X", -30, 0, 0), ("B", "Y", -70, 0, 0),
    ]  # fmt: skip


def test_hub_exchanges_balance_every_hub_with_the_least_flow():
    cleared = two_nemos().clear()
    exchanges = cleared.result["hub_exchanges"].filter(period=1)
    crossing = exchanges.filter(from_zone="A", to_zone="B")
    assert (crossing["flow"].sum(), exchanges["flow"].sum()) == (approx(100), approx(100))
    assert crossing.filter(from_hub="X", to_hub="Y")["flow"].item() - crossing.filter(from_hub="Y", to_hub="X")[
        "flow"
    ].item() == approx(30)
    broken = cleared.changed(
        "hub_exchanges", {"from_zone": "A", "to_zone": "B", "period": 1}, flow=25, flow_received=25
    )
    assert broken.broken_rules() == ["a position does not equal its scheduled exchanges"]
    assert (
        "a hub's position is not the sum of its accepted orders"
        in cleared.changed("hub_positions", {"zone": "A", "period": 1}, net_position=50).broken_rules()
    )


def test_exposure_between_clearing_houses_comes_before_total_flow():
    """Y owes X 20 * 50 if it takes the energy in B, but only 20 * 10 if it takes it in A and ships it itself."""
    market = Market("A", "B").line("A", "B", 20).sell("A", 100, 10, hub="X").buy("A", 5, 1, hub="Y")
    exchanges = market.buy("B", 60, 50, hub="Y").clear().result["hub_exchanges"].filter(pl.col("flow") > 0)
    assert exchanges.rows() == [("A", "X", "A", "Y", 1, 20, 20), ("A", "Y", "B", "Y", 1, 20, 20)]


def split_zone():
    market = Market("A", "B").line("A", "B", 500)
    for area, hub, capacity in (("A1", "X", 300), ("A2", "Y", 100)):
        market.add("areas", area=area, zone="A").add("hubs", hub=hub, zone="A", area=area)
        market.add("area_lines", line="AB", from_area=area, to_area="B", thermal_capacity=capacity)
    return market.add("area_lines", from_area="A1", to_area="A2").sell("A", 80, 10, hub="Y").buy("B", 80, 90)


def test_a_border_is_split_among_areas_by_thermal_capacity():
    cleared = split_zone().clear()
    exchanges = {
        (start, end): flow
        for start, end, flow in cleared.result["area_exchanges"]
        .filter(period=1)
        .select("from_area", "to_area", "flow")
        .rows()
        if flow
    }
    assert exchanges == approx({("A1", "B"): 60, ("A2", "B"): 20, ("A2", "A1"): 60})
    broken = cleared.changed(
        "area_exchanges", {"from_area": "A1", "to_area": "B", "period": 1}, flow=80, flow_received=80
    )
    assert "areas' exchanges do not sum to their zones'" in broken.broken_rules()


def test_the_solver_sees_no_identity(monkeypatch):
    seen, build_model = [], clearing.build_model
    monkeypatch.setattr(clearing, "build_model", lambda session: seen.append(session) or build_model(session))
    split_zone().block("S", "A", "sell", 5, 5, hub="X").clear()
    assert seen[0]["hubs"].is_empty()
    assert not [name for name, table in seen[0].tables.items() if "hub" in table.columns and table.height]
