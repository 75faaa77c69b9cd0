"""What a publisher's files say about one delivery day, and the steps that their readers share."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime

import polars as pl

from formats.parsing.cells import parse_column
from formats.parsing.content import plain
from formats.parsing.files import delimited
from formats.parsing.moments import moments, plain_moments
from formats.parsing.numbers import decimal_mark
from market.calendar import MARKET_TIME, RESOLUTIONS, YEARS
from market.faults import BadInput, Fault, Origin
from market.tables.schema import NUMBER, Column

File = tuple[str, bytes]


@dataclass(frozen=True)
class Choices:
    """What the command line and the session folder say. `zones` names zones by their EIC codes.

    `table` says which of JAO's tables of borders a file is. On `coupled_days`, Spain and Portugal have a line.
    """

    day: date | None = None
    zone: str | None = None
    region: str | None = None
    sequence: int = 1
    neighbours: str | None = None
    zones: Mapping[str, str] = field(default_factory=dict)
    borders: frozenset[frozenset[str]] = frozenset()
    table: str | None = None
    coupled_days: frozenset[date] = frozenset()
    progress: Callable[[str], None] = lambda _: None


@dataclass(frozen=True)
class Delivery:
    """Rows that have `period` also have `mtu_minutes`. Beside a session's own tables there can be these:

    borders (from_zone, to_zone, capacity), exchanges (from_zone, to_zone, flow), prices and net_positions.
    `auction` is the intraday auction that it is of, if it says so.
    """

    day: date
    sender: str
    tables: Mapping[str, pl.DataFrame]
    intraday: bool = False
    notes: tuple[str, ...] = ()
    auction: str | None = None


def refuse(
    label: str, rows: pl.DataFrame, broken: pl.Expr, cause: str, *values: str, column: str | None = None
) -> None:
    """`rows` has a `row` column that counts the file's data rows."""
    if (offenders := rows.filter(broken)).height:
        shown = [pl.col(name).cast(pl.String).fill_null("") for name in values]
        raise BadInput(
            Origin(label, [(label, 2**62)]).faults(
                offenders, column, pl.format(cause, *shown) if shown else pl.lit(cause)
            )
        )


def refusal(label: str, cause: str) -> BadInput:
    return BadInput([Fault(label, cause)])


def label_of(names: Iterable[str]) -> str:
    return ", ".join(names)[:200]


def day_in_name(label: str) -> date | None:
    for digits in re.findall(r"(?<!\d)\d{8}(?!\d)", label)[::-1]:
        with suppress(ValueError):
            if (day := datetime.strptime(digits, "%Y%m%d").date()).year in YEARS:
                return day
    return None


def in_utc(cells: pl.Series, near: date | None = None) -> pl.Series:
    """For a publisher whose times are UTC, also where a spreadsheet has dropped the Z."""
    if (quick := plain_moments(cells)) is not None:
        return quick
    stated = pl.first().str.contains(r"(?i):.*(Z|UTC|GMT|CES?T|[+-]\d\d(:?\d\d)?)\)?$")
    return moments(
        cells.to_frame().select(pl.when(stated).then(pl.first()).otherwise(pl.first() + "Z")).to_series(), near
    )


def typed(label: str, cells: pl.DataFrame, columns: tuple[Column, ...], decimal: str | None = ".") -> pl.DataFrame:
    """These columns of text, parsed, behind a `row` column. Those that are not optional must be filled."""
    parsed, faults, origin = [], [], Origin(label, [(label, cells.height)])
    for column in columns:
        given = cells[column.name] if column.name in cells else pl.Series(column.name, [None] * cells.height, pl.String)
        values, found = parse_column(given, column, origin, decimal)
        empty = (
            pl.DataFrame({"cell": given})
            .with_row_index("row", 1)
            .filter(pl.col("cell").str.strip_chars().fill_null("") == "")
        )
        faults += found + ([] if column.optional else origin.faults(empty, column.name, pl.lit("is empty")))
        parsed.append(values)
    if faults:
        raise BadInput(faults)
    return pl.DataFrame(parsed).with_row_index("row", 1)


