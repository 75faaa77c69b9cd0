import os
import time

import pytest

import coupling
from formats.event_journal import EventJournal
from market.faults import BadInput
from operation.steps import SessionRun, run_session
from tests.builders.auctions import NORMAL_DAY
from tests.builders.days import auction
from tests.builders.service import Service, eventually, order
from tests.campaigns.kills import campaign
from tests.coupling.test_service import network

pytestmark = pytest.mark.filterwarnings("ignore::coupling.InputWarning")


@pytest.fixture
def service(operator):
    operator.receive(network())
    return Service(operator)


def alerts(service):
    return [message for (message,) in service.operator.rows("SELECT message FROM alerts WHERE closed_at IS NULL")]


def test_an_event_sent_again_is_answered_as_before_and_not_applied_twice(service):
    batch = [order("b", "buy", "B", 5, 50), *({"action": "modify", "order_id": "b", "quantity": q} for q in (4, 6))]
    with service.running():
        service.send("X", order("s", "sell", "A", 2, 40))
        first = service.send("Y", *batch)
        service.send("X", order("t", "sell", "A", 1, 40))
        assert service.send("Y", *batch) == [answer | {"repeated": True} for answer in first]
    with service.running():
        assert service.send("Y", *batch) == [answer | {"repeated": True} for answer in first]
        assert service.get("Y", "view", zone="B")[0]["quantity"] == 5
        assert service.reasons("Y", batch[0] | {"price": 51}) == ["order_id: you have used it for another event"]
        again = [batch[2] | {"event_id": name} for name in "eef"]
        assert [service.send("Y", each)[0]["sequence"] for each in again] == [6, 6, 7]
    assert coupling.read(service.folder)["events"].height == 7


def test_a_change_that_was_refused_or_has_been_overtaken_can_be_sent_anew(service):
    low, high = ({"action": "modify", "order_id": "s", "price": price} for price in (-1, -2))
    with service.running():
        service.send("X", order("s", "sell", "A", 2, 40))
        service.send("T", {"action": "halt", "zone": "A"})
        assert service.reasons("X", low) == ["halted"]
        service.send("T", {"action": "resume", "zone": "A"})
        assert [service.send("X", each)[0]["sequence"] for each in (low, high, low)] == [5, 6, 7]


def test_a_request_that_was_torn_by_a_kill_is_set_aside_whole(service):
    legs = [order(name, "buy", "A", 1, 50, basket="k") for name in "ab"]
    with service.running():
        service.send("X", order("s", "sell", "A", 1, 40))
        service.send("X", *legs)
    journal = service.folder / "events/journal.csv"
    journal.write_bytes(journal.read_bytes()[:-30])
    with service.running():
        assert service.trades("X") == []
        assert [answer["sequence"] for answer in service.send("X", *legs)] == [2, 3]
    assert b",add,a," in next(journal.parent.glob(".journal.csv.unanswered*")).read_bytes()


def test_an_event_that_cannot_be_written_is_not_applied_and_the_day_opens_again(service, monkeypatch):
    sync = os.fsync

    def full(handle):
        if os.fstat(handle).st_ino == (service.folder / "events/journal.csv").stat().st_ino:
            raise OSError(28, "No space left on device")
        sync(handle)

    with service.running():
        service.send("X", order("s", "sell", "A", 5, 40))
        with monkeypatch.context() as patched:
            patched.setattr(os, "fsync", full)
            assert service.request("Y", "POST", "events", json=[order("b", "buy", "B", 5, 50)]).status_code == 503
            assert "No space left" in alerts(service)[0]
        eventually(lambda: service.get(None, "/health")["status"] == "ok")
        assert service.trades("X") == alerts(service) == []
        assert service.send("Y", order("b", "buy", "B", 5, 50))[0]["sequence"] == 2


def test_a_changed_file_counts_only_if_the_answered_trades_stand(service):
    capacities = service.folder / "capacities.csv"
    with service.running():
        service.send("X", order("s", "sell", "A", 20, 40), order("t", "sell", "A", 20, 40, 2))
        service.send("Y", order("b", "buy", "B", 8, 50))
        capacities.write_text(capacities.read_text().replace("AB,2,10,", "AB,2,3,"))
        eventually(lambda: service.get("Y", "view", zone="B")[1]["quantity"] == 3)
        capacities.write_text(capacities.read_text().replace("AB,1,10,", "AB,1,5,"))
        assert "have been answered" in eventually(lambda: alerts(service))[0]
        assert service.send("Y", order("c", "buy", "B", 8, 50))[0]["trades"][0]["quantity"] == 2
    with service.running():
        assert service.request("Y", "GET", "trades").status_code == 503


