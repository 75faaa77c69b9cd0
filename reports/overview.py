"""A result in a few lines."""

import polars as pl

from market.results import Result
from market.session import Header

DEMO_NOTE = "demo data, invented"


def title(header: Header) -> str:
    return f"{header.session} {header.delivery_day}" + (f" ({DEMO_NOTE})" if header.demo else "")


def zone_overview(header: Header, result: Result) -> pl.DataFrame:
    """For each zone: mean, lowest and highest price in EUR/MWh, and energy sold, bought and net in MWh."""
    rows = result["prices"].join(result["net_positions"], on=["zone", "period"])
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


def order_outcomes(result: Result) -> dict[str, int]:
    """How many blocks and complex orders ended in each status."""
    statuses = pl.concat([result["block_results"]["status"], result["complex_results"]["status"]])
    return {status: int((statuses == status).sum()) for status in ("accepted", "rejected", "paradoxically_rejected")}
