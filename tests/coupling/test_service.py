import json
import random
import subprocess
import sys
from datetime import timedelta
from itertools import count, groupby

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

import coupling
from market.tables.events import ACTIONS, EVENTS, ORDER_ACTIONS
from tests.builders.auctions import NORMAL_DAY
from tests.builders.continuous import ContinuousMarket
from tests.builders.random_continuous import NETWORK_FEATURES, ORDER_FEATURES, random_continuous
from tests.builders.service import Service, eventually, gathered, order
from tests.conftest import ROOT

GONE = "the order is gone or was never there"
pytestmark = pytest.mark.filterwarnings("ignore::coupling.InputWarning")


def network(**terms):
    sidc = ContinuousMarket("A", "B", **terms).line("A", "B", 10)
    for zone, hub, nemo in (("A", "XA", "X"), ("B", "XB", "X"), ("B", "YB", "Y")):
        sidc.add("hubs", zone=zone, hub=hub, nemo=nemo)
    return sidc


@pytest.fixture
def service(operator):
    operator.receive(network())
    with Service(operator).running() as running:
        yield running


def test_nemos_connect_and_trade_across_a_border_as_a_replay_would(service):
    assert service.send("X", order("s", "sell", "A", 15, 40)) == [
        {"sequence": 1, "status": "accepted", "reason": None, "trades": []}
    ]
    view = service.get("Y", "view", zone="B")
    assert view == [{"period": 1, "periods": 1, "block": False, "side": "sell", "price": 40, "quantity": 10}]
    first, second = service.send("Y", order("b", "buy", "B", 12, 50), order("c", "buy", "B", 1, 50.001))
    assert first["trades"] == [{"order_id": "b", "price": 40, "quantity": 10}]
    assert (second["sequence"], second["status"], second["reason"]) == (3, "rejected", "price off tick")
    assert service.send("T", {"action": "capacity", "line": "AB", "period": 1, "forward": 11})[0]["trades"] == []
    assert service.trades("X") == [("s", 40, 10), ("s", 40, 1)]
    assert service.get("X", "trades", after=3) == [{"order_id": "s", "price": 40, "quantity": 1}]
    assert service.replayed() == [("b", "s", 40, 10), ("b", "s", 40, 1)]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.many
def test_a_random_day_with_a_restart_gives_the_trades_of_its_journal(operator, seed):
    sidc = random_continuous(seed, {*ORDER_FEATURES, "hubs", *(NETWORK_FEATURES if seed % 2 else ())})
    events, owners = sorted(sidc.rows.pop("events"), key=lambda event: event["time"]), {}
    operator.receive(sidc)
    service = Service(operator).at(events[0]["time"])

    def sender(event):
        own = owners.setdefault(event["order_id"], event.get("hub") or "X")
        return own if event["action"] in (*ORDER_ACTIONS, "request") else "T"

    for half in (events[:80], events[80:]):
        with service.running(), service.stream("Y") as stream:
            for (time, party), group in groupby(half, lambda event: (event["time"], sender(event))):
                service.at(time).send(party, *({k: v for k, v in event.items() if k != "time"} for event in group))
                service.get("X", "view", zone="A")
            assert stream.recv(20)
    with service.at("D+1 00:00").running():
        service.send("X")
        assert [service.trades(nemo) for nemo in "XY"] == [service.replayed(nemo) for nemo in "XY"]
    assert coupling.verify(service.folder, coupling.match(service.folder)).valid
    assert coupling.read(service.folder)["events"].height > 100


def test_no_route_answers_without_a_token_but_health_and_the_empty_page(service):
    paths = service.get("X", "/openapi.json")["paths"]
    routes = [(method, path.format(day=NORMAL_DAY)) for path, own in paths.items() for method in own]
    for token in (None, "wrong", service.tokens["X"][:-1]):
        for method, path in [*routes, ("get", "/openapi.json")]:
            if not path.endswith("stream"):
                assert service.request(token, method, path).status_code == (200 if path == "/health" else 401)
        with pytest.raises(InvalidStatus, match="401"):
            service.stream(token or "none")
    assert len(routes) == 6 and str(NORMAL_DAY) not in service.request(None, "GET", "/").text