def test_a_days_file_of_events_is_kept_and_only_one_service_writes_beside_it(operator):
    operator.receive(network().sell("A", 5, 40, hub="XA"))
    with Service(operator).at("D-1 18:00").running() as service:
        assert service.send("Y", order("b", "buy", "B", 5, 50))[0]["sequence"] == 2
        assert service.trades("X") == [("1", 40, 5)]
        with pytest.raises(BadInput, match="another 'coupling serve'"):
            EventJournal(service.folder)


def crossing(name, quantity, period=90):
    market = auction(name, "A", "B", minutes=15).line("A", "B", 10)
    return market.sell("A", quantity, 10, period).buy("B", quantity, 90, period)


@pytest.mark.slow
def test_it_starts_from_the_day_ahead_flows_and_takes_an_auctions_at_its_switchback(service):
    operator, intake = service.operator, service.operator.intake(fallback=True)
    operator.receive(crossing("SDAC", 3))
    run_session(SessionRun(intake, NORMAL_DAY, "SDAC"))
    with service.running():
        service.send("X", order("s", "sell", "A", 20, 40, 90))
        service.send("Y", order("b", "buy", "B", 2, 50, 90))
        operator.receive(crossing("IDA2", 4))
        service.at("D-1 22:10").send("Y", order("c", "buy", "B", 9, 50, 90))
        run_session(SessionRun(intake, NORMAL_DAY, "IDA2"))
        eventually((service.folder / "auction_flows/IDA2.csv").exists)
        service.at("D-1 22:20")
        eventually(lambda: len(service.trades("Y")) == 2)
        assert service.trades("Y") == service.replayed("Y") == [("b", 40, 2), ("c", 40, 1)]
    assert operator.run().problems == []
    assert operator.rows("SELECT buy_order_id, quantity FROM trades ORDER BY trade") == [("b", 2), ("c", 1)]


@pytest.mark.parametrize("restarts", [False, True])
def test_borders_stay_halted_while_an_auctions_result_is_late(service, restarts):
    service.operator.receive(crossing("IDA2", 4))
    with service.at("D-1 22:10").running():
        service.send("X", order("s", "sell", "A", 20, 40, 90))
        service.send("Y", order("b", "buy", "B", 20, 50, 90))
        if not restarts:
            assert service.at("D-1 22:25").send("Y", order("c", "buy", "B", 1, 60, 90))[0]["trades"] == []
    with service.at("D-1 22:30").running():
        service.send("X")
        assert service.trades("Y") == []
        run_session(SessionRun(service.operator.intake(fallback=True), NORMAL_DAY, "IDA2"))
        assert sum(quantity for *_, quantity in eventually(lambda: service.trades("Y"))) == 6
        assert service.trades("Y") == service.replayed("Y")
    assert "IDA2 has no result" in service.operator.rows("SELECT message FROM alerts")[0][0]


def test_the_pipeline_reads_the_journal_and_reports_the_times_that_were_measured_live(service, monkeypatch):
    append = EventJournal.append
    monkeypatch.setattr(EventJournal, "append", lambda *given: (time.sleep(0.2), append(*given)))
    with service.running():
        service.send("X", order("s", "sell", "A", 5, 40))
        service.send("Y", order("b", "buy", "B", 5, 50))
    assert service.operator.run().published == ["SIDC"]
    store = service.operator.store
    result = store.load_result(store.published(NORMAL_DAY, "SIDC", "result"))
    assert result["trades"][:, :4].rows() == [("b", "s", 40, 5)]
    assert all(result.summary.timings_s[name] >= 0.2 for name in ("order_mean", "trade_p99", "book_update_max"))


def test_nothing_answered_is_lost_or_doubled_by_kills_under_load(tmp_path):
    assert campaign(tmp_path, kills=2)["answered"] > 0


def test_a_halt_is_no_repeat_once_another_tso_has_resumed_the_line(service):
    service.tokens["U"] = coupling.token("U", "tso", service.parties)
    with service.running():
        sent = [("T", "halt"), ("T", "halt"), ("U", "resume"), ("T", "halt")]
        assert [service.send(tso, {"action": action, "line": "AB"})[0]["sequence"] for tso, action in sent] == [
            1,
            1,
            2,
            3,
        ]
