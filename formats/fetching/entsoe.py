"""The Transparency Platform's prices, net positions, capacities and exchanges, through entsoe-py."""

import logging
import os
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from itertools import permutations

import pandas as pd
from entsoe.entsoe import EntsoeRawClient
from entsoe.exceptions import NoMatchingDataError
from entsoe.mappings import NEIGHBOURS, lookup_area

from formats.fetching.downloads import FetchError, Files, Item, Patient
from market.calendar import day_start
from market.eic import CODES

KEY, PAUSE_S = "ENTSOE_API_KEY", 0.2  # the platform bars a key after 400 requests in a minute
_LOGGING_THE_KEY = ("entsoe.entsoe", "urllib3.connectionpool", "urllib3.util.retry")


def _without_the_key(record: logging.LogRecord) -> bool:
    if key := os.environ.get(KEY):
        record.msg, record.args = record.getMessage().replace(key, "***"), None
    return True


class Entsoe:
    def __init__(self, zones: list[str]) -> None:
        if not os.environ.get(KEY):
            raise FetchError(f"The Transparency Platform needs your key. Put it in the environment, as {KEY}.")
        for name in _LOGGING_THE_KEY:
            logging.getLogger(name).addFilter(_without_the_key)
        self._client = EntsoeRawClient(os.environ[KEY], Patient(PAUSE_S), retry_count=1, retry_delay=0)
        self._areas = {zone: lookup_area(CODES[zone]) for zone in zones}

    def items(self, day: date) -> list[Item]:
        client, queries = self._client, dict[str, Callable[..., str]]()
        for zone, area in self._areas.items():
            queries[f"prices-{zone}"] = partial(client.query_day_ahead_prices, area)
            queries[f"position-{zone}"] = partial(client.query_net_position, area)
        for (one, start), (other, end) in permutations(self._areas.items(), 2):
            if end.name in NEIGHBOURS.get(start.name, ()) or start.name in NEIGHBOURS.get(end.name, ()):
                queries[f"capacity-{one}-{other}"] = partial(client.query_net_transfer_capacity_dayahead, start, end)
                queries[f"exchange-{one}-{other}"] = partial(
                    client.query_scheduled_exchanges, start, end, dayahead=True
                )
        names = {f"entsoe-{name}.xml": query for name, query in queries.items()}
        return [Item(name, partial(_ask, name, query, day)) for name, query in names.items()]


def _ask(name: str, query: Callable[..., str], day: date) -> Files:
    try:
        text = query(start=pd.Timestamp(day_start(day)), end=pd.Timestamp(day_start(day + timedelta(1))))
    except NoMatchingDataError:
        return {}
    return {} if "Acknowledgement_MarketDocument" in text[:500] else {name: text.encode()}
