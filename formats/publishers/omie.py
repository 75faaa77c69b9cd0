"""An Iberian day from OMIE's files: bids, capacities, published prices, and France as its neighbour."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any

import polars as pl

from formats.parsing.content import opening
from formats.publishers import entsoe, omie_reports
from formats.publishers.delivery import (
    Choices,
    Delivery,
    File,
    day_in_name,
    label_of,
    refusal,
    zones_of,
)
from formats.publishers.omie_bids import HUB, kind_of, read_bids
from market.calendar import day_minutes
from market.eic import IBERIA
from market.faults import BadInput, Fault
from market.session import by_base_period

SENDER, ONE_ZONE = "omie", IBERIA
NEIGHBOURS = {2: "PT", 3: "FR"}
FRENCH_DEPTH_MW = 10_000.0
FROM_CURVES, FROM_CAPACITIES = f"{SENDER}-curves", f"{SENDER}-neighbours"
_SIGNS = {"prices": r"^\W*marginalpdbc", "capacities": r"\bfrontera\b", "curves": "tipo oferta"}
_SIGNS |= {"price report": r"precio (marginal|de ajuste|del mercado)"}
_READERS = {
    "capacities": omie_reports.capacities,
    "prices": omie_reports.marginal_prices,
    "price report": omie_reports.price_report,
    "curves": omie_reports.curve_steps,
}
NO_FRANCE = (
    "The exchange with France is not in the bids, and moves prices by 10 to 20 EUR/MWh. "
    "Unless the folder has them, import the day's capacities or its matched curves too."
)


def kind(content: bytes) -> str | None:
    start = opening(content)[:1500]
    return next((name for name, sign in _SIGNS.items() if re.search(sign, start, re.MULTILINE)), None) or kind_of(
        content
    )


def read(files: list[File], choices: Choices, french: dict[date, pl.DataFrame] | None = None) -> Iterator[Delivery]:
    """Any file that is not OMIE's must be French prices from the Transparency Platform, beside those given."""
    found: dict[date | None, dict[str, Any]] = defaultdict(dict)
    french = dict(french or {})
    for file in files:
        if (name := kind(file[1])) is None:
            french |= _french_prices(file, choices)
            continue
        day, content = (day_in_name(file[0]), file) if name in ("CAB", "DET") else _READERS[name](file)
        if name == "curves" and name in found[day]:  # older ones come by the hour
            content = _joined(file[0], found[day].pop(name), content)
        if name in found[day]:
            raise refusal(file[0], f"is a second {name} file for the same day")
        found[day][name] = content
    if undated := found.pop(None, None):
        if (day := choices.day or (next(iter(found)) if len(found) == 1 else None)) is None:
            raise refusal(next(iter(undated.values()))[0], "has no date in its name; give the day with --day")
        found[day] |= undated
    if not found:
        raise refusal(files[0][0], "is not one of OMIE's files; for prices alone, use 'coupling import entsoe'")
    for day, parts in found.items():
        is_only = choices.day == day or (not choices.day and len(found) == 1)
        if french and day not in french and "capacities" in parts and is_only:
            raise refusal("the French prices", f"are for {label_of(map(str, french))}, and not for {day}")
        yield from _day(day, parts, french.get(day), choices) if day else ()


def _joined(label: str, earlier: pl.DataFrame, more: Any) -> pl.DataFrame:
    if more.join(earlier, on=["period", "pais"], how="semi").height:
        raise refusal(label, "has curves of a period that another file has too")
    return pl.concat([earlier, more])


def _french_prices(file: File, choices: Choices) -> dict[date, pl.DataFrame]:
    if not entsoe.is_xml(file[1]) and "mtu" not in opening(file[1]):
        raise refusal(file[0], "is none of OMIE's bids, capacities, prices or curves, nor a file of French prices")
    deliveries = entsoe.read([file], Choices(sequence=choices.sequence))
    prices = {
        each.day: rows
        for each in deliveries
        if "prices" in each.tables and not each.intraday and (rows := each.tables["prices"].filter(zone="FR")).height
    }
    if not prices:
        raise BadInput([Fault(file[0], "has no French prices")])
    return prices


def _day(day: date, parts: dict[str, Any], french: pl.DataFrame | None, choices: Choices) -> Iterator[Delivery]:
    if ("CAB" in parts) != ("DET" in parts):
        raise BadInput(
            [Fault(parts["CAB" if "CAB" in parts else "DET"][0], "needs both the CAB and the DET file of its day")]
        )
    curves = omie_reports.curves(parts["curves"]) if "curves" in parts else None
    was_coupled = day in choices.coupled_days or frozenset(("ES", "PT")) in choices.borders
    from_curves = curves is not None and curves.offered.height > 0 and "CAB" not in parts and not was_coupled
    coupled = was_coupled or ("capacities" in parts and not from_curves)
    if "CAB" in parts:
        bids = read_bids(parts["CAB"], parts["DET"], day, None if coupled else ONE_ZONE)
        notes = bids.notes + ([] if coupled else [f"Without capacities, Spain and Portugal are one zone, {ONE_ZONE}."])
        notes += [] if "capacities" in parts or (curves and curves.exports.height) else [NO_FRANCE]
        zones = zones_of(["ES", "PT"] if coupled else [ONE_ZONE], mtu_minutes=bids.minutes)
        yield Delivery(day, SENDER, bids.tables | {"zones": zones}, notes=tuple(notes))
    if curves:
        yield from _of_curves(day, curves, from_curves, "ES" if coupled else ONE_ZONE)
    for tables in (parts[name] for name in ("prices", "price report") if name in parts):
        yield Delivery(day, SENDER, tables)
    if "capacities" in parts and coupled:
        yield _borders(day, parts["capacities"], french, choices.neighbours)
    elif "capacities" in parts:
        yield Delivery(day, SENDER, {}, notes=("The capacities are left out: the curves are of Iberia as one zone.",))


def _of_curves(day: date, curves: omie_reports.Curves, as_orders: bool, zone: str) -> Iterator[Delivery]:
    """They stand in for the bids, and for the capacities' exchange with France, while the folder has neither."""
    if as_orders:
        orders = curves.offered.with_columns(zone=pl.lit(zone), hub=pl.lit(HUB))
        notes = ["The offered curves are taken as plain orders. They lack the conditions of complex orders and blocks."]
        tables = {"curves": orders, "zones": zones_of([zone], mtu_minutes=orders["mtu_minutes"][0])}
        yield Delivery(day, FROM_CURVES, tables, notes=(*notes, *([] if curves.exports.height else [NO_FRANCE])))
    note = "The exchange with France is fixed as the matched curves show it."
    if curves.exports.is_empty():
        note = "The curves give no exchange with France: it takes both the offered and the matched ones."
    yield Delivery(day, FROM_CURVES, {"fixed_exchanges": curves.exports.with_columns(zone=pl.lit(zone))}, notes=(note,))


def _borders(day: date, rows: pl.DataFrame, french: pl.DataFrame | None, neighbours: str | None) -> Delivery:
    """Imports are negative in the file. France either trades freely at its price, or takes the published exchange."""
    if neighbours == "prices" and french is None:
        raise BadInput([Fault("--neighbours prices", f"needs a file of French prices for {day}")])
    span, (most_in, taken_in, most_out, taken_out) = ("period", "mtu_minutes"), map(pl.col, omie_reports.AMOUNTS)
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
    return Delivery(day, FROM_CAPACITIES, tables, notes=(note,))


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
