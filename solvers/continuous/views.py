"""A zone's local view: what an order without limit, entered there, would meet.

Each side of each contract is swept for real and then rolled back, so no capacity counts twice within it. The view
shows prices and volumes alone, and of an iceberg only the clip that is on show.
"""

import numpy as np
import polars as pl

from market.tables.trading import LOCAL_VIEW
from solvers.continuous.exchange import Exchange
from solvers.continuous.kernel.entry_point import Command
from solvers.continuous.kernel.layout import BUY, ENDLESS, SELL, UNIT, State


def view_from(exchange: Exchange, name: str) -> pl.DataFrame:
    market, counters, number = exchange.market, exchange.counters, exchange.network.zone_numbers[name]
    zone, contracts, probe = market.zones[number], market.contracts, market.books.orders[-1]
    is_open = (counters["now"] < contracts["start"] - zone["lead"]) & (zone["halted"] == 0)
    fits = (contracts["first"] % zone["width"] == 0) & (contracts["width"] % zone["width"] == 0)
    trades, moves, rows = int(counters["trades"]), int(counters["moves"]), []
    counters["viewing"], counters["saved"] = True, 0
    for index in np.flatnonzero(is_open & fits):
        first, width, size = contracts[["first", "width", "size"]][index].item()
        for side, shown, key in ((SELL, "buy", zone["min_price"]), (BUY, "sell", -zone["max_price"])):
            probe["contract"], probe["zone"], probe["side"], probe["key"] = index, number, side, key
            probe["remaining"], probe["shown"], probe["state"] = ENDLESS, ENDLESS, State.PENDING
            exchange.call_kernel(Command.SWEEP, len(market.books.orders) - 1)
            for price, toll, bought, sold in exchange.trades[trades:][["price", "toll", "bought", "sold"]].tolist():
                landed, amount = (price + toll, bought) if side == BUY else (price - toll, sold)
                rows.append((first + 1, width, size > 0, shown, landed / UNIT, amount / UNIT))
            exchange.call_kernel(Command.ROLL_BACK, trades, moves)
    view = pl.DataFrame(rows, LOCAL_VIEW.schema, orient="row")
    level = "period", "periods", "block", "side", "price"
    merged = view.filter(~pl.col("block")).group_by(level).agg(pl.sum("quantity").round(6))
    rank = pl.when(pl.col("side") == "sell").then("price").otherwise(-pl.col("price"))
    return pl.concat([merged, view.filter("block")]).sort(*level[:-1], rank, "quantity")
