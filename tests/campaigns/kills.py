"""Kill the live service at random moments under load. Each client sends its request again until it is answered.

python -m tests.campaigns.kills [KILLS]
"""

import random
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import requests

import coupling
from tests.builders.days import Operator
from tests.builders.random_continuous import random_continuous
from tests.builders.receivers import free_port
from tests.builders.service import Service, eventually, order

CLIENTS = 4


def _events(draw, client, count):
    """Orders, baskets, and changes to the client's own recent orders."""
    for _ in range(draw.choice([1, 1, 3, 20])):
        if count["orders"] and draw.random() < 0.4:
            name = f"{client}-{max(count['orders'] - draw.randrange(8), 1)}"
            change = draw.choice([{"action": "delete"}, {"action": "modify", "quantity": draw.randint(1, 900) / 10}])
            count["changes"] += 1
            yield {"order_id": name, "event_id": f"{client}-e{count['changes']}", **change}
            continue
        basket = f"k{count['orders']}" if draw.random() < 0.1 else None
        for _ in range(2 if basket else 1):
            count["orders"] += 1
            terms = draw.choice(["buy", "sell"]), draw.choice("ABC"), draw.randint(1, 80) / 10, draw.randint(45, 55)
            yield order(f"{client}-{count['orders']}", *terms, draw.randint(1, 8), basket=basket)


def _client(service, number, stop):
    draw, party, count, answered = random.Random(number), "XY"[number % 2], Counter(), []
    headers, address = (
        {"Authorization": f"Bearer {service.tokens[party]}"},
        f"{service.address}/days/{service.day}/events",
    )
    with requests.Session() as http:
        while not stop.is_set():
            events, answer = list(_events(draw, number, count)), None
            while answer is None or answer.status_code != 200:
                try:
                    answer = http.post(address, json=events, headers=headers, timeout=60)
                except requests.RequestException:
                    time.sleep(0.05)
            answered += [(party, event, each) for event, each in zip(events, answer.json(), strict=True)]
    return answered


def campaign(folder, kills):
    operator, port, draw, stop = Operator(folder), free_port(), random.Random(0), threading.Event()
    operator.receive(random_continuous(1, {"ramps", "losses"}, events=0))
    service = Service(operator)
    service.address, places = f"http://127.0.0.1:{port}", ["--inbox", operator.inbox, "--store", operator.store.root]
    command = [sys.executable, "-m", "coupling", "serve", *places, "--parties", service.parties, "--port", str(port)]

    def start():
        server = subprocess.Popen([*command, "--now", "2026-01-14T17:00"], stderr=subprocess.PIPE, text=True)
        assert "no day" not in next(line for line in server.stderr if line.startswith("Serving"))
        return server

    with ThreadPoolExecutor(CLIENTS) as pool:
        server = start()
        try:
            clients = [pool.submit(_client, service, number, stop) for number in range(CLIENTS)]
            for _ in range(kills):
                time.sleep(draw.uniform(0.1, 0.6))
                server.kill()
                server.communicate()
                server = start()
            stop.set()
            answered = [each for client in clients for each in client.result()]
            told = {party: eventually(lambda party=party: service.trades(party)) for party in "XY"}
        finally:
            stop.set()
            server.kill()
            server.communicate()
    return _check(service, answered, told)


def _check(service, answered, told):
    with warnings.catch_warnings(action="ignore"):
        session = coupling.read(service.folder)
        assert told == {party: service.replayed(party) for party in "XY"}
    events, numbered = (
        session["events"].select("action", "order_id").rows(),
        [each for each in answered if each[2]["sequence"]],
    )
    assert sorted(answer["sequence"] for *_, answer in numbered) == list(range(1, len(events) + 1)), "lost or doubled"
    assert all(events[answer["sequence"] - 1] == (event["action"], event["order_id"]) for _, event, answer in numbered)
    for party, own in told.items():
        fills = Counter(
            tuple(fill.values())[:3] for who, _, answer in numbered if who == party for fill in answer["trades"]
        )
        assert not fills - Counter(own), "an answered trade is gone"
    repeated = sum("repeated" in answer for *_, answer in numbered)
    return {"answered": len(numbered), "of them repeats": repeated, "sides of trades": sum(map(len, told.values()))}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print(campaign(Path(name), int(sys.argv[1]) if sys.argv[1:] else 100))
