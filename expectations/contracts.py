"""Admit a draft: fill in the documented defaults, hold every table to its pandera schema, and report all faults."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any

import pandera.polars as pa
import polars as pl
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from expectations import balancing_rules, event_rules, network_rules, order_rules
from expectations.delivery_times import with_periods_from_times
from expectations.measure_rules import within_measures
from expectations.rules import Rule, definition_rules, look_up, period_rules, placed
from market.eic import is_eic
from market.faults import BadInput, Fault, Origin
from market.incidents import DEFAULT_CAPACITY, Incident
from market.session import CONTINUOUS, DAY_AHEAD, INTRADAY_AUCTIONS, Draft, Session
from market.settings import Settings, settings_for
from market.tables.balancing import BALANCING_BOOKS
from market.tables.events import EVENTS, INPUT_TABLES
from market.tables.inputs import ORDER_TABLES
from market.tables.schema import DELIVERY_START, Table
from market.timetable import moment
from market.transforms.allocated import Allocated
from market.transforms.delivery_window import own_periods
from market.transforms.handover import on_what_is_left, starting_flows
from market.transforms.senders import by_priority

CROSS_RULES = network_rules.RULES | order_rules.RULES | event_rules.RULES | balancing_rules.RULES


def admit(draft: Draft, earlier: Allocated | None = None, allow_gaps: bool = False) -> Session:
    """The session, or `BadInput` with everything that is wrong with it.

    An intraday session gets the capacity that is left after `earlier`, and leaves out a border that has none.
    The day-ahead auction does that only with `allow_gaps`.
    """
    allow_gaps |= draft.header.session != DAY_AHEAD
    session, misplaced = filled_in(draft)
    faults = [*draft.faults, *misplaced, *_session_faults(draft, session)]
    unparsed = {(fault.file, fault.row, fault.column) for fault in faults}
    unparsed |= {(file, row, "period") for file, row, column in unparsed if column == DELIVERY_START.name}
    for name, table in INPUT_TABLES.items():
        if session[name].height:
            origin = draft.origins.get(name, Origin(name))
            found = _validate(table, session[name], list(_rules(table, session, draft.unreadable, allow_gaps)), origin)
            faults += [fault for fault in found if (fault.file, fault.row, fault.column) not in unparsed]
    if faults:
        raise BadInput(faults)
    session = by_priority(
        replace(session, warnings=tuple(map(str, (*draft.warnings, *_mistyped_codes(draft, session)))))
    )
    session = replace(session, incidents=tuple(_default_capacities(session)))
    if draft.header.session == CONTINUOUS:
        session, given = starting_flows(session.with_tables(suspensions=_suspensions(session)))
        earlier = earlier or given
        if session["zones"].select(pl.coalesce("daily_ramp_up", "daily_ramp_down").count()).item():
            session = replace(session, warnings=(*session.warnings, "zones: daily ramps hold in the auctions only"))
    return on_what_is_left(session, earlier) if allow_gaps else session


def filled_in(draft: Draft) -> tuple[Session, list[Fault]]:
    """Row for row, with the defaults, and with periods for times. No contract has seen it."""
    return with_periods_from_times(draft, _with_defaults(draft, settings_for(draft.header)))


def _session_faults(draft: Draft, session: Session) -> Iterator[Fault]:
    if session["zones"].is_empty() and "zones" not in draft.unreadable:
        yield Fault("zones", "the table is missing or has no rows")


def _mistyped_codes(draft: Draft, session: Session) -> Iterator[Fault]:
    """These only warn, since a fault in `zones` would stop the auction."""
    for row, code in session["zones"].drop_nulls("eic").select("row", "eic").rows():
        if not is_eic(code):
            cause = f"'{code}' is no valid EIC, so it is not used in the published documents"
            yield draft.origins.get("zones", Origin("zones")).fault(row, "eic", cause)


class _Watched(dict[str, pl.DataFrame]):
    """Tables that remember which of them were looked at."""

    def __init__(self, tables: Any) -> None:
        super().__init__(tables)
        self.seen: set[str] = set()

    def __getitem__(self, name: str) -> pl.DataFrame:
        self.seen.add(name)
        return super().__getitem__(name)


def _rules(table: Table, session: Session, unreadable: frozenset[str], allow_gaps: bool) -> Iterator[Rule]:
    """A rule that consults an unreadable table is left out: it would only repeat that fault for every row."""
    yield from definition_rules(table, session[table.name])
    if {"period", "mtu_minutes"} <= set(table.schema):
        yield from period_rules(session)
    yield from within_measures(session, table.name)
    if session["zones"].is_empty():
        unreadable |= {"zones"}
    for check in filter(None, (CROSS_RULES[table.name], None if allow_gaps else network_rules.NO_GAPS.get(table.name))):
        tables = _Watched(session.tables)
        yield from (rule for rule in check(Session(session.header, tables)) if not tables.seen & unreadable)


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
        # Whatever pandera's own variables of the environment say.
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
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
        if table is EVENTS:
            given = draft.tables.get(name, pl.DataFrame())
            spans = pl.lit(given[DELIVERY_START.name]) if DELIVERY_START.name in given else pl.lit(None)
            spans = spans.is_not_null() | pl.col("period").is_not_null()
            unit = pl.when(spans, pl.col("action") != "modify").then(of_zone.fill_null(base))
            if tables[name].select((minutes.is_null() & spans).any()).item():
                tables[name] = tables[name].with_columns(minutes.fill_null(unit))
        elif {"period", "mtu_minutes"} <= set(table.schema) and tables[name]["mtu_minutes"].has_nulls():
            by_zone = table in (*ORDER_TABLES, *BALANCING_BOOKS)
            own = of_order if name == "complex_steps" else of_zone if by_zone else pl.lit(base)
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


def _suspensions(session: Session) -> pl.DataFrame:
    """The timetable is frozen with the input, so that a later change of the settings does not alter a replay."""
    day, given = session.header.delivery_day, session["suspensions"]
    known, rows = given.drop("row").rows_by_key("auction", unique=True), []
    for row, auction in enumerate(INTRADAY_AUCTIONS, 1):
        header, minute = replace(session.header, session=auction), timedelta(minutes=1)
        settings = settings_for(header)
        closure = moment(day, settings.gate_closure)
        usual = (
            closure - settings.suspension_before_min * minute,
            closure + settings.suspension_after_min * minute,
            None,
        )
        switchover, switchback, first = known.get(auction, usual)
        rows.append((row, auction, switchover, switchback, first or own_periods(header).start))
    return pl.DataFrame(rows, given.schema, orient="row")


def _default_capacities(session: Session) -> Iterator[Incident]:
    lines = session["lines"].drop_nulls(["default_forward", "default_backward"])["line"]
    if lines.len():
        periods = own_periods(session.header)
        rows = placed(session, "capacities").filter(pl.col("period") >= periods.start)
        covered = dict(rows.group_by("line").len().iter_rows())
        for line in lines:
            if (missing := len(periods) - covered.get(line, 0)) > 0:
                cause = f"it has no capacity in {missing} of {len(periods)} periods"
                yield Incident(DEFAULT_CAPACITY, f"line '{line}'", cause, "it took its default there")