def read_columns(
    file: File,
    columns: tuple[Column, ...],
    family: str | None = None,
    decimal: str | None = None,
    aliases: Mapping[str, str] | None = None,
) -> pl.DataFrame:
    """A delimited file's columns by their `plain` names. Those that start with `family` are numbers too.

    `decimal` is the publisher's mark, for a file whose numbers leave it open.
    """
    (label, content), names = file, {column.name for column in columns}

    def name_of(cell: str) -> str:
        if family and plain(cell).startswith(family):
            return family + cell.strip()[len(family) :]
        return (aliases or {}).get(plain(cell), plain(cell))

    sheet = delimited(content, label, lambda row: sum(name_of(cell) in names for cell in row), "cp1252")
    header = [name.strip() for name in sheet.header]
    known = [name_of(name) for name in header]
    missing = [column.name for column in columns if not column.optional and column.name not in known]
    faults = [Fault(label, f"is missing; the header has: {', '.join(header)[:200]}", column=name) for name in missing]
    faults += [
        Fault(label, "appears twice in the header", column=name)
        for name in set(known)
        if name and known.count(name) > 1
    ]
    if faults:
        raise BadInput(faults)
    columns += tuple(Column(name, NUMBER, "", optional=True) for name in known if family and name.startswith(family))
    cells = pl.DataFrame(dict(zip(known, sheet.cells, strict=True)))
    numeric = cells.select(column.name for column in columns if column.dtype == NUMBER and column.name in known)
    return typed(label, cells, columns, decimal_mark(sheet, numeric, None) or decimal)


def by_day(label: str, rows: pl.DataFrame) -> Iterator[tuple[date, pl.DataFrame]]:
    """From rows with `row`, `start` and `mtu_minutes` to each delivery day's, with `period` in place of `start`."""
    local = pl.col("start").dt.convert_time_zone(MARKET_TIME.key)
    refuse(
        label,
        rows,
        ~pl.col("start").dt.year().is_between(YEARS[0], YEARS[-1] - 1),
        "{} is not a time of the market",
        "start",
    )
    refuse(
        label,
        rows,
        ~pl.col("mtu_minutes").is_in(RESOLUTIONS),
        "a period of {} minutes is not 15, 30 or 60",
        "mtu_minutes",
    )
    minutes = (local - local.dt.truncate("1d")).dt.total_seconds() / 60
    refuse(
        label,
        rows,
        minutes % pl.col("mtu_minutes") != 0,
        "{} does not start a period of {} minutes",
        "start",
        "mtu_minutes",
    )
    rows = rows.with_columns(day=local.dt.date(), period=(minutes // pl.col("mtu_minutes")).cast(pl.Int64) + 1)
    for (day,), own in rows.sort("day", maintain_order=True).group_by("day", maintain_order=True):
        yield day, own.drop("day", "start")


def numbered_repeats(name: pl.Expr, *within: str) -> pl.Expr:
    """A name that is repeated gets #2, #3 and so on, so that no row is lost."""
    turn = pl.int_range(1, pl.len() + 1).over(name.alias("repeated name"), *within)
    return pl.when(turn > 1).then(pl.format("{} #{}", name, turn)).otherwise(name)


def zones_of(names: list[str], **columns: object) -> pl.DataFrame:
    return pl.DataFrame({"zone": sorted(set(names))}, {"zone": pl.String}).with_columns(
        **{k: pl.lit(v) for k, v in columns.items()}
    )


def orders_between(label: str, points: pl.DataFrame) -> pl.DataFrame:
    """Each stretch between two points of a cumulative curve is an order: a step if their prices are the same."""
    rank, curve = pl.when(side="sell").then("price").otherwise(-pl.col("price")), ("period", "side")
    points = points.sort(*curve, rank, "volume").with_columns(
        quantity=(pl.col("volume") - pl.col("volume").shift(fill_value=0).over(curve)).round(6),
        start=pl.col("price").shift().over(curve).fill_null(pl.col("price")),
    )
    refuse(
        label,
        points,
        pl.col("quantity") < 0,
        "the volume falls to {} at price {}, so the curve is not cumulative",
        "volume",
        "price",
    )
    end = pl.when(pl.col("price") != pl.col("start")).then("price")
    return points.filter(pl.col("quantity") > 0).select(
        "period", "mtu_minutes", "side", "quantity", price="start", price_end=end
    )
