import subprocess
import sys

import polars as pl
import pytest

from benchmarks.plain_matcher import plain_trades
from expectations.contracts import admit
from formats.session_folder import read_session
from solvers.compiled import program
from solvers.continuous.trading import match
from solvers.validation.continuous.audit import audit
from tests.builders.continuous import ContinuousMarket, Matched
from tests.builders.random_continuous import ORDER_FEATURES, random_continuous
from tests.campaigns.continuous import faults
from tests.conftest import SEEDS, SHARED, needs_shared

PRIORITY, MATCHABLE = "orders trade by price and then time", "no matchable pair is left resting"


@pytest.mark.parametrize("seed", range(len(SEEDS) + 4))
def test_random_days_pass_the_audit_and_repeat(seed):
    matched = random_continuous(seed).match()
    again = match(matched.session)
    assert [name for name, table in matched.tables.items() if not table.equals(again[name])] == []
    assert matched["order_results"].height > 50


@pytest.mark.parametrize("seed", [768, 775], ids=["a cut to whole lots raises no toll", "a block leaves no trace"])
def test_rounding_beside_losses_changes_neither_rank_nor_route(seed):
    _, violations, counts = faults(seed)
    assert violations == [] and counts["cross-zonal trades"]


@pytest.mark.parametrize("seed", range(3))
@needs_shared
def test_one_contract_length_gives_the_plain_matchers_trades(seed, tmp_path):
    tool = SHARED / "tools/make_intraday.py"
    subprocess.run([sys.executable, tool, tmp_path, "--simple", "--seed", str(seed), "--events", "12000"], check=True)
    events = pl.read_csv(tmp_path / "events.csv")
    events.with_columns(peak=pl.when(pl.col("quantity") > 12, restriction="NON").then(5.0)).write_csv(
        tmp_path / "events.csv"
    )
    assert match(admit(read_session(tmp_path)))["trades"][:, :4].rows() == plain_trades(tmp_path)


def sidc(capacity=10, first=40, **line):
    return (
        ContinuousMarket("A", "B")
        .line("A", "B", capacity, **line)
        .sell("A", 20, first)
        .sell("B", 20, 45)
        .buy("B", 12, 50)
    )


@pytest.mark.parametrize(
    ("other", "rule"),
    [
        (sidc(9), "an allocation stays within the capacity offered"),
        (sidc(11), PRIORITY),
        (sidc(ramp_down=5), "an allocation keeps the allocation constraints"),
        (sidc(min_stable_flow=11), "an allocation keeps the allocation constraints"),
        (sidc(loss=0.01), "flows carry what was traded, less losses, from seller to buyer"),
        (sidc(tariff=1), "a toll is what the losses and tariffs cost"),
        (sidc(gate_closure_minutes=600), "capacity is allocated only on open lines, in the contract's periods"),
        (sidc(first=39), "a trade is at the resting price, and within both limits after its toll"),
        (sidc(first=46), PRIORITY),
        (sidc().buy("B", 1, 46), MATCHABLE),
        (sidc().buy("B", 1, 44).event("capacity", line="AB", period=1, forward=10.1), MATCHABLE),
        (sidc().at("D 00:00").buy("B", 1, 1), "orders are rejected while their gate is closed or they are halted"),
    ],
)
def test_the_audit_finds_a_result_that_belongs_to_another_day(other, rule):
    assert rule in sidc().match().held_to(other)


@pytest.mark.parametrize(
    ("table", "column", "rule"),
    [
        ("net_positions", "net_position", "net positions sum to the losses"),
        ("flows", "flow", "a line's flow is the sum of its allocations"),
        ("hub_exchanges", "flow", "scheduled exchanges balance every hub"),
        ("shipping", "sent", "shipping balances every hub"),
        ("order_results", "traded", "an order's traded volume is that of its trades"),
        ("contract_prices", "bought", "public volumes are those of the trades"),
        ("trades", "row", "every trade follows from an event or the timetable"),
        ("allocations", "trade", "every allocation has its trade or request"),
    ],
)
def test_the_audit_finds_a_corrupted_table(table, column, rule):
    matched = sidc().match()
    tables = {**matched.tables, table: matched[table].with_columns(pl.col(column) + 100)}
    assert rule in Matched(matched.session, tables).held_to(sidc())


