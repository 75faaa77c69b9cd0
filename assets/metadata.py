"""What the assets and their checks show in the UI."""

from typing import Any

import dagster as dg
import polars as pl

from expectations.suites import Finding
from market.faults import Fault
from market.results import Result
from market.schema import Table
from market.session import Header, Session
from market.settings import Settings
from reports.overview import DEMO_NOTE, order_outcomes, zone_overview
from solvers.validation.verdict import Verdict

LISTED = 200


def table(frame: pl.DataFrame) -> dg.TableMetadataValue:
    """A table rather than Markdown, so that users' text stays text."""
    schema = dg.TableSchema(
        [dg.TableColumn(name, "float" if kind.is_float() else "string") for name, kind in frame.schema.items()]
    )
    return dg.MetadataValue.table([dg.TableRecord(row) for row in frame.head(LISTED).to_dicts()], schema)


def origin(header: Header) -> dict[str, Any]:
    return {"data": DEMO_NOTE if header.demo else "from the inbox"}


def of_input(session: Session, tables: tuple[Table, ...]) -> dict[str, Any]:
    rows = {f"rows of {t.name}": session[t.name].height for t in tables if session[t.name].height}
    return (
        origin(session.header) | {"periods": session.header.periods, "MTU (minutes)": session.header.mtu_minutes} | rows
    )


def of_prices(header: Header, result: Result) -> dict[str, Any]:
    zones = zone_overview(header, result).with_columns(pl.col(pl.Float64).round(2))
    prices = result["prices"]["price"].to_numpy()
    units = {name: f"{name} (EUR/MWh)" for name in ("mean", "min", "max")}
    units |= {name: f"{name.replace('_', ' ')} (MWh)" for name in ("sold", "bought", "net_position")}
    return origin(header) | {
        "mean price (EUR/MWh)": round(float(prices.mean()), 2),
        "lowest price (EUR/MWh)": round(float(prices.min()), 2),
        "highest price (EUR/MWh)": round(float(prices.max()), 2),
        "traded volume (MWh)": round(result.summary.traded_volume or 0.0, 1),
        "zones": table(zones.rename(units)),
    }


def of_search(result: Result) -> dict[str, Any]:
    summary = result.summary
    return {
        "status": summary.status,
        "surplus (EUR)": round(summary.surplus, 2),
        "gap to the bound (EUR)": round(summary.upper_bound - summary.surplus, 2),
        "time to first solution (s)": summary.time_to_first_solution_s,
        "calculation time (s)": summary.timings_s["total"],
        "nodes": summary.nodes,
        "stopped by": summary.stopped_by,
        **{f"orders {status.replace('_', ' ')}": count for status, count in order_outcomes(result).items()},
    }


def of_verdict(header: Header, verdict: Verdict, settings: Settings, seconds: float) -> dict[str, Any]:
    return origin(header) | {
        "valid": verdict.valid,
        "recomputed surplus (EUR)": verdict.surplus and round(verdict.surplus, 2),
        "price tolerance (EUR/MWh)": settings.price_tolerance,
        "volume tolerance (MW)": settings.volume_tolerance,
        "validation time (s)": round(seconds, 3),
    }


def contract_check(asset: str, faults: list[Fault], warnings: tuple[str, ...] = ()) -> dg.AssetCheckResult:
    listed: dict[str, Any] = {"faults": len(faults)}
    if faults:
        listed["where"] = table(pl.DataFrame(faults, infer_schema_length=None).select("file", "row", "column", "cause"))
    if warnings:
        listed["warnings"] = table(pl.DataFrame({"warning": warnings}))
    return dg.AssetCheckResult(asset_key=asset, check_name="contracts", passed=not faults, metadata=listed)


def plausibility_check(asset: str, findings: list[Finding]) -> dg.AssetCheckResult:
    rows = [{"expected": f.meaning, "exceptions": f.unexpected, "such as": "; ".join(f.examples)} for f in findings]
    unmet = [f"{f.meaning}, but not {', '.join(f.examples)}" for f in findings if f.unexpected]
    return dg.AssetCheckResult(
        asset_key=asset,
        check_name="plausibility",
        passed=not unmet,
        severity=dg.AssetCheckSeverity.WARN,
        metadata={"expectations": table(pl.DataFrame(rows))}
        | ({"unmet": "Expected: " + "; ".join(unmet)} if unmet else {}),
    )
