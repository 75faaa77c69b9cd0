"""Each fallback, through the assets."""

import json
import os
import threading
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from market.timetable import moment
from operation import intake, solving, steps
from operation.records import arrivals, gate
from tests.builders.auctions import NORMAL_DAY, Market
from tests.builders.markets import three

GATE = moment(NORMAL_DAY, "D-1 12:00")


def by_sender(folder):
    lines = (folder / "curves.csv").read_text().splitlines(keepends=True)
    (folder / "curves.csv").unlink()
    (folder / "curves").mkdir()
    for zone in "ABC":
        (folder / f"curves/{zone}.csv").write_text(lines[0] + "".join(line for line in lines if line.startswith(zone)))
    return folder / "curves"


def at(monkeypatch, text):
    for module in (gate, intake, solving, steps):
        monkeypatch.setattr(module, "now", lambda: moment(NORMAL_DAY, text))


def test_a_missing_border_takes_its_default_only_when_asked(operator):
    refused = operator.run(three(capacity=None, default_forward=5, default_backward=5))
    assert (refused.bad_input, "--fallback" in refused.problems[0], operator.prices()) == (True, True, {})
    assert operator.run(fallback=True).published == ["SDAC"]
    assert (operator.rows("SELECT flow FROM flows WHERE line = 'AB' AND period = 1"), operator.incidents()) == (
        [(5,)],
        [("default capacity", "line 'AB'")],
    )
    assert operator.rows("SELECT degraded, decoupled FROM summary") == [(True, False)]
    assert operator.alerts() == ["contract", "fallback"]
    assert operator.run(fallback=True).unchanged == ["SDAC"]


@pytest.mark.parametrize(
    "market", [three(capacity=None, ramp_down=1, initial_flow=80), three(periods={3: {"forward": "x"}})]
)
def test_a_border_with_no_usable_capacity_and_no_default_is_decoupled(operator, market):
    operator.run(market, fallback=True)
    assert (operator.prices(), operator.incidents()) == (
        {"A": 10, "B": 50, "C": 50},
        [("border decoupled", "line 'AB'")],
    )


@pytest.mark.parametrize("damage", ["zone,side\n", "\0\0", "zone,side,quantity,price,period\nA,sell,-1,5,1\n"])
@pytest.mark.many
def test_one_senders_fault_does_not_stop_the_rest(operator, damage):
    operator.run(three(NORMAL_DAY - timedelta(1)), day=NORMAL_DAY - timedelta(1))
    (by_sender(operator.receive(three())) / "A.csv").write_text(damage)
    assert operator.run().bad_input
    operator.run(fallback=True)
    assert operator.rows(f"SELECT zone, price FROM prices WHERE period = 1 AND delivery_day = '{NORMAL_DAY}'") == [
        ("B", 50),
        ("C", 50),
    ]
    assert operator.incidents() == [("partial decoupling", "sender 'A'"), ("partial decoupling", "zone 'A'")]
    assert operator.rows("SELECT cause FROM incidents WHERE subject LIKE 'sender%'")[0][0].startswith("curves/A.csv")


def test_in_one_file_the_faulty_hubs_book_goes_and_its_zone_stays_coupled(operator):
    operator.run(three().sell("B", 500, 1, hub="Z").sell("B", 5, 99_999, hub="Z").sell("Q", 1, 1), fallback=True)
    assert operator.prices() == {"A": 10, "B": 10, "C": 10}
    assert operator.incidents() == [("partial decoupling", "hub 'Z' in zone 'B'"), ("partial decoupling", "zone 'Q'")]
    assert operator.rows("SELECT file, row, reason FROM excluded_orders") == [
        ("curves.csv", row, "decoupled") for row in (7, 8, 9)
    ]
    public = json.loads((operator.store.folder(NORMAL_DAY, "SDAC") / "revision/0001/public/summary.json").read_text())
    assert (public["degraded"], "99999" in str(public)) == (True, False)


def test_a_zone_that_leaves_a_region_keeps_what_it_was_allocated(operator):
    market = Market("A", "B", "C", region="R").element("N", 10, A=0.5, B=0.5).add("hubs", hub="H", zone="A")
    market.add("pre_existing_exchanges", zone="A", period=1, position=12).sell("B", 50, 10).buy("C", 50, 90)
    operator.run(market, fallback=True)
    assert operator.rows("SELECT zone, net_position FROM net_positions WHERE period = 1") == [("B", 8), ("C", -8)]


def test_the_calculation_goes_on_past_its_limit_only_when_asked(operator, monkeypatch, tmp_path):
    (tmp_path / "own.toml").write_text("[[rule]]\ntime_limit_s = 1e-6")
    monkeypatch.setenv("COUPLING_SETTINGS", str(tmp_path / "own.toml"))
    assert "before it had a valid result" in operator.run(three()).problems[0]
    operator.run(fallback=True)
    assert (operator.prices()["C"], operator.incidents()) == (10, [("longer calculation", "SDAC")])
    assert operator.alerts() == ["no result", "fallback"]


