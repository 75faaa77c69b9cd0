"""Dagster's definitions, from a factory so that the command line and the tests can supply their own parts."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from datetime import date
from typing import Any

import dagster as dg

from assets.indicators import indicator_assets
from assets.references import References
from assets.timeline import timeline
from market.calendar import MARKET_TIME, tomorrow
from operation.intake import Intake
from operation.options import Options
from operation.sources import Source
from pipelines.jobs import jobs
from pipelines.occupancy import occupying
from pipelines.schedules import schedules
from pipelines.sensors import ALERTS_ASSET, sensors
from pipelines.watchers import watchers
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
    kinds: dict[str, Any] = {"time_limit_s": float, "node_limit": int, "solution_limit": int, "admit": [str]}
    options = {
        option.name: dg.Field(kinds.get(option.name, bool), is_required=False, description=option.metadata["doc"])
        for option in fields(Options)
    }

    def intake(context: dg.InitResourceContext) -> Iterator[Intake]:
        assert context.run and context.instance
        made = Intake(store, source, Options(**context.resource_config))
        with occupying(made, context.run, context.instance):
            yield made

    partitions = delivery_days(days)
    months = dg.MonthlyPartitionsDefinition(
        FIRST_DAY.replace(day=1).isoformat(), timezone=MARKET_TIME.key, end_offset=1
    )
    return dg.Definitions(
        assets=[*timeline(partitions), *indicator_assets(partitions, months), ALERTS_ASSET],
        jobs=jobs(),
        schedules=schedules(store, source, live),
        sensors=[*sensors(store, source, live), *watchers(store, source)],
        resources={
            "intake": dg.ResourceDefinition(intake, options),
            "watcher": dg.ResourceDefinition.hardcoded_resource(watcher),
            "io_manager": dg.IOManagerDefinition(lambda _: References(store)),
        },
        # A step in a process of its own costs seconds, and references between steps are held in memory.
        executor=dg.in_process_executor,
    )
