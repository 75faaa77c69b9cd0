"""The assets of monitoring: each day's indicators and report, the re-runs, and the future sets solved."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import dagster as dg

from assets import metadata
from assets.data_sets import GROUP, DataSets, monthly_assets, not_waiting_for
from assets.steps import Names
from market.monitoring.datasets import RECENT
from market.session import AUCTIONS, SESSION_NAMES
from monitoring.reporting import write_study
from monitoring.site import refresh_site
from monitoring.state import figures_as_of
from monitoring.studies.reruns import rerun_day
from monitoring.studies.sample import Plan, Sample
from monitoring.studies.scalability import assess_scalability
from operation.alerting import RUN
from operation.comparing import compare_day
from operation.intake import Intake
from operation.reporting import day_report_path, site_of, write_day_report
from sql.alerts import Alerts
from sql.indicators.daily import indicator_files

BY_COMMAND = "coupling/command"
OF_A_DAY = ("daily_indicators", "day_report", "published_comparison")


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
        yield dg.MaterializeResult(asset_key=OF_A_DAY[1], metadata=metadata.page(store, page))
        Alerts(store).close(["service"], day, RUN)
        compared: dict[str, Any] = {}
        for session, words, report in compare_day(intake, day):
            compared |= {session: words} | (metadata.page(store, report, f"{session} report") if report else {})
        if BY_COMMAND not in context.run.tags:  # the command does it once, after all its days
            refresh_site(store)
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

    @dg.asset(deps=[not_waiting_for(OF_A_DAY[0])], partitions_def=months, group_name=GROUP, kinds={"python"})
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
            page = write_study(study, site_of(store) / f"{as_of:%Y-%m}", f"scalability-{session}", site_of(store))
            shown |= {session: study.finding} | metadata.page(store, page, f"{session} report")
        return dg.MaterializeResult(metadata=shown)

    return [end_of_day, rerun_indicators, monthly_assets(months, OF_A_DAY[0]), scalability_assessment]