@pytest.mark.parametrize(
    "market",
    [
        three(periods={1: {"forward": 900, "backward": -800}}),
        three().line("A", "nowhere", 5),
        three().add("fixed_exchanges", zone="C", period=1, export=5000),
    ],
)
@pytest.mark.many
def test_without_a_coupled_result_each_zone_clears_alone(operator, market):
    assert operator.run(market).problems
    operator.run(fallback=True)
    assert (operator.prices(), operator.incidents()) == (
        {"A": 10, "B": 50, "C": 70},
        [("full decoupling", "every zone")],
    )


def test_a_result_that_the_validator_refuses_leads_to_full_decoupling(operator, monkeypatch):
    def wrong_if_coupled(session, *rest, clear=solving.clear):
        result = clear(session, *rest)
        return replace(result, summary=replace(result.summary, surplus=0)) if result["flows"]["flow"].sum() else result

    monkeypatch.setattr(solving, "clear", wrong_if_coupled)
    assert operator.run(three()).problems
    operator.run(fallback=True)
    assert (operator.prices()["C"], operator.alerts()) == (70, ["validation", "fallback"])


def test_a_live_run_records_late_orders_and_keeps_them_out_until_they_are_admitted(operator, monkeypatch):
    at(monkeypatch, "D-1 12:01")
    late = GATE + timedelta(seconds=1)
    market = three().sell("A", 500, 1, submitted_at=late, order_id="L").buy("A", 1, 90, submitted_at=GATE)
    market.block("P", "A", "sell", 5, 0, submitted_at=late).block("K", "A", "sell", 5, 0, parent_id="P")
    operator.run(market, live=True)
    assert operator.rows("SELECT order_id, reason FROM excluded_orders ORDER BY 1") == [
        (name, "late") for name in "KLP"
    ]
    assert (operator.prices()["A"], operator.rows("SELECT live, degraded FROM summary"), operator.alerts()) == (
        10,
        [(True, False)],
        [],
    )
    operator.run(force=True)
    assert operator.prices()["A"] == 10
    operator.run(admit=["L"])
    assert (operator.prices()["A"], operator.rows("SELECT order_id FROM excluded_orders ORDER BY 1")) == (
        1,
        [("K",), ("P",)],
    )


def test_a_live_run_waits_for_a_missing_book_but_takes_no_change_to_the_others(operator, monkeypatch):
    at(monkeypatch, "D-1 12:01")
    monkeypatch.setattr(gate, "POLL_S", 0.05)
    market = three()
    for zone in "ABC":
        market.add("hubs", hub=f"N{zone}", zone=zone)
    senders = by_sender(operator.receive(market))
    (senders / "C.csv").rename(senders / "C.csv.part")

    def arrive():
        while not list(operator.store.root.glob("intake/.*/*/SDAC/zones.csv")):
            time.sleep(0.05)
        (senders / "A.csv").write_text((senders / "A.csv").read_text().replace(",10,", ",1,"))
        (senders / "C.csv.part").rename(senders / "C.csv")

    threading.Thread(target=arrive, daemon=True).start()
    operator.run(live=True)
    assert (operator.prices(), operator.incidents()) == ({"A": 10, "B": 10, "C": 10}, [])


def test_a_live_run_decouples_a_book_that_is_still_missing_and_reports_the_missed_deadline(operator, monkeypatch):
    at(monkeypatch, "D-1 13:01")
    operator.run(three().zone("D").add("hubs", hub="ND", zone="D").line("C", "D", 5), live=True)
    assert (list(operator.prices()), operator.alerts()) == (["A", "B", "C"], ["fallback", "deadline"])


def test_a_book_with_an_unfinished_upload_is_left_out_whole(operator, monkeypatch):
    at(monkeypatch, "D-1 13:01")
    senders = by_sender(operator.receive(three()))
    (senders.parent / "blocks").mkdir()
    (senders.parent / "blocks/C.csv.part").touch()
    operator.run(live=True)
    assert operator.rows("SELECT DISTINCT zone FROM curves ORDER BY 1") == [("A",), ("B",)]


def test_the_gate_holds_by_the_time_at_which_each_file_arrived(operator, monkeypatch):
    senders, closure = by_sender(operator.receive(three())), time.time() + 0.5
    at(monkeypatch, "D-1 12:01")
    monkeypatch.setattr(arrivals, "moment", lambda _, text: datetime.fromtimestamp(closure + 60 * ("13" in text), UTC))
    arrivals.Arrivals(operator.store, operator.inbox, NORMAL_DAY, "SDAC").collect()
    time.sleep(max(closure + 0.1 - time.time(), 0))
    (senders / "A.csv").write_text((senders / "A.csv").read_text().replace(",10,", ",3,"))
    os.utime(senders / "A.csv", (0, 0))
    operator.run(live=True)
    assert operator.prices()["A"] == 10
    assert "curves/A.csv" in operator.store.current(NORMAL_DAY, "SDAC")["intake"]["arrivals"]
    operator.run(admit=["A"])
    assert operator.prices()["A"] == 3
