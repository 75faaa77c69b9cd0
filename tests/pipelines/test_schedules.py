import os
import signal
import subprocess
import sys
import time
from datetime import date, datetime, timedelta

import dagster as dg
import pytest
from dagster._utils.schedules import schedule_execution_time_iterator as times

from market.calendar import MARKET_TIME, days, tomorrow
from market.timetable import moment
from operation.sources import DemoMarket, Inbox
from pipelines import sensors, watchers
from pipelines.definitions import build_definitions
from pipelines.environment import dagster_home
from pipelines.instance import open_instance
from pipelines.occupancy import occupying
from pipelines.supervisor import Supervisor
from tests.builders.auctions import NORMAL_DAY
from tests.builders.markets import three
from tests.builders.receivers import free_port, webhook

GATES = {"sdac": "D-1 12:00", "ida1": "D-1 15:00", "ida2": "D-1 22:00", "ida3": "D 10:00", "sidc": "D+1 00:00"}


def ticks(definitions, name, first, last):
    """Each time at which the schedule asks for a run, with the request."""
    schedule, repository = definitions.resolve_schedule_def(name), definitions.get_repository_def()
    for at in times(first.timestamp(), schedule.cron_schedule, schedule.execution_timezone):
        if at > last:
            return
        context = dg.build_schedule_context(scheduled_execution_time=at, repository_def=repository)
        yield from ((at, request) for request in schedule.evaluate_tick(context).run_requests)


@pytest.mark.parametrize("day", [date(2026, 3, 29), date(2025, 10, 26), date(2024, 2, 29), date(2026, 1, 1)])
def test_each_gate_closure_runs_its_own_delivery_day_once(operator, day):
    definitions, around = build_definitions(operator.store, DemoMarket()), days(day - timedelta(1), day + timedelta(1))
    for name, gate in GATES.items():
        found = list(ticks(definitions, f"{name}_gate_closure", moment(around[0], gate), moment(around[-1], gate)))
        assert [request.partition_key for _, request in found] == [str(each) for each in around]
        assert {at.astimezone(MARKET_TIME).strftime("%H:%M") for at, _ in found} == {gate[-5:]}
        assert found[0][1].run_config["resources"]["intake"]["config"] == {"live": True}


@pytest.mark.parametrize(
    ("day", "periods"), [(date(2026, 3, 29), 92), (date(2025, 10, 26), 100), (date(2024, 2, 29), 96)]
)
def test_post_coupling_runs_at_every_periods_gate_closure(operator, day, periods):
    first, last = moment(day, "D-1 23:00"), moment(day, "D 22:45")
    found = ticks(build_definitions(operator.store, DemoMarket()), "period_gate_closure", first, last)
    assert len({at.timestamp() for at, request in found if request.run_key == str(day)}) == periods


def test_each_intraday_auction_is_announced_twice(operator):
    first, last = moment(NORMAL_DAY, "D-1 14:00"), moment(NORMAL_DAY, "D 11:00")
    found = ticks(build_definitions(operator.store, DemoMarket()), "auction_notices", first, last)
    given = [(at, request.run_config["ops"]["notice"]["config"]) for at, request in found]
    assert {config["delivery_day"] for _, config in given} == {str(NORMAL_DAY)}
    assert [(f"{at:%H:%M}", config["notice"]) for at, config in given] == [
        (f"{hour}:{minute}", notice)
        for hour in ("14", "21", "09")
        for minute, notice in (("40", "allocations"), ("45", "capacities"))
    ]


def test_the_indicators_are_made_on_the_first_of_each_month(operator):
    first, last = (datetime(2024, month, 2, tzinfo=MARKET_TIME) for month in (1, 4))
    found = ticks(build_definitions(operator.store, DemoMarket()), "monthly_indicators", first, last)
    assert [(at.hour, request.partition_key) for at, request in found] == [(6, f"2024-0{m}-01") for m in (2, 3, 4)]


def test_a_gate_closure_moves_with_the_dated_settings(operator, monkeypatch, tmp_path):
    (tmp_path / "own.toml").write_text('[[rule]]\nfrom = 2026-01-15\nsessions = ["SDAC"]\ngate_closure = "D-1 11:00"')
    monkeypatch.setenv("COUPLING_SETTINGS", str(tmp_path / "own.toml"))
    start = datetime(2026, 1, 13, tzinfo=MARKET_TIME)
    found = ticks(build_definitions(operator.store, DemoMarket()), "sdac_gate_closure", start, start + timedelta(2))
    assert [(at.hour, request.partition_key) for at, request in found] == [(12, "2026-01-14"), (11, "2026-01-15")]


@pytest.fixture
def impatient(monkeypatch, tmp_path):
    (tmp_path / "own.toml").write_text("[[rule]]\ninbox_quiet_s = 0")
    monkeypatch.setenv("COUPLING_SETTINGS", str(tmp_path / "own.toml"))


def sensor_of(operator, name, live=False):
    definitions, cursor = build_definitions(operator.store, Inbox(operator.inbox), live=live), [None]
    instance = open_instance(operator.store)

    def tick():
        context = dg.build_sensor_context(instance, cursor[0], definitions=definitions, sensor_name=name)
        result = definitions.resolve_sensor_def(name).evaluate_tick(context)
        cursor[0] = result.cursor
        return [request.partition_key for request in result.run_requests]

    return tick


