"""The five data sets and their indicators as assets, with their checks, the history's file and the month's reports.

A month's partition is the assessment made in that month. The sets share their days, so one step makes them all.
"""

import warnings
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import dagster as dg
import polars as pl

from assets import metadata
from expectations.data_sets import INDICATOR_CHECKS, SET_CHECKS
from market.monitoring.datasets import (
    DISTANT_FUTURE,
    NEAR_FUTURE,
    RECENT,
    ROLLING,
    THE_FIVE,
    THIS_MONTH,
    WHOLE_YEAR,
    DataSet,
    months_before,
)
from market.monitoring.outcomes import Monitoring
from market.monitoring.verdicts import headline
from monitoring.reporting import with_history_file, write_yearly_reports
from monitoring.sets import Exclusions
from monitoring.site import refresh_site
from monitoring.state import monitor
from operation.intake import Intake
from operation.reporting import site_of
from reports.monitoring import coverage_in_words
from reports.verdicts import withheld
from sql.database import FILE

GROUP, REPORTS, DATABASE = "monitoring", "monthly_indicators", "history_database"
SETS = {name: f"{name.replace(' ', '_')}_set" for name in THE_FIVE}
FIGURES = {name: f"{name.replace(' ', '_')}_indicators" for name in THE_FIVE}
OF_A_MONTH = [*(assets[name] for name in THE_FIVE for assets in (SETS, FIGURES)), DATABASE, REPORTS]
_ABOUT = {
    RECENT: "The stored days of the K months before.",
    ROLLING: "The stored days of the thirteen months before.",
    WHOLE_YEAR: "The stored days of last year, and of the complete years before it.",
    NEAR_FUTURE: "Next year: stored days, grown to its anticipated usage.",
    DISTANT_FUTURE: "The third year from now, likewise.",
}


class DataSets(dg.Config):
    without_clock_changes: bool = False
    without_decoupled_days: bool = False

    def exclusions(self) -> Exclusions:
        return Exclusions(self.without_clock_changes, self.without_decoupled_days)


def not_waiting_for(asset: str) -> dg.AssetDep:
    """A month is assessed while most of its own days are still to come."""
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        mapping = dg.TimeWindowPartitionMapping(allow_nonexistent_upstream_partitions=True)
    return dg.AssetDep(asset, partition_mapping=mapping)


def monthly_assets(months: dg.PartitionsDefinition, daily: str) -> dg.AssetsDefinition:
    checks = [
        metadata.check_spec(check, assets[name], text, months)
        for assets, described in ((SETS, SET_CHECKS), (FIGURES, INDICATOR_CHECKS))
        for name in THE_FIVE
        for check, text in described.items()
    ]
    checks.append(metadata.check_spec("thresholds", REPORTS, "No verdict is a breach, and some are met.", months))

    @dg.multi_asset(name=REPORTS, specs=list(_specs(daily)), check_specs=checks, partitions_def=months, can_subset=True)
    def assess_month(
        context: dg.AssetExecutionContext, config: DataSets, intake: dg.ResourceParam[Intake]
    ) -> Iterator[Any]:
        store, as_of = intake.store, date.fromisoformat(context.partition_key)
        wanted = {key.path[0] for key in context.selected_asset_keys}
        so_far = DataSet(THIS_MONTH, as_of, months_before(as_of, -1) - timedelta(1))
        state = monitor(store, as_of, config.exclusions(), {}, so_far)
        shown = {asset: _of_set(state, name) for name, asset in SETS.items()}
        shown |= {asset: _of_figures(state, name) for name, asset in FIGURES.items()}
        if wanted & {DATABASE, REPORTS}:
            state = with_history_file(store, state)
            shown[DATABASE] = {"file": dg.MetadataValue.path(store.root / FILE)}
        if REPORTS in wanted:
            pages = write_yearly_reports(state, site_of(store) / f"{as_of:%Y-%m}", site_of(store))
            shown[REPORTS] = metadata.page(store, refresh_site(store), "site")
            for name, path in pages.items():
                shown[REPORTS] |= metadata.page(store, path, f"{name} report")
            shown[REPORTS] |= {"verdict": headline(state.verdicts), "coverage": " ".join(coverage_in_words(state))}
            shown[REPORTS] |= {"SDAC in the recent set": shown[FIGURES[RECENT]]["SDAC"]}
        for asset in (asset for asset in OF_A_MONTH if asset in wanted):
            yield dg.MaterializeResult(asset_key=asset, metadata=shown[asset])
        yield from (
            each
            for each in _results(state)
            if dg.AssetCheckKey(each.asset_key, each.check_name) in context.selected_asset_check_keys
        )

    return assess_month


def _specs(daily: str) -> Iterator[dg.AssetSpec]:
    def spec(name: str, text: str, *deps: str | dg.AssetDep, kind: str = "duckdb") -> dg.AssetSpec:
        return dg.AssetSpec(name, deps=deps, description=text, group_name=GROUP, kinds={kind}, skippable=True)

    for name in THE_FIVE:
        if name in (NEAR_FUTURE, DISTANT_FUTURE):
            yield spec(SETS[name], _ABOUT[name], SETS[WHOLE_YEAR], SETS[ROLLING], FIGURES[RECENT])
            solved: str | dg.AssetDep = "scalability_assessment"
        else:
            yield spec(SETS[name], _ABOUT[name], not_waiting_for(daily))
            solved = not_waiting_for("rerun_indicators")
        yield spec(FIGURES[name], f"Annex 3's and 4's indicators over the {name} set.", SETS[name], solved)
    yield spec(DATABASE, f"`{FILE}`: results, sets and indicators as tables.", *FIGURES.values())
    text = "The verdicts, with the monitoring, scalability and incident reports."
    yield spec(REPORTS, text, DATABASE, not_waiting_for(daily), not_waiting_for("rerun_indicators"), kind="plotly")


def _of_set(state: Monitoring, name: str) -> dict[str, Any]:
    window = next(each for each in state.sets if each.name == name)
    days = state.tables["data_sets"].filter(data_set=name).group_by("session", maintain_order=True).len()
    return {"from": str(window.first), "to": str(window.last)} | {f"{each} days": count for each, count in days.rows()}


def _of_figures(state: Monitoring, name: str) -> dict[str, Any]:
    rows = state.tables["indicators"].filter(data_set=name).drop_nulls("mean")
    return {
        session: metadata.table(rows.filter(session=session).select("indicator", "unit", pl.col("mean").round(6)))
        for session in dict.fromkeys(["SDAC", *rows["session"]])
    }


def _results(state: Monitoring) -> Iterator[Any]:
    for of_indicators, assets, checks in ((False, SETS, SET_CHECKS), (True, FIGURES, INDICATOR_CHECKS)):
        for name, check in ((name, check) for name in THE_FIVE for check in checks):
            own = [f for f in state.failures if (f.data_set, f.of_indicators, f.check) == (name, of_indicators, check)]
            unmet = {"unmet": " ".join(map(withheld, own))} if own else {}
            yield dg.AssetCheckResult(asset_key=assets[name], check_name=check, passed=not own, metadata=unmet)
    breaches = " ".join(f"{alert.session}: {alert.message}" for alert in state.breaches)
    yield dg.AssetCheckResult(
        asset_key=REPORTS,
        check_name="thresholds",
        passed=not state.breaches and any(each.met for each in state.verdicts),
        metadata={"verdict": headline(state.verdicts), "breaches": breaches},
        severity=dg.AssetCheckSeverity.WARN,
    )