def test_a_party_acts_only_in_its_role_and_on_its_own_hubs_and_orders(service):
    service.send("X", order("s", "sell", "A", 5, 40))
    others = [{"action": action, "order_id": name} for action in ORDER_ACTIONS[1:] for name in ("s", "never")]
    assert service.reasons("Y", *others) == [GONE] * 8
    assert service.reasons("Y", order("a", "buy", "A", 1, 50), order("b", "buy", "B", 1, 50, hub="XB")) == [
        "hub: must be one of yours in 'A': you have none",
        "hub: must be one of yours in 'B': YB",
    ]
    for event in ({"action": "capacity", "line": "AB", "period": 1, "forward": 0}, {"action": "halt", "nemo": "X"}):
        assert service.reasons("Y", event) == [f"action: only a TSO may send '{event['action']}'"]
    assert service.reasons("T", order("t", "buy", "A", 1, 50), {"action": "delete", "order_id": "s"}) == [
        f"action: only a NEMO may send '{action}'" for action in ("add", "delete")
    ]
    assert service.reasons("Y", order("p", "buy", "B", 1, 50, party="X")) == ["party: is given by the market"]
    assert service.get("T", "view", zone="A")[0]["quantity"] == 5


def test_no_route_or_stream_shows_a_counterparty(service):
    with service.stream("Y", zone=["A", "B"]) as own, service.stream("T", zone="A") as operators:
        service.send("X", order("secret", "sell", "A", 30, 40, peak=4, event_id="secret-event"))
        told = [service.send("Y", order("mine", "buy", "B", 5, 50)), service.get("T", "trades")]
        told += [service.get("Y", path, zone="A") for path in ("trades", "view", "/days", "/health")]
        told += [
            gathered(own, lambda got: len(got["trades"]) == 2),
            gathered(operators, lambda got: got["sequence"] == 2),
        ]
    assert told[1] == told[-1]["trades"] == told[-1]["orders"] == []
    assert {trade["zone"] for trade in told[-2]["trades"]} == {"B"}
    assert told[3][0]["quantity"] == 3
    assert not any(word in json.dumps(told) for word in ("secret", "XA", '"X"'))


def test_each_party_has_names_of_its_own(service):
    service.send("X", order("1", "sell", "A", 5, 40, basket=None), order("2", "sell", "A", 5, 60))
    assert service.send("Y", order("1", "buy", "B", 2, 50))[0]["trades"] == [
        {"order_id": "1", "price": 40, "quantity": 2}
    ]
    assert service.reasons("Y", order("2", "buy", "B", 1, 10), {"action": "delete", "order_id": "2"}) == [None, None]
    assert [level["price"] for level in service.get("X", "view", zone="A")] == [40, 60]
    assert service.replayed() == [("1|Y", "1", 40, 2)]


def test_a_token_is_kept_as_a_hash_and_can_be_revoked(service, coupling):
    made = coupling("token", "Y", "--role", "nemo", "--parties", service.parties).stdout.strip()
    assert made not in service.parties.read_text() and service.get(made, "/days")["party"] == "Y"
    assert coupling("token", "Y", "--role", "tso", "--parties", service.parties).exit_code == 2
    with service.stream(made) as stream:
        assert coupling("token", "Y", "--revoke", "--parties", service.parties).exit_code == 0
        with pytest.raises(ConnectionClosed, match="revoked"):
            gathered(stream, lambda _: False)
    assert [service.request(party, "GET", "/days").status_code for party in (made, "Y", "X")] == [401, 401, 200]


def test_while_the_parties_cannot_be_read_nobody_is_let_in_and_people_are_told(service):
    service.parties.write_text(service.parties.read_text().replace("tso", "boss"))
    assert service.request("X", "GET", "/days").status_code == 401
    assert service.get(None, "/health")["status"] == "degraded"
    assert "parties.csv" in eventually(lambda: service.operator.rows("SELECT message FROM alerts"))[0][0]


