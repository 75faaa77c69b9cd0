"""An inbox and a store, for tests that take whole days through the assets."""

from dataclasses import replace

from operation.intake import Intake
from operation.options import Options
from operation.sources import Inbox
from pipelines.backfill import run_days
from sql.history import connect, views_in
from sql.store import Store
from tests.builders.auctions import NORMAL_DAY, Market


def auction(name, *zones, **terms):
    market = Market(*zones, **terms)
    market.header = replace(market.header, session=name)
    return market


class Operator:
    def __init__(self, folder):
        self.inbox, self.store = folder / "inbox", Store(folder / "store")
        self.inbox.mkdir()

    def receive(self, *markets):
        for market in markets:
            folder = market.write(self.inbox / str(market.header.delivery_day) / market.header.session)
        return folder

    def intake(self, **options):
        return Intake(self.store, Inbox(self.inbox), Options(**options))

    def run(self, *markets, day=NORMAL_DAY, **options):
        if markets:
            self.receive(*markets)
        (outcome,) = run_days(self.intake(**options), [day], 1)
        return outcome

    def rows(self, query):
        return connect(self.store, views_in(query)).sql(query).fetchall()

    def prices(self, period=1):
        return dict(self.rows(f"SELECT zone, round(price, 2) FROM prices WHERE period = {period} AND session = 'SDAC'"))

    def incidents(self):
        return self.rows("SELECT kind, subject FROM incidents ORDER BY ALL")

    def alerts(self):
        return [kind for (kind,) in self.rows("SELECT kind FROM alerts ORDER BY raised_at")]
