"""Every indicator against a value worked out by hand."""

import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from pytest import approx

from market.calendar import days
from market.monitoring.catalogue import CATALOGUE, FROM_RERUNS
from market.monitoring.datasets import future_sets, historical_sets
from market.settings import settings_for
from monitoring.sets import totals
from monitoring.studies import reruns
from solvers.auction.search.limits import Limits
from solvers.continuous.summary import _with_waiting
from solvers.continuous.trading import match
from sql.indicators.daily import indicators_of
from tests.builders.auctions import LONG_DAY, Market
from tests.builders.continuous import ContinuousMarket
from tests.builders.markets import knapsack
from tests.conftest import SHARED, needs_shared

TIMINGS = {"reading": 1.0, "model": 2.0, "root_node": 3.0, "total": 9.0}


def auction():
    """Half-hours, so that MW and MWh differ. A exports 10 MW to B in period 1; A's price is 30, and B's 60.

    A: sells 25 of the 40 MW at 30, block S 10 MW and complex order M 5 MW; buys 30 MW.
    B: sells 10 of 50 MW at 60, and buys 20 MW. Its block P and order Q are too large to sell. H clears on its own.
    """
    market = Market("A", "B", minutes=30).zone("H", mtu_minutes=60).line("A", "B", 10, 5, periods={9: {"backward": 0}})
    market.zone("F", region="R").zone("G", region="R").line("F", "G", kind="flow_based")
    market.element("N", 1, F=0.5).element("O", 1, G=0.5)
    market.sell("A", 30, 30, hub="X", merit_order=1).sell("A", 10, 30, hub="Y", merit_order=2).buy(
        "A", 30, 100, hub="X"
    )
    market.sell("B", 50, 60, hub="X").buy("B", 20, 100, hub="X", merit_order=3).buy("B", 0, 5, hub="X")
    market.sell("H", 20, 10, hub="X").buy("H", 4, 50, hub="X", pun=True).buy("H", 2, 50, hub="X", pun=True).buy(
        "H", 8, 1, hub="X", pun=True
    )
    market.block("S", "A", "sell", 10, 20, hub="X").block("K", "A", "sell", 2, 90, hub="X", parent_id="S")
    market.block("T", "A", "sell", 2, 95, hub="X", exclusive_group="E").add("block_links", block_id="K", parent_id="T")
    market.block("U", "A", "sell", 2, 95, hub="X", exclusive_group="E").block(
        "V", "A", "sell", 2, 99, hub="X", parent_id="U"
    )
    market.block("P", "B", "sell", 200, 56, hub="X")
    market.complex("M", "A", "sell", "scalable", [(1, 5, 10)], hub="X")
    return market.complex("Q", "B", "sell", "scalable", [(1, 300, 58, 300)], hub="X")


SURPLUS = (50 * 100 - 25 * 30 - 10 * 20 - 5 * 10 - 10 * 60) / 2 + 6 * (50 - 10)
OF_THE_AUCTION = {
    "surplus_gain": 40,
    "time_to_first_solution": 6.5,
    "first_solution_surplus": SURPLUS - 40,
    "surplus": SURPLUS,
    "curve_steps": 7,
    "curve_volume": 70 + 34,
    "blocks": 6,
    "block_volume": 109,
    "exclusive_groups": 1,
    "linked_families": 2,
    "complex_orders": 2,
    "complex_volume": 152.5,
    "demand_merit_orders": 1,
    "supply_merit_orders": 2,
    "merit_volume": 30,
    "pun_orders": 2,
    "pun_volume": 14,
    "zones": 5,
    "flow_based_zones": 2,
    "ptdf_matrices": 48,
    "scheduling_areas": 5,
    "hubs": 6,
    "nemos": 2,
    "lines": 2,
    "ptdf_constraints": 96,
    "area_lines": 2,
    "hub_lines": 4,
    "largest_imbalance": 0.25,
    "matched_blocks": 1,
    "matched_complex_orders": 1,
    "matched_merit_orders": 2,
    "matched_pun_orders": 1,
    "matched_curve_volume": 42.5 + 12,
    "matched_block_volume": 5,
    "matched_complex_volume": 2.5,
    "matched_merit_volume": 22.5,
    "matched_pun_volume": 6,
    "prbs": 1,
    "prmics": 1,
    "max_delta_p": 4,
    "max_delta_mic": 2,
    "prb_utility_loss": 400,
    "prmic_utility_loss": 300,
    "prb_volume": 100,
    "prmic_volume": 150,
    "full_line_periods": 2,
    "reading_time": 1,
    "model_time": 2,
    "root_node_time": 3,
    "first_dive_time": 0.5,
    "improvements": 2,
    "nodes": 17,
}


