"""JAO's final domains and Core's tables of borders, asked for as jao-py asks.

That library returns the rows without their envelope, which is what shows that no page is missing.
"""

import json
import os
from datetime import date, timedelta
from functools import partial
from typing import Any

from formats.fetching.downloads import FetchError, Files, Item, Patient
from market.calendar import day_start

ADDRESS, VARIABLE = "https://publicationtool.jao.eu", "COUPLING_JAO_URL"
FILTERS = {"core": {"Presolved": True}, "nordic": {"NonRedundant": True}}
OF_CORE, PAGE, PAUSE_S = ("atc", "scheduledExchanges", "lta"), 5000, 0.6


class Jao:
    def __init__(self, regions: list[str]) -> None:
        self._session, self._regions = Patient(PAUSE_S), regions

    def items(self, day: date) -> list[Item]:
        domains = [Item(f"{region}-domain-001.json", partial(self._domain, region, day)) for region in self._regions]
        tables = [Item(f"core-{table}.json", partial(self._table, table, day)) for table in OF_CORE]
        return domains + (tables if "core" in self._regions else [])

    def _get(self, region: str, table: str, day: date, **more: Any) -> tuple[bytes, dict[str, Any]]:
        """The day's last minute ends the request, so that the next day's first period is not in it."""
        span = {"FromUtc": day_start(day), "ToUtc": day_start(day + timedelta(1)) - timedelta(minutes=1)}
        asked = {name: f"{moment:%Y-%m-%dT%H:%M:%S}.000Z" for name, moment in span.items()} | more
        answer = self._session.get(f"{os.environ.get(VARIABLE, ADDRESS)}/{region}/api/data/{table}", params=asked)
        answer.raise_for_status()
        if not isinstance(document := answer.json(), dict) or document.get("rejected"):
            raise FetchError(f"JAO rejected the request for {table} of {day}: {answer.text[:200]}")
        return answer.content, document

    def _table(self, table: str, day: date) -> Files:
        content, document = self._get("core", table, day)
        return {f"core-{table}.json": content} if document.get("data") else {}

    def _domain(self, region: str, day: date) -> Files:
        pages, count, total = dict[str, bytes](), 0, None
        while total is None or count < total:
            paging = {"Filter": json.dumps(FILTERS[region]), "Skip": count, "Take": PAGE}
            content, document = self._get(region, "finalComputation", day, **paging)
            rows, said = document.get("data") or [], document.get("totalRowsWithFilter", 0)
            if total not in (None, said) or (not rows and count < said):
                raise FetchError(f"JAO's {region} domain of {day} changed or ended while it was read; run it again.")
            count, total = count + len(rows), said
            pages |= {f"{region}-domain-{len(pages) + 1:03}.json": content} if rows else {}
        return pages
