"""Capacity is sold once and trades stand, whatever becomes of the files."""

import polars as pl
import pytest

import coupling
from market.timetable import moment
from operation.notices import write_notice
from operation.post_coupling import write_closed_periods
from tests.builders.auctions import NORMAL_DAY, Market
from tests.builders.continuous import ContinuousMarket
from tests.builders.days import auction
from tests.campaigns.faults import FAULTS, simulate


def day_ahead(megawatts=25):
    return Market("A", "B").line("A", "B", 100).sell("A", megawatts, 10, 20).buy("B", 500, 90, 20)


def trading():
    return ContinuousMarket(minutes=60).sell("A", 45, 10, 20).buy("B", 45, 90, 20)


def wanting_all(name="IDA2"):
    return auction(name).sell("A", 500, 10, 20).buy("B", 500, 90, 20)


def flows(operator):
    return dict(operator.rows("SELECT session, round(flow, 2) FROM flows WHERE period = 20"))


def trades(operator):
    return operator.rows("SELECT sell_order_id, buy_order_id, quantity FROM trades")


@pytest.fixture
def events(operator):
    return operator.receive(day_ahead(), wanting_all(), trading()) / "events.csv"


@pytest.mark.parametrize(
    "line", ["2026-01-14T19:0", '"2026,add\n', "yesterday,add,9,buy,B,5,90,20\n", "," * 40 + "x\n"]
)
@pytest.mark.many
def test_a_bad_line_is_one_rejected_event(operator, events, line):
    events.write_text(events.read_text() + line)
    assert operator.run().bad_input
    operator.run(fallback=True)
    assert flows(operator) == {"SDAC": 25, "IDA2": 30, "SIDC": 45}
    assert operator.rows("SELECT file, row FROM excluded_orders WHERE session = 'SIDC'") == [("events.csv", 3)]


@pytest.mark.parametrize("spoil", [lambda text: text[:20], lambda text: text.replace("45", "5"), lambda _: "\0\1"])
@pytest.mark.many
def test_events_that_were_read_stand_when_their_file_changes(operator, events, spoil):
    operator.run()
    events.write_text(spoil(events.read_text()))
    operator.run(wanting_all("IDA3"), fallback=True)
    assert (trades(operator), sum(flows(operator).values())) == ([("1", "2", 45)], 100)
    assert "fallback" in operator.alerts()


def test_an_auction_after_events_that_were_never_readable_allocates_nothing(operator, events):
    events.write_text(events.read_text().replace("action", "deed"))
    operator.run(fallback=True)
    assert flows(operator)["IDA2"] == 0
    assert ("fallback",) in operator.rows("SELECT kind FROM alerts WHERE session = 'IDA2'")


def test_an_event_that_arrives_after_the_auction_cannot_take_its_capacity(operator, events):
    operator.run()
    operator.run(trading().sell("A", 20, 10, 20).buy("B", 20, 90, 20), fallback=True)
    assert (flows(operator), trades(operator)) == ({"SDAC": 25, "IDA2": 30, "SIDC": 45}, [("1", "2", 45)])


@pytest.mark.parametrize(
    ("time", "action", "terms", "left"),
    [
        ("D-1 21:44", "capacity", {"period": 20, "forward": 80.0}, 10),
        ("D-1 21:46", "capacity", {"period": 20, "forward": 180.0}, 30),
        ("D-1 20:00", "halt", {}, 0),
    ],
)
@pytest.mark.many
def test_an_auction_takes_the_updates_and_halts_before_it(operator, time, action, terms, left):
    operator.run(day_ahead(), wanting_all(), trading().at(time).event(action, line="AB", **terms))
    assert flows(operator)["IDA2"] == left


def test_allocations_and_capacities_are_published_ahead_of_an_auction(operator):
    operator.run(day_ahead())
    operator.receive(trading().at("D-1 21:42").event("capacity", line="AB", period=20, forward=90.0))
    told = [
        pl.read_csv(write_notice(operator.intake(live=True), NORMAL_DAY, "IDA2", notice) / "lines.csv")
        .filter(period=77)
        .row(0, named=True)
        for notice in ("allocations", "capacities")
    ]
    assert (told[0]["allocated"], told[1]["left_forward"], told[1]["left_backward"]) == (70, 20, 170)


def test_the_pause_of_an_auction_covers_only_its_own_contracts():
    market = ContinuousMarket("A", "B", minutes=60).line("A", "B", 9).at("D 09:50")
    for period in (12, 13):
        market.sell("A", 5, 10, period).buy("B", 5, 90, period, restriction="IOC")
    assert market.match().trades == [(2, 1, 10, 5)]


def test_a_correction_that_would_undo_a_trade_is_refused_until_that_is_withdrawn(operator):
    operator.run(day_ahead(), trading())
    outcome = operator.run(day_ahead(70))
    assert ("Withdraw SIDC" in outcome.problems[0], flows(operator)) == (True, {"SDAC": 25, "SIDC": 45})
    assert coupling.withdraw(NORMAL_DAY, "SIDC", operator.store.root) == ["SIDC"]
    operator.run()
    assert flows(operator) == {"SDAC": 70, "SIDC": 30}
    assert coupling.alerts(operator.store.root, only_open=True).is_empty()


def test_a_correction_runs_the_auctions_after_it_again(operator):
    operator.run(day_ahead(), wanting_all("IDA1"))
    assert operator.run(day_ahead(70)).published == ["SDAC", "IDA1"]
    assert flows(operator) == {"SDAC": 70, "IDA1": 30}


@pytest.mark.parametrize("seed", [1, 2])
def test_whole_days_survive_a_seeded_run_of_faults(seed):
    counts = simulate(seed)
    assert sum(counts[fault] for fault in FAULTS) > 7 and counts["full borders"]


def test_a_journal_whose_record_is_newer_than_its_folder_keeps_the_firm_trades(operator):
    folder = operator.receive(ContinuousMarket("A", "B").line("A", "B", 9).sell("A", 5, 40).buy("B", 5, 50))
    write_closed_periods(operator.intake(live=True), NORMAL_DAY, moment(NORMAL_DAY, "D-1 23:00"))
    (operator.store.folder(NORMAL_DAY, "SIDC") / "journal.json").write_text('{"journal": "not-in-the-backup"}')
    (folder / "events.csv").write_text((folder / "events.csv").read_text().replace("40.0", "4O"))
    operator.run(fallback=True)
    assert operator.rows("SELECT price, quantity FROM trades") == [(40, 5)]
