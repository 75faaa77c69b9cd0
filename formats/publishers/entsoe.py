"""Documents of the ENTSO-E Transparency Platform (IEC 62325-451), and its CSV export of prices."""

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from formats.parsing.content import opening
from formats.publishers.delivery import Choices, Delivery, File, by_day, numbered_repeats, refusal, zones_of
from formats.publishers.entsoe_csv import exported_prices
from formats.publishers.entsoe_points import is_coarse, number, points
from formats.publishers.xml import Element, fault_at, parse, text
from market.eic import zone_named
from market.faults import BadInput, Fault
from market.session import INTRADAY_AUCTIONS
from market.tables.schema import MOMENT

TABLES = {"A44": "prices", "A25": "net_positions", "A09": "exchanges"} | dict.fromkeys(("A61", "A31", "B33"), "borders")
VALUES = {"prices": "price", "net_positions": "net_position", "exchanges": "flow", "borders": "capacity"}
INTRADAY, ALL_TIMEFRAMES, CONTINUOUS_AUCTION = "A07", "A05", "A08"
# What a series of each type of document must say that it is: its business type, and its contract types.
_KNOWN = {
    "A44": ("A62", ("A01", INTRADAY)),
    "A25": ("B09", ("A01", INTRADAY)),
    "A09": ("A06", ("A01", INTRADAY)),
    "A61": ("A27", ("A01", "A02", "A03", "A04", INTRADAY)),
    "A31": ("A31", ("A01", INTRADAY)),
    "B33": ("A31", (INTRADAY,)),
}
_OTHER_BUSINESS = {"B05": "capacity allocated explicitly", "B07": "auction revenue", "B10": "congestion income"}
_OTHER_CONTRACTS = {
    "A02": "weekly",
    "A03": "monthly",
    "A04": "yearly",
    ALL_TIMEFRAMES: "the total after intraday trade",
}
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
_POINTS |= {"contract": str, "sequence": int, "auction": str}


def is_xml(content: bytes) -> bool:
    return opening(content).startswith("<")


def read(files: list[File], choices: Choices) -> Iterator[Delivery]:
    """Forecasts by the day or month come first, so that the day's own capacities replace them."""
    found = [each for file in files for each in _document(*file, choices)]
    yield from (delivery for _, delivery in sorted(found, key=lambda pair: not pair[0]))


def _document(label: str, content: bytes, choices: Choices) -> list[tuple[bool, Delivery]]:
    if not is_xml(content):
        return [
            (False, each) for each in _deliveries(label, "prices", exported_prices(label, content, choices), choices)
        ]
    root = parse(label, content)
    if root.tag == "Acknowledgement_MarketDocument":
        raise refusal(label, f"holds no data. The platform answered: {text(label, root, 'Reason/text', 'nothing')}")
    if (kind := text(label, root, "type")) == "B11":
        return [(False, each) for each in _domain(label, root, choices)]
    if kind not in TABLES:
        raise fault_at(label, root, f"a document of type {kind} cannot be imported; B11, {', '.join(TABLES)} can")
    objections = {series: _objection(label, series, kind) for series in root.iterfind("TimeSeries")}
    wanted = [series for series, cause in objections.items() if not cause]
    if objections and not wanted:
        raise fault_at(label, *next(iter(objections.items())))
    notes = [f"{label}: some series are left out, since {cause}." for cause in sorted(set(objections.values()) - {""})]
    if coarse := any(map(is_coarse, wanted)):
        notes.append(f"{label} is a forecast by the day, week or month, and not what the auction was offered.")
    rows = pl.DataFrame(
        [row for series in wanted for row in _series(label, series, kind, choices)], _POINTS, orient="row"
    )
    return [(coarse, each) for each in _deliveries(label, TABLES[kind], rows, choices, notes)]


