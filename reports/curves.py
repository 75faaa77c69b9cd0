"""A zone's supply and demand in one period, drawn so that they cross at its price."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from market.session import Session
from market.tables.results import Result
from reports.charts import Figure, clock, figure

POINTS = 120


def curve_figures(session: Session, result: Result) -> Iterator[tuple[str, Figure]]:
    """For each zone, the dearest and the cheapest of the periods in which it has curve orders of its own MTU."""
    header, own = session.header, session["zones"].select("zone", "mtu_minutes")
    orders = (
        session["curves"]
        .with_columns(result["curve_results"]["accepted"])
        .join(own, on=["zone", "mtu_minutes"], how="semi")
    )
    orders = orders.with_columns(period=(pl.col("period") - 1) * (pl.col("mtu_minutes") // header.mtu_minutes) + 1)
    cleared = (
        result["prices"]
        .join(result["net_positions"], on=["zone", "period"])
        .join(orders, on=["zone", "period"], how="semi")
    )
    price = pl.col("price")
    extremes = cleared.sort("zone", "period").filter(
        (price == price.max().over("zone")) | (price == price.min().over("zone"))
    )
    extremes = extremes.unique(["zone", "price"], keep="first").sort("zone", -price)
    chosen = orders.join(extremes, on=["zone", "period"], how="semi").partition_by("zone", "period", as_dict=True)
    for point in extremes.iter_rows(named=True):
        name = f"{header.session}, {point['zone']}, {clock(header, point['period'])} at {point['price']:,.2f} EUR/MWh"
        yield name, _crossing(chosen[point["zone"], point["period"]], point)


def _crossing(orders: pl.DataFrame, point: dict[str, Any]) -> Figure:
    """What is not a curve order of this period counts as given: blocks, complex and coarser orders, and exchanges."""
    volume, price, traces = max(point["sold"], point["bought"]), point["price"], []
    for side, sign, name in (("sell", 1, "Supply, with imports"), ("buy", -1, "Demand, with exports")):
        own = orders.filter(side=side)
        start, end = sign * own["price"].to_numpy(), sign * own["price_end"].fill_null(own["price"]).to_numpy()
        corners = np.unique(np.concatenate([start, end, [sign * price]]))
        nearest = corners[np.argsort(np.abs(corners - sign * price), kind="stable")[:POINTS]]
        corners = np.unique(np.concatenate([nearest, corners[:: -(-len(corners) // POINTS)], corners[-1:]]))
        prices = (corners[:, None] + [-1e-6, 1e-6]).ravel()
        shares = np.clip((prices[:, None] - start) / np.maximum(end - start, 1e-9), 0, 1)
        megawatts = shares @ own["quantity"].to_numpy() + volume - own["accepted"].to_numpy().sum()
        traces.append(
            {"name": name, "mode": "lines", "x": megawatts.round(1).tolist(), "y": (sign * prices).round(2).tolist()}
        )
    marker = {"color": "#1d2733", "size": 9}
    traces.append(
        {"name": "Cleared", "mode": "markers", "x": [round(volume, 1)], "y": [round(price, 2)], "marker": marker}
    )
    reach = max(abs(price), 60)
    return figure(
        traces, "Volume (MW)", {"title": {"text": "EUR/MWh"}, "range": [price - 1.3 * reach, price + 1.3 * reach]}
    )
