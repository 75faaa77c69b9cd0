"""The day report's section on balancing capacity."""

import polars as pl

from market.balancing_tables import MARKET_KEY
from market.results import Result
from market.session import Header
from reports.charts import Figure, over_the_day
from reports.pages import Chart, Section, grid


def balancing_overview(result: Result) -> pl.DataFrame:
    """The day's means for each zone, product and direction."""
    rows = result["balancing_volumes"].join(result["balancing_prices"], on=[*MARKET_KEY, "period"])
    volumes = pl.col("satisfied", "unsatisfied", "procured", "shared").mean().name.suffix("_mw")
    means = rows.group_by(MARKET_KEY).agg(pl.mean("price").alias("price_eur_mwh"), volumes)
    return means.join(result["balancing_surplus"].select(*MARKET_KEY, surplus_eur="surplus"), on=MARKET_KEY).sort(
        MARKET_KEY
    )


def balancing_section(header: Header, result: Result) -> Section:
    def by_product(rows: pl.DataFrame, unit: str) -> dict[str, Figure]:
        groups = rows.sort("product", "direction", descending=[False, True]).group_by(
            "product", "direction", maintain_order=True
        )
        return {" ".join(product): over_the_day(header, own, unit) for product, own in groups}

    prices = result["balancing_prices"].with_columns(subject="zone", value="price")
    border = pl.format("{} for {}", "from_zone", "to_zone")
    crossing = result["balancing_exchanges"].with_columns(subject=border, value="allocated")
    crossing = crossing.filter(pl.col("value").max().over("subject", "product", "direction") > 0)
    charts = {
        "Price by zone": by_product(prices, "EUR/MW/h"),
        "Capacity allocated to reserves": by_product(crossing, "MW"),
    }
    table = grid(balancing_overview(result), "Means over the day. A price is for one MW held for an hour.")
    return Section("Balancing capacity", [*(Chart(caption, own) for caption, own in charts.items() if own), table])
