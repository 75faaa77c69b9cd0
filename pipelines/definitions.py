"""Dagster's definitions, from a factory so that the command line and the tests can supply their own parts."""

from collections.abc import Sequence
from datetime import date

import dagster as dg

from assets.auction import Auction
from assets.references import References
from assets.sources import Source
from market.calendar import MARKET_TIME, tomorrow
from solvers.progress import Watcher
from sql.store import Store

JOB = "delivery_day"
FIRST_DAY = date(2014, 2, 5)  # the first delivery day of the north-west European price coupling


def delivery_days(including: Sequence[date] = ()) -> dg.DailyPartitionsDefinition:
    """Every day up to tomorrow, stretched to any that are asked for."""
    beyond = (max([tomorrow(), *including]) - tomorrow()).days
    first = min([FIRST_DAY, *including]).isoformat()
    return dg.DailyPartitionsDefinition(start_date=first, timezone=MARKET_TIME.key, end_offset=2 + beyond)


def build_definitions(
    store: Store, source: Source, days: Sequence[date] = (), watcher: Watcher | None = None
) -> dg.Definitions:
    assets = Auction("SDAC", "day_ahead", delivery_days(days)).assets()
    given = {"store": store, "source": source, "watcher": watcher}
    return dg.Definitions(
        assets=assets,
        jobs=[dg.define_asset_job(JOB, dg.AssetSelection.all(), description="The whole timeline of one delivery day.")],
        resources={
            **{name: dg.ResourceDefinition.hardcoded_resource(value) for name, value in given.items()},
            "io_manager": dg.IOManagerDefinition(lambda _: References(store)),
        },
        # A step in a process of its own costs seconds, and references between steps are held in memory.
        executor=dg.in_process_executor,
    )
