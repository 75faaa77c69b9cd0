"""Which of a table's columns a name in a header stands for."""

import difflib
import re
from functools import lru_cache

from market.tables.schema import DELIVERY_START, NUMBER, Table

_START = ("deliverystart", "deliverystarttime", "start", "starttime")
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")


def canonical(name: str, table: Table) -> str:
    """Names ignore case, spaces and hyphens, and may add their unit. The zone in `ptdf_ZONE` stays as written."""
    name = name.strip().strip("\ufeff")
    if table.family and name.lower().startswith(table.family.name):
        return table.family.name + name[len(table.family.name) :]
    known = {_squashed(column.name): column for column in table.columns}
    known |= dict.fromkeys(_START, DELIVERY_START) if "period" in known else {}
    parts = _WITH_UNIT.fullmatch(name)
    column = known.get(_squashed(parts[1] if parts else name))
    if column and (not parts or (column.dtype == NUMBER and _is_unit_of(parts[2], column.doc))):
        return column.name
    return name.lower().replace(" ", "_")


def is_known(name: str, table: Table) -> bool:
    return bool(table.column(name)) or (name == DELIVERY_START.name and "period" in table.schema)


def objection(given: str, absent: list[str], table: Table) -> str | None:
    """Why an unknown name is likely to be a column of the table that has gone wrong."""
    parts = _WITH_UNIT.fullmatch(given.strip())
    if parts and (column := table.column(canonical(parts[1], table))):
        return f"its unit is not that of {column.name}: {column.doc}"
    similar = difflib.get_close_matches(canonical(given, table), absent, n=1, cutoff=0.7)
    return f"no such column; is it meant to be {similar[0]}?" if similar else None


@lru_cache(1024)
def _squashed(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())


def _is_unit_of(unit: str, doc: str) -> bool:
    stated = re.search(r"\b(EUR/MWh|EUR/MW|EUR|MW)\b", doc)
    return stated is not None and _squashed(unit).replace("€", "eur") == stated[1].lower()
