"""The live service on a port of its own, in a thread, with a clock that the test sets."""

import json
import threading
import time
from contextlib import contextmanager
from datetime import datetime
from urllib.parse import urlencode

import requests
from websockets.sync.client import connect

import coupling
from coupling.service.parties import Parties
from coupling.service.server import application, bound_to, server_for
from coupling.service.timetable import OpenDays
from market.timetable import moment
from solvers.continuous.units import microseconds
from tests.builders.auctions import NORMAL_DAY


def order(name, side, zone, quantity, price, period=1, **terms):
    given = {"order_id": name, "side": side, "zone": zone, "quantity": quantity, "price": price, "period": period}
    return {"action": "add", **given, **terms}


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.02)
    return found


class Service:
    """The NEMOs X and Y and the TSO T have tokens. `with service.running():` starts it, as often as wanted."""

    def __init__(self, operator, day=NORMAL_DAY):
        self.operator, self.day, self.parties = operator, day, operator.inbox.with_name("parties.csv")
        self.folder, self.http = operator.inbox / str(day) / "SIDC", requests.Session()
        self.tokens = {name: coupling.token(name, "tso" if name == "T" else "nemo", self.parties) for name in "XYT"}
        self.at("D-1 17:00")

    def at(self, when):
        self.time = microseconds(when if isinstance(when, datetime) else moment(self.day, when))
        return self

    @contextmanager
    def running(self, rate=1e9):
        self.days = OpenDays(self.operator.inbox, self.operator.store, moment(self.day, "D-1 00:00"))
        self.days.clock = lambda: self.time
        server, listener = server_for(application(self.days, Parties(self.parties, rate))), bound_to(0)
        self.address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            eventually(lambda: server.started, 120)
            yield self
        finally:
            self.http.close()
            server.should_exit = True
            thread.join()

    def request(self, party, method, path, day=None, **more):
        path = path if path.startswith("/") else f"/days/{day or self.day}/{path}"
        headers = {"Authorization": f"Bearer {self.tokens.get(party, party)}"} if party else {}
        return self.http.request(method, self.address + path, headers=headers, timeout=60, **more)

    def get(self, party, path, **query):
        answer = self.request(party, "GET", path, params=query)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def send(self, party, *events, day=None):
        answer = self.request(party, "POST", "events", day, data=json.dumps(events, default=str))
        assert answer.status_code == 200, answer.text
        return answer.json()

    def reasons(self, party, *events):
        return [answer["reason"] for answer in self.send(party, *events)]

    def trades(self, party):
        return [(each["order_id"], each["price"], each["quantity"]) for each in self.get(party, "trades")]

    def stream(self, party, **query):
        address = f"{self.address.replace('http', 'ws')}/days/{self.day}/stream?{urlencode(query, doseq=True)}"
        return connect(address, additional_headers={"Authorization": f"Bearer {self.tokens.get(party, party)}"})

    def replayed(self, party=None):
        """The trades of `coupling match` on the session's folder, or a NEMO's side of them."""
        session = coupling.read(self.folder)
        trades = coupling.match(session)["trades"]
        if party is None:
            return trades[:, :4].rows()
        own = set(session["events"].filter(action="add", party=party)["order_id"])
        return [
            (trade[f"{side}_order_id"].partition("|")[0], trade["price"], trade[amount])
            for trade in trades.to_dicts()
            for side, amount in (("buy", "quantity"), ("sell", "quantity_sold"))
            if trade[f"{side}_order_id"] in own
        ]


def gathered(stream, until):
    """All parts of the messages together, once they satisfy a condition."""
    parts = {"trades": [], "orders": [], "views": [], "capacities": [], "sequence": 0}
    while not until(parts):
        message = json.loads(stream.recv(20))
        parts = {name: own + message[name] if name != "sequence" else message[name] for name, own in parts.items()}
    return parts
