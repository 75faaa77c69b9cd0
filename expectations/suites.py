"""Great Expectations suites on a day as a whole. They warn of what is legal but implausible.

Great Expectations takes seconds to import and reads only pandas, so it is imported late and sees day-level aggregates.
"""

import os
from dataclasses import dataclass
from functools import cache
from typing import Any

import polars as pl

from market.session import Session
from market.tables.results import Result
from market.transforms.delivery_window import own_periods


@dataclass(frozen=True)
class Range:
    """An expectation: in every row, `column` lies between two values."""

    column: str
    low: float | None
    high: float | None
    meaning: str


@dataclass(frozen=True)
class Finding:
    """One expectation's outcome, with the places that do not meet it."""

    meaning: str
    unexpected: int
    examples: list[str]


SUITES = {
    "orders": (
        Range("supply", 1e-9, None, "every period has sell orders"),
        Range("demand", 1e-9, None, "every period has buy orders"),
        Range("reserve", 0, None, "supply and imports cover the price-taking demand"),
        Range("supply_to_median", 0.2, 5, "a period's supply is within a factor of five of the day's median"),
        Range("demand_to_median", 0.2, 5, "a period's demand is within a factor of five of the day's median"),
    ),
    "capacities": (
        Range("best_capacity", 1e-9, None, "every line and region has some capacity during the day"),
        Range("largest_capacity", None, 50_000, "no capacity or margin exceeds 50 GW"),
        Range("least_margin", 0, None, "no network element is overloaded before the auction"),
        Range("largest_ptdf", None, 1, "no PTDF exceeds 1"),
    ),
    "result": (
        Range("curtailed", None, 0.01, "no price-taking order is curtailed"),
        Range("to_limit", 0.005, None, "no price is at its limit"),
    ),
}


def expect_orders(session: Session) -> list[Finding]:
    """By period, over all zones."""
    steps = session["complex_steps"].join(session["complex_orders"].select("order_id", "zone", "side"), on="order_id")
    columns = "zone", "side", "period", "mtu_minutes", "price", "quantity"
    orders = pl.concat(
        part.select(columns) for part in (session["curves"], session["blocks"].drop_nulls("period"), steps)
    )
    sells, quantity = pl.col("side") == "sell", pl.col("quantity")
    offered = (
        orders.join(session["zones"].select("zone", "max_price"), on="zone")
        .group_by("period", "mtu_minutes")
        .agg(
            supply=quantity.filter(sells).sum(),
            demand=quantity.filter(~sells).sum(),
            needed=quantity.filter(~sells, pl.col("price") >= pl.col("max_price")).sum(),
        )
    )
    parts = [
        pl.DataFrame({"period": own_periods(session.header)}),
        session.with_tables(offered=offered).by_base_period("offered").drop("mtu_minutes"),
        session.by_base_period("fixed_exchanges").select("period", needed="export"),
    ]
    day = pl.concat(parts, how="diagonal").group_by("period").sum().sort("period")
    if 0 < 2 * (traded := day.filter(pl.col("supply") + pl.col("demand") > 0)).height < day.height:
        day = traded  # a study of a few periods, and no day with gaps
    return run_suite(
        "orders",
        day.with_columns(
            (pl.col("supply", "demand") / pl.col("supply", "demand").median()).fill_nan(1).name.suffix("_to_median"),
            place=pl.format("period {}", "period"),
            reserve=pl.col("supply") - pl.col("needed"),
        ),
    )


def expect_capacities(session: Session) -> list[Finding]:
    """By line and by region."""
    either = pl.max_horizontal("forward", "backward")
    lines = (
        session["capacities"]
        .group_by(place=pl.format("line {}", "line"))
        .agg(best_capacity=either.max(), largest_capacity=either.max())
    )
    ptdf = pl.max_horizontal(pl.lit(0.0), pl.col("^ptdf_.*$").abs())
    elements = session["flow_based"].with_columns(ptdf=ptdf).group_by(place=pl.format("region {}", "region"))
    ram = pl.col("ram")
    regions = elements.agg(
        best_capacity=ram.max(), largest_capacity=ram.max(), least_margin=ram.min(), largest_ptdf=pl.max("ptdf")
    )
    return run_suite("capacities", pl.concat([lines, regions], how="diagonal").fill_null(0.0).sort("place"))


def expect_result(session: Session, result: Result) -> list[Finding]:
    """By zone."""
    rows = result["prices"].join(result["net_positions"], on=["zone", "period"]).join(session["zones"], on="zone")
    zones = rows.group_by(place=pl.format("zone {}", "zone")).agg(
        curtailed=(pl.col("curtailed_demand") + pl.col("curtailed_supply")).max(),
        to_limit=pl.min_horizontal(pl.col("price") - pl.col("min_price"), pl.col("max_price") - pl.col("price")).min(),
    )
    return run_suite("result", zones.sort("place"))


@cache
def private_context() -> Any:
    """A context that writes no file and sends no analytics."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.enable_analytics(False)
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    return context


@cache
def _batches() -> Any:
    return (
        private_context()
        .data_sources.add_pandas("day")
        .add_dataframe_asset("day")
        .add_batch_definition_whole_dataframe("day")
    )


def run_suite(name: str, day: pl.DataFrame, expected: tuple[Range, ...] = ()) -> list[Finding]:
    """`day` has a `place` column that names each row."""
    outcomes = unexpected_rows(name, day, expected or SUITES[name]).items()
    return [Finding(each.meaning, len(rows), day["place"].gather(rows[:5]).to_list()) for each, rows in outcomes]


def unexpected_rows(name: str, day: pl.DataFrame, expected: tuple[Range, ...]) -> dict[Range, list[int]]:
    ranges = {wanted.column: wanted for wanted in expected}
    # A range check passes over missing values, so they must not get this far.
    if day.select(pl.any_horizontal(pl.col(list(ranges)).fill_nan(None).is_null()).any()).item():
        raise ValueError(f"the aggregates of the {name} suite have gaps")
    batch = _batches().get_batch(batch_parameters={"dataframe": day.to_pandas()})
    import great_expectations as gx

    between = gx.expectations.ExpectColumnValuesToBeBetween
    suite = gx.ExpectationSuite(
        name, [between(column=r.column, min_value=r.low, max_value=r.high) for r in ranges.values()]
    )
    found = {}
    for outcome in batch.validate(suite, result_format="COMPLETE").results:
        # Its own errors come back as failed expectations, which would pass for bad data.
        if "unexpected_index_list" not in outcome.result:
            raise RuntimeError(f"Great Expectations failed on the {name} suite: {outcome.exception_info}")
        found[outcome.expectation_config.kwargs["column"]] = outcome.result["unexpected_index_list"]
    return {wanted: found[column] for column, wanted in ranges.items()}


def unmet(findings: list[Finding]) -> str:
    """In words; empty if every expectation is met."""
    failed = [f"{f.meaning}, but not {', '.join(f.examples)}" for f in findings if f.unexpected]
    return "Expected: " + "; ".join(failed) if failed else ""
