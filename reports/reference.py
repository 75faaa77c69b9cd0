"""The reference pages, made from the definitions of the tables and settings.

python -m reports.reference docs
"""

import sys
from collections.abc import Iterable
from dataclasses import MISSING, fields
from datetime import date
from pathlib import Path

from market.incidents import ALERTS, EXCLUDED_ORDERS, INCIDENTS
from market.monitoring.catalogue import CATALOGUE, INDICATORS
from market.monitoring.change_requests import ChangeRequest
from market.session import SESSION_NAMES, Header
from market.settings import Settings, settings_for
from market.tables.events import INPUT_TABLES
from market.tables.results import MEASURES, RESULT_TABLES, SUMMARY
from market.tables.schema import FLAG, INTEGER, MOMENT, NUMBER, TEXT, Column, Table
from market.tables.trading import LOCAL_VIEW, OWN_TRADING_TABLES, SHARED_WITH_AUCTIONS

NOTE = "<!-- Made by `make reference` from the definitions in market/. -->"
_TYPES = {TEXT: "text", NUMBER: "number", INTEGER: "whole number", FLAG: "true or false", MOMENT: "time"}


def pages() -> dict[str, str]:
    return {
        "input-tables.md": _page(
            "Input tables",
            "The tables of a [session folder](sessions.md). Only `zones` is always needed. A column in brackets may be "
            "absent or have empty cells, which then take its default.",
            *(_table(table, with_defaults=True) for table in INPUT_TABLES.values()),
        ),
        "result-tables.md": _page(
            "Result tables",
            "`coupling clear` writes each table as a CSV file, and the summary as `summary.json`. In the "
            "[store](pipeline.md#the-store) each is a view. `period` counts in the base resolution, and a coarser zone "
            "or line repeats its value. Values are kept to nine decimals; those rounded to ticks stand beside them.\n\n"
            "`summary.json` has the columns of `summary` from `status` on, the session's header, `counts` of the "
            "events in `search_log`, and `timings_s`.",
            *(_table(table, with_defaults=False) for table in (SUMMARY, *RESULT_TABLES.values())),
        ),
        "trading-tables.md": _page(
            "Tables of continuous trading",
            "`coupling match` writes each as a CSV file, and in the store each is a view. A continuous session also "
            f"has these [result tables](result-tables.md): {', '.join(f'`{name}`' for name in SHARED_WITH_AUCTIONS)}. "
            "Their flows leave out explicit allocations, and their curtailment and congestion income are zero.",
            *(_table(table, with_defaults=False) for table in (*OWN_TRADING_TABLES.values(), LOCAL_VIEW)),
        ),
        "record-tables.md": _page(
            "Records of operation",
            "Views of the [store](pipeline.md#queries) that say how each session went.",
            *(_table(table, with_defaults=False) for table in (INCIDENTS, EXCLUDED_ORDERS, ALERTS, MEASURES)),
        ),
        "indicators.md": _page(
            "Indicators",
            "Every indicator of Annexes 3 and 4; [monitoring](monitoring.md) says how they are used. Where the annex "
            "leaves room, the definition is this project's. *Day* is how a day's figure is made of its zones and "
            "contracts, and * marks a usage indicator.",
            *(_catalogue(*annex) for annex in ((3, "SDAC and each IDA"), (4, "Continuous trading"))),
            _table(INDICATORS, with_defaults=False),
        ),
        "requests.md": _page(
            "Fields of a request for change",
            "See [monitoring](monitoring.md#requests-for-change). A field in brackets may be absent.",
            _grid(["Field", "Article", "Meaning"], _request_fields()),
        ),
        "settings.md": _page("Settings", _SETTINGS_INTRODUCTION, _settings()),
    }


def _page(title: str, *parts: str) -> str:
    return "\n\n".join([NOTE, f"# {title}", *parts]) + "\n"


def _grid(headings: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (headings, ["---"] * len(headings), *rows))


def _table(table: Table, with_defaults: bool) -> str:
    rows = []
    for column in (*table.columns, *([table.family] if table.family else [])):
        name = f"`{column.name}{'ZONE' if column is table.family else ''}`"
        default = "" if column.default is None else str(column.default).lower()
        if with_defaults:
            rows.append([f"[{name}]" if column.optional else name, _values(column), default, column.doc])
        else:
            rows.append([name, _values(column), column.doc])
    headings = ["Column", "Values", *(["Default"] if with_defaults else []), "Meaning"]
    return f"## {table.name}\n\n{table.doc}\n\n{_grid(headings, rows)}"


def _values(column: Column) -> str:
    if column.choices:
        return ", ".join(f"`{choice}`" for choice in column.choices)
    limits = (("≥", column.at_least), (">", column.above), ("≤", column.at_most), ("<", column.below))
    return ", ".join([_TYPES[column.dtype], *(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)])


def _request_fields() -> Iterable[list[str]]:
    for each in (each for each in fields(ChangeRequest) if each.metadata):
        name = f"`{each.name}`" if each.default is MISSING else f"[`{each.name}`]"
        yield [name, each.metadata["article"], each.metadata["doc"]]


def _catalogue(annex: int, title: str) -> str:
    rows = (
        [each.article, f"`{each.name}`{' *' * each.is_usage}", each.unit, each.combine, each.definition]
        for each in CATALOGUE.values()
        if each.annex == annex
    )
    return f"## {title}\n\n{_grid([f'Annex {annex}', 'Name', 'Unit', 'Day', 'Definition'], rows)}"


def _settings() -> str:
    latest = [settings_for(Header(date.max, session)) for session in SESSION_NAMES]
    rows = []
    for setting in fields(Settings):
        values = [f"{v:g}" if isinstance(v := getattr(each, setting.name), float) else str(v) for each in latest]
        others = [f"{name} {value}" for name, value in zip(SESSION_NAMES, values, strict=True) if value != values[0]]
        same = (
            f"intraday {values[1]}" if len(others) == len(values) - 1 and len(set(values)) == 2 else ", ".join(others)
        )
        rows.append([f"`{setting.name}`", values[0] + (f"; {same}" if others else ""), setting.metadata["doc"]])
    return _grid(["Setting", "Value", "Meaning"], rows)


_SETTINGS_INTRODUCTION = """\
Every limit and tolerance is a dated rule in `market/settings.toml`. To change one, write rules of your own in a file
and name it in `COUPLING_SETTINGS`. They apply after the built-in ones.

```toml
[[rule]]
from = 2027-01-01        # first delivery day; all days if absent
sessions = ["SDAC"]      # all sessions if absent
max_price = 5000
```

A stored result keeps the settings that it was made with. The table shows the latest built-in values. SDAC's floor is
-500 before delivery day 2026-05-29; that date and SDAC's decoupling times come from secondary sources. Times are
in Brussels, and `D` is the delivery day. The regulation and the market's timetable give the price limits, gate
closures, suspensions and deadlines. The other values are this project's own choices, K, T, x, y and z among them."""


if __name__ == "__main__":
    for name, text in pages().items():
        Path(sys.argv[1], name).write_text(text, encoding="utf-8")
