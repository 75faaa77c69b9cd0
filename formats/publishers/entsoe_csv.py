"""Day-ahead prices as the Transparency Platform exports them, in its present layout and in the one before."""

import polars as pl

from formats.parsing.content import plain
from formats.parsing.files import delimited
from formats.parsing.moments import moments
from formats.publishers.delivery import Choices, refuse, typed
from market.calendar import MARKET_TIME
from market.eic import zone_named
from market.faults import BadInput, Fault
from market.tables.schema import NUMBER, TEXT, Column, optional

_NO_VALUE = ["", "-", "N/A", "n/e"]
_COLUMNS = (
    Column("mtu", TEXT, ""),
    optional("area", TEXT, ""),
    optional("sequence", TEXT, ""),
    optional("value", NUMBER, ""),
)


def exported_prices(label: str, content: bytes, choices: Choices) -> pl.DataFrame:
    sheet = delimited(
        content, label, lambda row: sum(plain(cell).startswith(("mtu", "day-ahead price")) for cell in row), "cp1252"
    )
    starts = {
        "mtu": "MTU",
        "area": "Area",
        "sequence": "Sequence",
        "value": "Day-ahead Price",
        "currency": "Currency",
        "zone": "BZN|",
    }
    places = {
        key: n
        for key, start in starts.items()
        for n, name in enumerate(sheet.header)
        if plain(name).startswith(start.lower())
    }
    if not {"mtu", "value"} <= places.keys():
        raise BadInput([Fault(label, "is neither an XML document nor an export with MTU and Day-ahead Price columns")])
    clock, unit = sheet.header[places["mtu"]], sheet.header[places["value"]]
    if not any(name in clock.upper() for name in ("CET", "UTC")) or not (
        "eur/mwh" in unit.lower() or "currency" in places
    ):
        raise BadInput([Fault(label, f"must be in CET/CEST or UTC and in EUR/MWh, but has '{clock}' and '{unit}'")])
    cells = pl.DataFrame({key: sheet.cells.to_series(place) for key, place in places.items()})
    cells = cells.with_columns(pl.when(~pl.col("value").str.strip_chars().is_in(_NO_VALUE)).then("value"))
    rows = typed(label, cells, (*_COLUMNS, optional("currency", TEXT, "")), "." if sheet.separator == "," else None)
    area = pl.coalesce("area", pl.lit(sheet.header[places["zone"]] if "zone" in places else choices.zone, pl.String))
    rows = rows.drop_nulls("value").with_columns(area=area.str.strip_chars().str.replace(r"(?i)^BZN\|", ""))
    if rows.is_empty():
        raise BadInput([Fault(label, "holds no data: no row has a day-ahead price")])
    refuse(label, rows, pl.col("area").is_null(), "names no zone; give it with --zone")
    refuse(label, rows, pl.col("currency") != "EUR", "the currency is {}, and only EUR can be imported", "currency")
    zone = pl.col("area").replace({name: zone_named(name, choices.zones) for name in rows["area"].unique()})
    sequence = pl.col("sequence").str.extract(r"(\d{1,6})").cast(pl.Int64, strict=False).fill_null(1)
    rows = _with_times(label, rows.with_columns(from_zone=zone, sequence=sequence), "UTC" in clock.upper())
    return rows.with_columns(to_zone="from_zone", contract=pl.lit("A01"), auction=pl.lit(None, pl.String))


def _with_times(label: str, rows: pl.DataFrame, in_utc: bool) -> pl.DataFrame:
    """October's two hours carry CEST and CET, or in the older layout just follow each other."""
    halves = rows["mtu"].str.replace_all(r"\s*\(CES?T\)", "").str.split_exact(" - ", 1).struct.unnest()
    start, end = (pl.lit(moments(half + "Z", day_first=True)).dt.replace_time_zone(None) for half in halves)
    rows = rows.with_columns(
        clock=start,
        mtu_minutes=((end - start).dt.total_minutes() - 1) % 60 + 1,
        length=(end - start).dt.total_minutes(),
    )
    refuse(label, rows, pl.col("length").is_null() | (pl.col("length") > 120), "'{}' is not one period of a day", "mtu")
    later = (
        pl.col("mtu").str.contains(r"^[^(-]*\(CET\)") | ~pl.struct("clock", "from_zone", "sequence").is_first_distinct()
    )
    which = pl.when(later).then(pl.lit("latest")).otherwise(pl.lit("earliest"))
    placed = pl.col("clock").dt.replace_time_zone(
        "UTC" if in_utc else MARKET_TIME.key, ambiguous=which, non_existent="null"
    )
    rows = rows.with_columns(start=placed.dt.convert_time_zone("UTC"))
    refuse(label, rows, pl.col("start").is_null(), "'{}' has a price, but the clocks skip that hour", "mtu")
    return rows