def test_the_audit_finds_a_fok_order_that_was_filled_in_part():
    def day(restriction):
        return ContinuousMarket("A").sell("A", 5, 40).buy("A", 8, 50, restriction=restriction)

    assert day("IOC").match().held_to(day("FOK")) == ["a FOK order fills whole or not at all"]


COULD_FILL, ROUTE = (
    "a FOK order or a basket fails only if it cannot be filled",
    "a trade takes the cheapest and then the shortest route",
)
NETWORKS = [{}, {"ramp_up": 9, "ramp_down": 9}, {"loss": 0.02}, {"tariff": 1}, {"min_stable_flow": 2}]


@pytest.mark.parametrize("line", NETWORKS)
@pytest.mark.parametrize("basket", [None, "K"])
def test_the_audit_finds_a_fok_order_or_a_basket_that_could_have_been_filled(line, basket):
    def day(capacity):
        market = ContinuousMarket("A", "B").line("A", "B", capacity, **line).sell("A", 20, 40, mtu_minutes=60)
        market.sell("B", 3, 45, mtu_minutes=60).sell("B", 1, 45, 9).buy("B", 1, 50, 9, basket=basket)
        return market.buy("B", 8, 50, mtu_minutes=60, restriction="FOK", basket=basket)

    failed = day(4).match()
    assert failed.status(5) == "killed" and failed.held_to(day(30)) == [COULD_FILL]


def test_a_fok_order_may_fail_since_the_best_price_uses_up_a_margin():
    def day(price):
        market = ContinuousMarket("A", "B", "C", region="R").element("N", 4, A=1.0, C=0.5)
        return market.sell("A", 8, 40).sell("C", 8, price).buy("B", 8, 50, restriction="FOK")

    assert day(41).match().trades == [] and day(41).match().held_to(day(39)) == [COULD_FILL]


@pytest.mark.parametrize("line", [*NETWORKS[:2], {"loss": 0.02}, NETWORKS[4]])
@pytest.mark.parametrize(("direct", "other"), [(2.5, 1), (2.5, 2)])
def test_the_audit_finds_a_dearer_or_a_longer_route(line, direct, other):
    def day(cost):
        market = ContinuousMarket("A", "B", "C", "D").line("A", "B", 10, linear_cost=cost).line("A", "C", 10)
        return market.line("C", "B", 10).line("D", "A", 10, **line).sell("D", 5, 40).buy("B", 4, 50)

    assert day(direct).match().held_to(day(other)) == [ROUTE]


def test_the_audit_finds_a_route_with_a_needless_toll():
    def day(free):
        market = ContinuousMarket("A", "B").line("A", "B", 10, tariff=1).line("A", "B", free, name="AC", linear_cost=9)
        return market.sell("A", 5, 40).buy("B", 4, 50)

    assert ROUTE in day(0).match().held_to(day(10))


def test_the_audit_finds_a_larger_order_that_was_left_behind_a_small_one():
    def day(least):
        market = ContinuousMarket("A", "B").line("A", "B", 99, min_stable_flow=least)
        return market.sell("A", 3, 30).sell("A", 12, 40).buy("B", 20, 50)

    assert day(13).match().held_to(day(10)) == [MATCHABLE]


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_the_matching_and_the_audit_agree_when_either_leaves_its_programs_to_highs(seed, monkeypatch):
    session = random_continuous(seed, {"flow_based", "ramps", "losses", "tariffs", *ORDER_FEATURES}).session()
    usual = match(session)
    with monkeypatch.context() as patched:
        patched.setattr(program, "TABLEAU_CELLS", 0)
        other = match(session)
        assert audit(session, usual.tables).violations == ()
    assert audit(session, other.tables).violations == ()
    assert other.summary.counts["programs left to HiGHS"] >= other.summary.counts["linear programs"] > 0
