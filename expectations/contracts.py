"""Admit a draft: fill in the documented defaults, hold every table to its pandera schema, and report all faults."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaErrors

from expectations import network_rules, order_rules
from expectations.rules import Rule, definition_rules, look_up, period_rules, placed
from market.faults import BadInput, Fault, Origin
from market.inputs import INPUT_TABLES, ORDER_TABLES
from market.schema import Table
from market.session import Draft, Session
from market.settings import Settings, settings_for

AUCTIONS = ("SDAC", "IDA1", "IDA2")
CROSS_RULES = network_rules.RULES | order_rules.RULES


def admit(draft: Draft) -> Session:
    """The session, or `BadInput` with everything that is wrong with it."""
    session = _with_defaults(draft, settings_for(draft.header))
    faults = [*draft.faults, *_session_faults(draft, session)]
    unparsed = {(fault.file, fault.row, fault.column) for fault in draft.faults}
    for name, table in INPUT_TABLES.items():
        if session[name].height:
            origin = draft.origins.get(name, Origin(name))
            found = _validate(table, session[name], list(_rules(table, session, draft.unreadable)), origin)
            faults += [fault for fault in found if (fault.file, fault.row, fault.column) not in unparsed]
    if faults:
        raise BadInput(faults)
    return replace(session, warnings=(*map(str, draft.warnings), *_default_capacity_warnings(session)))


def _session_faults(draft: Draft, session: Session) -> Iterator[Fault]:
    if draft.header.session not in AUCTIONS:
        yield Fault("session.toml", f"session {draft.header.session} is not supported; {', '.join(AUCTIONS)} are")
    if session["zones"].is_empty() and "zones" not in draft.unreadable:
        yield Fault("zones", "the table is missing or has no rows")


class _Watched(dict[str, pl.DataFrame]):
    """Tables that remember which of them were looked at."""

    def __init__(self, tables: Any) -> None:
        super().__init__(tables)
        self.seen: set[str] = set()

    def __getitem__(self, name: str) -> pl.DataFrame:
        self.seen.add(name)
        return super().__getitem__(name)


def _rules(table: Table, session: Session, unreadable: frozenset[str]) -> Iterator[Rule]:
    """A rule that consults an unreadable table is left out: it would only repeat that fault for every row."""
    yield from definition_rules(table, session[table.name])
    if "period" in table.schema:
        yield from period_rules(session)
    tables = _Watched(session.tables)
    if session["zones"].is_empty():
        unreadable |= {"zones"}
    for rule in CROSS_RULES[table.name](Session(session.header, tables)):
        if not tables.seen & unreadable:
            yield rule


def _validate(table: Table, frame: pl.DataFrame, rules: list[Rule], origin: Origin) -> list[Fault]:
    """A check gives pandera one verdict for a column: listing a million failing rows through it takes a minute."""
    by_column: dict[str, list[Rule]] = defaultdict(list)
    for rule in rules:
        by_column[rule.column].append(rule)

    def holds(column: str) -> pa.Check:
        broken = pl.any_horizontal(rule.broken.any() for rule in by_column[column])
        return pa.Check(lambda data: not data.lazyframe.select(broken).collect(engine="in-memory").item(), name=column)

    types = {column.name: pa.Column(column.dtype, nullable=True) for column in table.columns}
    try:
        pa.DataFrameSchema(types, checks=[holds(column) for column in by_column], name=table.name).validate(
            frame, lazy=True
        )
    except SchemaErrors as errors:
        faults = []
        for rule in (rule for error in errors.schema_errors for rule in by_column[error.check.name]):
            offenders = frame.select("row", broken=rule.broken, cause=rule.cause).filter("broken")
            faults += origin.faults(offenders, rule.column, pl.col("cause"))
        if not faults:
            raise
        return faults
    return []


def _with_defaults(draft: Draft, settings: Settings) -> Session:
    tables = {name: _complete(table, draft.tables.get(name)) for name, table in INPUT_TABLES.items()}
    minutes, base = pl.col("mtu_minutes"), draft.header.mtu_minutes
    zones = tables["zones"] = tables["zones"].with_columns(
        minutes.fill_null(base),
        pl.col("min_price").fill_null(settings.min_price),
        pl.col("max_price").fill_null(settings.max_price),
    )
    of_zone = look_up("zone", zones, "zone", "mtu_minutes")
    of_order = look_up(
        "order_id", tables["complex_orders"].with_columns(mtu_minutes=of_zone), "order_id", "mtu_minutes"
    )
    for name, table in INPUT_TABLES.items():
        if "period" in table.schema and tables[name]["mtu_minutes"].has_nulls():
            own = of_order if name == "complex_steps" else of_zone if table in ORDER_TABLES else pl.lit(base)
            tables[name] = tables[name].with_columns(minutes.fill_null(own).fill_null(base))
    return Session(draft.header, tables)


def _complete(table: Table, frame: pl.DataFrame | None) -> pl.DataFrame:
    """Every column of the table, with its constant defaults, behind a `row` column."""
    if frame is None:
        frame = pl.DataFrame(schema=table.schema)
    family = sorted(name for name in frame.columns if table.family and table.column(name) is table.family)
    columns = []
    for name in (*table.schema, *family):
        column = table.column(name)
        assert column is not None
        given = (pl.col(name) if name in frame.columns else pl.lit(None)).cast(column.dtype)
        columns.append((given if column.default is None else given.fill_null(column.default)).alias(name))
    return frame.select(pl.int_range(1, pl.len() + 1, dtype=pl.Int64).alias("row"), *columns)


def _default_capacity_warnings(session: Session) -> Iterator[str]:
    lines = session["lines"].drop_nulls(["default_forward", "default_backward"])["line"]
    if lines.len():
        covered = dict(placed(session, "capacities").group_by("line").len().iter_rows())
        for line in lines:
            if (missing := session.header.periods - covered.get(line, 0)) > 0:
                yield f"line '{line}' takes its default capacity in {missing} of {session.header.periods} periods"
