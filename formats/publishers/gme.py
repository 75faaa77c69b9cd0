"""GME's public offers and transit limits of the Italian day-ahead market. A day of offers is up to 600 MB of XML."""

import io
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from typing import IO

import polars as pl

from formats.parsing.content import opening, reading
from formats.parsing.moments import days
from formats.publishers.delivery import Choices, Delivery, File, day_in_name, refusal, refuse, typed, zones_of
from formats.publishers.xml import records
from market.calendar import MARKET_TIME, YEARS, day_minutes
from market.faults import BadInput
from market.session import Header
from market.settings import settings_for
from market.tables.schema import INTEGER, NUMBER, TEXT, Column, optional

SENDER, HUB, MARKET = "gme", "GME", "MGP"
OFFERS, LIMITS = "OfferteOperatori", "LimitiTransito"
TOOK_PART, DID_NOT = ("ACC", "REJ", "PREJ"), ("REP", "REV", "INC")
ZONAL_BIDS_FROM = date(2025, 1, 1)
_MINUTES, _SIDES = {"PT15": 15, "PT30": 30, "PT60": 60}, {"BID": "buy", "OFF": "sell"}
_CODES = ("PURPOSE_CD", "STATUS_CD", "MARKET_CD", "GRANULARITY", "OFFER_TYPE")
_NUMBERS = ("QUANTITY_NO", "ADJ_QUANTITY_NO", "ENERGY_PRICE_NO", "AWARDED_PRICE_NO", "MINIMUM_ACCEPTANCE_RATIO")
_OFFER = (
    *(optional(name, TEXT, "") for name in (*_CODES, "ZONE_CD", "BID_OFFER_DATE_DT", "BLOCK_ID", "SUBMITTED_DT")),
    *(optional(name, INTEGER, "") for name in ("INTERVAL_NO", "PERIOD", "MERIT_ORDER_NO")),
    *(optional(name, NUMBER, "") for name in _NUMBERS),
)
_LIMIT = (
    *(Column(name, TEXT, "") for name in ("Da", "A")),
    *(optional(name, TEXT, "") for name in ("Data", "Mercato")),
    *(optional(name, INTEGER, "") for name in ("Ora", "Periodo")),
    Column("Limite", NUMBER, ""),
)
Stream = tuple[str, IO[bytes], int | None]


def kind(start: bytes) -> str | None:
    return next((tag for tag in (OFFERS, LIMITS) if tag.lower() in opening(start)), None)


def read(files: list[File], choices: Choices) -> Iterator[Delivery]:
    return read_streams(((label, io.BytesIO(content), len(content)) for label, content in files), choices)


def read_streams(streams: Iterable[Stream], choices: Choices) -> Iterator[Delivery]:
    """GME's archive of a day has a file for each of its markets. Only the day-ahead market's are read."""
    seen, skipped, found = set[tuple[str, date]](), [], []
    for label, stream, size in streams:
        name = label.rpartition("/")[2].upper()
        if "/" in label and name[:8].isdecimal() and not name[8:].startswith(MARKET):
            skipped.append(f"{label} is left out, since it is not of the {MARKET}.")
            continue
        with reading(label):
            tag, _ = kind(stream.read(8000)), stream.seek(0)
        if tag is None:
            raise refusal(label, f"is neither GME's public offers ({OFFERS}) nor its limits ({LIMITS})")
        for delivery in (_offers if tag == OFFERS else _limits)((label, stream, size), choices):
            if (tag, delivery.day) in seen:
                raise refusal(label, f"is a second file of {tag} for {delivery.day}")
            seen.add((tag, delivery.day))
            found.append(delivery)
    yield from (replace(each, notes=(*each.notes, *skipped)) for each in found)


def _batches(
    source: Stream, tag: str, columns: tuple[Column, ...], mark: str, choices: Choices
) -> Iterator[pl.DataFrame]:
    """Rows count records through the whole file."""
    (label, stream, size), before = source, 0
    for cells in records(label, stream, tag, [column.name for column in columns]):
        try:
            rows = typed(label, cells, columns, mark)
        except BadInput as error:
            raise BadInput(replace(fault, row=(fault.row or 0) + before) for fault in error.faults) from None
        yield rows.with_columns(pl.col("row") + before)
        before += cells.height
        choices.progress(f"{label}: {before:,} rows" + (f", {stream.tell() / size:.0%}" if size else ""))
    if not before:
        raise refusal(label, "holds no data")


