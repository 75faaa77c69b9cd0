"""The coarse curve orders that are rejected in the money, which only a capped price allows."""

from collections.abc import Mapping

import polars as pl

from market.session import Session
from market.tables.results import RESULT_TABLES
from solvers.auction.outputs.orders import IN_THE_MONEY


def paradoxical_curves(session: Session, tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    prices = tables["prices"].with_columns(capped=pl.col("price") != pl.col("price_unclipped"))
    if not prices["capped"].any():
        return pl.DataFrame(schema=RESULT_TABLES["paradoxical_curves"].schema)
    orders = session["curves"].filter(~pl.col("pun"), pl.col("zone").is_in(prices.filter("capped")["zone"].implode()))
    spans = session.with_tables(orders=orders.select("row", "zone", "period", "mtu_minutes")).by_base_period("orders")
    seen = spans.join(prices, on=["zone", "period"]).sort("row", "period").group_by("row")
    rows = orders.join(seen.agg(pl.col("capped").any(), paid=pl.mean("price")), on="row").filter("capped")
    rows = rows.join(tables["curve_results"], on="row").with_columns(rejected=pl.col("quantity") - pl.col("accepted"))
    rise = (pl.col("price_end").fill_null(pl.col("price")) - pl.col("price")) * pl.col("accepted") / pl.col("quantity")
    sign = pl.when(pl.col("side") == "sell").then(1).otherwise(-1)
    rows = rows.filter(pl.col("rejected") > 1e-6).with_columns(
        delta_price=sign * (pl.col("paid") - pl.col("price") - rise)
    )
    return rows.filter(pl.col("delta_price") > IN_THE_MONEY)
