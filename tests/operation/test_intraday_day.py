import random

import polars as pl
import pytest
from pytest import approx

from market.faults import BadInput
from market.session import SESSION_NAMES
from market.settings import settings_for
from operation import carry_over
from operation.checking import violations
from operation.solving import solve
from solvers.auction.clearing import clear
from solvers.reference.clearing import clear as clear_by_reference
from solvers.validation.day import check_day
from tests.builders.auctions import LONG_DAY, NORMAL_DAY, SHORT_DAY
from tests.builders.continuous import ContinuousMarket
from tests.builders.days import auction


def exporting(market, megawatts, period, **terms):
    return market.sell("A", megawatts, 10, period, **terms).buy("B", megawatts, 90, period, **terms)


def publish(operator, *markets):
    """The steps without Dagster, which is quicker."""
    operator.receive(*markets)
    intake, store = operator.intake(), operator.store
    for name in intake.source.sessions(NORMAL_DAY):
        session, facts = intake.take(NORMAL_DAY, name)
        settings = settings_for(session.header)
        made = store.put_result(
            store.freeze(session, facts), solve(session, settings, intake.options, None, 0).result, settings
        )
        assert {check: found for check, found in violations(store, made).items() if found} == {}
        store.put_verdict(made, [])
        store.publish(made, lambda *_: [])


@pytest.mark.parametrize(("day", "first", "last"), [(NORMAL_DAY, 13, 24), (SHORT_DAY, 12, 23), (LONG_DAY, 14, 25)])
def test_ida3_covers_the_periods_from_noon(day, first, last):
    cleared = auction("IDA3", "A", day=day).sell("A", 20, 30, first).buy("A", 10, 90, first).clear()
    assert (cleared.result["prices"]["period"].to_list(), cleared.price("A", first)) == (
        list(range(first, last + 1)),
        30,
    )
    with pytest.raises(BadInput, match=f"period {first - 1} is before IDA3's first, which is {first}"):
        auction("IDA3", "A", day=day).sell("A", 20, 30, first - 1).session()


def test_ida3_ramps_from_the_morning_and_places_flexible_orders_in_its_own_periods():
    market = auction("IDA3", "A", "B").line("A", "B", 100, ramp_up=10, periods={12: {"allocated": 5}})
    exporting(market, 50, 13).block("F", "B", "sell", {None: 7}, 20)
    cleared = market.clear()
    assert (cleared.flow("AB", 13), cleared.value("block_results", "period", block_id="F")) == (15, 13)
    assert clear_by_reference(cleared.session).summary.surplus == approx(cleared.summary.surplus)
    assert "period 1 here is the day's period 13" in cleared.changed("flows", {"period": 13}, flow=16).broken_rules()[0]


def test_a_border_or_a_region_without_capacity_is_left_out_and_the_rest_clears():
    market = auction("IDA1", "A", "B", "X").zone("C", region="R").zone("D", region="R").line("A", "B", 5).line("X", "B")
    cleared = exporting(market, 20, 1).sell("X", 20, 1).sell("C", 5, 1).buy("D", 5, 90).clear()
    assert (cleared.flow("AB"), cleared.flow("XB"), cleared.position("C")) == (5, 0, 0)
    assert [incident.subject for incident in cleared.session.incidents] == ["line 'XB'", "region 'R'"]


def whole_day():
    """Every session wants the same 100 MW from A to B at 20:00. Only the day-ahead folder has a network."""
    sidc = exporting(ContinuousMarket(), 20, 81).request("AB", 5, period=81).at("D 08:00")
    exporting(sidc, 7, 81).at("D 12:00")
    return (
        exporting(auction("SDAC", "A", "B").line("A", "B", 100), 30, 21),
        exporting(auction("IDA1"), 10, 21),
        exporting(auction("IDA2", minutes=15), 15, 81),
        exporting(auction("IDA3"), 500, 21),
        exporting(exporting(sidc, 500, 81), 500, 82),
    )


def test_each_session_gets_the_capacity_that_is_left(operator):
    outcome = operator.run(*whole_day())
    assert (outcome.published, outcome.problems) == (list(SESSION_NAMES), [])
    flows = operator.rows("SELECT session, period, flow FROM flows WHERE flow > 0 ORDER BY ALL")
    assert flows == [
        ("IDA1", 21, 10),
        ("IDA2", 81, 15),
        ("IDA3", 21, 13),
        ("SDAC", 21, 30),
        ("SIDC", 81, 27),
        ("SIDC", 82, 47),
    ]


def test_a_day_may_lack_any_intraday_session(operator):
    sdac, _, _, ida3, _ = whole_day()
    assert operator.run(sdac, ida3).published == ["SDAC", "IDA3"]
    assert operator.rows("SELECT flow FROM flows WHERE session = 'IDA3' AND period = 21") == [(70,)]


