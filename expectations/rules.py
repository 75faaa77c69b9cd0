"""The form of a contract rule, and the rules that follow from a table's definition."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from market.calendar import RESOLUTIONS, day_minutes
from market.session import Session
from market.tables.schema import NUMBER, Column, Table
from market.transforms.delivery_window import skipped_minutes

LARGEST_NUMBER = 1e9


@dataclass(frozen=True)
class Rule:
    """A row breaks the rule where `broken` is true. A null, as from a cell that is itself at fault, is not true."""

    column: str
    broken: pl.Expr
    cause: pl.Expr


def rule(column: str, broken: pl.Expr, cause: str, *values: pl.Expr | str) -> Rule:
    """A rule whose cause has `{}` for each value: an expression, or the name of a column."""
    shown = [(pl.col(v) if isinstance(v, str) else v).cast(pl.String).fill_null("empty") for v in values]
    return Rule(column, broken.fill_null(False), pl.format(cause, *shown) if shown else pl.lit(cause))


def look_up(key: str, table: pl.DataFrame, table_key: str, value: str) -> pl.Expr:
    """For each row, `value` from the row of `table` that its `key` names; null if there is none."""
    table = table.drop_nulls(table_key).unique(table_key, keep="first", maintain_order=True)
    return pl.col(key).replace_strict(table[table_key], table[value], default=None, return_dtype=table.schema[value])


def known(column: str, names: pl.Series, what: str) -> Rule:
    return rule(column, ~pl.col(column).is_in(names.drop_nulls().implode()), f"unknown {what} '{{}}'", column)


def definition_rules(table: Table, frame: pl.DataFrame) -> Iterator[Rule]:
    """Filled cells, choices, ranges and the key."""
    for name in frame.columns:
        if column := table.column(name):
            yield from _column_rules(name, column)
    if table.key:
        key = pl.struct(table.key) if len(table.key) > 1 else pl.col(table.key[0])
        repeated = ~key.is_first_distinct() & pl.all_horizontal(pl.col(table.key).is_not_null())
        yield rule(table.key[-1], repeated, f"duplicate {table.key[-1]} '{{}}'", table.key[-1])


def _column_rules(name: str, column: Column) -> Iterator[Rule]:
    value = pl.col(name)
    if not column.optional and not column.nullable:
        yield rule(name, value.is_null(), "is empty")
    if column.choices:
        yield rule(
            name, ~value.is_in(column.choices), f"'{{}}' is not one of {', '.join(map(str, column.choices))}", name
        )
    if column.dtype == NUMBER:
        yield rule(name, value.abs() > LARGEST_NUMBER, f"{{}} is beyond {LARGEST_NUMBER:,.0f}", name)
    for limit, breaks, words in (
        (column.at_least, operator.lt, "at least"),
        (column.above, operator.le, "above"),
        (column.at_most, operator.gt, "at most"),
        (column.below, operator.ge, "below"),
    ):
        if limit is not None:
            yield rule(name, breaks(value, limit), f"must be {words} {limit:g}, not {{}}", name)


def period_rules(session: Session) -> Iterator[Rule]:
    """For any table with `period` and `mtu_minutes`."""
    header, minutes = session.header, pl.when(pl.col("mtu_minutes").is_in(RESOLUTIONS)).then("mtu_minutes")
    count = day_minutes(header.delivery_day) // minutes
    outside = (pl.col("period") < 1) | (pl.col("period") > count)
    yield rule("period", outside, "period {} is outside the day, which has {} of {} minutes", "period", count, minutes)
    finer = f"{{}} minutes is finer than the session's {header.mtu_minutes}"
    yield rule("mtu_minutes", minutes < header.mtu_minutes, finer, minutes)


def within_own_periods(session: Session) -> Rule:
    skipped = skipped_minutes(session.header)
    first, period = skipped // pl.col("mtu_minutes") + 1, pl.col("period")
    cause = f"period {{}} is before {session.header.session}'s first, which is {{}}"
    return rule("period", (period >= 1) & (period < first), cause, period, first)


def placed(session: Session, name: str) -> pl.DataFrame:
    """A table by base period, without the rows whose own period is at fault."""
    misplaced = pl.any_horizontal(broken.broken for broken in period_rules(session))
    sound = session[name].filter(~misplaced, pl.col("mtu_minutes").is_in(RESOLUTIONS), pl.col("period").is_not_null())
    return session.with_tables(**{name: sound}).by_base_period(name)


def among(rows: pl.DataFrame) -> pl.Expr:
    """True in the rows whose number is in `rows`."""
    return pl.col("row").is_in(rows["row"].implode())


def once_per_period(session: Session, name: str, *subject: str, unless: tuple[str, ...] = ()) -> Rule:
    """No two rows, of whatever resolution, may cover the same period of the same subject, `unless` these differ."""
    repeated = ~pl.struct(*subject, *unless, "period").is_first_distinct()
    repeats = placed(session, name).drop_nulls(subject).filter(repeated)
    cause = f"duplicate: period {{}} of {subject[-1]} '{{}}' is covered by an earlier row"
    return rule("period", among(repeats), cause, "period", subject[-1])
