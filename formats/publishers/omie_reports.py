"""OMIE's reports of a day: prices, capacities, and the curves as offered and as matched."""

import re
from dataclasses import dataclass
from datetime import date

import polars as pl

from formats.parsing.content import opening, plain
from formats.parsing.files import grid_of
from formats.parsing.moments import days
from formats.parsing.numbers import decimal_mark
from formats.publishers.delivery import File, read_columns, refusal, refuse, typed
from formats.publishers.omie_bids import MOST_HOURS
from market.calendar import YEARS, day_minutes
from market.tables.schema import INTEGER, NUMBER, TEXT, Column

SPAN = ("period", "mtu_minutes")
AMOUNTS = ("capacidad importacion", "ocupacion importacion", "capacidad exportacion", "ocupacion exportacion")
_WHEN = Column("periodo", TEXT, ""), Column("fecha", TEXT, "")
_CAPACITIES = (*_WHEN, Column("frontera", INTEGER, ""), *(Column(name, NUMBER, "") for name in AMOUNTS))
_CURVES = (
    *_WHEN,
    *(Column(name, TEXT, "") for name in ("pais", "side", "state")),
    *(Column(name, NUMBER, "") for name in ("quantity", "price")),
)
_ALIASES = {
    "hora": "periodo",
    "tipo oferta": "side",
    "precio compra/venta": "price",
    "ofertada (o)/casada (c)": "state",
}
_ALIASES |= {"energia compra/venta": "quantity", "potencia compra/venta": "quantity"}
_PRICES = (
    *(Column(name, INTEGER, "") for name in ("year", "month", "day")),
    Column("periodo", TEXT, ""),
    *(Column(name, NUMBER, "") for name in ("PT", "ES")),
)
_ROWS = {
    "precio marginal": "ES",
    "precio marginal en el sistema espanol": "ES",
    "precio marginal en el sistema portugues": "PT",
    "importacion de espana desde portugal": "PT to ES",
    "exportacion de espana a portugal": "ES to PT",
}
_TO_EUROS = {"eur/mwh": 1, "/mwh": 1, "cent/kwh": 10}
HIGHEST_IN_CENTS, LAST_YEAR_IN_CENTS = 18.031, 2010
Tables = dict[str, pl.DataFrame]


def _with_periods(label: str, rows: pl.DataFrame, *keys: str) -> tuple[date, pl.DataFrame]:
    """A quarter-hour is a number up to 100, or is written H1Q1. A period is there once for each of the `keys`."""
    dates = rows["date"].unique()
    if dates.len() != 1 or dates[0] is None or dates[0].year not in YEARS:
        raise refusal(label, "must have rows for one delivery day")
    written = pl.col("periodo").str.to_uppercase()
    hour, quarter = (written.str.extract(r"^H(\d{1,2})Q([1-4])$", part).cast(pl.Int64, strict=False) for part in (1, 2))
    rows = rows.with_columns(period=pl.coalesce((hour - 1) * 4 + quarter, written.cast(pl.Int64, strict=False)))
    minutes = 15 if rows.select(((pl.col("period") > MOST_HOURS) | hour.is_not_null()).any()).item() else 60
    count = day_minutes(dates[0]) // minutes
    outside = ~pl.col("period").is_between(1, count).fill_null(False)
    refuse(label, rows, outside, f"'{{}}' is not one of the day's {count} periods", "periodo")
    refuse(label, rows, ~pl.struct("period", *keys).is_first_distinct(), "period {} is repeated", "periodo")
    return dates[0], rows.with_columns(mtu_minutes=pl.lit(minutes, pl.Int64))


def _dated(file: File, columns: tuple[Column, ...]) -> pl.DataFrame:
    _refuse_intraday(file)
    rows = read_columns(file, columns, decimal=",", aliases=_ALIASES)
    return rows.with_columns(date=days(rows["fecha"], day_first=True))


def _refuse_intraday(file: File) -> None:
    if re.search("intradiario|pibc", opening(file[1])[:400] + file[0].lower()):
        raise refusal(file[0], "is of OMIE's intraday market, and only the day-ahead reports can be imported")


def capacities(file: File) -> tuple[date, pl.DataFrame]:
    return _with_periods(file[0], _dated(file, _CAPACITIES), "frontera")


def marginal_prices(file: File) -> tuple[date, Tables]:
    """`marginalpdbc`, which has a row for each period."""
    label, cells = file[0], grid_of(file[1], file[0], len).cells
    cells = cells.filter(pl.first().str.strip_chars().str.contains(r"^\d"))
    if cells.width < len(_PRICES):
        raise refusal(label, "needs a year, a month, a day, a period and two prices in each row")
    rows = typed(
        label, pl.DataFrame({column.name: each for column, each in zip(_PRICES, cells, strict=False)}), _PRICES
    )
    written = rows.select(pl.format("{}-{}-{}", "year", "month", "day")).to_series()
    day, rows = _with_periods(label, rows.with_columns(date=days(written)))
    return day, {"prices": rows.unpivot(["ES", "PT"], index=SPAN, variable_name="zone", value_name="price")}