def test_an_auction_takes_a_capacity_update_of_continuous_trading_and_counts_losses(operator):
    sdac = exporting(auction("SDAC", "A", "B").line("A", "B", 100, loss=0.1), 30, 21)
    ida2 = auction("IDA2").sell("B", 500, 10, 21).buy("A", 500, 90, 21)
    publish(
        operator, sdac, ida2, ContinuousMarket().event("capacity", line="AB", period=21, mtu_minutes=60, backward=20.0)
    )
    positions = operator.rows(
        "SELECT net_position FROM net_positions WHERE session = 'IDA2' AND period = 21 ORDER BY zone"
    )
    assert positions == [(approx(-30 - 18),), (approx(27 + 20),)]


def test_the_check_of_the_day_finds_a_session_that_ignored_an_earlier_one(operator):
    publish(operator, *whole_day())
    header = whole_day()[0].header
    loaded = carry_over.load(operator.store, carry_over.published_results(operator.store, header, SESSION_NAMES))
    day = {name: (session, result.tables) for name, (session, result) in loaded.items()}
    greedy = day["IDA3"][0].with_tables(capacities=day["IDA3"][0]["capacities"].with_columns(allocated=0.0))
    (violation,) = check_day(day | {"IDA3": (greedy, clear(greedy).tables)}, 0.01).violations
    assert violation.examples == (
        "IDA3, line AB, period 21 is off by -51.750 MW",
        "SIDC after IDA3, line AB, period 81 is off by -51.750 MW",
        *violation.examples[2:],
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.many
def test_a_random_day_never_takes_more_than_is_offered(operator, seed):
    rng, zones = random.Random(seed), "ABCD"
    sdac = auction("SDAC", "D", minutes=rng.choice([15, 60])).line("C", "D", 25, loss=0.02 * (seed % 2), ramp_up=15)
    for zone in "ABC":
        sdac.zone(zone, region="R")
    sdac.element("N", 12, A=0.4, B=-0.2).element("M", 9, A=-0.3, C=0.25).line("A", "D", 15, 10)
    sessions, sidc = (
        [sdac, *(auction(name, minutes=rng.choice([15, 60])) for name in SESSION_NAMES[1:4])],
        ContinuousMarket(),
    )
    for market in (*sessions, *[sidc] * 3):
        for _ in range(25):
            if market is sidc:
                sidc.at(rng.choice(["D-1 14:00", "D-1 18:00", "D-1 21:50", "D 07:00", "D 10:10", "D 15:00"]))
            minutes = rng.choice([market.header.mtu_minutes, 60])
            place = {"period": 20 * 60 // minutes + rng.randint(1, 2), "mtu_minutes": minutes}
            rng.choice([market.sell, market.buy])(rng.choice(zones), rng.randint(1, 30), rng.randint(20, 80), **place)
    sidc.at("D-1 19:00").request("AD", 4, period=81)
    publish(operator, *sessions, sidc)

    def quarters(table, key, value):
        rows = pl.DataFrame(
            operator.rows(
                f"SELECT {key}, period, mtu_minutes // 15, {value} FROM {table} JOIN summary USING (session)"
            ),
            ["key", "period", "width", "value"],
            orient="row",
        )
        covered = pl.int_ranges((pl.col("period") - 1) * pl.col("width"), pl.col("period") * pl.col("width"))
        return rows.with_columns(period=covered).explode("period")

    flows = pl.concat([quarters("flows", "line", "flow"), quarters("capacity_use", "line", "explicit")])
    flows = flows.group_by("key", "period").agg(pl.sum("value")).pivot("key", index="period", values="value")
    traded = quarters("net_positions", "zone", "net_position").pivot(
        "key", index="period", values="value", aggregate_function="sum"
    )
    explicit = quarters("capacity_use", "line", "explicit").filter(key="AD").select("period", explicit="value")
    total = flows.join(traded, on="period").join(explicit, on="period")
    a, ad, cd = pl.col("A") - pl.col("AD") + pl.col("explicit"), pl.col("AD"), pl.col("CD")
    b, loss = pl.col("B"), cd.abs() * 0.02 * (seed % 2)
    assert total["A"].abs().max() > 0
    assert total.filter((ad > 15.01) | (ad < -10.01) | (cd.abs() > 25.01)).is_empty()
    assert total.filter((0.4 * a - 0.2 * b > 12.02) | (-0.3 * a - 0.25 * (a + b) > 9.02)).is_empty()
    assert total.filter((pl.sum_horizontal(*zones) - loss).abs() > (0.5 if seed % 2 else 0.01)).is_empty()


def test_a_folder_with_a_network_of_its_own_is_told_that_its_allocated_is_replaced(operator):
    sdac = whole_day()[0]
    ida1 = exporting(auction("IDA1", "A", "B").line("A", "B", 50, periods={21: {"allocated": 1}}), 99, 21)
    outcome = operator.run(sdac, ida1)
    assert operator.rows("SELECT flow FROM flows WHERE session = 'IDA1' AND period = 21") == [(20,)]
    assert any("take the place of `allocated`" in warning for warning in outcome.warnings)
