"""Curtailment, capped prices and tie rules: the solver follows them, and the validator notices who does not."""

from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from solvers.auction.numerics.piecewise import minimise_by_pieces
from solvers.auction.numerics.quadratic import minimise_quadratic
from solvers.auction.search.limits import Limits
from solvers.validation.validator import validate
from tests.builders.auctions import Cleared, Market
from tests.builders.random_markets import random_market
from tests.campaigns.awkward import faults
from tests.campaigns.mutations import survivors
from tests.conftest import needs_shared
from tests.solvers.auction.test_properties import SEEDS


def departures(cleared):
    verdict = validate(cleared.session, cleared.result, tie_rules=True)
    assert verdict.valid
    return [departure.rule for departure in verdict.departures]


def with_volumes(cleared, *accepted):
    """The same prices with other volumes, without the tables that would only repeat them."""
    for row, megawatts in enumerate(accepted, 1):
        cleared = cleared.changed("curve_results", {"row": row}, accepted=megawatts)
    tables = cleared.result.tables
    tables["net_positions"] = tables["net_positions"].select("zone", "period", "net_position")
    del tables["hub_positions"]
    return cleared


def test_a_coarse_order_is_rejected_in_the_money_rather_than_lose_beside_a_capped_price():
    market = Market(minutes=30).zone("A", max_price=500).zone("B").line("A", "B", 100)
    market.sell("A", 10, 400, mtu_minutes=60).buy("A", 10, 480, mtu_minutes=60).buy("B", 50, 2000)
    cleared = market.sell("A", 5, 10).sell("A", 80, 30, 2).buy("A", 40, 30, 2).clear()
    assert [cleared.price("A"), cleared.price("A", 2)] == [500, 30]
    assert cleared.accepted[:2] == [0, 0]
    assert cleared.result["paradoxical_curves"].rows() == [(2, 10, 215)]


def test_needless_curtailment_is_invalid():
    cleared = Market("A").buy("A", 90, 4000).sell("A", 70, 5).sell("A", 30, 4000).clear()
    assert with_volumes(cleared, 70, 70, 0).broken_rules() == ["price takers are curtailed needlessly"]


def test_an_unclipped_price_that_nothing_forces_is_invalid():
    market = Market("A").sell("A", 70, 5).add("fixed_exchanges", zone="A", period=1, export=70)
    wrong = market.clear().changed("prices", {"period": 1}, price=4000, price_rounded=4000, price_unclipped=5000)
    assert "nothing forces the unclipped price past its limit" in wrong.broken_rules()


@pytest.mark.parametrize(
    ("accepted", "rule"),
    [
        ((10, 30, 40), "more volume could be traded at the same surplus"),
        ((40, 40, 80), "orders at the same price are not accepted pro rata"),
    ],
)
def test_other_volumes_of_the_same_surplus_are_valid_and_named(accepted, rule):
    cleared = Market("A").sell("A", 40, 25).sell("A", 120, 25).buy("A", 80, 25).clear()
    assert (cleared.accepted, departures(cleared)) == ([20, 60, 80], [])
    assert departures(with_volumes(cleared, *accepted)) == [rule]


def test_a_price_off_its_mid_point_is_named_and_fails_only_if_strict(coupling, tmp_path):
    folder, out = Market("A").sell("A", 10, 20).buy("A", 10, 60).write(tmp_path / "in"), tmp_path / "out"
    coupling("clear", folder, "--out", out)
    assert coupling("verify", "--strict", folder, out).exit_code == 0
    (out / "prices.csv").write_text((out / "prices.csv").read_text().replace("40.0", "45.0"))
    lenient, strict = (coupling("verify", *flag, folder, out) for flag in ([], ["--strict"]))
    assert (lenient.exit_code, strict.exit_code) == (0, 1)
    assert "mid-points: zone A, period 1" in lenient.stdout


@pytest.mark.parametrize("first", "xy")
def test_the_earlier_of_two_identical_flexible_or_complex_orders_wins(first):
    market = Market("A", "B")
    for zone in "AB":
        market.buy(zone, 30, 90).sell(zone, 100, 70)
    for name in "xy":
        when = {"submitted_at": datetime(2026, 1, 14, 9 if name == first else 10, tzinfo=UTC)}
        market.block(name, "A", "sell", {None: 25}, 10, **when)
        market.complex(name.upper(), "B", "sell", "scalable", [(1, 25, 10)], fixed_term=200, **when)
    cleared = market.clear()
    assert [name for name in "xyXY" if cleared.status(name) == "accepted"] == [first, first.upper()]
    assert departures(cleared) == []


