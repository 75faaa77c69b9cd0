"""The jobs: a whole day, each session on its own, and live post-coupling."""

from datetime import date
from typing import Any

import dagster as dg

from assets.indicators import OF_A_DAY
from assets.steps import Names
from market.calendar import now
from market.faults import BadInput
from market.incidents import Alert
from market.session import CONTINUOUS, SESSION_NAMES
from operation.intake import Intake
from operation.post_coupling import write_closed_periods
from sql.alerts import Alerts

JOB, POST_COUPLING, RERUNS, MONITORING = "delivery_day", "post_coupling", "reruns", "monitoring"
LIVE_TAG = "coupling/live"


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
        Alerts(intake.store).raise_once(Alert("contract", day, CONTINUOUS, str(error), intake.is_demo))
        raise dg.Failure(str(error), allow_retries=False) from None


@dg.job(name=POST_COUPLING)
def post_coupling() -> None:
    """Positions, exchanges and shipping data for each period whose gate has closed."""
    closed_periods()


def jobs() -> list[Any]:
    every = [name for session in SESSION_NAMES for name in Names(session).all]
    return [
        dg.define_asset_job(JOB, [*every, *OF_A_DAY], description="The whole timeline of one delivery day."),
        *(
            dg.define_asset_job(name.lower(), [*Names(name).all, *OF_A_DAY], description=f"{name} alone.")
            for name in SESSION_NAMES
        ),
        post_coupling,
        dg.define_asset_job(RERUNS, "rerun_indicators", description="Each auction of a day, solved twice more."),
        dg.define_asset_job(MONITORING, "monthly_indicators", description="The indicators and reports as of a month."),
        dg.define_asset_job("scalability", "scalability_assessment", description="The future sets, solved."),
    ]
