"""An Iberian day from OMIE's files: bids, capacities, published prices, and France as its neighbour."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import polars as pl

from formats.parsing.moments import days
from formats.publishers import entsoe
from formats.publishers.delivery import Choices, Delivery, File, read_columns, refuse, typed, zones_of
from formats.publishers.omie_bids import MOST_HOURS, kind_of, read_bids
from market.calendar import YEARS, day_minutes
from market.faults import BadInput, Fault
from market.session import by_base_period
from market.tables.schema import INTEGER, NUMBER, TEXT, Column

SENDER, ONE_ZONE = "omie", "MIBEL"
NEIGHBOURS = {2: "PT", 3: "FR"}
FRENCH_DEPTH_MW = 10_000.0
_AMOUNTS = ("capacidad importación", "ocupación importación", "capacidad exportación", "ocupación exportación")
_CAPACITIES = (
    Column("periodo", TEXT, ""),
    Column("fecha", TEXT, ""),
    Column("frontera", INTEGER, ""),
    *(Column(n, NUMBER, "") for n in _AMOUNTS),
)
_PRICES = (
    *(Column(name, INTEGER, "") for name in ("year", "month", "day")),
    Column("periodo", TEXT, ""),
    Column("PT", NUMBER, ""),
    Column("ES", NUMBER, ""),
)


def kind(content: bytes) -> str | None:
    start = content[:600].lstrip(b"\xef\xbb\xbf").upper()
    return (
        "prices" if start.startswith(b"MARGINALPDBC") else "capacities" if b";FRONTERA;" in start else kind_of(content)
    )


def read(files: list[File], choices: Choices) -> Iterator[Delivery]:
    """Any file that is not OMIE's must be French prices from the Transparency Platform."""
    found: dict[date | None, dict[str, Any]] = defaultdict(dict)
    french: dict[date, pl.DataFrame] = {}
    for file in files:
        if (name := kind(file[1])) is None:
            french |= _french_prices(file, choices)
            continue
        day, content = (_day_in_name(file[0]), file) if name in ("CAB", "DET") else _READERS[name](file)
        if name in found[day]:
            raise BadInput([Fault(file[0], f"is a second {name} file for the same day")])
        found[day][name] = content
    if undated := found.pop(None, None):
        if (day := choices.day or (next(iter(found)) if len(found) == 1 else None)) is None:
            raise BadInput([Fault(next(iter(undated.values()))[0], "has no date in its name; give the day with --day")])
        found[day] |= undated
    if not found:
        raise BadInput(
            [Fault(files[0][0], "is not one of OMIE's files; for prices alone, use 'coupling import entsoe'")]
        )
    for day, parts in found.items():
        if day and french and day not in french and "capacities" in parts and choices.day in (None, day):
            raise BadInput(
                [Fault("the French prices", f"are for {', '.join(map(str, french))[:200]}, and not for {day}")]
            )
        yield from _day(day, parts, french.get(day), choices) if day else ()


def _day_in_name(label: str) -> date | None:
    for digits in re.findall(r"(?<!\d)\d{8}(?!\d)", label)[::-1]:
        with suppress(ValueError):
            if (day := datetime.strptime(digits, "%Y%m%d").date()).year in YEARS:
                return day
    return None


def _with_periods(label: str, rows: pl.DataFrame, *keys: str) -> tuple[date, pl.DataFrame]:
    """A quarter-hour is a number up to 100, or is written H1Q1."""
    dates = rows["date"].unique()
    if dates.len() != 1 or dates[0] is None or dates[0].year not in YEARS:
        raise BadInput([Fault(label, "must have rows for one delivery day")])
    written = pl.col("periodo").str.to_uppercase()
    hour, quarter = (written.str.extract(r"^H(\d{1,2})Q([1-4])$", part).cast(pl.Int64, strict=False) for part in (1, 2))
    rows = rows.with_columns(period=pl.coalesce((hour - 1) * 4 + quarter, written.cast(pl.Int64, strict=False)))
    minutes = 15 if rows.select(((pl.col("period") > MOST_HOURS) | hour.is_not_null()).any()).item() else 60
    count = day_minutes(dates[0]) // minutes
    refuse(
        label,
        rows,
        ~pl.col("period").is_between(1, count).fill_null(False),
        f"'{{}}' is not one of the day's {count} periods",
        "periodo",
    )
    refuse(label, rows, ~pl.struct("period", *keys).is_first_distinct(), "period {} is repeated", "periodo")
    return dates[0], rows.with_columns(mtu_minutes=pl.lit(minutes, pl.Int64))


def _capacities(file: File) -> tuple[date, pl.DataFrame]:
    label, content = file
    rows = read_columns((label, re.sub(rb"(?m)^Hora;", b"Periodo;", content)), _CAPACITIES, decimal=",")
    return _with_periods(label, rows.with_columns(date=days(rows["fecha"], day_first=True)), "frontera")


