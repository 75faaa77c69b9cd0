"""What each hub traded. This is the only part of the auction that sees who sent an order, and it runs last."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from market.session import Session
from solvers.auction.model.grid import Grid
from solvers.auction.numerics.arrays import Floats
from solvers.scheduling.hubs import every_hub

VOLUMES = ("sold", "bought", "unsold", "unbought")


def hub_volumes(
    session: Session, grid: Grid, tables: Mapping[str, pl.DataFrame]
) -> tuple[pl.DataFrame, dict[str, Floats]]:
    """The hubs, and each of `VOLUMES` as an array by hub and period."""
    orders = _orders(session, tables).with_columns(pl.col("hub").fill_null(pl.col("zone")))
    # Whole billionths of a MW add up to the same sum in any order.
    taken, offered = ((pl.col(name) * 1e9).round().cast(pl.Int128) for name in ("accepted", "quantity"))
    sums = orders.group_by("zone", "hub", "side", "period", "mtu_minutes").agg(taken.sum(), offered.sum())
    hubs = every_hub(session, sums.select("zone", "hub").unique())
    sums = sums.join(hubs.select("zone", "hub", "number"), on=["zone", "hub"])
    sums = (
        session.with_tables(sums=sums)
        .by_base_period("sums")
        .group_by("number", "side", "period")
        .agg(pl.sum("accepted", "quantity"))
    )
    volumes = {name: np.zeros((hubs.height, grid.periods)) for name in VOLUMES}
    for side, matched, unmatched in (("sell", "sold", "unsold"), ("buy", "bought", "unbought")):
        rows = sums.filter(side=side)
        place = rows["number"].to_numpy(), rows["period"].to_numpy() - 1
        volumes[matched][place] = rows["accepted"].cast(pl.Float64).to_numpy() / 1e9
        volumes[unmatched][place] = (rows["quantity"] - rows["accepted"]).cast(pl.Float64).to_numpy() / 1e9
    return hubs, volumes


def _orders(session: Session, tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Every order's offered and accepted MW. A rejected flexible order has no period, so it counts in none."""
    columns = ("zone", "hub", "side", "period", "mtu_minutes", "quantity", "accepted")
    curves = session["curves"].with_columns(tables["curve_results"]["accepted"])
    steps = session["complex_steps"].with_columns(tables["complex_step_results"]["accepted"])
    steps = steps.join(session["complex_orders"].select("order_id", "zone", "hub", "side"), on="order_id")
    blocks = session["blocks"].join(tables["block_results"].select("block_id", "ratio", chosen="period"), on="block_id")
    blocks = blocks.with_columns(period=pl.coalesce("period", "chosen"), accepted=pl.col("quantity") * pl.col("ratio"))
    return pl.concat([part.select(columns) for part in (curves, steps, blocks.drop_nulls("period"))])