def test_the_inbox_sensor_waits_until_a_folder_is_completely_written(operator, impatient):
    tick, folder = sensor_of(operator, "inbox"), operator.receive(three())
    (folder / "blocks.csv.part").touch()
    assert tick() + tick() == []
    (folder / "blocks.csv.part").unlink()
    assert tick() == []
    operator.receive(three().buy("A", 1, 1))
    assert [tick(), tick(), tick()] == [[], [str(NORMAL_DAY)], []]


def test_the_inbox_sensor_leaves_alone_what_is_published_or_not_yet_due(operator, impatient):
    operator.run(three())
    operator.receive(three(tomorrow() + timedelta(1)))
    tick = sensor_of(operator, "inbox")
    assert tick() + tick() == []


def test_a_misnamed_folder_raises_an_alert_and_does_not_stop_the_sensor(operator, impatient):
    operator.receive(three())
    (operator.inbox / "2026-02-30").mkdir()
    tick = sensor_of(operator, "inbox")
    assert (tick() + tick(), operator.alerts()) == ([str(NORMAL_DAY)], ["inbox"])


def test_a_run_without_a_sign_of_life_is_failed_and_a_living_one_is_not(operator, monkeypatch):
    monkeypatch.setitem(watchers.SILENCE_S, dg.DagsterRunStatus.STARTED, 0)
    instance, tags = open_instance(operator.store), {"coupling/command": "true", "dagster/partition": str(NORMAL_DAY)}
    runs = [
        instance.add_run(dg.DagsterRun("sdac", status=dg.DagsterRunStatus.STARTED, tags=own))
        for own in (tags, tags, {})
    ]
    with occupying(operator.intake(), runs[0], instance):
        sensor_of(operator, "killed_runs")()
    assert [instance.get_run_by_id(run.run_id).status.value for run in runs] == ["STARTED", "FAILURE", "STARTED"]
    assert operator.alerts() == ["service"]
    operator.run(three())
    assert operator.rows("FROM alerts WHERE closed_at IS NULL") == []


def test_a_process_that_keeps_ending_ends_the_supervisor_with_an_alert(operator):
    operator.store.create()
    commands = {"daemon": [sys.executable, "-c", "exit(3)"], "webserver": ["sleep", "600"]}
    assert Supervisor(operator.store, commands, os.environ).run() == 1
    (last,) = operator.rows("SELECT message FROM alerts ORDER BY raised_at")[-1]
    assert "status 3" in last and "cannot be kept alive" in last


def test_a_finished_day_keeps_its_metadata_and_checks_when_it_is_run_again(operator):
    operator.run(three())
    job = build_definitions(operator.store, Inbox(operator.inbox)).resolve_job_def("sdac")
    for _ in range(2):
        run = job.execute_in_process(instance=open_instance(operator.store), partition_key=str(NORMAL_DAY))
    (shown,) = (made.metadata for made in run.asset_materializations_for_node("sdac_publication"))
    assert (shown["revision"].value, "nothing to do" in shown) == (1, True)
    checks = {(check.check_name, check.partition) for check in run.get_asset_check_evaluations()}
    assert checks >= {("contracts", str(NORMAL_DAY)), ("within_tolerance", str(NORMAL_DAY))}


def test_dagsters_settings_stay_as_the_operator_edits_them(operator):
    operator.store.create()
    settings = dagster_home(operator.store.root) / "dagster.yaml"
    settings.write_text("# mine")
    assert (dagster_home(operator.store.root) / "dagster.yaml").read_text() == "# mine"


def test_a_scheduled_session_that_is_not_published_in_time_raises_an_alert(operator, monkeypatch):
    tick, day = sensor_of(operator, "deadlines"), tomorrow()
    monkeypatch.setattr(sensors, "_scheduled", lambda *_: {"SDAC": moment(day, "D-1 08:00").timestamp()})
    for clock, alerts in (("D-1 12:59", []), ("D-1 13:01", ["deadline"]), ("D-1 13:02", ["deadline"])):
        monkeypatch.setattr(sensors, "now", lambda clock=clock: moment(day, clock))
        tick()
        assert operator.alerts() == alerts


@pytest.mark.slow
def test_the_real_daemon_runs_what_arrives_and_sends_its_alert(operator, impatient, tmp_path):
    operator.receive(three(), three(NORMAL_DAY + timedelta(1)).sell("Q", 1, 1))
    command = ["ui", "--live", "--inbox", operator.inbox, "--store", operator.store.root, "--port", free_port()]
    with webhook(503) as (url, received), (tmp_path / "log").open("w") as log:
        environment = os.environ | {"COUPLING_WEBHOOK_URL": url}
        arguments = [sys.executable, "-m", "pipelines", *map(str, command)]
        daemon = subprocess.Popen(arguments, env=environment, stdout=log, stderr=log, start_new_session=True)
        try:
            given_up = time.monotonic() + 400
            while not (
                any(body["kind"] == "contract" for body in received) and operator.store.current(NORMAL_DAY, "SDAC")
            ):
                assert time.monotonic() < given_up and daemon.poll() is None, (tmp_path / "log").read_text()
                time.sleep(0.5)
        finally:
            os.killpg(daemon.pid, signal.SIGKILL)
            daemon.wait()
    assert ["unknown zone 'Q'" in body["message"] for body in received if body["delivery_day"] == "2026-01-16"] == [
        True
    ]
    with open_instance(operator.store) as instance:
        assert {run.tags.get("dagster/sensor_name") for run in instance.get_runs()} >= {"inbox"}
        assert instance.get_latest_materialization_event(dg.AssetKey("alerts")) is not None