def test_bad_requests_get_a_clear_answer_and_trading_goes_on(service):
    bodies = [b"{", b"{}", b"\xff", b"[" * 5000, json.dumps([{}] * 1001), b" " * 1_000_001]
    answers = [service.request("X", "POST", "events", data=body) for body in bodies]
    answers += [service.request("X", "GET", path) for path in ("view?zone=Q", "trades?after=-1", "/days/x/trades")]
    assert [answer.status_code for answer in answers] == [400, 400, 400, 400, 413, 413, 400, 400, 404]
    assert all(answer.json()["error"].endswith(".") for answer in answers)
    sound = order("s", "sell", "A", 5, 40)
    wrong = [
        {"price": "much"},
        {"price": float("nan")},
        {"period": 97},
        {"order_id": "a\nb"},
        {"time": "now"},
        {"ram": 1},
    ]
    reasons = service.reasons("X", 7, *(sound | cells for cells in wrong), sound)
    assert [reason and reason.split(":")[0] for reason in reasons] == ["event", *(next(iter(c)) for c in wrong), None]


def test_whatever_the_service_takes_can_be_read_again(operator):
    sidc = next(
        each for seed in count(1) if (each := random_continuous(seed, set(NETWORK_FEATURES), events=0)).rows["lines"]
    )
    operator.receive(sidc)
    draw, line = random.Random(1), sidc.rows["lines"][0]["line"]
    cells = [*"ABMSX", line, "direct: A - B", "buy", "AON", "forward", 0, 1, 2, 15, 60, 96, 97, -1, 0.5, 1e9, 1e-9, 2e9]
    cells += [
        "a,b",
        'q"q',
        "=1",
        "é",
        " x",
        "",
        "2026-01-14T18:00",
        "2026-01-14T18:00:00.5Z",
        "1900-01-01T00:00Z",
        None,
    ]
    usual = {
        "add": order("", "buy", "A", 1, 50),
        "request": {"order_id": "", "line": line, "direction": "forward", "period": 1, "quantity": 1},
        "capacity": {"cnec": "M", "period": 1, "ram": 1},
        "halt": {"line": line},
        "resume": {"line": line},
        "cancel": {"trade": 1},
    }
    with Service(operator).running() as service:
        for number in range(6000):
            action, names = draw.choice(ACTIONS), draw.sample(list(EVENTS.schema)[2:], draw.randint(0, 2))
            event = usual.get(action, {}) | {
                "action": action,
                "order_id": str(number if action in usual else number - 3),
            }
            usual.setdefault("sent", []).append(event | {name: draw.choice(cells) for name in names})
        taken = [
            answer["sequence"]
            for party in "XT"
            for start in range(0, 6000, 500)
            for answer in service.send(party, *usual["sent"][start : start + 500])
        ]
        assert coupling.read(service.folder)["events"].height == max(filter(None, taken)) > 1000
        assert service.trades("X") == service.replayed("X")


def test_a_party_over_its_rate_is_told_to_wait_and_others_are_not(operator):
    operator.receive(network())
    with Service(operator).running(rate=1) as service:
        service.send("X", *(order(f"s{n}", "sell", "A", 1, 40) for n in range(4)))
        answer = service.request("X", "POST", "events", json=[order(f"t{n}", "sell", "A", 1, 30) for n in range(300)])
        assert answer.status_code == 429 and int(answer.headers["Retry-After"]) >= 1
        assert service.send("Y", order("b", "buy", "B", 1, 50))[0]["trades"][0]["price"] == 40


def test_a_basket_is_whole_within_its_request(service):
    service.send("X", order("s", "sell", "A", 5, 40), order("t", "sell", "A", 5, 40, 2))
    legs = [order("a", "buy", "B", 5, 50, basket="k"), order("b", "buy", "B", 5, 50, 2, basket="k")]
    assert service.reasons("Y", legs[0], legs[1] | {"zone": "Q"})[0] == "another order of its basket was rejected"
    answers = service.send("Y", legs[0], order("c", "buy", "B", 1, 1), legs[1])
    assert [(answer["sequence"], len(answer["trades"])) for answer in answers] == [(4, 1), (3, 0), (5, 1)]
    assert service.replayed() == [("a", "s", 40, 5), ("b", "t", 40, 5)]


