"""Documents of the ENTSO-E Transparency Platform (IEC 62325-451), and its CSV export of prices."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import polars as pl

from formats.publishers.delivery import Choices, Delivery, File, by_day, numbered_repeats, zones_of
from formats.publishers.entsoe_csv import exported_prices
from formats.publishers.xml import Element, fault_at, parse, text
from market.calendar import YEARS
from market.eic import zone_named
from market.faults import BadInput, Fault
from market.tables.schema import MOMENT

TABLES = {"A44": "prices", "A25": "net_positions", "A09": "exchanges"} | dict.fromkeys(("A61", "A31", "B33"), "borders")
VALUES = {"prices": "price", "net_positions": "net_position", "exchanges": "flow", "borders": "capacity"}
RESOLUTIONS = {"PT15M": 15, "PT30M": 30, "PT60M": 60, "PT1H": 60}
INTRADAY, ALL_TIMEFRAMES, LONGEST = "A07", "A05", timedelta(days=400)
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_UNITS = {"currency_Unit.name": "EUR", "price_Measure_Unit.name": "MWH", "quantity_Measure_Unit.name": "MAW"}
_POINTS: dict[str, Any] = {
    "row": int,
    "start": MOMENT,
    "mtu_minutes": int,
    "value": float,
    "from_zone": str,
    "to_zone": str,
}
_POINTS |= {"contract": str, "sequence": int}


def is_xml(content: bytes) -> bool:
    return content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")


def read(files: list[File], choices: Choices) -> Iterator[Delivery]:
    for label, content in files:
        if not is_xml(content):
            yield from _deliveries(label, "prices", exported_prices(label, content, choices), choices)
            continue
        root = parse(label, content)
        if root.tag == "Acknowledgement_MarketDocument":
            raise BadInput(
                [Fault(label, f"holds no data. The platform answered: {text(label, root, 'Reason/text', 'nothing')}")]
            )
        kind = text(label, root, "type")
        if kind != "B11" and kind not in TABLES:
            raise fault_at(label, root, f"a document of type {kind} cannot be imported; B11, {', '.join(TABLES)} can")
        if kind == "B11":
            yield from _domain(label, root, choices)
        else:
            rows = [row for series in root.iterfind("TimeSeries") for row in _series(label, series, kind, choices)]
            yield from _deliveries(label, TABLES[kind], pl.DataFrame(rows, _POINTS, orient="row"), choices)


def _series(label: str, series: Element, kind: str, choices: Choices) -> Iterator[tuple[Any, ...]]:
    for path, unit in _UNITS.items():
        if (found := text(label, series, path, unit)) != unit:
            raise fault_at(label, series, f"{path} is {found}, and only {unit} can be imported")
    start, end = (zone_named(text(label, series, f"{side}_Domain.mRID"), choices.zones) for side in ("out", "in"))
    contract = text(label, series, "contract_MarketAgreement.type", INTRADAY if kind == "B33" else "A01")
    sequence, sign = int(_number(label, series, _SEQUENCE, "1")), 1
    if kind == "A25" and start.startswith("REGION"):  # a position runs from the zone to its region, or back
        start, sign = end, -1
    for moment, minutes, point in _points(label, series):
        value = sign * _number(label, point, "price.amount" if kind == "A44" else "quantity")
        yield point.sourceline, moment, minutes, value, start, end, contract, sequence


def _points(label: str, series: Element) -> Iterator[tuple[datetime, int, Element]]:
    """An A03 curve leaves out each point that repeats the one before it, up to the end of its interval."""
    repeats = text(label, series, "curveType", "A01") == "A03"
    for period in series.iterfind("Period"):
        start, end = (_moment(label, period, f"timeInterval/{side}") for side in ("start", "end"))
        if (minutes := RESOLUTIONS.get(resolution := text(label, period, "resolution"))) is None:
            raise fault_at(label, period, f"the resolution {resolution} is not 15, 30 or 60 minutes")
        if not timedelta() < end - start <= LONGEST:
            raise fault_at(label, period, f"its interval must be longer than nothing, and at most {LONGEST.days} days")
        count, points = (end - start) // timedelta(minutes=minutes), {}
        for point in period.iterfind("Point"):
            position = _number(label, point, "position")
            if position in points or position != int(position) or not 1 <= position <= count:
                raise fault_at(label, point, f"position {position:g} is repeated, or not one of the interval's {count}")
            points[position] = point
        current = None
        for position in range(1, count + 1):
            if (current := points.get(position, current if repeats else None)) is not None:
                yield start + timedelta(minutes=minutes * (position - 1)), minutes, current


def _number(label: str, element: Element, path: str, default: str | None = None) -> float:
    written = text(label, element, path, default)
    try:
        if math.isfinite(value := float(written)) and abs(value) < 1e9:
            return value
    except ValueError:
        pass
    raise fault_at(label, element, f"{path} is '{written[:60]}', which is not a number")


def _moment(label: str, element: Element, path: str) -> datetime:
    written = text(label, element, path)
    try:
        if (moment := datetime.fromisoformat(written)).tzinfo and moment.year in YEARS:
            return moment.astimezone(UTC)
    except ValueError:
        pass
    raise fault_at(label, element, f"{path} is '{written[:60]}', which is not a time such as 2026-03-10T23:00Z")


def _deliveries(label: str, table: str, points: pl.DataFrame, choices: Choices) -> Iterator[Delivery]:
    if points.is_empty():
        raise BadInput([Fault(label, "holds no data")])
    sequences, notes = sorted(set(points["sequence"])), []
    if len(sequences) > 1 or (table == "prices" and sequences != [choices.sequence]):
        if choices.sequence not in sequences:
            raise BadInput(
                [Fault(label, f"has no auction number {choices.sequence}; choose {sequences[0]} with --sequence")]
            )
        points = points.filter(sequence=choices.sequence)
        notes.append(
            f"{label} has auctions {', '.join(map(str, sequences))}. Number {choices.sequence} is taken (--sequence)."
        )
    if "A01" in points["contract"]:
        points = points.filter(pl.col("contract") != ALL_TIMEFRAMES)
    keys = ["from_zone", "to_zone"] if table in ("borders", "exchanges") else ["zone"]
    points = points.with_columns(zone="from_zone", intraday=pl.col("contract") == INTRADAY)
    for (intraday,), own in points.group_by("intraday", maintain_order=True):
        for day, rows in by_day(label, own):
            rows = _without_overlaps(label, rows, keys, adds_up=table == "net_positions")
            yield Delivery(day, "entsoe", {table: rows.rename({"value": VALUES[table]})}, intraday, tuple(notes))


def _without_overlaps(label: str, rows: pl.DataFrame, keys: list[str], adds_up: bool) -> pl.DataFrame:
    """Of two resolutions for the same time, the finer is taken if the coarser is its mean. Else both are refused."""
    span = [*keys, "period", "mtu_minutes"]
    rows = rows.unique([*span, "value"], maintain_order=True)
    rows = rows.group_by(span, maintain_order=True).agg(pl.sum("value"), pl.first("row")) if adds_up else rows
    width = pl.col("mtu_minutes") // 15
    quarters = rows.with_columns(
        quarter=pl.int_ranges((pl.col("period") - 1) * width, pl.col("period") * width)
    ).explode("quarter")
    finest = quarters.with_columns(finest=pl.col("value").sort_by("mtu_minutes").first().over(*keys, "quarter"))
    differs = (pl.col("finest").mean().over(*span, "value") - pl.col("value")).abs() > 0.011
    if (clash := finest.filter(differs)).height:
        cause = f"line {clash['row'][0]}: {' to '.join(clash.select(keys).row(0))} has two values for the same time"
        raise BadInput([Fault(label, cause)])
    kept = quarters.filter(pl.col("mtu_minutes") == pl.col("mtu_minutes").min().over(*keys, "quarter"))
    return kept.unique(span, keep="first", maintain_order=True).select(*span, "value")


def _domain(label: str, root: Element, choices: Choices) -> Iterator[Delivery]:
    region, rows = choices.region or zone_named(text(label, root, "domain.mRID"), {}), []
    for moment, minutes, point in (each for series in root.iterfind("TimeSeries") for each in _points(label, series)):
        for constraint in point.iterfind("Constraint_TimeSeries"):
            row: dict[str, Any] = {"row": constraint.sourceline, "start": moment, "mtu_minutes": minutes}
            row["cnec"] = text(label, constraint, "mRID")
            row["ram"] = _number(label, constraint, "*/flowBasedStudy_Domain.flowBasedMargin_Quantity.quantity")
            for factor in constraint.iterfind("*/PTDF_Domain"):
                zone = zone_named(text(label, factor, "mRID"), choices.zones)
                row[f"ptdf_{zone}"] = _number(label, factor, "pTDF_Quantity.quantity")
            rows.append(row)
    if not rows:
        raise BadInput([Fault(label, "holds no data")])
    yield from domains(
        label,
        pl.DataFrame(rows, infer_schema_length=None),
        region,
        text(label, root, "process.processType", "A01") != "A01",
    )


def domains(label: str, rows: pl.DataFrame, region: str, intraday: bool = False) -> Iterator[Delivery]:
    """From flow-based rows with `row`, `start`, `mtu_minutes`, `cnec`, `ram` and the PTDFs."""
    zones = zones_of([name.removeprefix("ptdf_") for name in rows.columns if name.startswith("ptdf_")], region=region)
    for day, own in by_day(label, rows):
        cnec, factors = numbered_repeats(pl.col("cnec"), "period").alias("cnec"), pl.col("^ptdf_.*$").fill_null(0.0)
        elements = own.select(pl.lit(region).alias("region"), "period", "mtu_minutes", cnec, "ram", factors)
        yield Delivery(day, region, {"flow_based": elements, "zones": zones}, intraday)
