from datetime import timedelta

import polars as pl
import pytest

from market.timetable import moment
from operation.notices import write_notice
from operation.post_coupling import days_closing, write_closed_periods
from solvers.continuous.trading import match
from sql.checkpoints import StoredCheckpoints
from tests.builders.auctions import NORMAL_DAY
from tests.builders.continuous import ContinuousMarket
from tests.builders.days import auction
from tests.builders.random_continuous import random_continuous

TAKEN = "events from a checkpoint"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.many
def test_going_on_from_a_checkpoint_gives_what_a_replay_gives(operator, seed):
    sidc, checkpoints = random_continuous(seed), StoredCheckpoints(operator.store, NORMAL_DAY)
    events = sorted(sidc.rows["events"], key=lambda event: event["time"])
    sidc.rows["events"], taken = events, []
    whole = sidc.session()
    for time in (events[50]["time"], events[100]["time"], events[-1]["time"] + timedelta(hours=3)):
        session = whole.with_tables(events=whole["events"].filter(pl.col("time") <= time + timedelta(seconds=30)))
        resumed, replayed = match(session, until=time, checkpoints=checkpoints), match(session, until=time)
        assert [name for name, table in replayed.tables.items() if not table.equals(resumed[name])] == []
        taken.append((resumed.summary.counts[TAKEN], resumed.summary.events))
    assert [count for count, _ in taken] == [0, taken[0][1], taken[1][1]]


def test_a_checkpoint_of_other_input_or_a_damaged_one_is_passed_over(operator):
    def day(capacity=9, price=40):
        return ContinuousMarket("A", "B").line("A", "B", capacity).sell("A", 20, price).buy("B", 20, 50).session()

    checkpoints, first, later = (
        StoredCheckpoints(operator.store, NORMAL_DAY),
        *(moment(NORMAL_DAY, f"D-1 {h}:00") for h in (18, 19)),
    )
    match(day(), until=first, checkpoints=checkpoints)
    (file,) = operator.store.root.rglob("*.npz")
    for other, trade in ((day(capacity=8), (40, 8)), (day(price=41), (41, 9))):
        assert match(other, until=later, checkpoints=checkpoints)["trades"].select("price", "quantity").rows() == [
            trade
        ]
    file.write_bytes(file.read_bytes()[:-40])
    assert match(day(), until=later, checkpoints=checkpoints).summary.counts[TAKEN] == 0


def test_live_post_coupling_and_auctions_do_not_replay_the_day(operator, monkeypatch):
    sidc = ContinuousMarket("A", "B").line("A", "B", 9).sell("A", 5, 40, 90).buy("B", 5, 50, 90)
    operator.receive(sidc)
    intake, taken = operator.intake(live=True), []

    def watched(*given, **more):
        taken.append((result := match(*given, **more)).summary.counts[TAKEN])
        return result

    monkeypatch.setattr("solvers.continuous.trading.match", watched)
    write_closed_periods(intake, NORMAL_DAY, moment(NORMAL_DAY, "D-1 23:00"))
    operator.receive(sidc.at("D-1 23:05").sell("A", 1, 40, 90))
    write_closed_periods(intake, NORMAL_DAY, moment(NORMAL_DAY, "D-1 23:15"))
    write_notice(intake, NORMAL_DAY, "IDA3", "allocations")
    assert taken == [0, 2, 3]


def test_each_borders_output_follows_its_own_gate_closure(operator):
    sidc = ContinuousMarket("A", "B", "C").line("A", "B", 9).line("A", "C", 9, gate_closure_minutes=20)
    operator.receive(sidc.sell("A", 9, 40).buy("B", 5, 50).at("D-1 23:35").buy("C", 2, 50))
    intake, home = operator.intake(live=True), operator.store.folder(NORMAL_DAY, "SIDC") / "post_coupling"
    assert write_closed_periods(intake, NORMAL_DAY, moment(NORMAL_DAY, "D-1 23:00")) == [1]
    assert [path.name for path in home.iterdir()] == ["001-60min"]
    assert pl.read_csv(home / "001-60min/flows.csv").select("line", "flow").rows() == [("AB", 5)]
    assert set(pl.read_csv(home / "001-60min/zone_exchanges.csv")["to_zone"]) == {"A", "B"}
    ticks = [moment(NORMAL_DAY, f"D-1 23:{minute}") for minute in (35, 40)]
    assert [days_closing(tick, operator.store) for tick in ticks] == [[], [NORMAL_DAY]]
    write_closed_periods(intake, NORMAL_DAY, ticks[1])
    assert pl.read_csv(home / "001/flows.csv").select("line", "flow").rows() == [("AB", 5), ("AC", 2)]


def test_an_auction_takes_a_ptdf_update_of_continuous_trading(operator):
    sidc = ContinuousMarket("A", "B", "C", region="R").element("N", 6, A=0.5)
    sidc.event("capacity", cnec="N", period=90, zone="B", ptdf=-0.25)
    operator.run(sidc, auction("IDA2", minutes=15).sell("A", 50, 10, 90).buy("B", 50, 90, 90))
    assert operator.rows("SELECT net_position FROM net_positions WHERE session = 'IDA2' AND net_position > 0") == [(8,)]