def trading():
    """For 10:00, A sells B an hour of 4 MW at 40, 17 hours ahead. Half an hour ahead, B trades 8 MW at 70 itself."""
    sidc = ContinuousMarket("A").zone("B", ramp_up=6).zone("C", mtu_minutes=60).line("A", "B", 10, ramp_up=4)
    sidc.line("B", "A", 0, name="DC").add("position_limits", zone="A", period=41, max_position=4)
    hour = {"period": 11, "mtu_minutes": 60}
    sidc.sell("A", 4, 40, **hour, hub="X").buy("B", 4, 50, **hour, hub="X").request("AB", 2, period=60).request("DC", 1)
    sidc.event("capacity", line="AB", period=1, forward=10.0).sell("A", 3, 90, 2, periods=2, hub="X").at("D 09:30")
    sidc.sell("B", 9, 70, 41, hub="Y").buy("B", 1, 60, 41, hub="X").buy("B", 8, 70, 41, hub="X")
    return sidc.buy("B", 1, 70, 41, hub="X").event("cancel", trade=3).buy("C", 1, 0.001, **hour, hub="X")


TRADING_TIMINGS = {"order_mean": 1e-6, "order_p99": 5e-6, "trade_mean": 3e-6, "book_update_max": 8e-6}
OF_THE_TRADING = {
    "order_time": 1e-6,
    "order_time_p99": 5e-6,
    "order_rate": 14,
    "trade_time": 3e-6,
    "trade_rate": 4,
    "post_coupling_time": 0.25,
    "book_update_time": 8e-6,
    "products": 4,
    "submitted_orders": 8,
    "submitted_volume": 4 + 4 + 1.5 + 19 / 4 + 1,
    "explicit_requests": 2,
    "capacity_changes": 2,
    "trading_nemos": 2,
    "delivery_areas": 3,
    "market_areas": 3,
    "interconnectors": 2,
    "borders": 1,
    "line_ramps_binding": 1,
    "position_ramps_binding": 0,
    "position_limits_binding": 1,
    "matched_volume": 6,
    "matched_volume_by_lead": 6,
    "trades": 2,
    "trades_by_lead": 2,
    "explicit_allocations": 1,
    "weighted_price": 50,
    "last_hour_price": 70,
    "bid_ask_spread": 10,
    "atc_utilisation": (4 * 4 + 2) / (2 * 96 * 10),
    "net_position": 0,
}


@pytest.fixture(scope="module")
def rows():
    cleared = auction().clear().changed("net_positions", {"zone": "F", "period": 3}, net_position=0.25)
    search = {"first_solution_surplus": cleared.summary.surplus - 40, "time_to_first_solution_s": 6.5}
    cleared = cleared.claiming(**search, solutions=3, nodes=17, timings_s=TIMINGS)
    session = trading().session()
    traded = match(session)
    timings = TRADING_TIMINGS | {"matching": 0.5, "post_coupling": 0.25}
    traded = replace(traded, summary=replace(traded.summary, timings_s=timings))
    return pl.concat([indicators_of(cleared.session, cleared.result), indicators_of(session, traded)])


def test_each_indicator_has_its_value_worked_out_by_hand(rows):
    assert totals(rows) == approx(OF_THE_AUCTION | OF_THE_TRADING, rel=1e-9)
    assert {*OF_THE_AUCTION, *OF_THE_TRADING, *FROM_RERUNS} == set(CATALOGUE) >= set(rows["indicator"])


