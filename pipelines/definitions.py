"""Dagster's definitions, from a factory so that the command line and the tests can supply their own parts."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import date

import dagster as dg

from assets.indicators import indicator_assets
from assets.references import References
from assets.timeline import timeline
from market.calendar import MARKET_TIME, tomorrow
from operation.intake import Intake
from operation.options import Options
from operation.sources import Source
from pipelines.jobs import jobs
from pipelines.schedules import schedules
from pipelines.sensors import ALERTS_ASSET, sensors
from solvers.progress import Watcher
from sql.store import Store

FIRST_DAY = date(2014, 2, 5)  # the first delivery day of the north-west European price coupling


def delivery_days(including: Sequence[date] = ()) -> dg.DailyPartitionsDefinition:
    """Every day up to tomorrow, stretched to any that are asked for."""
    beyond = (max([tomorrow(), *including]) - tomorrow()).days
    first = min([FIRST_DAY, *including]).isoformat()
    return dg.DailyPartitionsDefinition(start_date=first, timezone=MARKET_TIME.key, end_offset=2 + beyond)


def build_definitions(
    store: Store, source: Source, days: Sequence[date] = (), watcher: Watcher | None = None, live: bool = False
) -> dg.Definitions:
    """With `live`, the schedules and the inbox sensor start out switched on."""
    kinds = {"time_limit_s": float, "node_limit": int, "solution_limit": int}
    options = {
        option.name: dg.Field(kinds.get(option.name, bool), is_required=False, description=option.metadata["doc"])
        for option in fields(Options)
    }
    partitions = delivery_days(days)
    months = dg.MonthlyPartitionsDefinition(
        FIRST_DAY.replace(day=1).isoformat(), timezone=MARKET_TIME.key, end_offset=1
    )
    return dg.Definitions(
        assets=[*timeline(partitions), *indicator_assets(partitions, months), ALERTS_ASSET],
        jobs=jobs(),
        schedules=schedules(store, source, live),
        sensors=sensors(store, source, live),
        resources={
            "intake": dg.ResourceDefinition(lambda run: Intake(store, source, Options(**run.resource_config)), options),
            "watcher": dg.ResourceDefinition.hardcoded_resource(watcher),
            "io_manager": dg.IOManagerDefinition(lambda _: References(store)),
        },
        # A step in a process of its own costs seconds, and references between steps are held in memory.
        executor=dg.in_process_executor,
    )
