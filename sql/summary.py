"""The `summary` view: one row for each published session."""

from datetime import datetime

import polars as pl

from market.calendar import day_start
from market.results import Summary
from market.schema import INTEGER, MOMENT, NUMBER, TEXT, Column, Table
from market.session import Header

SUMMARY = Table(
    "summary",
    "One row for each published session.",
    (
        Column("revision", INTEGER, "Number of the publication, from 1."),
        Column("published_at", MOMENT, "When it was published."),
        Column("day_start", MOMENT, "The start of period 1."),
        Column("mtu_minutes", INTEGER, "Base resolution."),
        Column("periods", INTEGER, "Base periods in the day."),
        Column("status", TEXT, "`optimal` if the bound is within 1 EUR or 1e-9 of the surplus, else `feasible`."),
        Column("surplus", NUMBER, "Bid value of buys, less bid cost of sells, fixed terms and tariffs, EUR."),
        Column("upper_bound", NUMBER, "Proved: no valid result has a higher surplus, EUR."),
        Column("first_solution_surplus", NUMBER, "Surplus of the first valid solution, EUR."),
        Column("time_to_first_solution_s", NUMBER, "Seconds to it, reading the input included."),
        Column("nodes", INTEGER, "Nodes evaluated. As `--node-limit`, it repeats the result."),
        Column("solutions", INTEGER, "Valid solutions, each better than the last."),
        Column("stopped_by", TEXT, "What ended the search."),
        Column("traded_volume", NUMBER, "Accepted sells, MWh."),
    ),
)


def summary_row(header: Header, summary: Summary, revision: int, published_at: datetime) -> pl.DataFrame:
    values = summary.as_dict() | {"revision": revision, "published_at": published_at}
    values |= {
        "day_start": day_start(header.delivery_day),
        "mtu_minutes": header.mtu_minutes,
        "periods": header.periods,
    }
    return pl.DataFrame({name: [values[name]] for name in SUMMARY.schema}, SUMMARY.schema)