def test_indicators_are_kept_by_zone_contract_and_hours_left(rows):
    def detail(name, *columns):
        return (
            rows.filter(pl.col("subject").is_not_null(), pl.col("value") != 0, indicator=name)
            .select("subject", *columns, "value")
            .rows()
        )

    assert detail("blocks") == [("A", 5), ("B", 1)]
    assert detail("matched_volume_by_lead", "contract", "hours_left") == [
        ("A to B", "10:00, 60 min", 16, 4),
        ("B to B", "10:00, 15 min", 0, 2),
    ]
    assert detail("trades") == [("A", 1), ("B", 1), ("B", 1)]
    assert detail("submitted_orders", "contract")[:2] == [("A", "60 min", 1), ("A", "block", 1)]
    assert detail("net_position", "contract")[:2] == [("A", "10:00, 15 min", 4), ("A", "10:15, 15 min", 4)]
    assert detail("atc_utilisation", "contract")[-1] == ("A to B", "14:45, 15 min", 0.2)


def test_a_position_ramp_at_its_limit_counts_and_octobers_two_hours_stay_apart():
    sidc = ContinuousMarket("B", day=LONG_DAY).zone("A", ramp_up=6).line("A", "B", 50)
    for hour in (3, 4):
        sidc.sell("A", 6, 40, hour, mtu_minutes=60).buy("B", 6, 50, hour, mtu_minutes=60)
    rows = indicators_of(sidc.session(), match(sidc.session()))
    assert totals(rows)["position_ramps_binding"] == 1
    assert rows.filter(indicator="matched_volume")["contract"].to_list() == ["02:00+01, 60 min", "02:00+02, 60 min"]


def test_a_limit_counts_though_later_trades_release_it_and_capacity_is_by_border_at_its_most():
    sidc = ContinuousMarket("A", "B").line("A", "B", 100, ramp_up=10, ramp_down=10).line("B", "A", 0, 60, name="M")
    sidc.sell("A", 70, 30, 20).buy("B", 70, 60, 20).sell("B", 70, 30, 20).buy("A", 70, 60, 20)
    sidc.event("capacity", line="M", period=30, backward=100.0).event("capacity", line="M", period=30, backward=90.0)
    sidc.sell("A", 50, 30, 30).buy("B", 50, 60, 30).event("capacity", line="M", period=30, backward=5.0)
    traded = match(sidc.session())
    assert {("line ramp", "AB", 20), ("line ramp", "AB", 21)} <= set(traded["released_limits"].rows())
    rows = indicators_of(sidc.session(), traded)
    assert totals(rows)["line_ramps_binding"] == traded["released_limits"].height + traded["binding_limits"].height
    assert rows.filter(pl.col("value") > 0, indicator="atc_utilisation")["subject", "value"].rows() == [
        ("A to B", 0.25)
    ]


@pytest.mark.parametrize(("price", "prbs"), [(5, 0), (45, 1)])
def test_an_alternative_is_paradoxically_rejected_only_while_its_group_has_room(price, prbs):
    market = Market("A").sell("A", 100, 40).buy("A", 50, 90).block("ONE", "A", "sell", 10, price, exclusive_group="G")
    cleared = market.block("BIG", "A", "sell", 500, 20, exclusive_group="G").clear()
    assert totals(indicators_of(cleared.session, cleared.result))["prbs"] == prbs


def test_an_events_time_includes_its_wait_behind_the_others():
    seconds = _with_waiting(np.array([0, 0, 1, 10]) + 10**15, np.array([2000, 3000, 1000, 500]))
    assert seconds * 1e6 == approx([2, 5, 5, 0.5])


def test_reruns_find_the_surplus_that_a_short_search_left_and_any_change_in_the_result():
    short, settings = knapsack().clear(Limits(solutions=1)), settings_for(knapsack().header)
    left = knapsack().clear().summary.surplus - short.summary.surplus
    assert left > 1
    assert reruns.rerun(short.session, settings, short.result) == dict(
        zip(FROM_RERUNS, (approx(left), 0, 0), strict=True)
    )
    moved = short.changed("prices", {"period": 1}, price=short.price("A") + 2).changed(
        "curve_results", {"row": 1}, accepted=short.accepted[0] + 3
    )
    assert list(reruns.rerun(short.session, settings, moved.result).values())[1:] == approx([2, 3])


