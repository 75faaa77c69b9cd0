"""A builder of continuous sessions, small enough to follow by hand."""

from datetime import datetime, timedelta

from market.session import Header
from market.timetable import moment
from solvers.continuous.trading import local_view, match
from solvers.validation.continuous.audit import audit
from tests.builders.auctions import NORMAL_DAY, Market


class ContinuousMarket(Market):
    """Events follow each other by a second, from 17:00 on the day before. Orders are named by their number."""

    def __init__(self, *zones, day=NORMAL_DAY, minutes=15, **columns):
        super().__init__(*zones, day=day, minutes=minutes, **columns)
        self.header, self.orders = Header(day, "SIDC", minutes), 0
        self.at("D-1 17:00")

    def time(self, text):
        return text if isinstance(text, datetime) else moment(self.header.delivery_day, text)

    def at(self, text):
        self.now = self.time(text)
        return self

    def event(self, action, order_id=None, pause=1, **columns):
        times = {name: self.time(columns[name]) for name in ("valid_until", "effective_at") if columns.get(name)}
        self.add("events", time=self.now, action=action, order_id=order_id and str(order_id), **columns | times)
        self.now += timedelta(seconds=pause)
        return self

    def order(self, side, zone, quantity, price, period=1, **columns):
        self.orders += 1
        terms = {"side": side, "zone": zone, "quantity": float(quantity), "price": float(price), "period": period}
        return self.event("add", self.orders, **terms, **columns)

    def sell(self, *terms, **columns):
        return self.order("sell", *terms, **columns)

    def buy(self, *terms, **columns):
        return self.order("buy", *terms, **columns)

    def request(self, line, quantity, direction="forward", period=1, **columns):
        self.orders += 1
        terms = {"line": line, "quantity": float(quantity), "direction": direction, "period": period}
        return self.event("request", self.orders, **terms, **columns)

    def match(self):
        session = self.session()
        matched = Matched(session, match(session).tables)
        assert matched.broken_rules() == []
        return matched

    def view(self, zone):
        return local_view(self.session(), zone, self.now).select("side", "price", "quantity").rows()


class Matched:
    def __init__(self, session, tables):
        self.session, self.tables = session, tables

    def __getitem__(self, name):
        return self.tables[name]

    @property
    def trades(self):
        """Buy order, sell order, price and quantity."""
        return [(int(buy), int(sell), *rest) for buy, sell, *rest in self["trades"][:, :4].rows()]

    @property
    def reasons(self):
        return dict(self["event_log"].select("row", "reason").rows())

    def status(self, order):
        return self["order_results"].filter(order_id=str(order))["status"].item()

    def flow(self, line, period=1):
        return self["flows"].filter(line=line, period=period)["flow"].item()

    def position(self, zone, period=1):
        return self["net_positions"].filter(zone=zone, period=period)["net_position"].item()

    def broken_rules(self):
        return [str(violation) for violation in audit(self.session, self.tables).violations]

    def held_to(self, sidc):
        """The rules that this result breaks as a result of another session."""
        return [violation.rule for violation in audit(sidc.session(), self.tables).violations]
