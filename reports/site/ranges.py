"""The day-ahead prices of a range of days: history, duration curves, spreads, convergence and negative hours."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from market.calendar import MARKET_TIME
from reports.charts import Figure, figure, label
from reports.overview import IS_PEAK, PEAK
from reports.pages import Chart, Links, Page, Section, grid

SAME_PRICE, MOST_POINTS = 0.005, 25_000
_PRICE, _HOURS = pl.col("price"), pl.col("hours")


def range_report(title: str, prices: pl.DataFrame, borders: pl.DataFrame, demo: bool, days: Mapping[str, str]) -> Page:
    """`prices` has `delivery_day`, `zone`, `start`, `hours` and `price`. `days` are links to their pages."""
    prices, count = prices.sort("zone", "start"), prices["delivery_day"].n_unique()
    zones = prices.group_by("zone", maintain_order=True).agg(
        base_eur_mwh=_mean(_PRICE),
        peak_eur_mwh=_mean(_PRICE, IS_PEAK),
        lowest_eur_mwh=_PRICE.min(),
        highest_eur_mwh=_PRICE.max(),
        negative_hours=_HOURS.filter(_PRICE < -SAME_PRICE).sum(),
    )
    daily = prices.group_by("zone", "delivery_day", maintain_order=True).agg(
        base_eur_mwh=_mean(_PRICE), negative_hours=_HOURS.filter(_PRICE < -SAME_PRICE).sum()
    )
    spreads, everywhere = _spreads(prices, borders), _convergence(prices)
    history = {"Daily base price": _by_zone(daily.select("zone", x="delivery_day", y="base_eur_mwh"), "EUR/MWh")}
    if prices.height <= MOST_POINTS:
        clock = pl.col("start").dt.convert_time_zone(MARKET_TIME.key).dt.strftime("%Y-%m-%d %H:%M")
        history = {"Every period": _by_zone(prices.select("zone", x=clock, y="price"), "EUR/MWh", "lines")} | history
    negative = daily.filter(pl.col("negative_hours") > 0).select("zone", x="delivery_day", y="negative_hours")
    converged = _by_zone(
        everywhere.select(zone=pl.lit("One price everywhere"), x="delivery_day", y="percent"), "% of the day"
    )
    sections = [
        Section(
            "Prices",
            [
                grid(zones, f"Peak is {PEAK}."),
                Chart("Price history", history),
                *([Links("Days:", days)] if days else []),
            ],
        ),
        Section(
            "Duration curves", [Chart("The share of the time with a price at least so high", {"": _durations(prices)})]
        ),
        Section("Spreads", [grid(spreads, "The second zone's price less the first's.", "No two zones have a border.")]),
        Section("Convergence", [Chart("Periods in which all zones have one price, to the cent", {"": converged})]),
        Section(
            "Negative hours",
            [
                Chart("Hours with a price below zero", {"": _by_zone(negative, "Hours", "markers")})
                if negative.height
                else "No price was below zero."
            ],
        ),
    ]
    first, last = prices.select(pl.min("delivery_day").alias("first"), pl.max("delivery_day")).row(0)
    lead = f"The day-ahead auction on {count:,} stored day{'s' * (count > 1)}, from {first} to {last}."
    return Page(
        title, lead, demo, sections, {"zones": zones, "days": daily, "spreads": spreads, "convergence": everywhere}
    )


def _mean(value: pl.Expr, among: pl.Expr | None = None) -> pl.Expr:
    weight = _HOURS if among is None else _HOURS * among
    return (value.cast(pl.Float64).dot(weight) / weight.sum()).fill_nan(None)


def _by_zone(rows: pl.DataFrame, unit: str, mode: str = "lines+markers") -> Figure:
    traces = [
        {"name": label(zone), "mode": mode, "x": own["x"].cast(str).to_list(), "y": own["y"].round(2).to_list()}
        | {"marker": {"size": 8 if mode == "markers" else 4}, "line": {"width": 1.5}}
        for (zone,), own in rows.group_by("zone", maintain_order=True)
    ]
    return figure(traces, {"type": "date"}, unit, showlegend=True)


def _durations(prices: pl.DataFrame) -> Figure:
    shares, traces = np.linspace(0, 1, 201), []
    for (zone,), own in prices.sort("zone", -_PRICE).group_by("zone", maintain_order=True):
        reached = (own["hours"].cum_sum() / own["hours"].sum()).to_numpy()
        levels = own["price"].round(2).gather(np.minimum(np.searchsorted(reached, shares), own.height - 1))
        traces.append({"name": label(zone), "mode": "lines", "x0": 0, "dx": 0.5, "y": levels.to_list()})
    return figure(traces, "% of the time", "EUR/MWh", showlegend=True)


def _spreads(prices: pl.DataFrame, borders: pl.DataFrame) -> pl.DataFrame:
    ends = pl.col("from_zone", "to_zone")
    pairs = borders.select(zone=pl.min_horizontal(ends), neighbour=pl.max_horizontal(ends)).unique()
    others = prices.select("start", neighbour="zone", other="price")
    spread = pl.col("other") - _PRICE
    return (
        prices.join(pairs, on="zone")
        .join(others, on=["neighbour", "start"])
        .group_by("zone", "neighbour")
        .agg(
            mean_eur_mwh=_mean(spread),
            mean_size_eur_mwh=_mean(spread.abs()),
            largest_size_eur_mwh=spread.abs().max(),
            same_price_percent=100 * _mean(spread.abs() <= SAME_PRICE),
        )
        .sort(-pl.col("mean_size_eur_mwh"), "zone", "neighbour")
    )


def _convergence(prices: pl.DataFrame) -> pl.DataFrame:
    periods = prices.group_by("delivery_day", "start", "hours").agg(same=_PRICE.max() - _PRICE.min() <= SAME_PRICE)
    return periods.group_by("delivery_day").agg(percent=100 * _mean(pl.col("same"))).sort("delivery_day")