def test_hours_and_identical_groups_are_proved_in_few_nodes():
    market = Market("A")
    for hour in range(1, 7, 2):
        for period in (hour, hour + 1):
            market.buy("A", 25, 100, period).sell("A", 99, 60, period)
            for copy in range(8):
                market.block(f"{period}-{copy}", "A", "sell", {period: 10}, 20, exclusive_group=f"{hour}-{copy}")
    summary = market.clear().summary
    assert (summary.status, summary.surplus) == ("optimal", approx(6 * (20 * 80 + 5 * 40)))
    assert summary.counts["part"] >= 3


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 5])
def test_one_changed_price_volume_flow_or_status_is_refused(seed):
    assert survivors(seed, 25)[1] == []


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_awkward_markets_have_a_result_that_follows_every_rule(seed):
    """Trading nothing breaks none of their limits."""
    features = {"scarcity", "losses", "ramping", "mixed_mtu", "extreme", "unlike_limits", "linear", "mic", "by_period"}
    features |= {"flow_based"} if seed % 3 else {"negative"}
    market = random_market(seed, features, ties=seed % 2 == 1)
    for line in market.rows["lines"]:
        line["initial_flow"] = None
    assert departures(market.clear(Limits(nodes=30))) == []


def test_flows_that_are_not_of_least_cost_are_named():
    def triangle(cost):
        market = Market("A", "B", "C").line("A", "B", 99).line("B", "C", 99).line("A", "C", 99, linear_cost=cost)
        return market.sell("A", 50, 10).buy("C", 30, 50)

    cleared = triangle(5).clear()
    assert (cleared.flow("AB"), departures(cleared)) == (approx(30), [])
    assert departures(Cleared(triangle(1).session(), cleared.result)) == ["the flows are not those of least cost"]


def test_a_region_that_puts_surplus_before_equal_curtailment_is_invalid():
    def scarce(sharing):
        market = Market("A", "B", "C", region="R", share_curtailment=sharing).element("narrow", 30, B=-0.2, C=-0.8)
        market.line("A", "B", kind="flow_based").line("B", "C", kind="flow_based")
        return market.sell("A", 500, 10).buy("B", 100, 4000).buy("C", 100, 4000)

    assert scarce(True).clear().accepted == approx([60, 30, 30])
    assert scarce(False).clear().held_to(scarce(True)) == ["curtailment is not shared equally"]


def test_the_hubs_of_an_area_serve_each_other_evenly():
    market = Market("A")
    for hub in "WXYZ":
        (market.sell if hub in "WX" else market.buy)("A", 10, 10 if hub in "WX" else 50, hub=hub)
        market.add("hubs", zone="A", hub=hub, clearing_house="one")
    cleared = market.clear()
    assert (cleared.result["hub_exchanges"]["flow"].max(), departures(cleared)) == (approx(5), [])
    for (start, end), flow in {"WY": 10.0, "WZ": 0.0, "XY": 0.0, "XZ": 10.0}.items():
        cleared = cleared.changed(
            "hub_exchanges", {"from_hub": start, "to_hub": end, "period": 1}, flow=flow, flow_received=flow
        )
    assert departures(cleared) == ["the flows between the hubs of an area are not evened out"]


@needs_shared
@pytest.mark.slow
def test_prices_are_found_across_a_jump_that_also_moves_volumes():
    assert faults(2680) == (2680, [])


def test_least_squares_by_pieces_agree_with_the_interior_point_method():
    chance = np.random.default_rng(3)
    weight, cost, matrix = (
        chance.uniform(0.01, 2, 9),
        chance.normal(0, 99, 9),
        sparse.csr_array(chance.normal(size=(4, 9))),
    )
    bounds = np.array([0, 0, -5, -np.inf, *[-80] * 9]), np.array([0, 0, 5, 3, *[60] * 9])
    expected, _ = minimise_quadratic(weight, cost, matrix, *bounds)
    assert minimise_by_pieces(weight, cost, matrix, *bounds) == approx(expected, abs=1e-3)
