"""EPEX SPOT's aggregated curves: cumulative volumes, joined by straight lines."""

import re
from collections.abc import Iterator
from datetime import date

import polars as pl

from formats.parsing.moments import days
from formats.publishers.delivery import Choices, Delivery, File, orders_between, read_columns, refuse, zones_of
from market.calendar import YEARS, day_minutes
from market.eic import CODES
from market.faults import BadInput, Fault
from market.tables.schema import INTEGER, NUMBER, TEXT, Column, optional

_COLUMNS = (
    *(Column("date", TEXT, ""), Column("hour", TEXT, ""), Column("price", NUMBER, ""), Column("volume", NUMBER, "")),
    Column("sale/purchase", TEXT, "", choices=("buy", "sell")),
    optional("quarter hour", INTEGER, ""),
)
_COUNTRIES = {
    "germany": "DE_LU",
    "france": "FR",
    "austria": "AT",
    "belgium": "BE",
    "netherlands": "NL",
    "switzerland": "CH",
    "poland": "PL",
    "finland": "FI",
}


def read(files: list[File], choices: Choices) -> Iterator[Delivery]:
    for file in files:
        label, zone = file[0], choices.zone or _zone_in_name(file[0])
        name = label.rpartition("/")[2].lower()
        auction = re.search(r"ida[ _-]?([123])(?!\d)", name)
        intraday = bool(auction or "intraday" in name)
        notes = (f"{label} is of an intraday auction. Its volumes are taken as MW.",) * intraday
        rows = read_columns(file, _COLUMNS).rename({"sale/purchase": "side"})
        rows = rows.with_columns(day=days(rows["date"], day_first=True))
        refuse(
            label,
            rows,
            ~pl.col("day").dt.year().is_between(YEARS[0], YEARS[-1]).fill_null(False),
            "'{}' is not a date",
            "date",
        )
        refuse(label, rows, ~pl.col("side").is_in(["buy", "sell"]), "'{}' is neither Sell nor Purchase", "side")
        if rows.is_empty():
            raise BadInput([Fault(label, "holds no data")])
        for (day,), own in rows.group_by("day", maintain_order=True):
            orders = orders_between(label, _with_periods(label, day, own)).with_columns(
                zone=pl.lit(zone), hub=pl.lit("EPEX")
            )
            zones = zones_of([zone], mtu_minutes=15 if own["quarter hour"].count() else 60)
            tables = {"curves": orders, "zones": zones}
            yield Delivery(day, f"epex-{zone}", tables, intraday, notes, f"IDA{auction[1]}" if auction else None)


def _zone_in_name(label: str) -> str:
    """A file's own name counts before that of its archive."""
    for name in reversed(label.split("/")):
        words = re.sub(r"[^a-z0-9]+", "_", f" {name.lower()} ").replace("_germany_austria_", "_de_at_lu_")
        codes = {zone for zone in CODES if f"_{zone.lower()}_" in words}
        codes = {zone for zone in codes if not any(f"_{zone}_" in f"_{other}_" for other in codes - {zone})}
        if zones := {zone for country, zone in _COUNTRIES.items() if country in words} or codes:
            break
    if len(zones) != 1:
        raise BadInput(
            [Fault(label, "its name does not say which zone it is; use --zone, or name it as in curves-FR.csv")]
        )
    return zones.pop()


def _with_periods(label: str, day: date, rows: pl.DataFrame) -> pl.DataFrame:
    """Hours go by the clock: October has a 3B, and March no 3. A file that counts to 23 or 25 is taken at its word."""
    hours, written = day_minutes(day) // 60, pl.col("hour").str.to_uppercase()
    seen = set(rows.select(written).to_series())
    labels = [str(hour) for hour in range(1, 25)]
    labels = {23: labels[:2] + labels[3:], 24: labels, 25: [*labels[:3], "3B", *labels[3:]]}[hours]
    if "25" in seen or (hours == 23 and "3" in seen and "24" not in seen):
        labels = [str(hour) for hour in range(1, hours + 1)]
    elif hours == 25 and "3B" not in seen and seen - {"1", "2", "3", "3A"}:
        raise BadInput([Fault(label, f"{day} has 25 hours, but the file has neither an hour 3B nor an hour 25")])
    numbers = {name: number for number, name in enumerate(labels, 1)} | ({"3A": 3} if hours == 25 else {})
    rows = rows.with_columns(period=written.replace_strict(numbers, default=None, return_dtype=pl.Int64))
    refuse(label, rows, pl.col("period").is_null(), f"'{{}}' is not an hour of {day}, which has {hours}", "hour")
    if not rows["quarter hour"].count():
        return rows.with_columns(mtu_minutes=pl.lit(60, pl.Int64))
    quarter = pl.col("quarter hour")
    refuse(label, rows, ~quarter.is_between(1, 4).fill_null(False), "the quarter '{}' is not 1 to 4", "quarter hour")
    return rows.with_columns(period=(pl.col("period") - 1) * 4 + quarter, mtu_minutes=pl.lit(15, pl.Int64))
