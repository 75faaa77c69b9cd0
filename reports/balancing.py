"""The day report's section on balancing capacity."""

import polars as pl

from market.session import Header
from market.tables.results import Result
from reports.charts import Figure, over_the_day
from reports.overview import balancing_overview
from reports.pages import Chart, Section, grid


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
