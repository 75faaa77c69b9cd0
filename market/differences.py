"""What differs between two results of one auction. Each `change` is the `scenario` less the `base`."""

from collections.abc import Mapping

import polars as pl

from market.session import Header
from market.tables.results import RESULT_TABLES, Result

Differences = dict[str, pl.DataFrame]
SHARES = ("consumer_surplus", "producer_surplus", "congestion_income", "outside_trade", "surplus")
SAME_RATIO = 1e-6


def differences(header: Header, base: Result, scenario: Result, successors: Mapping[str, str]) -> Differences:
    """Tables of prices, flows, volumes, surplus, blocks and totals.

    `successors` gives each zone that was merged away its new zone. It has that zone's price, and its volumes and its
    surplus count with it.
    """
    before, after = ({name: _table(result, name) for name in RESULT_TABLES} for result in (base, scenario))
    heirs = pl.DataFrame({"old": list(successors), "zone": list(successors.values())}, {"old": str, "zone": str})
    after["prices"] = pl.concat(
        [after["prices"], after["prices"].join(heirs, on="zone").with_columns(zone="old").drop("old")]
    )

    def by_zone(tables: Differences, name: str, columns: tuple[str, ...], kind: str, times: float = 1) -> pl.DataFrame:
        rows = tables[name].group_by(pl.col("zone").replace(dict(successors))).agg(pl.sum(*columns) * times)
        return rows.unpivot(index="zone", variable_name=kind)

    volumes = ("sold", "bought", "net_position")
    sides = [
        {
            "prices": tables["prices"].select("zone", "period", value="price"),
            "flows": tables["flows"].select("line", "period", value="flow"),
            "volumes": by_zone(tables, "net_positions", volumes, "volume", header.hours),
            "surplus": by_zone(tables, "zone_surplus", SHARES, "share"),
            "blocks": pl.concat(
                [
                    tables["block_results"].select(order="block_id", value="ratio"),
                    tables["complex_results"].select(
                        order="order_id", value=pl.col("status").eq("accepted").cast(float)
                    ),
                ]
            ),
        }
        for tables in (before, after)
    ]
    found = {name: _side_by_side(sides[0][name], sides[1][name]) for name in sides[0]}
    found["blocks"] = found["blocks"].filter(
        (pl.col("base").fill_null(0) - pl.col("scenario").fill_null(0)).abs() > SAME_RATIO
    )
    totals: dict[str, float] = {"base": base.summary.surplus, "scenario": scenario.summary.surplus}
    totals |= {"change": totals["scenario"] - totals["base"], "hours": header.hours}
    totals |= {
        f"{name}_gap": max(each.upper_bound - each.surplus, 0.0)
        for name, each in (("base", base.summary), ("scenario", scenario.summary))
    }
    found["totals"] = pl.DataFrame([totals], dict.fromkeys(totals, pl.Float64))
    return {
        name: rows.select(pl.lit(header.delivery_day).alias("delivery_day"), pl.all()) for name, rows in found.items()
    }


def _table(result: Result, name: str) -> pl.DataFrame:
    """Someone else's result may lack a table, or some columns."""
    empty = pl.DataFrame(schema=RESULT_TABLES[name].schema)
    return pl.concat([empty, result.tables.get(name, empty)], how="diagonal_relaxed")


def _side_by_side(base: pl.DataFrame, scenario: pl.DataFrame) -> pl.DataFrame:
    keys = [name for name in base.columns if name != "value"]
    rows = base.rename({"value": "base"}).join(
        scenario.rename({"value": "scenario"}), on=keys, how="full", coalesce=True
    )
    return rows.with_columns(change=pl.col("scenario") - pl.col("base")).sort(keys)


def surplus_in_words(totals: pl.DataFrame) -> str:
    """The optimum of each side lies up to its gap above its surplus, which bounds the true change."""
    change, base_gap, gap = totals.select(pl.sum("change", "base_gap", "scenario_gap")).row(0)
    said, low, high = f"The surplus changes by {change + 0.0:+,.2f} EUR.", change - base_gap, change + gap
    if high - low < 0.01:
        return said
    span = f"between {low:+,.2f} and {high:+,.2f} EUR"
    if low <= 0 <= high:
        return f"{said} That is within the solutions' gaps, so it may be no real difference: the true one lies {span}."
    return f"{said} Given the solutions' gaps, the true change lies {span}."