def _prices(file: File) -> tuple[date, pl.DataFrame]:
    lines = [line.split(";") for line in file[1].decode("latin-1").splitlines()[1:] if line.strip() not in ("", "*")]
    schema = dict.fromkeys((column.name for column in _PRICES), pl.String)
    rows = typed(file[0], pl.DataFrame([(line + [""] * 6)[:6] for line in lines], schema, orient="row"), _PRICES)
    written = rows.select(pl.format("{}-{}-{}", "year", "month", "day")).to_series()
    day, rows = _with_periods(file[0], rows.with_columns(date=days(written)))
    return day, rows.unpivot(["ES", "PT"], index=["period", "mtu_minutes"], variable_name="zone", value_name="price")


_READERS = {"capacities": _capacities, "prices": _prices}


def _french_prices(file: File, choices: Choices) -> dict[date, pl.DataFrame]:
    if not entsoe.is_xml(file[1]) and b"MTU" not in file[1][:600]:
        raise BadInput(
            [Fault(file[0], "is not a CAB, DET, capacidad_inter_pbc or marginalpdbc file, nor one of French prices")]
        )
    deliveries = entsoe.read([file], Choices(sequence=choices.sequence))
    prices = {
        each.day: rows
        for each in deliveries
        if "prices" in each.tables and (rows := each.tables["prices"].filter(zone="FR")).height
    }
    if not prices:
        raise BadInput([Fault(file[0], "has no French prices")])
    return prices


def _day(day: date, parts: dict[str, Any], french: pl.DataFrame | None, choices: Choices) -> Iterator[Delivery]:
    if ("CAB" in parts) != ("DET" in parts):
        raise BadInput(
            [Fault(parts["CAB" if "CAB" in parts else "DET"][0], "needs both the CAB and the DET file of its day")]
        )
    coupled = "capacities" in parts or frozenset(("ES", "PT")) in choices.borders
    if "CAB" in parts:
        bids = read_bids(parts["CAB"], parts["DET"], day, None if coupled else ONE_ZONE)
        notes = bids.notes + ([] if coupled else [f"Without capacities, Spain and Portugal are one zone, {ONE_ZONE}."])
        zones = zones_of(["ES", "PT"] if coupled else [ONE_ZONE], mtu_minutes=bids.minutes)
        yield Delivery(day, SENDER, bids.tables | {"zones": zones}, notes=tuple(notes))
    if "prices" in parts:
        yield Delivery(day, SENDER, {"prices": parts["prices"]})
    if "capacities" in parts:
        yield _borders(day, parts["capacities"], french, choices.neighbours)


def _borders(day: date, rows: pl.DataFrame, french: pl.DataFrame | None, neighbours: str | None) -> Delivery:
    """Imports are negative in the file. France either trades freely at its price, or takes the published exchange."""
    if neighbours == "prices" and french is None:
        raise BadInput([Fault("--neighbours prices", f"needs a file of French prices for {day}")])
    span, (most_in, taken_in, most_out, taken_out) = ("period", "mtu_minutes"), map(pl.col, _AMOUNTS)
    rows = rows.with_columns(
        other=pl.col("frontera").replace_strict(NEIGHBOURS, default=None), spain=pl.lit("ES")
    ).drop_nulls("other")
    priced = french is not None and neighbours != "exchange"
    lines, fixed = (rows, rows.clear()) if priced else (rows.filter(other="PT"), rows.filter(other="FR"))
    ways = ("spain", "other", most_out), ("other", "spain", 0 - most_in)
    flows = ("spain", "other", taken_out), ("other", "spain", 0 - taken_in)
    tables = {
        "borders": pl.concat(lines.select(*span, from_zone=a, to_zone=b, capacity=value) for a, b, value in ways),
        "exchanges": pl.concat(lines.select(*span, from_zone=a, to_zone=b, flow=value) for a, b, value in flows),
        "fixed_exchanges": fixed.select(*span, zone="spain", export=taken_out + taken_in),
        "curves": _trading_freely(day, french) if french is not None and priced else pl.DataFrame(),
    }
    if priced:
        tables["zones"] = zones_of(["FR"], mtu_minutes=tables["curves"]["mtu_minutes"][0])
    note = (
        "France trades freely at its published price." if priced else "The exchange with France is fixed as published."
    )
    return Delivery(day, f"{SENDER}-neighbours", tables, notes=(note,))


def _trading_freely(day: date, prices: pl.DataFrame) -> pl.DataFrame:
    """By the hour, if the prices are the same throughout each."""
    quarters = by_base_period(prices, 15).with_columns(mtu_minutes=15).sort("period")
    if quarters.height != day_minutes(day) // 15:
        raise BadInput(
            [
                Fault(
                    "the French prices",
                    f"cover only {quarters.height} of the {day_minutes(day) // 15} quarter-hours of {day}",
                )
            ]
        )
    hours = quarters.with_columns(period=(pl.col("period") + 3) // 4, mtu_minutes=60).unique(maintain_order=True)
    orders = (hours if hours["period"].is_unique().all() else quarters).cast({"mtu_minutes": pl.Int64})
    return pl.concat(orders.with_columns(side=pl.lit(side), quantity=FRENCH_DEPTH_MW) for side in ("buy", "sell"))
