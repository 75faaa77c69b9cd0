"""The assets of monitoring: each day's indicators and report, the re-runs, and each month's reports."""

import warnings
from collections.abc import Iterator
from datetime import date
from typing import Any

import dagster as dg
import polars as pl

from assets import metadata
from assets.steps import Names
from market.monitoring.datasets import RECENT
from market.session import AUCTIONS, SESSION_NAMES
from monitoring.reporting import write_study, write_yearly_reports
from monitoring.sets import Exclusions
from monitoring.state import figures_as_of, monitor
from monitoring.studies.reruns import rerun_day
from monitoring.studies.sample import Plan, Sample
from monitoring.studies.scalability import assess_scalability
from operation.alerting import RUN
from operation.comparing import compare_day
from operation.intake import Intake
from operation.reporting import day_report_path, write_day_report
from reports.monitoring import coverage_in_words
from sql.alerts import Alerts
from sql.indicators.daily import indicator_files

OF_A_DAY = ("daily_indicators", "day_report", "published_comparison")
GROUP = "monitoring"


class DataSets(dg.Config):
    without_clock_changes: bool = False
    without_decoupled_days: bool = False

    def exclusions(self) -> Exclusions:
        return Exclusions(self.without_clock_changes, self.without_decoupled_days)


def indicator_assets(days: dg.PartitionsDefinition, months: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    """A month's partition is the assessment made in that month, on the months before it."""
    published = [Names(name).publication for name in SESSION_NAMES]

    @dg.multi_asset(
        specs=[
            dg.AssetSpec(name, deps=published, description=text, group_name=GROUP, kinds={kind})
            for name, text, kind in zip(
                OF_A_DAY,
                (
                    "Annex 3's and 4's indicators of the day's sessions.",
                    "Prices, curves, flows, blocks and the search.",
                    "The results beside what the input's published/ folders hold.",
                ),
                ("duckdb", "plotly", "plotly"),
                strict=True,
            )
        ],
        partitions_def=days,
    )
    def end_of_day(context: dg.AssetExecutionContext, intake: dg.ResourceParam[Intake]) -> Iterator[Any]:
        store, day = intake.store, date.fromisoformat(context.partition_key)
        page = write_day_report(store, day, day_report_path(store, day).parent)
        table = dg.MetadataValue.path(indicator_files(store, [day])[0])
        yield dg.MaterializeResult(asset_key=OF_A_DAY[0], metadata={"table": table})
        yield dg.MaterializeResult(asset_key=OF_A_DAY[1], metadata={"report": dg.MetadataValue.path(page)})
        Alerts(store).close(["service"], day, RUN)
        compared: dict[str, Any] = {}
        for session, words, report in compare_day(intake, day):
            compared |= {session: words} | ({f"{session} report": dg.MetadataValue.path(report)} if report else {})
        yield dg.MaterializeResult(
            asset_key=OF_A_DAY[2], metadata=compared or {"nothing to do": "no published figures"}
        )

    @dg.asset(deps=published[: len(AUCTIONS)], partitions_def=days, group_name=GROUP, kinds={"python"})
    def rerun_indicators(context: dg.AssetExecutionContext, intake: dg.ResourceParam[Intake]) -> dg.MaterializeResult:
        """The surplus gain after T more minutes, and repeatability, from solving each auction twice more."""
        found = rerun_day(intake.store, date.fromisoformat(context.partition_key))
        if not found:
            raise dg.Failure(f"No auction of {context.partition_key} is published.", allow_retries=False)
        return dg.MaterializeResult(
            metadata={f"{name} {key}": value for name, own in found.items() for key, value in own.items()}
        )

    @dg.asset(
        deps=[_not_waiting_for(OF_A_DAY[0]), _not_waiting_for("rerun_indicators")],
        partitions_def=months,
        group_name=GROUP,
        kinds={"duckdb", "plotly"},
        check_specs=[metadata.check_spec("thresholds", "monthly_indicators", "x, y, z and the usage ranges.", months)],
    )
    def monthly_indicators(
        context: dg.AssetExecutionContext, config: DataSets, intake: dg.ResourceParam[Intake]
    ) -> dg.MaterializeResult:
        """Every indicator over the data sets, with the monitoring, scalability and incident reports."""
        as_of = date.fromisoformat(context.partition_key)
        state = monitor(intake.store, as_of, config.exclusions(), {})
        pages = write_yearly_reports(state, intake.store.root / "reports" / f"{as_of:%Y-%m}")
        shown: dict[str, Any] = {f"{name} report": dg.MetadataValue.path(path) for name, path in pages.items()}
        recent = (
            state.tables["indicators"]
            .filter(data_set=RECENT, session="SDAC")
            .select("indicator", "unit", pl.col("mean").round(6))
        )
        shown |= {"coverage": " ".join(coverage_in_words(state)), "SDAC in the recent set": metadata.table(recent)}
        breaches = {"breaches": " ".join(f"{alert.session}: {alert.message}" for alert in state.breaches)}
        check = dg.AssetCheckResult(passed=not state.breaches, metadata=breaches, severity=dg.AssetCheckSeverity.WARN)
        return dg.MaterializeResult(metadata=shown, check_results=[check])

    @dg.asset(deps=[_not_waiting_for(OF_A_DAY[0])], partitions_def=months, group_name=GROUP, kinds={"python"})
    def scalability_assessment(
        context: dg.AssetExecutionContext, config: DataSets, intake: dg.ResourceParam[Intake]
    ) -> dg.MaterializeResult:
        """The future sets of each session that has recent days, solved, and the usage ranges that follow."""
        store, as_of = intake.store, date.fromisoformat(context.partition_key)
        shown: dict[str, Any] = {}
        recent = figures_as_of(store, as_of, config.exclusions())
        for session in [name for name in SESSION_NAMES if recent.days(RECENT, name)] or SESSION_NAMES[:1]:
            study = assess_scalability(
                Sample(store, Plan(as_of, session, without=config.exclusions()), context.log.info)
            )
            page = write_study(study, store.root / "reports" / f"{as_of:%Y-%m}", f"scalability-{session}")
            shown |= {session: study.finding, f"{session} report": dg.MetadataValue.path(page)}
        return dg.MaterializeResult(metadata=shown)

    return [end_of_day, rerun_indicators, monthly_indicators, scalability_assessment]


def _not_waiting_for(asset: str) -> dg.AssetDep:
    """A month is assessed while most of its own days are still to come."""
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        mapping = dg.TimeWindowPartitionMapping(allow_nonexistent_upstream_partitions=True)
    return dg.AssetDep(asset, partition_mapping=mapping)
