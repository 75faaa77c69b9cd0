"""Nord Pool's system price curves: a pair of columns for each period, with labels in one and values in the other."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import polars as pl

from formats.parsing.content import plain
from formats.parsing.files import grid_of
from formats.parsing.moments import moments
from formats.parsing.numbers import decimal_mark, number
from formats.publishers.delivery import Choices, Delivery, File, by_day, orders_between, refusal, refuse, zones_of
from market.calendar import MARKET_TIME

ZONE, SENDER = "SYS", "nordpool"
_SIDES, _PRICE, _VOLUME = {"buy curve": "buy", "sell curve": "sell"}, "price value", "volume value"
# What stands above the curves: how its label reads, or else how many rows below the time it is.
_FACTS = {
    "currency": ("currency", 1),
    "bought": ("blocks? buy", 3),
    "sold": ("blocks? sell", 4),
    "import": ("net flow", 5),
}
_FACTS |= {"one limit": (r"min\w*\.? price|price\W+min", 9), "other limit": (r"max\w*\.? price|price\W+max", 10)}


def read(files: list[File], choices: Choices) -> Iterator[Delivery]:
    zone = choices.zone or ZONE
    for label, content in files:
        sheet = grid_of(content, label, lambda row: sum(plain(cell) in (*_SIDES, _PRICE, _VOLUME) for cell in row))
        cells = sheet.cells.select(pl.all().str.strip_chars().fill_null(""))
        pairs = [
            pl.DataFrame({"name": names.str.to_lowercase(), "cell": values}).with_row_index("row", 1)
            for names, values in zip(cells, cells.get_columns()[1:], strict=False)
            if names.str.to_lowercase().is_in([_PRICE, _VOLUME]).any()
        ]
        if not pairs:
            raise refusal(label, "has no column with the labels 'Price value' and 'Volume value'")
        mark = decimal_mark(sheet, pl.concat(pairs).filter(name=_VOLUME).select("cell"), None)
        periods = [_period(label, pair.with_columns(value=number(pl.col("cell"), mark))) for pair in pairs]
        facts = _placed(label, pl.DataFrame([facts for facts, _ in periods]).with_row_index("pair"))
        points = pl.concat(own.with_columns(pair=pl.lit(n, pl.UInt32)) for n, (_, own) in enumerate(periods))
        for day, own in by_day(label, facts):
            span = own.select("pair", "period", "mtu_minutes")
            limits = {"min_price": own["lowest"].min(), "max_price": own["highest"].max()}
            tables = {
                "curves": orders_between(label, points.join(span, on="pair")).with_columns(zone=pl.lit(zone)),
                "fixed_exchanges": own.select("period", "mtu_minutes", "export", zone=pl.lit(zone)),
                "zones": zones_of([zone], mtu_minutes=own["mtu_minutes"][0], **limits),
            }
            yield Delivery(day, SENDER, tables, notes=("Accepted blocks and net flows are fixed as published.",))


def _period(label: str, pair: pl.DataFrame) -> tuple[dict[str, Any], pl.DataFrame]:
    """What stands above a period's curves, and their points."""
    pair = pair.with_columns(side=pl.col("name").replace_strict(_SIDES, default=None).forward_fill())
    head, body = (
        pair.filter(pl.col("side").is_null()),
        pair.drop_nulls("side").filter(~pl.col("name").is_in(list(_SIDES))),
    )
    times = head.with_columns(clock=moments(head["cell"] + "Z", day_first=True)).drop_nulls("clock")
    if times.is_empty() or set(body["side"]) != set(_SIDES.values()):
        raise refusal(label, "each period needs its time at the top, then a 'Buy curve' and a 'Sell curve'")
    (top, written, clock), found = times["row", "cell", "clock"].row(0), dict[str, Any]()
    for name, (sign, below) in _FACTS.items():
        named = [row for row in head.rows(named=True) if re.search(sign, row["name"])]
        rows = named or head.filter(row=top + below).rows(named=True)
        found[name] = rows[0]["cell" if name == "currency" else "value"] if rows else None
        if found[name] is None:
            raise refusal(label, f"{written} lacks its {name.split()[-1]} figure, in row {top + below}")
    if found["currency"].upper() != "EUR":
        raise refusal(label, f"{written}: the currency is '{found['currency']}', and only EUR can be imported")
    body = body.filter((pl.col("name") != "") | (pl.col("cell") != ""))
    expected = pl.when(pl.int_range(pl.len()).over("side") % 2 == 0).then(pl.lit(_PRICE)).otherwise(pl.lit(_VOLUME))
    torn = (pl.col("name") != expected) | ((pl.col("name") == _PRICE) & pl.col("side").is_last_distinct())
    refuse(label, body, torn, f"{clock:%d.%m.%Y %H:%M}: prices and volumes must alternate, and here is '{{}}'", "name")
    refuse(label, body, pl.col("value").is_null(), f"{clock:%d.%m.%Y %H:%M}: '{{}}' is not clearly a number", "cell")
    points = (
        body.with_columns(price=pl.col("value").shift())
        .filter(name=_VOLUME)
        .select("row", "side", "price", volume="value")
    )
    lowest, highest = sorted([found["one limit"], found["other limit"]])
    export = round(found["bought"] - found["sold"] - found["import"], 6)
    naive: datetime = clock.replace(tzinfo=None)
    return {"row": top, "clock": naive, "export": export, "lowest": lowest, "highest": highest}, points


def _placed(label: str, facts: pl.DataFrame) -> pl.DataFrame:
    """October's two hours have the same time, one after the other."""
    which = pl.when(pl.col("clock").is_first_distinct()).then(pl.lit("earliest")).otherwise(pl.lit("latest"))
    start = pl.col("clock").dt.replace_time_zone(MARKET_TIME.key, ambiguous=which, non_existent="null")
    minutes = pl.when((pl.col("clock").dt.minute() != 0).any()).then(15).otherwise(60).cast(pl.Int64)
    facts = facts.with_columns(start=start.dt.convert_time_zone("UTC"), mtu_minutes=minutes)
    refuse(label, facts, pl.col("start").is_null(), "{} has curves, but the clocks skip that hour", "clock")
    refuse(label, facts, ~pl.col("start").is_first_distinct(), "{} is there twice", "clock")
    return facts
