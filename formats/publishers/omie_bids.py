"""OMIE's bids: a CAB file has a line for each offer, and a DET file one for each of its steps. Both are fixed-width."""

import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from dataclasses import dataclass
from datetime import date

import polars as pl

from formats.publishers.delivery import File, numbered_repeats, refuse, typed
from market.calendar import day_minutes
from market.tables.schema import INTEGER, NUMBER, TEXT, Column

HUB, MOST_HOURS = "OMIE", 25
ZONES = {1: "ES", 2: "PT", 5: "ES"}  # 5 is Morocco, whose orders are placed in Spain
_HEADS = {
    94: {"offer": (0, 10), "side": (52, 53), "fixed_term": (54, 71), "zone": (78, 80)},
    169: {"offer": (0, 7), "side": (47, 48), "gradient_up": (84, 91), "gradient_down": (91, 98)}
    | {"fixed_term": (98, 115), "variable_term": (115, 132), "zone": (153, 155)},
}
_STEPS = {
    60: {"offer": (0, 10), "period": (15, 18), "block": (18, 20), "step": (20, 22), "group": (22, 24)}
    | {"price": (24, 41), "quantity": (41, 48), "min_quantity": (48, 55), "min_ratio": (55, 60)},
    57: {
        "offer": (0, 7),
        "period": (10, 12),
        "step": (12, 14),
        "price": (31, 48),
        "quantity": (48, 55),
        "stop": (56, 57),
    },
}
_KINDS = dict.fromkeys(("offer", "zone", "period", "block", "step", "group"), INTEGER) | {"side": TEXT, "stop": TEXT}
_ABSENT = dict.fromkeys(("gradient_up", "gradient_down", "variable_term", "min_quantity", "min_ratio"), 0.0)
_ABSENT_TOO = {"block": 0, "group": 0, "stop": "S"}


@dataclass(frozen=True)
class Bids:
    minutes: int
    tables: dict[str, pl.DataFrame]
    notes: list[str]


def kind_of(content: bytes) -> str | None:
    """`CAB` or `DET`, by the length of the first line."""
    first = _lines(content[:1000])[:1]
    length = len(first[0]) if first and first[0][:10].strip()[:1].isdigit() else 0
    return "CAB" if length in _HEADS else "DET" if length in _STEPS else None


def read_bids(heads: File, steps: File, day: date, one_zone: str | None) -> Bids:
    offers, rows = _fixed_width(heads, _HEADS), _fixed_width(steps, _STEPS)
    refuse(heads[0], offers, ~pl.col("side").is_in(["C", "V"]), "the side is '{}', and neither C nor V", "side")
    refuse(heads[0], offers, ~pl.col("zone").is_in(list(ZONES)), "zone {} is not 1, 2 or 5", "zone")
    refuse(heads[0], offers, ~pl.col("offer").is_first_distinct(), "offer {} is repeated", "offer")
    refuse(
        steps[0], rows, ~pl.col("offer").is_in(offers["offer"].implode()), "offer {} is not in the CAB file", "offer"
    )
    refuse(steps[0], rows, ~pl.col("period").is_between(1, 4 * MOST_HOURS), "there is no period {}", "period")
    minutes = 15 if (rows["period"] > MOST_HOURS).any() else 60
    count = day_minutes(day) // minutes
    notes = (
        [f"{steps[0]}: {n:,} rows are for periods beyond the day's {count}, and are left out."]
        if (n := (rows["period"] > count).sum())
        else []
    )
    zone = pl.lit(one_zone) if one_zone else pl.col("zone").replace_strict(ZONES)
    offers = offers.drop("row").with_columns(
        pl.col("side").replace({"C": "buy", "V": "sell"}), zone=zone, hub=pl.lit(HUB)
    )
    rows = rows.filter(pl.col("period") <= count).join(offers, on="offer", maintain_order="left")
    absent = {name: pl.lit(value) for name, value in (_ABSENT | _ABSENT_TOO).items() if name not in rows}
    return Bids(minutes, _orders(rows.with_columns(mtu_minutes=minutes, **absent), "stop" in rows), notes)


def _lines(content: bytes) -> list[str]:
    """Columns count characters, so a file that was saved again as UTF-8 must be read as that."""
    try:
        text = content.decode("utf-16" if content.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return [line for line in re.split("[\r\n]", text) if line.strip(" \x1a")]


def _fixed_width(file: File, layouts: dict[int, dict[str, tuple[int, int]]]) -> pl.DataFrame:
    label, lines = file[0], pl.DataFrame({"line": _lines(file[1])}).with_row_index("row", 1)
    length = len(lines["line"][0])
    measured = lines.with_columns(length=pl.col("line").str.len_chars())
    refuse(
        label,
        measured,
        (pl.col("length") != length) | (length not in layouts),
        f"has {{}} characters, and not {length}",
        "length",
    )
    cells = lines.select(**{name: pl.col("line").str.slice(a, b - a) for name, (a, b) in layouts[length].items()})
    return typed(label, cells, tuple(Column(name, _KINDS.get(name, NUMBER), "") for name in cells.columns))


def _orders(rows: pl.DataFrame, old_layout: bool) -> dict[str, pl.DataFrame]:
    """An offer with a fixed term or a minimum is scalable. In the old layout, one with either term is a MIC order."""
    span, blocks, rest = (
        ("period", "mtu_minutes", "price", "quantity"),
        rows.filter(pl.col("block") > 0),
        rows.filter(block=0),
    )
    conditions = pl.col("fixed_term", "variable_term", "min_quantity", "gradient_up", "gradient_down")
    is_complex = pl.any_horizontal(conditions > 0).any().over("offer")
    curves, steps = rest.filter(~is_complex), rest.filter(is_complex).with_columns(order_id=pl.format("C{}", "offer"))
    has_income = (pl.col("fixed_term") > 0) | (pl.col("variable_term") > 0)
    gradients = pl.col("gradient_up", "gradient_down")
    stops = (pl.col("stop") == "N") & (pl.col("period") <= 3) & (pl.col("side") == "sell")
    heads = steps.with_columns(
        pl.when(gradients > 0).then((gradients * 60).round(6)),  # believed to be MW a minute
        kind=pl.when(has_income & old_layout).then(pl.lit("mic")).otherwise(pl.lit("scalable")),
        stop_periods=(pl.col("period") * stops).max().over("offer"),
    ).unique("order_id", keep="first", maintain_order=True)
    names = numbered_repeats(pl.format("{}-{}-{}", "offer", "period", "step"))
    group = pl.when(pl.col("group") > 0).then(pl.format("G{}-{}", "offer", "group"))
    return {
        "curves": curves.select("zone", "side", *span, "hub", order_id=names),
        "blocks": blocks.select(
            pl.format("B{}-{}", "offer", "block").alias("block_id"),
            "zone",
            "side",
            *span,
            "min_ratio",
            "hub",
            exclusive_group=group,
        ),
        "complex_orders": heads.select(
            "order_id", "zone", "side", "kind", "fixed_term", "variable_term", gradients, "stop_periods", "hub"
        ),
        "complex_steps": steps.select("order_id", *span, "min_quantity"),
    }
