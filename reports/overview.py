"""A result in a few lines."""

import polars as pl

from market.calendar import MARKET_TIME
from market.session import Header
from market.tables.balancing import MARKET_KEY
from market.tables.results import Result
from market.tables.trading import Trading

DEMO_NOTE = "demo data, invented"
PEAK = "08:00 to 20:00 in Brussels, on every day"
IS_PEAK = pl.col("start").dt.convert_time_zone(MARKET_TIME.key).dt.hour().is_between(8, 19)


def title(header: Header) -> str:
    return f"{header.session} {header.delivery_day}" + (f" ({DEMO_NOTE})" if header.demo else "")


def in_a_line(result: Result | Trading) -> str:
    if isinstance(result, Trading):
        made = result.summary
        return f"{made.trades:,} trades for {made.traded_volume:,.1f} MWh, from {made.events:,} events"
    mean, summary = market_prices(result)["price"].to_numpy().mean(), result.summary
    return f"mean price {mean:,.2f} EUR/MWh, surplus {summary.surplus:,.2f} EUR, {summary.status}"


def virtual_zones(result: Result) -> list[str]:
    """The zones in which nothing was offered, as the hubs at the ends of a cable. Summaries leave them out."""
    if "hub_positions" not in result.tables:
        return []
    offered = pl.sum_horizontal("sold", "bought", "unsold", "unbought").sum() > 0
    zones = result["hub_positions"].group_by("zone").agg(offered=offered)
    return zones.filter(~pl.col("offered"), pl.col("offered").any())["zone"].sort().to_list()


def market_prices(result: Result) -> pl.DataFrame:
    return result["prices"].filter(~pl.col("zone").is_in(virtual_zones(result)))


def without_virtual_zones(result: Result) -> list[str]:
    """A sentence that says so, if there are any."""
    count = len(virtual_zones(result))
    return [f"Zones without orders, such as virtual hubs, are left out: {count}."] if count else []


def zone_overview(header: Header, result: Result) -> pl.DataFrame:
    """For each zone with orders: mean, lowest and highest price in EUR/MWh, and energy sold, bought and net in MWh."""
    rows = market_prices(result).join(result["net_positions"], on=["zone", "period"])
    price = pl.col("price")
    return (
        rows.group_by("zone")
        .agg(
            price.mean().alias("mean"),
            price.min().alias("min"),
            price.max().alias("max"),
            pl.sum("sold", "bought", "net_position") * header.hours,
        )
        .sort("zone")
    )


def trading_overview(header: Header, result: Trading) -> pl.DataFrame:
    """For each zone: the volume-weighted price of the trades that touch it, their number, and energy in MWh."""
    energy = result["net_positions"].group_by("zone").agg(pl.sum("sold", "bought", "net_position") * header.hours)
    trades = result["trades"].lazy().filter(pl.col("cancelled_by").is_null())
    touching = [
        trades.with_columns(zone="buy_zone"),
        trades.filter(pl.col("buy_zone") != pl.col("sell_zone")).with_columns(zone="sell_zone"),
    ]
    weight = pl.col("quantity") * pl.col("periods")
    prices = (
        pl.concat(touching).group_by("zone").agg(mean=weight.dot("price") / weight.sum(), trades=pl.len()).collect()
    )
    rows = prices.join(energy, on="zone", how="right").with_columns(pl.col("trades").fill_null(0))
    return rows.select("zone", pl.exclude("zone")).sort("zone")


def order_outcomes(result: Result) -> dict[str, int]:
    """How many blocks and complex orders ended in each status."""
    statuses = pl.concat([result["block_results"]["status"], result["complex_results"]["status"]])
    return {status: int((statuses == status).sum()) for status in ("accepted", "rejected", "paradoxically_rejected")}


def balancing_overview(result: Result) -> pl.DataFrame:
    """The day's means for each zone, product and direction."""
    rows = result["balancing_volumes"].join(result["balancing_prices"], on=[*MARKET_KEY, "period"])
    volumes = pl.col("satisfied", "unsatisfied", "procured", "shared").mean().name.suffix("_mw")
    means = rows.group_by(MARKET_KEY).agg(pl.mean("price").alias("price_eur_mwh"), volumes)
    return means.join(result["balancing_surplus"].select(*MARKET_KEY, surplus_eur="surplus"), on=MARKET_KEY).sort(
        MARKET_KEY
    )
