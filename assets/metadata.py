"""What the assets and their checks show in the UI."""

import warnings
from pathlib import Path
from typing import Any

import dagster as dg
import polars as pl

from expectations.suites import Finding, unmet
from market.faults import Fault
from market.incidents import Incident
from market.session import Header, Session
from market.settings import Settings
from market.tables.results import Result
from market.tables.schema import Table
from market.tables.trading import Trading
from operation.reporting import SITE_ROUTE, site_of
from reports.overview import DEMO_NOTE, market_prices, order_outcomes, trading_overview, zone_overview
from sql.store import Store

LISTED = 200
_PLACE = ("file", "row", "column", "cause")
_ENERGY = {name: f"{name.replace('_', ' ')} (MWh)" for name in ("sold", "bought", "net_position")}


def table(frame: pl.DataFrame) -> dg.TableMetadataValue:
    """A table rather than Markdown, so that users' text stays text."""
    schema = dg.TableSchema(
        [dg.TableColumn(name, "float" if kind.is_float() else "string") for name, kind in frame.schema.items()]
    )
    return dg.MetadataValue.table([dg.TableRecord(row) for row in frame.head(LISTED).to_dicts()], schema)


def page(store: Store, path: Path, name: str = "report") -> dict[str, Any]:
    """A page of the site: its file, and its address under `coupling ui`."""
    address = f"{SITE_ROUTE}/{path.relative_to(site_of(store)).as_posix()}"
    return {name: dg.MetadataValue.path(path), f"open the {name}": dg.MetadataValue.url(address)}


def origin(header: Header) -> dict[str, Any]:
    return {"data": DEMO_NOTE if header.demo else "from the inbox"}


def of_input(session: Session, tables: tuple[Table, ...]) -> dict[str, Any]:
    rows = {f"rows of {t.name}": session[t.name].height for t in tables if session[t.name].height}
    return (
        origin(session.header) | {"periods": session.header.periods, "MTU (minutes)": session.header.mtu_minutes} | rows
    )


def of_result(header: Header, result: Result | Trading) -> dict[str, Any]:
    if isinstance(result, Trading):
        zones = trading_overview(header, result).with_columns(pl.col(pl.Float64).round(2))
        units = {"mean": "mean (EUR/MWh)"} | _ENERGY
        volume = {"trades": result.summary.trades, "traded volume (MWh)": round(result.summary.traded_volume, 1)}
        return origin(header) | volume | {"zones": table(zones.rename(units))}
    zones = zone_overview(header, result).with_columns(pl.col(pl.Float64).round(2))
    prices = market_prices(result)["price"].to_numpy()
    units = {name: f"{name} (EUR/MWh)" for name in ("mean", "min", "max")} | _ENERGY
    return origin(header) | {
        "mean price (EUR/MWh)": round(float(prices.mean()), 2),
        "lowest price (EUR/MWh)": round(float(prices.min()), 2),
        "highest price (EUR/MWh)": round(float(prices.max()), 2),
        "traded volume (MWh)": round(result.summary.traded_volume or 0.0, 1),
        "zones": table(zones.rename(units)),
    }


def of_incidents(incidents: tuple[Incident, ...]) -> dict[str, Any]:
    return {"degraded": bool(incidents)} | ({"incidents": table(pl.DataFrame(incidents))} if incidents else {})


def of_search(result: Result | Trading) -> dict[str, Any]:
    if isinstance(result, Trading):
        timings = {f"{name.replace('_', ' ')} (s)": seconds for name, seconds in result.summary.timings_s.items()}
        return {
            "events": result.summary.events,
            "rejected": result.summary.rejected,
            **result.summary.counts,
            **timings,
        }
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


def of_verdict(header: Header, valid: bool, settings: Settings, seconds: float) -> dict[str, Any]:
    return origin(header) | {
        "valid": valid,
        "price tolerance (EUR/MWh)": settings.price_tolerance,
        "volume tolerance (MW)": settings.volume_tolerance,
        "validation time (s)": round(seconds, 3),
    }


def check_spec(
    name: str, asset: str, description: str, partitions: dg.PartitionsDefinition, blocking: bool = False
) -> dg.AssetCheckSpec:
    """A check with a result for each of its asset's partitions."""
    with warnings.catch_warnings(action="ignore", category=dg.PreviewWarning):
        return dg.AssetCheckSpec(
            name, asset=asset, description=description, blocking=blocking, partitions_def=partitions
        )


def contract_check(asset: str, faults: list[Fault], warnings: tuple[str, ...] = ()) -> dg.AssetCheckResult:
    listed: dict[str, Any] = {"faults": len(faults)}
    if faults:
        listed["where"] = table(
            pl.DataFrame([{name: getattr(f, name) for name in _PLACE} for f in faults], infer_schema_length=None)
        )
    if warnings:
        listed["warnings"] = table(pl.DataFrame({"warning": warnings}))
    return dg.AssetCheckResult(asset_key=asset, check_name="contracts", passed=not faults, metadata=listed)


def plausibility_check(asset: str, findings: list[Finding], name: str = "plausibility") -> dg.AssetCheckResult:
    rows = [{"expected": f.meaning, "exceptions": f.unexpected, "such as": "; ".join(f.examples)} for f in findings]
    failed = unmet(findings)
    return dg.AssetCheckResult(
        asset_key=asset,
        check_name=name,
        passed=not failed,
        severity=dg.AssetCheckSeverity.WARN,
        metadata={"expectations": table(pl.DataFrame(rows))} | ({"unmet": failed} if failed else {}),
    )