def price_report(file: File) -> tuple[date, Tables]:
    """`INT_PBC_EV_H`, which has a row for each quantity and a column for each period."""
    _refuse_intraday(file)
    label, sheet = file[0], grid_of(file[1], file[0], lambda row: len(row) * any(_is_first(cell) for cell in row[1:2]))
    rows = [[(cell or "").strip() for cell in row] for row in sheet.cells.rows()]
    header = next((row for row in rows if len(row) > 1 and not row[0] and _is_first(row[1])), None)
    title = next((row for row in rows if len(row) > 3 and plain(row[0]).startswith(("omie", "omel")) and row[3]), None)
    named = {name: re.fullmatch(r"(.*?) ?\((.*)\)", plain(name)) for name, *_ in rows}
    wanted = [(_ROWS[found[1]], found[2], row) for row in rows if (found := named[row[0]]) and found[1] in _ROWS]
    if not any(what in ("ES", "PT") for what, _, _ in wanted):
        raise refusal(label, "has no row of 'Precio marginal'; adjustment prices and energies are no market prices")
    if header is None or title is None:
        raise refusal(label, "needs its first line, with the day in the fourth cell, and the line of periods")
    parts = []
    for what, unit, row in wanted:
        cells = pl.DataFrame({"periodo": header[1:], what: row[1:]}).filter(
            (pl.col("periodo") != "") | (pl.col(what) != "")
        )
        mark = decimal_mark(sheet, cells.select(what), None) or ","
        values = typed(label, cells, (_WHEN[0], Column(what, NUMBER, "", optional=" to " in what)), mark).drop_nulls()
        if " to " not in what and unit not in _TO_EUROS:
            raise refusal(label, f"its prices are in {unit}, and only EUR/MWh and cents a kWh are known")
        parts.append(
            values.select("row", "periodo", value=(pl.col(what) * _TO_EUROS.get(unit, 1)).round(6), what=pl.lit(what))
        )
    day, every = _with_periods(
        label, pl.concat(parts).with_columns(date=days(pl.Series([title[3]]), day_first=True)[0]), "what"
    )
    is_flow, ends = pl.col("what").str.contains(" to "), pl.col("what").str.split(" to ").list
    return day, {
        "prices": every.filter(~is_flow).select(*SPAN, zone="what", price="value"),
        "exchanges": every.filter(is_flow).select(*SPAN, from_zone=ends.first(), to_zone=ends.last(), flow="value"),
    }


def _is_first(cell: str) -> bool:
    return cell.strip().upper() in ("1", "H1Q1")


@dataclass(frozen=True)
class Curves:
    """`exports` are to France, in each period that has matched curves."""

    offered: pl.DataFrame
    exports: pl.DataFrame


def curve_steps(file: File) -> tuple[date, pl.DataFrame]:
    label, rows = file[0], _dated(file, _CURVES).with_columns(pl.col("pais", "side", "state").str.to_uppercase())
    for name, known in (("pais", ["MI", "ES", "PT"]), ("side", ["C", "V"]), ("state", ["O", "C"])):
        refuse(label, rows, ~pl.col(name).is_in(known), f"'{{}}' is not one of {', '.join(known)}", name)
    day, rows = _with_periods(label, rows, "row")
    in_cents = day.year <= LAST_YEAR_IN_CENTS and (rows["price"] <= HIGHEST_IN_CENTS).all()
    side = pl.col("side").replace({"C": "buy", "V": "sell"})
    return day, rows.select(
        *SPAN, "pais", "state", "quantity", side, (pl.col("price") * (10 if in_cents else 1)).round(6)
    )


def curves(steps: pl.DataFrame) -> Curves:
    """The exchange is the matched step with no offered twin: a purchase at the top price, or a sale at the bottom.

    Where the market splits, the flow between Spain and Portugal is such a step on both sides, and cancels out.
    """
    same, rank = [*SPAN, "pais", "side", "price"], pl.when(side="sell").then("price").otherwise(-pl.col("price"))
    steps = steps.with_columns(nth=pl.int_range(pl.len()).over(*same, "state", "quantity"), rank=rank)
    offered, matched, twin = steps.filter(state="O"), steps.filter(state="C"), [*same, "quantity", "nth"]
    unused = offered.join(matched, on=twin, how="anti").group_by(same).agg(unused=pl.max("quantity"))
    curve = [*SPAN, "pais", "side"]
    matched = matched.with_columns(
        is_first=pl.col("rank") == pl.min("rank").over(curve), is_last=pl.col("rank") == pl.max("rank").over(curve)
    )
    extra = matched.filter("is_first").join(offered, on=twin, how="anti").join(unused, on=same, how="left")
    in_part = pl.col("is_last") & (pl.col("unused") > pl.col("quantity")).fill_null(False)
    export = pl.when(side="buy").then("quantity").otherwise(-pl.col("quantity"))
    exports = extra.filter(~in_part).group_by(SPAN).agg(export=export.sum().round(6))
    known = matched.select(SPAN).unique().join(offered, on=SPAN, how="semi")
    return Curves(
        offered.select(*SPAN, "side", "price", "quantity"),
        known.join(exports, on=SPAN, how="left").fill_null(0.0).sort("period"),
    )
