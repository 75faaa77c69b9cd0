import subprocess
import sys

import polars as pl
import pytest

from benchmarks.plain_matcher import plain_trades
from expectations.contracts import admit
from formats.session_folder import read_session
from solvers.continuous.trading import match
from tests.builders.continuous import ContinuousMarket, Matched
from tests.builders.random_continuous import random_continuous
from tests.conftest import SHARED, needs_shared

PRIORITY, MATCHABLE = "orders trade by price and then time", "no matchable pair is left resting"


@pytest.mark.parametrize("seed", range(40))
def test_random_days_pass_the_audit_and_repeat(seed):
    matched = random_continuous(seed).match()
    again = match(matched.session)
    assert [name for name, table in matched.tables.items() if not table.equals(again[name])] == []
    assert matched["order_results"].height > 50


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
