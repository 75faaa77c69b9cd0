"""Why a zone's balancing capacity has its prices in a period, told from the input and result tables."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from market.session import Session
from market.tables.balancing import BORDER_KEY, MARKET_KEY
from market.tables.results import Result
from market.transforms.co_optimisation import routed

SAME_PRICE = 1e-3
SOME_MW = 1e-2
Row = dict[str, Any]


def explain_balancing(session: Session, result: Result, zone: str, period: int) -> list[str]:
    """Nothing, if the zone has no market for it."""
    if "balancing_prices" not in result.tables:
        return []
    markets = result["balancing_prices"].join(result["balancing_volumes"], on=[*MARKET_KEY, "period"])
    markets, told = markets.filter(period=period).sort(MARKET_KEY), []
    prices = {row[:3]: row[3] for row in markets.select(*MARKET_KEY, "price").rows()}
    for market in markets.filter(zone=zone).to_dicts():
        told.append(
            f"{market['product']} {market['direction']}: {market['price']:,.2f} EUR/MW/h,"
            f" for {market['satisfied']:,.1f} MW of demand, with {market['procured']:,.1f} MW procured here."
        )
        causes = [*_own(session, result, market), *_borders(session, result, market, prices)]
        if market["substituted"] > SOME_MW:
            causes.append(f"aFRR stands in for {market['substituted']:,.1f} MW, which ties this price to its own.")
        told += [
            f"  {cause}" for cause in causes or ["No offer or demand is at this price: it is the lowest that fits."]
        ]
    return told


def _own(session: Session, result: Result, market: Row) -> Iterator[str]:
    price, own = market["price"], {key: market[key] for key in MARKET_KEY}
    covers = pl.col("period") == (market["period"] - 1) * session.header.mtu_minutes // pl.col("mtu_minutes") + 1
    if market["unsatisfied"] > SOME_MW:
        yield f"{market['unsatisfied']:,.1f} MW of demand are unsatisfied, so the price is at least what the TSO bid."
    offers = session["balancing_orders"].filter(covers, **own)
    if offers.height:
        offers = offers.join(result["balancing_order_results"], on="row").filter(pl.col("accepted") > SOME_MW)
    for offer in offers.sort("price", "row", descending=[True, False]).to_dicts():
        name = f"offer '{offer['order_id']}'" if offer["order_id"] else f"balancing_orders row {offer['row']}"
        holds = f"{name} holds {offer['accepted']:,.1f} of {offer['quantity']:,.1f} MW at {offer['price']:,.2f}"
        if abs(price - offer["price"]) <= SAME_PRICE:
            yield f"The last accepted offer is at this price: {holds}."
        elif offer["order_id"] in session["order_links"]["order_id"]:
            yield f"A link ties it to other orders: {holds}, and earns {price - offer['price']:+,.2f} on top."
    blocks = session["balancing_blocks"].filter(covers, **own)
    if blocks.height:
        blocks = blocks.join(result["balancing_block_results"], on="block_id").filter(pl.col("ratio") > 0)
        for block in blocks.filter(pl.col("delta_price").abs() <= SAME_PRICE).sort("block_id").to_dicts():
            yield f"Block '{block['block_id']}' needs a mean of {block['price']:,.2f} to make no loss."


def _borders(session: Session, result: Result, market: Row, prices: dict[Any, float]) -> Iterator[str]:
    zone, kind = market["zone"], {key: market[key] for key in ("product", "direction")}
    if session["balancing_borders"].is_empty():
        return
    borders = result["balancing_exchanges"].filter(period=market["period"], **kind).join(routed(session), on=BORDER_KEY)
    for border in borders.filter(pl.any_horizontal(pl.col("from_zone", "to_zone") == zone)).sort(BORDER_KEY).to_dicts():
        provider, receiver = border["from_zone"], border["to_zone"]
        there, here = (prices[end, *kind.values()] for end in (provider, receiver))
        if border["exchanged"] > SOME_MW:
            way = f"line '{border['line']}'" if border["line"] else f"the margins of region '{border['region']}'"
            if abs(here - there) <= SAME_PRICE:
                cause = "There is room, so the two prices are one."
            elif border["max_exchange"] is not None and border["exchanged"] >= border["max_exchange"] - SOME_MW:
                cause = "That is the border's limit."
            else:
                cause = f"The {here - there:,.2f} between them is what a MW of {way} is worth to energy, or to its cap."
            yield f"{provider} ({there:,.2f}) holds {border['exchanged']:,.1f} MW for {receiver} ({here:,.2f}). {cause}"
        if border["shared"] > SOME_MW and receiver == zone:
            yield f"{provider} shares {border['shared']:,.1f} MW of its own reserves, which need not be bought."
