"""Balancing capacity through the assets and the commands."""

import polars as pl
import pytest

from market.faults import BadInput
from operation.reporting import day_report_path
from pipelines.backfill import run_days
from tests.builders.auctions import NORMAL_DAY
from tests.builders.continuous import ContinuousMarket
from tests.builders.days import auction
from tests.builders.markets import energy, reserves


def test_results_are_stored_published_reported_and_replayed(operator, coupling):
    operator.receive(reserves(energy()))
    (outcome,) = run_days(operator.intake(), [NORMAL_DAY], 1, reports=True)
    assert outcome.published == ["SDAC"]
    assert operator.rows("SELECT zone, price FROM balancing_prices WHERE period = 1 ORDER BY 1") == [
        ("A", 5),
        ("B", 25),
    ]
    revision = operator.store.folder(NORMAL_DAY, "SDAC") / "revision/0001"
    assert pl.read_csv(revision / "public/balancing_exchanges.csv")["allocated"][0] == 40
    assert [path.parent.name for path in revision.rglob("balancing_order_results.csv")] == ["tso"]
    assert "Capacity allocated to reserves" in day_report_path(operator.store, NORMAL_DAY).read_text()
    assert coupling("replay", NORMAL_DAY, "--store", operator.store.root).exit_code == 0


def test_the_intraday_sessions_cannot_take_what_is_reserved(operator):
    intraday = auction("IDA1").sell("A", 50, 1).buy("B", 50, 99)
    sidc = ContinuousMarket().sell("A", 50, 1).buy("B", 50, 99)
    sidc.rows = {"events": sidc.rows["events"]}
    operator.run(reserves(energy()), intraday, sidc)
    flows = operator.rows("SELECT session, flow FROM flows WHERE period = 1 ORDER BY 1")
    assert flows == [("IDA1", 0), ("SDAC", 60), ("SIDC", 0)]


def test_bad_balancing_input_is_refused_or_with_a_fallback_left_out(operator):
    assert operator.run(reserves(energy()).offer("Q", 1, 1)).bad_input
    operator.run(fallback=True)
    assert operator.incidents() == [("partial decoupling", "balancing capacity")]
    assert operator.rows("SELECT flow FROM flows WHERE period = 1") == [(100,)]


def test_an_intraday_auction_has_no_balancing_capacity():
    with pytest.raises(BadInput, match="only SDAC has balancing capacity"):
        auction("IDA1", "A").need("A", 1).session()


def test_a_result_folder_has_balancing_tables_only_with_balancing_input(coupling, tmp_path):
    for name, market, count in (("with", reserves(energy()), 5), ("without", energy(), 0)):
        assert coupling("clear", market.write(tmp_path / name), "--out", tmp_path / "r").exit_code == 0
        assert len(list((tmp_path / "r").glob("balancing_*"))) == count
        assert coupling("verify", tmp_path / name, tmp_path / "r").exit_code == 0