def test_local_views_and_capacities_are_broadcast_as_they_change(service):
    with service.stream("Y") as stream:
        assert gathered(stream, lambda got: got["capacities"])["capacities"][0]["forward"][0] == 10
        service.send("X", order("s", "sell", "A", 30, 40))
        view = gathered(stream, lambda got: got["views"])["views"]
        assert view == [{"zone": "B", "period": 1, "periods": 1, "block": None, "buy": [], "sell": [[40, 10]]}]
        service.send("Y", order("b", "buy", "B", 4, 50), order("c", "buy", "B", 1, 20))
        got = gathered(stream, lambda got: got["views"] and got["capacities"] and got["sequence"] == 3)
        assert (got["views"][-1]["sell"], got["capacities"][-1]["forward"][0]) == ([[40, 6]], 6)
        assert [(each["order_id"], each["status"]) for each in got["orders"]] == [("b", "filled"), ("c", "resting")]
        service.at("D 00:00")
        got = gathered(stream, lambda got: got["orders"] and got["views"])
        assert (got["orders"][0]["status"], got["views"][-1]["buy"]) == ("expired", [])


def test_a_stream_goes_on_after_a_sequence_number_and_tells_of_cancellations(service):
    service.send("X", order("s", "sell", "A", 9, 40))
    service.send("Y", *(order(f"b{n}", "buy", "B", 1, 50) for n in range(3)))
    with service.stream("Y", after=2) as stream:
        assert [each["trade"] for each in gathered(stream, lambda got: got["sequence"] == 4)["trades"]] == [2, 3]
        service.send("T", {"action": "cancel", "trade": 1})
        (trade,) = gathered(stream, lambda got: got["sequence"] == 5)["trades"]
        assert (trade["order_id"], trade["cancelled"]) == ("b0", True)


def test_a_subscriber_that_does_not_read_holds_up_nobody_and_misses_nothing(service):
    name = "n" * 80
    with service.stream("X", zone="A") as stream:
        for part in range(20):
            sides = ("sell", "buy") * 500
            service.send("X", *(order(f"{name}{part}-{n}", side, "A", 1, 40) for n, side in enumerate(sides)))
        trades = gathered(stream, lambda got: got["sequence"] == 20_000)["trades"]
    assert [each["trade"] for each in trades] == [number // 2 + 1 for number in range(20_000)]


def test_every_open_day_is_served_and_follows_the_timetable(operator):
    later = NORMAL_DAY + timedelta(1)
    operator.receive(network())
    with Service(operator).at("D-1 21:45").running() as service:
        service.send("X", order("s", "sell", "A", 5, 40))
        assert service.send("Y", order("b", "buy", "B", 5, 50))[0]["trades"] == []
        service.at("D-1 22:20")
        assert eventually(lambda: service.trades("Y")) == [("b", 40, 5)]
        operator.receive(network(day=later))
        assert service.send("X", order("s", "sell", "A", 5, 40), day=later)[0]["sequence"] == 1
        assert service.at("D 00:00").reasons("X", order("t", "sell", "A", 5, 40)) == ["gate closed"]


def test_the_demo_market_trades_and_the_example_client_joins_it():
    with subprocess.Popen(
        [sys.executable, "-m", "coupling", "serve", "--port", "0"], stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            link = next(line for line in server.stderr if "#token=" in line).split()[-1]
            command = [sys.executable, ROOT / "examples/live_client.py", link, "2"]
            done = eventually(
                lambda: (run := subprocess.run(command, capture_output=True, text=True)).returncode == 0 and run
            )
            assert "The order is accepted. [{" in done.stdout
        finally:
            server.terminate()