ITEMS = {
    3: "7(1) 7(2) 8 9(1) 10(a-h) 11(a-e) 12(a-d) 13(a-b) 14(1)(a-i) 14(2)(a-h) 14(3)(a-a) 15(a-f)",
    4: "7(1)(a-b) 7(2)(a-b) 7(3) 7(4) 8(1)(a-c) 8(2) 9(1)(a-e) 10(a-c) "
    "11(1)(a-d) 11(2)(a-a) 11(3)(a-c) 11(4)(a-a) 11(5)(a-a)",
}


@pytest.mark.parametrize("annex", ITEMS)
def test_the_catalogue_has_every_item_of_the_annex(annex):
    items = set()
    for text in ITEMS[annex].split():
        run = re.fullmatch(r"(.*)\((\w)-(\w)\)", text)
        items |= {f"{run[1]}({chr(letter)})" for letter in range(ord(run[2]), ord(run[3]) + 1)} if run else {text}
    assert {each.article for each in CATALOGUE.values() if each.annex == annex} == items


@needs_shared
def test_the_regulation_lists_no_more_lettered_items_than_the_catalogue():
    text = (SHARED / "spec/acer-decision-04-2020.txt").read_text()
    for annex, start, end in (
        (3, "Indicators to describe the usage of SDAC products", "Annex IV"),
        (4, "Indicators on the algorithm scalability", None),
    ):
        part = text[text.rindex(start) :]
        lettered = re.findall(r"^ *(?:- )?[a-i]\) ", part[: part.index("Annex V")] if end else part, re.MULTILINE)
        assert len(lettered) == len(
            {each.article for each in CATALOGUE.values() if each.annex == annex and each.article[-2:-1].isalpha()}
        )


@pytest.mark.parametrize(
    ("as_of", "bounds"),
    [
        ("2025-01-01", ["2024-10-01", "2024-12-31", "2023-12-01", "2024-12-31", "2024-01-01", "2024-12-31"]),
        ("2024-12-31", ["2024-09-01", "2024-11-30", "2023-11-01", "2024-11-30", "2023-01-01", "2023-12-31"]),
        ("2024-02-29", ["2023-11-01", "2024-01-31", "2023-01-01", "2024-01-31", "2023-01-01", "2023-12-31"]),
        ("2024-03-01", ["2023-12-01", "2024-02-29", "2023-02-01", "2024-02-29", "2023-01-01", "2023-12-31"]),
    ],
)
def test_the_historical_sets_end_with_the_month_or_the_year_before(as_of, bounds):
    sets = historical_sets(date.fromisoformat(as_of), 3)
    assert [str(day) for each in sets for day in (each.first, each.last)] == bounds


def test_sets_count_leap_days_and_can_leave_out_clock_changes():
    recent, rolling, year = historical_sets(date(2025, 1, 15), 12)
    assert [len(each.days()) for each in (recent, rolling, year)] == [366, 397, 366]
    assert set(year.days()) - set(year.days(without_clock_changes=True)) == {date(2024, 3, 31), date(2024, 10, 27)}
    for as_of, sizes in (
        (date(2024, 12, 31), [(2025, 365), (2027, 365)]),
        (date(2025, 1, 1), [(2026, 365), (2028, 366)]),
        (date(2027, 2, 28), [(2028, 366), (2030, 365)]),
    ):
        assert [(each.first.year, len(each.days())) for each in future_sets(as_of)] == sizes


def test_the_whole_year_set_reaches_back_over_complete_years_only():
    stored = days(date(2022, 1, 1) + timedelta(1), date(2024, 6, 1))
    assert historical_sets(date(2025, 5, 1), 3, stored)[2].first == date(2023, 1, 1)
