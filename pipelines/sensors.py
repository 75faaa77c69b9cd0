"""Sensors: the inbox, the gates, the deadlines, and the sending of alerts."""

import hashlib
import json
import time
from datetime import date, timedelta

import dagster as dg

from assets.indicators import OF_A_DAY
from assets.steps import assets_from
from formats.inbox import UNFINISHED, inbox_days, publishers_files, session_files, session_folders
from formats.session_folder import HEADER_FILE
from market.calendar import now, tomorrow
from market.session import CONTINUOUS, SESSION_NAMES, Header
from market.settings import settings_for
from market.timetable import moment
from operation.alerting import beat, late_alert, raise_alert, report_strays, send_pending
from operation.intake import Intake
from operation.options import Options
from operation.records.arrivals import Arrivals
from operation.records.staleness import has_closed
from operation.sources import Inbox, Source
from pipelines.jobs import INBOX_TAG, JOB
from pipelines.schedules import is_expected, schedule_name
from sql.alerts import Alerts
from sql.store import Store

ALERTS_ASSET = dg.AssetSpec("alerts", description="Each alert is an event of this asset.", group_name="operations")
DAYS_PER_TICK = 20
COPIED_AHEAD = timedelta(minutes=15)
RUNNING = dg.DefaultSensorStatus.RUNNING


def sensors(store: Store, source: Source, live: bool) -> list[dg.SensorDefinition]:
    @dg.sensor(minimum_interval_seconds=10, default_status=RUNNING)
    def alerts(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Shows each new alert on the `alerts` asset, and sends those that are due. Each tick is a heartbeat."""
        new = Alerts(store).written_after(int(context.cursor or 0))
        for failure in send_pending(store):
            context.log.warning(failure)
        beat(store)
        shown = ("kind", "delivery_day", "session", "message", "raised_at")
        events = [
            dg.AssetMaterialization(ALERTS_ASSET.key, a["title"], {name: a[name] for name in shown}) for _, a in new
        ]
        return dg.SensorResult(asset_events=list(events), cursor=str(new[-1][0]) if new else context.cursor)

    @dg.sensor(minimum_interval_seconds=60, default_status=RUNNING)
    def deadlines(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Raises an alert if a session whose schedule is on has not been published in time."""
        for session, since in _scheduled(context, live).items():
            for day in (tomorrow() - timedelta(back) for back in range(4)):
                settings = settings_for(Header(day, session))
                missed = (
                    since <= moment(day, settings.gate_closure).timestamp()
                    and moment(day, settings.results_due) < now()
                )
                if missed and not store.last_published(day, session) and is_expected(store, source, day, session):
                    raise_alert(store, late_alert(day, session, not isinstance(source, Inbox)))
        return dg.SkipReason("This sensor only raises alerts.")

    if not isinstance(source, Inbox):
        return [alerts, deadlines]

    @dg.sensor(minimum_interval_seconds=10, default_status=RUNNING)
    def arrivals(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Keeps a copy of what has arrived before a scheduled gate closes, so that no later file can replace it."""
        for session in _scheduled(context, live).keys() - {CONTINUOUS}:
            for day in (tomorrow(), tomorrow() - timedelta(1)):
                if timedelta(0) <= moment(day, settings_for(Header(day, session)).gate_closure) - now() <= COPIED_AHEAD:
                    Arrivals(store, source.folder, day, session).collect()
        return dg.SkipReason("This sensor only keeps files.")

    return [alerts, deadlines, arrivals, _inbox_sensor(store, source, live)]


def _scheduled(context: dg.SensorEvaluationContext, live: bool) -> dict[str, float]:
    """The sessions whose schedules are on, each with the time since when."""
    states = {state.instigator_name: state for state in context.instance.all_instigator_state()}
    since: dict[str, float] = {}
    for session in SESSION_NAMES:
        if (state := states.get(schedule_name(session))) is None:
            since |= {session: time.time()} if live else {}
        elif state.status.value == "RUNNING" or (live and state.status.value != "STOPPED"):
            since[session] = getattr(state.instigator_data, "start_timestamp", None) or time.time()
    return since


def _inbox_sensor(store: Store, inbox: Inbox, live: bool) -> dg.SensorDefinition:
    status = RUNNING if live else dg.DefaultSensorStatus.STOPPED

    @dg.sensor(name="inbox", job_name=JOB, minimum_interval_seconds=10, default_status=status)
    def sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Runs a day whose files are new or changed, once they are completely written."""
        seen: dict[str, str] = json.loads(context.cursor or "{}")
        scheduled, intake, requests = _scheduled(context, live), Intake(store, inbox, Options()), list[dg.RunRequest]()
        report_strays(store, inbox.folder)
        for day in (day for day in inbox_days(inbox.folder) if day <= tomorrow()):
            sessions = []
            for name in inbox.sessions(day):
                if _is_the_sensors(store, day, name, name in scheduled):
                    sessions.append(name)
                elif sessions:
                    break
            state = _settled_state(inbox, day, sessions)
            if state is None or seen.get(str(day)) == f"{state} taken":
                continue
            if seen.get(str(day)) != state or len(requests) == DAYS_PER_TICK:
                seen[str(day)] = state  # it must look the same on the next tick too
                continue
            seen[str(day)] = f"{state} taken"
            if not all(intake.is_finished(day, name) for name in sessions):
                assets = [dg.AssetKey(asset) for asset in (*assets_from(sessions[0], sessions[-1]), *OF_A_DAY)]
                requests.append(
                    dg.RunRequest(
                        f"{day} {state}",
                        partition_key=str(day),
                        asset_selection=assets,
                        tags={INBOX_TAG: "true"},
                    )
                )
        return dg.SensorResult(requests, cursor=json.dumps(seen))

    return sensor


def _is_the_sensors(store: Store, day: date, session: str, scheduled: bool) -> bool:
    """A live result is corrected only by hand, and so is one that the operator has withdrawn."""
    known = store.last_published(day, session)
    if has_closed(known.get("intake", {})) or ("withdrawn_at" in known and not known["replaced"]):
        return False
    return not scheduled or now() > moment(day, settings_for(Header(day, session)).results_due) + timedelta(hours=3)


def _settled_state(inbox: Inbox, day: date, sessions: list[str]) -> str | None:
    """A digest of the files' names, sizes and times; None while any of them may still be being written."""
    stats = []
    for session in sessions:
        files = session_files(inbox.folder, day, session)
        folder = session_folders(inbox.folder, day).get(session)
        is_described = HEADER_FILE in files or (folder and publishers_files(folder))
        if not is_described or any(name.endswith(UNFINISHED) for name in files):
            return None
        try:
            stats += [(session, name, path.stat()) for name, path in files.items()]
        except FileNotFoundError:
            return None
    if not stats or time.time() - max(stat.st_ctime for *_, stat in stats) < settings_for(Header(day)).inbox_quiet_s:
        return None
    listing = [(session, name, stat.st_size, stat.st_ctime_ns) for session, name, stat in stats]
    return hashlib.sha256(repr(listing).encode()).hexdigest()[:12]
