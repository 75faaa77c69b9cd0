"""In a shortage, an exclusive group gives its capacity to the product that comes first, even at a cost in surplus."""

from collections.abc import Mapping

import polars as pl

from market.session import Session


def rival_blocks(session: Session) -> pl.DataFrame:
    """Of a co-optimised session: each base period of a block that has a `rival` for a later product in its group.

    A block is left out if more of it might not be wanted or not be possible: in a family or a loop, under a limit on
    procurement, or where the TSO names a price of its own.
    """
    tied = (
        pl.col("block_id").is_in(pl.concat(session.links().get_columns()).implode()) | pl.col("loop_id").is_not_null()
    )
    markets = session["balancing_markets"].select("priority", "direction", home="zone", zone="market")
    blocks = session["blocks"].filter(~tied).drop_nulls(["exclusive_group", "period"]).join(markets, on="zone")
    rivals = blocks.select("exclusive_group", "home", "direction", rival="block_id", later="priority").unique()
    wanted = session["balancing_demand"].filter(pl.col("price") >= pl.col("max_price"))
    wanted = wanted.join(session["balancing_limits"].drop_nulls("max_procured"), on=["market", "period"], how="anti")
    return (
        session.with_tables(blocks=blocks.filter(pl.col("quantity") > 0))
        .by_base_period("blocks")
        .join(rivals, on=["exclusive_group", "home", "direction"])
        .filter(pl.col("priority") < pl.col("later"))
        .join(wanted.select("period", zone="market", demand="quantity"), on=["zone", "period"], how="left")
        .select("block_id", "rival", "period", "quantity", "min_ratio", pl.col("demand").fill_null(0), market="zone")
    )


def passed_over(
    rivals: pl.DataFrame, ratio: Mapping[str, float], satisfied: Mapping[tuple[str, int], float], slack: float
) -> list[str]:
    """The blocks whose rival is accepted, though their own market lacks more than `slack` MW throughout, and could
    take them. `satisfied` is by market and base period.
    """
    fits: dict[str, bool] = {}
    for block, rival, period, quantity, least, demand, market in rivals.rows():
        if ratio[rival] > 1e-6:
            lacking, needed = demand - satisfied[market, period], (least - ratio[block]) * quantity
            fits[block] = fits.get(block, True) and lacking > slack and lacking >= needed - 1e-6
    return sorted(block for block in fits if fits[block])