def _placed(label: str, rows: pl.DataFrame, dated: str, market: str, choices: Choices) -> pl.DataFrame:
    """With the `day` of rows that have their `period` and `mtu_minutes`."""
    refuse(label, rows, pl.col(market).str.to_uppercase() != MARKET, f"the market is {{}}, and not {MARKET}", market)
    usual = pl.lit(day_in_name(label) or choices.day, pl.Date)
    rows = rows.with_columns(
        day=pl.when(pl.col(dated).is_null()).then(usual).otherwise(days(rows[dated], day_first=True))
    )
    undated = ~pl.col("day").dt.year().is_between(YEARS[0], YEARS[-1]).fill_null(False)
    refuse(
        label, rows, undated, "'{}' is not a date such as 20260310; if there is none, give --day", dated, column=dated
    )
    minutes = pl.col("day").replace_strict({day: day_minutes(day) for day in rows["day"].unique()}, default=None)
    outside = ~pl.col("period").is_between(1, minutes // pl.col("mtu_minutes")).fill_null(False)
    refuse(label, rows, outside, "'{}' is not a period of {} minutes on {}", "period", "mtu_minutes", "day")
    return rows


def _offers(source: Stream, choices: Choices) -> Iterator[Delivery]:
    label, parts, out = source[0], [], Counter[str]()
    for rows in _batches(source, OFFERS, _OFFER, ".", choices):
        rows = rows.with_columns(pl.col(_CODES).str.to_uppercase())
        _known(label, rows, "STATUS_CD", (*TOOK_PART, *DID_NOT), needed=True)
        out.update(rows.filter(pl.col("STATUS_CD").is_in(DID_NOT))["STATUS_CD"])
        parts.append(_taking_part(label, rows.filter(pl.col("STATUS_CD").is_in(TOOK_PART)), choices))
    counts = ", ".join(f"{count:,} {status}" for status, count in sorted(out.items()))
    notes = [f"Offers that were replaced, withdrawn or invalid are left out: {counts}."] if out else []
    for (day,), own in pl.concat(parts).group_by("day", maintain_order=True):
        yield _day_of_offers(day, own, notes)


def _known(label: str, rows: pl.DataFrame, name: str, codes: Iterable[str], needed: bool = False) -> None:
    unknown = ~pl.col(name).is_in(list(codes)).fill_null(not needed)
    refuse(label, rows, unknown, f"'{{}}' is not one of {', '.join(codes)}", name, column=name)


def _taking_part(label: str, rows: pl.DataFrame, choices: Choices) -> pl.DataFrame:
    rows = rows.with_columns(pl.col("GRANULARITY").str.strip_suffix("M"))
    _known(label, rows, "PURPOSE_CD", _SIDES, needed=True)
    _known(label, rows, "GRANULARITY", _MINUTES)
    _known(label, rows, "OFFER_TYPE", ("S", "B"))
    is_block = pl.col("OFFER_TYPE").eq_missing("B")
    rows = rows.with_columns(
        period=pl.coalesce("PERIOD", "INTERVAL_NO"),
        mtu_minutes=pl.col("GRANULARITY").replace_strict(_MINUTES, default=60, return_dtype=pl.Int64),
        quantity=pl.coalesce("ADJ_QUANTITY_NO", "QUANTITY_NO"),
        submitted_at=pl.col("SUBMITTED_DT")
        .str.pad_end(17, "0")
        .str.to_datetime("%Y%m%d%H%M%S%3f", time_unit="us", strict=False)
        .dt.replace_time_zone(MARKET_TIME.key, ambiguous="earliest", non_existent="null")
        .dt.convert_time_zone("UTC"),
    )
    for name in ("ZONE_CD", "ENERGY_PRICE_NO"):
        refuse(label, rows, pl.col(name).is_null(), "is empty", column=name)
    refuse(label, rows, pl.col("quantity").is_null(), "is empty", column="QUANTITY_NO")
    refuse(label, rows, is_block & pl.col("BLOCK_ID").is_null(), "is empty, in a block", column="BLOCK_ID")
    unread = pl.col("submitted_at").is_null() & pl.col("SUBMITTED_DT").is_not_null()
    refuse(label, rows, unread, "'{}' is not a time such as 20260309101500123", "SUBMITTED_DT", column="SUBMITTED_DT")
    return _placed(label, rows, "BID_OFFER_DATE_DT", "MARKET_CD", choices).select(
        "day",
        "period",
        "mtu_minutes",
        "quantity",
        "submitted_at",
        zone="ZONE_CD",
        side=pl.col("PURPOSE_CD").replace(_SIDES),
        price="ENERGY_PRICE_NO",
        merit_order="MERIT_ORDER_NO",
        block_id=pl.when(is_block).then("BLOCK_ID"),
        min_ratio="MINIMUM_ACCEPTANCE_RATIO",
        awarded=pl.when(STATUS_CD="ACC").then("AWARDED_PRICE_NO"),
    )


def _day_of_offers(day: date, rows: pl.DataFrame, notes: list[str]) -> Delivery:
    notes, finest, is_step = list(notes), rows["mtu_minutes"].min(), pl.col("block_id").is_null()
    unpriced = (is_step & (pl.col("side") == "buy") & (pl.col("price") == 0) & (pl.col("awarded") > 0)).fill_null(False)
    if count := rows.filter(unpriced).height:
        highest = settings_for(Header(day)).max_price
        rows = rows.with_columns(price=pl.when(unpriced).then(highest).otherwise("price"))
        notes.append(
            f"{count:,} bids at 0 were accepted at a higher price, so they had no limit. They bid {highest:g}."
        )
    if day < ZONAL_BIDS_FROM:
        notes.append("Bids are judged against their zone's price: the file does not say which were PUN orders.")
    zonal = rows.filter(is_step, (pl.col("side") == "sell") | (day >= ZONAL_BIDS_FROM), mtu_minutes=finest)
    prices = zonal.drop_nulls("awarded").group_by("zone", "period", "mtu_minutes").agg(price=pl.col("awarded").unique())
    if unclear := prices.filter(pl.col("price").list.len() > 1).height:
        notes.append(f"{unclear:,} published prices are left out, since accepted offers differ on them.")
    order = "zone", "side", "period", "mtu_minutes", "price", "quantity", "submitted_at", pl.lit(HUB).alias("hub")
    blocks = rows.filter(~is_step).with_columns(pl.col("submitted_at").min().over("block_id"))
    tables = {
        "zones": zones_of(rows["zone"].unique().to_list(), mtu_minutes=finest),
        "curves": rows.filter(is_step).select(*order, "merit_order"),
        "blocks": blocks.select("block_id", *order, "min_ratio"),
        "prices": prices.filter(pl.col("price").list.len() == 1).with_columns(pl.col("price").list.first()),
    }
    notes.append("Offers from the coupled countries are not in GME's file. Give their exchanges as fixed_exchanges.")
    return Delivery(day, SENDER, tables, notes=tuple(notes))


def _limits(source: Stream, choices: Choices) -> Iterator[Delivery]:
    """`Periodo` counts the day's quarter-hours, in the files that have them."""
    label, rows = source[0], pl.concat(_batches(source, LIMITS, _LIMIT, ",", choices))
    period = pl.coalesce("Periodo", "Ora")
    quarters = ((period > 25) | (period != pl.col("Ora")).fill_null(False)).any().over("Data")
    rows = rows.with_columns(period=period, mtu_minutes=pl.when(quarters).then(15).otherwise(60).cast(pl.Int64))
    rows = _placed(label, rows, "Data", "Mercato", choices)
    repeated = ~pl.struct("day", "period", "Da", "A").is_first_distinct()
    refuse(label, rows, repeated, "{} to {} is repeated in period {}", "Da", "A", "period")
    for (day,), own in rows.group_by("day", maintain_order=True):
        borders = own.select("period", "mtu_minutes", from_zone="Da", to_zone="A", capacity="Limite")
        yield Delivery(day, SENDER, {"borders": borders})