def _objection(label: str, series: Element, kind: str) -> str:
    """Why a series is not what its document's type usually holds."""
    usual, contracts = _KNOWN[kind]
    what = TABLES[kind].replace("_", " ").replace("borders", "capacities")
    if (business := text(label, series, "businessType", usual)) != usual:
        meaning = f" ({_OTHER_BUSINESS[business]})" if business in _OTHER_BUSINESS else ""
        return f"the business type is {business}{meaning}, and only {usual} gives {what}"
    if (contract := text(label, series, "contract_MarketAgreement.type", contracts[0])) not in contracts:
        meaning = f" ({_OTHER_CONTRACTS[contract]})" if contract in _OTHER_CONTRACTS else ""
        return f"the contract type is {contract}{meaning}, and only {' or '.join(contracts)} gives a session's {what}"
    return f"{what} by the day or month belong to no session" if is_coarse(series) and TABLES[kind] != "borders" else ""


def _series(label: str, series: Element, kind: str, choices: Choices) -> Iterator[tuple[Any, ...]]:
    for path, unit in _UNITS.items():
        if (found := text(label, series, path, unit)) != unit:
            raise fault_at(label, series, f"{path} is {found}, and only {unit} can be imported")
    start, end = (zone_named(text(label, series, f"{side}_Domain.mRID"), choices.zones) for side in ("out", "in"))
    contract = text(label, series, "contract_MarketAgreement.type", INTRADAY if kind == "B33" else "A01")
    sequence, sign = int(number(label, series, _SEQUENCE, "1")), 1
    is_auction = contract == INTRADAY and text(label, series, "auction.type", "A01") != CONTINUOUS_AUCTION
    auction = f"IDA{sequence}" if is_auction and series.find(_SEQUENCE) is not None else None
    if auction and auction not in INTRADAY_AUCTIONS:
        raise fault_at(label, series, f"its sequence is {sequence}, and the intraday auctions are 1, 2 and 3")
    if kind == "A25" and start.startswith("REGION"):  # a position runs from the zone to its region, or back
        start, sign = end, -1
    for moment, minutes, point in points(label, series):
        value = sign * number(label, point, "price.amount" if kind == "A44" else "quantity")
        yield point.sourceline, moment, minutes, value, start, end, contract, sequence, auction


def _deliveries(
    label: str, table: str, rows: pl.DataFrame, choices: Choices, notes: Sequence[str] = ()
) -> Iterator[Delivery]:
    """Each intraday auction is a delivery of its own. Of other sequences, such as EXAA's auction, one is chosen."""
    if rows.is_empty():
        raise refusal(label, "holds no data")
    keys = ["from_zone", "to_zone"] if table in ("borders", "exchanges") else ["zone"]
    rows = rows.with_columns(zone="from_zone", intraday=pl.col("contract") == INTRADAY)
    for (intraday, auction), own in rows.group_by("intraday", "auction", maintain_order=True):
        sequences, said = sorted(set(own["sequence"])), tuple(notes)
        if not auction and (len(sequences) > 1 or (table == "prices" and sequences != [choices.sequence])):
            if choices.sequence not in sequences:
                other = f"number {sequences[0]} is another auction, such as EXAA's, and --sequence takes it"
                raise refusal(label, f"has no auction number {choices.sequence}; {other}")
            own, listed = own.filter(sequence=choices.sequence), ", ".join(map(str, sequences))
            said += (f"{label} has auctions {listed}. Number {choices.sequence} is taken (--sequence).",)
        for day, of_day in by_day(label, own):
            values = _without_overlaps(label, of_day, keys, adds_up=table == "net_positions")
            yield Delivery(day, "entsoe", {table: values.rename({"value": VALUES[table]})}, intraday, said, auction)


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
    for moment, minutes, point in (each for series in root.iterfind("TimeSeries") for each in points(label, series)):
        for constraint in point.iterfind("Constraint_TimeSeries"):
            row: dict[str, Any] = {"row": constraint.sourceline, "start": moment, "mtu_minutes": minutes}
            row["cnec"] = text(label, constraint, "mRID")
            row["ram"] = number(label, constraint, "*/flowBasedStudy_Domain.flowBasedMargin_Quantity.quantity")
            for factor in constraint.iterfind("*/PTDF_Domain"):
                zone = zone_named(text(label, factor, "mRID"), choices.zones)
                row[f"ptdf_{zone}"] = number(label, factor, "pTDF_Quantity.quantity")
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
