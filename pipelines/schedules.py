"""The timetable as schedules. Dagster's own partitioned schedules would pick the wrong day for IDA3."""

import os
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import product

import dagster as dg

from market.calendar import MARKET_TIME, tomorrow
from market.session import AUCTIONS, CONTINUOUS, DAY_AHEAD, SESSION_NAMES, Header
from market.settings import dates_of_change, settings_for
from market.timetable import moment, parts
from operation.notices import notice_times
from operation.post_coupling import EVERY_MIN, days_closing
from operation.sources import Source
from pipelines.environment import LIVE_QUEUE_VARIABLE
from pipelines.jobs import LIVE_TAG, MONITORING, NOTICE, POST_COUPLING, RERUNS, run_config
from sql.store import Store

URGENT = {LIVE_TAG: "true", "dagster/priority": "10"}
if queue := os.environ.get(LIVE_QUEUE_VARIABLE):
    URGENT["dagster-celery/queue"] = queue


def schedule_name(session: str) -> str:
    return f"{session.lower()}_gate_closure"


def is_expected(store: Store, source: Source, day: date, session: str) -> bool:
    """An intraday session is expected if it has input, or if it ran the day before."""
    ran = store.last_published(day - timedelta(1), session)
    return session == DAY_AHEAD or session in source.sessions(day) or bool(ran)


def schedules(store: Store, source: Source, live: bool) -> list[dg.ScheduleDefinition]:
    status = dg.DefaultScheduleStatus.RUNNING if live else dg.DefaultScheduleStatus.STOPPED

    @dg.schedule(
        f"*/{EVERY_MIN} * * * *", job_name=POST_COUPLING, execution_timezone=MARKET_TIME.key, default_status=status
    )
    def period_gate_closure(context: dg.ScheduleEvaluationContext) -> Iterator[dg.RunRequest]:
        """Post-coupling output for the periods that have just closed."""
        for day in days_closing(context.scheduled_execution_time, store):
            if CONTINUOUS in source.sessions(day):
                config = run_config(live=True) | {"ops": {"closed_periods": {"config": {"delivery_day": str(day)}}}}
                yield dg.RunRequest(str(day), config, URGENT)

    @dg.schedule("0 6 1 * *", job_name=MONITORING, execution_timezone=MARKET_TIME.key, default_status=status)
    def monthly_indicators(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        """The indicators and reports, once the month before is whole."""
        return dg.RunRequest(partition_key=f"{context.scheduled_execution_time.astimezone(MARKET_TIME):%Y-%m-%d}")

    @dg.schedule("0 4 * * *", job_name=RERUNS, execution_timezone=MARKET_TIME.key, default_status=status)
    def nightly_reruns(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Yesterday's auctions, solved again for the verdicts on surplus and repeatability. It can take an hour."""
        day = context.scheduled_execution_time.astimezone(MARKET_TIME).date() - timedelta(1)
        if not store.current_if_sound(day, DAY_AHEAD):
            return dg.SkipReason("Not published.")
        return dg.RunRequest(partition_key=str(day))

    others = _ahead_of_auctions(store, source, status), period_gate_closure, monthly_indicators, nightly_reruns
    return [*(_at_gate_closure(store, source, session, status) for session in SESSION_NAMES), *others]


def _at_gate_closure(
    store: Store, source: Source, session: str, status: dg.DefaultScheduleStatus
) -> dg.ScheduleDefinition:
    """It ticks at every time that the dated settings name, and runs the day whose gate closes then."""
    times = sorted({parts(settings_for(Header(day, session)).gate_closure) for day in dates_of_change()})

    def tick(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        at = context.scheduled_execution_time
        for day in sorted({at.astimezone(MARKET_TIME).date() - timedelta(days) for days, _ in times}):
            if moment(day, settings_for(Header(day, session)).gate_closure).timestamp() == at.timestamp():
                if not is_expected(store, source, day, session):
                    return dg.SkipReason(f"{day} has no {session} input, and the day before had no {session}.")
                return dg.RunRequest(run_config=run_config(live=True), tags=URGENT, partition_key=str(day))
        return dg.SkipReason(f"No {session} gate closes at this time under today's settings.")

    return dg.ScheduleDefinition(
        schedule_name(session),
        cron_schedule=sorted({f"{clock.minute} {clock.hour} * * *" for _, clock in times}),
        job_name=session.lower(),
        execution_fn=tick,
        execution_timezone=MARKET_TIME.key,
        default_status=status,
        description=f"A live run of {session} when its gate closes.",
    )


def _ahead_of_auctions(store: Store, source: Source, status: dg.DefaultScheduleStatus) -> dg.ScheduleDefinition:
    auctions = [name for name in AUCTIONS if name != DAY_AHEAD]
    days = [max(day, tomorrow()) for day in dates_of_change()]
    times = {at.astimezone(MARKET_TIME) for day in days for name in auctions for at in notice_times(day, name).values()}

    @dg.schedule(
        sorted({f"{at.minute} {at.hour} * * *" for at in times}),
        job_name=NOTICE,
        execution_timezone=MARKET_TIME.key,
        default_status=status,
    )
    def auction_notices(context: dg.ScheduleEvaluationContext) -> Iterator[dg.RunRequest]:
        """The allocations when continuous trading is suspended, and then the intraday auction's capacities."""
        tick = context.scheduled_execution_time
        for ahead, name in product((0, 1), auctions):
            day = tick.astimezone(MARKET_TIME).date() + timedelta(ahead)
            for notice, at in notice_times(day, name).items():
                if at.timestamp() == tick.timestamp() and is_expected(store, source, day, name):
                    given = {"delivery_day": str(day), "session": name, "notice": notice}
                    config = run_config(live=True) | {"ops": {"notice": {"config": given}}}
                    yield dg.RunRequest(f"{name} {notice}", config, URGENT)

    return auction_notices
