"""Corruptions of a valid result. Those that belong to one product or constraint stand beside its own tests."""

import polars as pl
import pytest

from market.tables.results import REQUIRED_RESULT_TABLES, Result, Summary
from tests.builders.auctions import Cleared, Market


@pytest.fixture(scope="module")
def valid():
    market = Market("A", "B").line("A", "B", 50, kind="dc", loss=0.1)
    market.sell("A", 200, 10).sell("A", 50, 70).sell("B", 200, 60).buy("B", 150, 100).buy("B", 50, 20)
    market.block("in", "B", "sell", 20, 30).block("out", "B", "sell", 20, 90)
    return market.complex("C", "B", "sell", "scalable", [(1, 10, 5, 10)], fixed_term=50).clear()


A1, B1 = {"zone": "A", "period": 1}, {"zone": "B", "period": 1}


@pytest.mark.parametrize(
    ("table", "where", "values", "rule"),
    [
        ("prices", {"zone": "A", "period": 5}, {"price": 4001}, "price outside its limits"),
        ("prices", A1, {"price": 9, "price_unclipped": 9}, "curve order accepted out of the money"),
        ("prices", A1, {"price": 10.002, "price_unclipped": 10.002}, "curve order rejected in the money"),
        ("prices", A1, {"price": float("nan")}, "prices has no usable price"),
        ("prices", A1, {"price": None}, "prices has no usable price"),
        ("prices", A1, {"zone": "C"}, "prices lacks a row"),
        ("prices", A1, {"period": 25}, "prices has a row that the session lacks"),
        ("prices", A1, {"period": 2}, "prices repeats a row"),
        ("curve_results", {"row": 4}, {"accepted": 151}, "curve volume outside [0, quantity]"),
        ("curve_results", {"row": 2}, {"accepted": -1}, "curve volume outside [0, quantity]"),
        ("curve_results", {"row": 1}, {"accepted": 50.02}, "orders and flows do not balance"),
        ("curve_results", {"row": 5}, {"row": 6}, "curve_results lacks a row"),
        ("net_positions", B1, {"net_position": -44}, "net_position is not the sum of the accepted orders"),
        ("net_positions", B1, {"sold": 1}, "sold is not the sum of the accepted orders"),
        ("flows", {"period": 1}, {"flow": 50.02}, "flow outside its capacity"),
        ("flows", {"period": 1}, {"flow": float("inf")}, "flows has no usable flow"),
        ("flows", {"period": 1}, {"flow_received": 50}, "received flow is not the sent flow less its losses"),
        ("block_results", {"block_id": "in"}, {"ratio": 0.5}, "block ratio neither 0 nor in [min_ratio, 1]"),
        ("block_results", {"block_id": "in"}, {"ratio": 1.1}, "block ratio neither 0 nor in [min_ratio, 1]"),
        ("block_results", {"block_id": "out"}, {"ratio": 1}, "block paradoxically accepted"),
        (
            "block_results",
            {"block_id": "in"},
            {"status": "rejected"},
            "block status does not fit its ratio and the prices",
        ),
        (
            "block_results",
            {"block_id": "out"},
            {"status": "paradoxically_rejected"},
            "block status does not fit its ratio and the prices",
        ),
        ("block_results", {"block_id": "out"}, {"status": "maybe"}, "block_results has no usable status"),
        ("complex_step_results", {"row": 1}, {"accepted": 11}, "complex step volume outside [0, quantity]"),
        ("complex_step_results", {"row": 1}, {"accepted": 5}, "complex order below its minimum"),
        (
            "complex_results",
            {"order_id": "C"},
            {"status": "rejected"},
            "complex order's status does not fit its volumes",
        ),
        (
            "area_positions",
            {"area": "A", "period": 1},
            {"net_position": 0},
            "areas' positions do not sum to their zone's",
        ),
        ("hub_positions", A1, {"net_position": 0}, "hubs' positions do not sum to their area's"),
        (
            "zone_exchanges",
            {"from_zone": "A", "period": 1},
            {"flow": 40},
            "a position does not equal its scheduled exchanges",
        ),
        ("hub_exchanges", {"from_zone": "A", "period": 1}, {"flow": 40}, "hubs' exchanges do not sum to their areas'"),
        ("zone_surplus", {"zone": "A"}, {"producer_surplus": 99}, "a zone's surplus is not the sum of its parts"),
    ],
)
def test_a_corrupted_cell_is_caught(valid, table, where, values, rule):
    assert rule in valid.changed(table, where, **values).broken_rules()


def test_a_corrupted_summary_is_caught(valid):
    surplus = valid.summary.surplus
    assert valid.claiming(surplus=surplus + 2, upper_bound=surplus + 2).broken_rules() == ["reported surplus differs"]
    assert valid.claiming(upper_bound=surplus - 2).broken_rules() == ["upper bound below the surplus"]
    assert valid.claiming(upper_bound=surplus + 2).broken_rules() == ["status optimal, but the bound is further away"]


def test_a_partly_accepted_block_that_is_in_the_money_is_caught():
    market = Market("A").buy("A", 1000, 50).block("S", "A", "sell", 100, 30, min_ratio=0.5)
    held_back = (
        market.clear()
        .changed("block_results", {"block_id": "S"}, ratio=0.5)
        .changed("curve_results", {"row": 1}, accepted=50)
    )
    assert "block ratio does not suit the prices" in held_back.broken_rules()


def test_a_tariff_paid_for_nothing_is_caught():
    market = (
        Market("A", "B")
        .line("A", "B", 50, name="free")
        .line("A", "B", 50, name="paid", tariff=1)
        .sell("A", 90, 10)
        .buy("B", 20, 50)
    )
    detour = (
        market.clear()
        .changed("flows", {"period": 2, "line": "paid"}, flow=5)
        .changed("flows", {"period": 2, "line": "free"}, flow=-5)
    )
    assert "a tariff is paid needlessly" in detour.broken_rules()


def test_differences_within_tolerance_pass(valid):
    nudged = valid.changed("prices", A1, price=10.0005).changed("curve_results", {"row": 1}, accepted=50.005)
    assert nudged.broken_rules() == []


def test_a_result_with_only_the_required_columns_in_any_order_passes(valid):
    required = {
        "prices": 3,
        "net_positions": 3,
        "flows": 4,
        "curve_results": 2,
        "complex_step_results": 2,
        "block_results": 4,
    }
    tables = {name: valid.result[name].select(pl.nth(range(count))).reverse() for name, count in required.items()}
    summary = Summary("feasible", valid.summary.surplus, valid.summary.surplus + 100)
    assert Cleared(valid.session, Result(summary, tables)).broken_rules() == []


@pytest.mark.parametrize("missing", REQUIRED_RESULT_TABLES)
def test_a_missing_table_is_caught(valid, missing):
    tables = {name: table for name, table in valid.result.tables.items() if name != missing}
    assert Cleared(valid.session, Result(valid.summary, tables)).broken_rules() == ["a table is missing"]
