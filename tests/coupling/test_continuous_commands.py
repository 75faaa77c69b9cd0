import json

import pytest

from market.faults import BadInput
from tests.builders.auctions import Market
from tests.builders.continuous import ContinuousMarket
from tests.conftest import SHARED, needs_shared


@needs_shared
def test_the_simple_session_gives_the_expected_trades(coupling, tmp_path):
    session = SHARED / "data/intraday-simple"
    assert coupling("match", session, "--out", tmp_path).exit_code == 0
    assert (tmp_path / "trades.csv").read_text() == (session / "expected/trades.csv").read_text()
    assert coupling("verify", session, tmp_path).stdout == "Valid\n"


def test_match_records_its_timings_and_verify_finds_a_changed_trade(coupling, tmp_path):
    session, out = ContinuousMarket("A").sell("A", 5, 40).buy("A", 5, 50).write(tmp_path / "in"), tmp_path / "out"
    assert "Trades   1, of which 0 cross-zonal" in coupling("match", session, "--out", out).stdout
    timings = json.loads((out / "summary.json").read_text())["timings_s"]
    assert all(timings[name] > 0 for name in ("order_mean", "trade_max", "book_update_max", "post_coupling"))
    (out / "trade_details.csv").write_text((out / "trade_details.csv").read_text().replace("40.0", "41.0"))
    assert coupling("verify", session, out).exit_code == 1


def test_a_malformed_file_is_refused_with_every_row_and_cause(coupling, tmp_path):
    session = ContinuousMarket("A").sell("A", 5, 40).write(tmp_path / "in")
    (session / "events.csv").write_text(
        "time,action,order_id,zone,side,period,price,quantity\n"
        "2026-01-14T17:00Z,add,1,A,sell,1,40,5\nnoon,add,2,Q,buy,97,cheap,5\n"
        "2026-01-14T17:00Z,add,1,A,buy,1,40,\n2026-01-14T17:00Z,shout,4,,,,,\n"
    )
    outcome = coupling("match", session, "--out", tmp_path / "out")
    assert (outcome.exit_code, (tmp_path / "out").exists()) == (2, False)
    places = [line.split(":")[0].removeprefix("  events.csv, ") for line in outcome.stderr.splitlines()[-7:]]
    assert sorted(places) == [
        *(f"row 2, column {name}" for name in ("period", "price", "time", "zone")),
        *("row 3, column order_id", "row 3, column quantity", "row 4, column action"),
    ]


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"action": "halt"}, "halt needs exactly one of"),
        ({"action": "halt", "nemo": "Z"}, "unknown NEMO 'Z'"),
        ({"action": "capacity", "line": "AB", "period": 1}, "needs forward or backward"),
        (
            {"action": "capacity", "line": "AB", "period": 96, "periods": 2, "forward": 1},
            "period 97 is outside the day",
        ),
        ({"action": "cancel", "trade": 1, "price": 3}, "is not used by cancel"),
        ({"action": "request", "order_id": "R", "line": "AB", "period": 1, "quantity": 1}, "request needs it"),
    ],
)
def test_an_operation_that_cannot_be_understood_is_refused(event, cause):
    with pytest.raises(BadInput, match=cause):
        ContinuousMarket("A", "B").line("A", "B", 5).event(**event).session()


def test_view_prints_a_zones_book(coupling, tmp_path):
    session = ContinuousMarket("A", "B").line("A", "B", 3).sell("A", 5, 40, hub="SECRET").write(tmp_path)
    shown = coupling("view", session, "--zone", "B", "--at", "2026-01-14T17:30").stdout
    assert shown == "period,periods,block,side,price,quantity\n1,1,false,sell,40.0,3.0\n"
    assert coupling("view", session, "--zone", "Q", "--at", "2026-01-14T17:30").exit_code == 2


def test_each_kind_of_session_names_its_command(coupling, tmp_path):
    assert (
        "coupling match"
        in coupling("clear", ContinuousMarket("A").write(tmp_path / "c"), "--out", tmp_path / "o").stderr
    )
    assert "coupling clear" in coupling("match", Market("A").write(tmp_path / "a"), "--out", tmp_path / "o").stderr
