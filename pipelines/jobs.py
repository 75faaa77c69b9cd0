"""The jobs: a whole day, each session on its own, live post-coupling, and the notices ahead of an intraday auction."""

from datetime import date
from typing import Any

import dagster as dg

from assets.data_sets import OF_A_MONTH
from assets.indicators import BY_COMMAND, OF_A_DAY
from assets.steps import Names
from market.calendar import now
from market.faults import BadInput
from market.incidents import Alert
from market.session import CONTINUOUS, SESSION_NAMES
from operation.alerting import raise_alert
from operation.intake import Intake
from operation.notices import write_notice
from operation.post_coupling import write_closed_periods

JOB, POST_COUPLING, RERUNS, MONITORING = "delivery_day", "post_coupling", "reruns", "monitoring"
NOTICE = "auction_notice"
LIVE_TAG, INBOX_TAG, COMMAND_TAG, PARTITION = "coupling/live", "coupling/inbox", BY_COMMAND, "dagster/partition"
FROM_THE_START = {"dagster/retry_strategy": "ALL_STEPS"}  # what is published already is passed over anyway


def run_config(**options: Any) -> dict[str, Any]:
    """`options` are those of `operation.options.Options`."""
    return {"resources": {"intake": {"config": {name: value for name, value in options.items() if value is not None}}}}


class ClosingDay(dg.Config):
    delivery_day: str


@dg.op
def closed_periods(context: dg.OpExecutionContext, config: ClosingDay, intake: dg.ResourceParam[Intake]) -> None:
    day = date.fromisoformat(config.delivery_day)
    try:
        context.log.info(f"Written for periods {write_closed_periods(intake, day, now())}")
    except BadInput as error:
        raise_alert(intake.store, Alert("contract", day, CONTINUOUS, str(error), intake.is_demo))
        raise dg.Failure(str(error), allow_retries=False) from None


@dg.job(name=POST_COUPLING)
def post_coupling() -> None:
    """Positions, exchanges and shipping data for each period whose gate has closed."""
    closed_periods()


class Notice(dg.Config):
    delivery_day: str
    session: str
    notice: str


@dg.op
def notice(context: dg.OpExecutionContext, config: Notice, intake: dg.ResourceParam[Intake]) -> None:
    day = date.fromisoformat(config.delivery_day)
    try:
        context.log.info(f"Written to {write_notice(intake, day, config.session, config.notice)}")
    except BadInput as error:
        message = f"Its {config.notice} could not be published ahead.\n{error}"
        raise_alert(intake.store, Alert("contract", day, config.session, message, intake.is_demo))
        raise dg.Failure(str(error), allow_retries=False) from None


@dg.job(name=NOTICE)
def auction_notice() -> None:
    """The allocations at the suspension of continuous trading, or the capacities of the auction that follows."""
    notice()


def jobs() -> list[Any]:
    every = [name for session in SESSION_NAMES for name in Names(session).all]
    return [
        dg.define_asset_job(JOB, [*every, *OF_A_DAY], description="The whole timeline of one delivery day."),
        *(
            dg.define_asset_job(name.lower(), [*Names(name).all, *OF_A_DAY], description=f"{name} alone.")
            for name in SESSION_NAMES
        ),
        post_coupling,
        auction_notice,
        dg.define_asset_job(RERUNS, "rerun_indicators", description="Each auction of a day, solved twice more."),
        dg.define_asset_job(
            MONITORING, OF_A_MONTH, description="The sets, their indicators and the reports as of a month."
        ),
        dg.define_asset_job("scalability", "scalability_assessment", description="The future sets, solved."),
    ]
