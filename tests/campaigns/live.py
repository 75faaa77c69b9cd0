"""A scheduled auction under the real `coupling ui`, while backfills and the inbox fill the queue, or with a kill.

python -m tests.campaigns.live [queue] [run] [daemon] [everything]
"""

import os
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path

import dagster as dg
import psutil
import requests

from market.calendar import MARKET_TIME, days, tomorrow
from pipelines.instance import open_instance
from pipelines.jobs import LIVE_TAG
from tests.builders.auctions import NORMAL_DAY
from tests.builders.days import Operator
from tests.builders.markets import three
from tests.builders.receivers import free_port
from tests.campaigns.cluster import BIN, start, wait_until

BACKFILL = """mutation($days: [String!]!) { launchPartitionBackfill(backfillParams: {
    partitionNames: $days, assetSelection: [{path: ["sdac_orders"]}, {path: ["sdac_capacities"]}]}) { __typename } }"""
TIMES = {"gate_closure": 0, "partial_decoupling": 1, "results_due": 8, "full_decoupling": 9}


def trial(kind, folder, running):
    gate = (datetime.now(MARKET_TIME) + timedelta(seconds=130)).replace(second=0, microsecond=0)
    rule = "".join(f'{name} = "D-1 {gate + timedelta(minutes=after):%H:%M}"\n' for name, after in TIMES.items())
    (folder / "own.toml").write_text(f'[[rule]]\ninbox_quiet_s = 0\n[[rule]]\nsessions = ["SDAC"]\n{rule}')
    os.environ["COUPLING_SETTINGS"], operator, port = str(folder / "own.toml"), Operator(folder), free_port()
    past = days(NORMAL_DAY, NORMAL_DAY + timedelta(39)) if kind == "queue" else []
    operator.receive(*(three(day) for day in (*past, tomorrow())))
    instance, places = open_instance(operator.store), ("--inbox", operator.inbox, "--store", operator.store.root)
    command = BIN / "coupling", "ui", "--live", "--port", port, *places
    ui = psutil.Process(start(running, folder / "log", *command).pid)

    def live_runs():
        return instance.get_run_records(dg.RunsFilter(job_name="sdac", tags={LIVE_TAG: "true"}), ascending=True)

    def named(word):
        return [process for process in ui.children() if word in process.cmdline()]

    if past:
        wait_until(instance.get_runs, "the inbox sensor")
        asked = {"query": BACKFILL, "variables": {"days": [str(day) for day in past]}}
        assert "Success" in requests.post(f"http://127.0.0.1:{port}/graphql", json=asked, timeout=120).text
    if kind == "daemon":
        time.sleep(max(gate.timestamp() - 3 - time.time(), 0))
        named("dagster-daemon")[0].kill()
    wait_until(lambda: any(record.start_time for record in live_runs()), "the live run")
    waiting = instance.get_runs_count(dg.RunsFilter(statuses=[dg.DagsterRunStatus.QUEUED]))
    if kind == "run":
        runs = [each for each in named("dagster-daemon")[0].children(True) if "spawn_main" in " ".join(each.cmdline())]
        max(runs, key=psutil.Process.create_time).kill()
    if kind == "everything":
        os.killpg(ui.pid, signal.SIGKILL)
        start(running, folder / "log", *command)
    wait_until(lambda: operator.store.current(tomorrow(), "SDAC"), "the publication", 400)
    print(
        f"{kind}: started {live_runs()[0].start_time - gate.timestamp():.0f} s after the gate,",
        f"with {waiting} runs queued;",
        f"published after {time.time() - gate.timestamp():.0f} s.",
        [record.dagster_run.status.value for record in live_runs()],
        operator.rows("SELECT kind, message FROM alerts"),
        flush=True,
    )


if __name__ == "__main__":
    for kind in sys.argv[1:] or ("queue", "run", "daemon", "everything"):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name, ExitStack() as running:
            try:
                trial(kind, Path(name), running)
            except BaseException:
                print(Path(name, "log").read_text()[-3000:])
                raise
