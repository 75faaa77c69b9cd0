"""Grow a stored session to a future usage. The orders that this adds are invented: copies at nearby prices.

In an auction the copies share their original's volume, so that the market still meets the same demand.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from market.graph import islands
from market.monitoring.products import keeping
from market.session import Session

COPY = pl.col("copy")


def grown(session: Session, factors: Mapping[str, float]) -> Session:
    """`factors` multiply the usages that `GROWERS` names. Zones and lines do not grow by themselves."""
    random = np.random.default_rng(session.header.delivery_day.toordinal())
    for name, grow in GROWERS.items():
        if (factor := factors.get(name, 1.0)) != 1:
            session = grow(session, factor, random)
    return session


def _copies(rows: pl.DataFrame, unit: pl.Expr, factor: float, random: np.random.Generator) -> pl.DataFrame:
    """Each unit `factor` times on average. A `copy` above 0 has a `shift` between -1 and 1; `times` counts them."""
    rows = rows.with_columns(unit=unit)
    units = rows.select("unit").unique(maintain_order=True)
    times = np.diff(np.floor(np.arange(units.height + 1) * factor + 0.5)).astype(np.int64)
    units = units.with_columns(times=random.permutation(times)).filter(pl.col("times") > 0)
    units = units.with_columns(copy=pl.int_ranges("times")).explode("copy").drop_nulls("copy")
    units = units.with_columns(shift=random.uniform(-1, 1, units.height) * (units["copy"].to_numpy() > 0))
    return rows.join(units, on="unit", maintain_order="left_right")


def _renamed(*columns: str) -> pl.Expr:
    return pl.col(columns) + pl.when(COPY > 0).then(pl.format(" (copy {})", COPY)).otherwise(pl.lit(""))


def _shifted(session: Session, column: str, euros: float = 1.0) -> pl.Expr:
    zones = session["zones"]
    low, high, tick = (
        pl.col("zone").replace_strict(zones["zone"], zones[name], default=None)
        for name in ("min_price", "max_price", "price_tick")
    )
    return (
        (pl.col(column) + (pl.col("shift") * euros / tick.fill_null(1)).round() * tick.fill_null(1))
        .round(6)
        .clip(low.fill_null(-1e9), high.fill_null(1e9))
    )


def _own_columns(session: Session, table: str, rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(session[table].columns).with_columns(row=pl.int_range(1, pl.len() + 1))


def _curves(session: Session, factor: float, random: np.random.Generator) -> Session:
    """Price-taking orders are no steps to speak of, and stay as they are."""
    rows = session["curves"].join(
        session["zones"].select("zone", "min_price", "max_price"), on="zone", maintain_order="left"
    )
    takes = (pl.col("price") <= pl.col("min_price")) | (pl.col("price") >= pl.col("max_price"))
    step = pl.struct("zone", "period", "mtu_minutes", "side", "price", "price_end").rank("dense")
    copies = _copies(rows.filter(~takes), step, factor, random).with_columns(
        _renamed("order_id"),
        _shifted(session, "price"),
        _shifted(session, "price_end"),
        pl.col("quantity") / pl.col("times") / min(factor, 1),
    )
    return session.with_tables(
        curves=_own_columns(session, "curves", pl.concat([rows.filter(takes), copies], how="diagonal"))
    )


def _blocks(session: Session, factor: float, random: np.random.Generator) -> Session:
    """Blocks that links, groups or loops tie together are copied together."""
    rows, ties = session["blocks"], session.links().rows()
    for column in ("exclusive_group", "loop_id"):
        ties += rows.drop_nulls(column).select("block_id", first=pl.first("block_id").over(column)).rows()
    family = pl.col("block_id").replace(islands(rows["block_id"].unique(maintain_order=True), ties))
    copies = _copies(rows, family, factor, random)
    links = session["block_links"].join(
        copies.select("block_id", "copy").unique(maintain_order=True), on="block_id", maintain_order="left"
    )
    copies = copies.with_columns(
        _renamed("block_id", "parent_id", "exclusive_group", "loop_id"),
        _shifted(session, "price", 3),
        pl.col("quantity") / pl.col("times"),
    )
    links = _own_columns(session, "block_links", links.with_columns(_renamed("block_id", "parent_id")))
    return keeping(session.with_tables(block_links=links), "blocks", _own_columns(session, "blocks", copies))


def _complex_orders(session: Session, factor: float, random: np.random.Generator) -> Session:
    heads = _copies(session["complex_orders"], pl.col("order_id"), factor, random)
    steps = session["complex_steps"].join(
        heads.select("order_id", "zone", "copy", "times", "shift"), on="order_id", maintain_order="left_right"
    )
    steps = steps.with_columns(
        _renamed("order_id"), _shifted(session, "price", 3), pl.col("quantity", "min_quantity") / pl.col("times")
    )
    heads = heads.with_columns(
        _renamed("order_id"), pl.col("fixed_term", "gradient_up", "gradient_down") / pl.col("times")
    )
    return session.with_tables(
        complex_orders=_own_columns(session, "complex_orders", heads),
        complex_steps=_own_columns(session, "complex_steps", steps),
    )


def _elements(session: Session, factor: float, random: np.random.Generator) -> Session:
    """A copy has other PTDFs and a little more margin. No element is taken away, as that would open the domain."""
    rows = _copies(session["flow_based"], pl.col("row"), max(factor, 1), random)
    turned = [
        pl.lit(rows[name]) * (1 + 0.1 * pl.col("shift") * sign)
        for name, sign in zip(rows.columns, random.choice([-1.0, 1.0], rows.width).tolist(), strict=True)
        if name.startswith("ptdf_")
    ]
    rows = rows.with_columns(
        _renamed("cnec"), *turned, ram=pl.when(COPY > 0).then(pl.col("ram").abs() * 1.05).otherwise("ram")
    )
    return session.with_tables(flow_based=_own_columns(session, "flow_based", rows))


def _events(session: Session, factor: float, random: np.random.Generator) -> Session:
    """An order is copied with all that happens to it. Trades get other numbers, so cancellations go."""
    events, of_orders = session["events"], pl.col("order_id").is_in(pl.col("order_id").filter(action="add").implode())
    orders = events.filter(of_orders).with_columns(pl.col("zone").drop_nulls().first().over("order_id"))
    unit = pl.coalesce(
        "basket " + pl.col("basket").drop_nulls().first().over("order_id"), "order " + pl.col("order_id")
    )
    copies = _copies(orders, unit, factor, random).with_columns(
        _renamed("order_id", "basket"), _shifted(session, "price")
    )
    others = events.filter(~of_orders.fill_null(False), pl.col("action") != "cancel")
    rows = pl.concat([others, copies], how="diagonal").sort("row", maintain_order=True)
    return session.with_tables(events=_own_columns(session, "events", rows))


GROWERS = {
    "curve_steps": _curves,
    "blocks": _blocks,
    "complex_orders": _complex_orders,
    "ptdf_constraints": _elements,
    "submitted_orders": _events,
}
