"""The reference pages, made from the definitions of the tables and settings.

python -m reports.reference docs
"""

import sys
from collections.abc import Iterable
from dataclasses import fields
from datetime import date
from pathlib import Path

from market.events import INPUT_TABLES
from market.results import RESULT_TABLES, SUMMARY
from market.schema import FLAG, INTEGER, MOMENT, NUMBER, TEXT, Column, Table
from market.session import Header
from market.settings import Settings, settings_for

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


def _settings() -> str:
    latest = [settings_for(Header(date.max, session)) for session in ("SDAC", "IDA1")]
    rows = ([f"`{f.name}`", *(f"{getattr(s, f.name):g}" for s in latest), f.metadata["doc"]] for f in fields(Settings))
    return _grid(["Setting", "SDAC", "Intraday", "Meaning"], rows)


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
-500 before delivery day 2026-05-29; that date comes from secondary sources. The tolerances, the patience and the
intraday time limits are this project's own choices."""


if __name__ == "__main__":
    for name, text in pages().items():
        Path(sys.argv[1], name).write_text(text, encoding="utf-8")
