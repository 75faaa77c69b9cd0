"""A zone's local view: what an order without limit, entered there, would meet.

Each side of each contract is swept for real and then rolled back, so no capacity counts twice within it. The view
shows prices and volumes alone, and of an iceberg only the clip that is on show.
"""

from collections.abc import Iterable

import numpy as np
import polars as pl

from market.tables.trading import LOCAL_VIEW
from solvers.continuous.exchange import Exchange
from solvers.continuous.kernel.entry_point import Command
from solvers.continuous.kernel.layout import BUY, ENDLESS, SELL, UNIT, State

Level = tuple[str, float, float]  # side, price and quantity


def view_from(exchange: Exchange, name: str) -> pl.DataFrame:
    zone, contracts = exchange.network.zone_numbers[name], exchange.market.contracts
    rows = [
        (int(contracts["first"][number]) + 1, int(contracts["width"][number]), bool(contracts["size"][number]), *level)
        for number in traded_in(exchange, zone)
        for level in levels(exchange, zone, number)
    ]
    rank = pl.when(pl.col("side") == "sell").then("price").otherwise(-pl.col("price"))
    return pl.DataFrame(rows, LOCAL_VIEW.schema, orient="row").sort(
        "period", "periods", "block", "side", rank, "quantity"
    )


def traded_in(exchange: Exchange, number: int) -> Iterable[int]:
    """The contracts that are open in a zone."""
    zone, contracts = exchange.market.zones[number], exchange.market.contracts[: exchange.counters["contracts"]]
    is_open = (exchange.counters["now"] < contracts["start"] - zone["lead"]) & (zone["halted"] == 0)
    fits = (contracts["first"] % zone["width"] == 0) & (contracts["width"] % zone["width"] == 0)
    return np.flatnonzero(is_open & fits).tolist()


def levels(exchange: Exchange, zone: int, contract: int, depth: int = ENDLESS) -> list[Level]:
    """The best `depth` prices on each side. Orders at one price are merged, unless they are blocks."""
    market, counters, probe = exchange.market, exchange.counters, exchange.market.books.orders[-1]
    trades, moves, limits = int(counters["trades"]), int(counters["moves"]), market.zones[zone]
    found: dict[tuple[str, int, int], int] = {}
    counters["depth"], counters["saving"], is_block = depth, True, market.contracts["size"][contract] > 0
    try:
        for side, shown, key in ((SELL, "buy", limits["min_price"]), (BUY, "sell", -limits["max_price"])):
            probe["contract"], probe["zone"], probe["side"], probe["key"] = contract, zone, side, key
            probe["remaining"], probe["shown"], probe["state"] = ENDLESS, ENDLESS, State.PENDING
            try:
                exchange.call_kernel(Command.SWEEP, len(market.books.orders) - 1)
                for index, (price, toll, bought, sold, *_) in enumerate(exchange.trades[trades:].tolist()):
                    level = shown, price + toll if side == BUY else price - toll, index * is_block
                    found[level] = found.get(level, 0) + (bought if side == BUY else sold)
            finally:
                exchange.call_kernel(Command.ROLL_BACK, trades, moves)
    finally:
        counters["depth"] = counters["saving"] = 0
    return [(side, price / UNIT, amount / UNIT) for (side, price, _), amount in found.items()]
