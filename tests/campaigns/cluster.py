"""Run a backfill with the configuration of examples/cluster: Postgres, Redis, the daemon and two Celery workers.

python -m tests.campaigns.cluster

Everything listens on 127.0.0.1, lives in a temporary folder, and is stopped at the end.
"""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import timedelta
from pathlib import Path

import dagster as dg
from dagster._core.execution.backfill import BulkActionStatus, PartitionBackfill
from dagster._core.workspace.context import WorkspaceProcessContext
from dagster._core.workspace.load_target import WorkspaceFileTarget

from assets.steps import Names
from tests.builders.auctions import NORMAL_DAY
from tests.builders.days import Operator
from tests.builders.markets import three
from tests.builders.receivers import free_port
from tests.conftest import ROOT

BIN = Path(sys.executable).parent
DAYS = [NORMAL_DAY + timedelta(n) for n in range(6)]


def wait_until(condition, what, seconds=300):
    given_up = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > given_up:
            raise SystemExit(f"Gave up waiting for {what}.")
        time.sleep(0.5)


def start(running, log, *command, **how):
    out = running.enter_context(log.open("w"))
    process = subprocess.Popen(list(map(str, command)), stdout=out, stderr=out, start_new_session=True, **how)

    def stop():
        process.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            process.wait(10)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    running.callback(stop)
    return process


def start_servers(running, folder):
    programs = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    if not programs or not shutil.which("redis-server"):
        raise SystemExit("This needs Debian's packages postgresql and redis-server.")
    postgres, redis, password, data = free_port(), free_port(), secrets.token_hex(), folder / "postgres"
    data.mkdir()
    (data / "password").write_text(password)
    user = {"user": "postgres", "cwd": data} if os.geteuid() == 0 else {}  # Postgres does not run as root
    if user:
        folder.chmod(0o711)
        shutil.chown(data, "postgres")
    setup = programs[-1] / "initdb", "-D", data / "db", "-U", "coupling", "-A", "scram-sha-256", "-E", "UTF8"
    subprocess.run([*setup, f"--pwfile={data / 'password'}"], check=True, capture_output=True, **user)
    start(
        running,
        folder / "postgres.log",
        programs[-1] / "postgres",
        "-D",
        data / "db",
        "-h",
        "127.0.0.1",
        "-p",
        postgres,
        "-k",
        data,
        **user,
    )
    start(
        running,
        folder / "redis.log",
        "redis-server",
        "--bind",
        "127.0.0.1",
        "--port",
        redis,
        "--save",
        "",
        "--requirepass",
        password,
        cwd=folder,
    )
    for port in (postgres, redis):
        with socket.socket() as probe:
            wait_until(lambda port=port, probe=probe: probe.connect_ex(("127.0.0.1", port)) == 0, "a server", 30)
    os.environ["COUPLING_POSTGRES_URL"] = f"postgresql+psycopg2://coupling:{password}@127.0.0.1:{postgres}/postgres"
    os.environ["COUPLING_REDIS_URL"] = f"redis://:{password}@127.0.0.1:{redis}/0"


def backfill(instance, workspace):
    """As the UI's backfill dialog asks for one."""
    with WorkspaceProcessContext(instance, WorkspaceFileTarget([str(workspace)])) as process:
        context = process.create_request_context()
        request = PartitionBackfill.from_asset_partitions(
            backfill_id="cluster",
            asset_graph=context.asset_graph,
            partition_names=[str(day) for day in DAYS],
            asset_selection=[dg.AssetKey(name) for name in Names("SDAC").all],
            backfill_timestamp=time.time(),
            tags={},
            dynamic_partitions_store=instance,
            all_partitions=False,
            title=None,
            description=None,
            run_config=None,
        )
    instance.add_backfill(request)
    wait_until(lambda: instance.get_backfill("cluster").status != BulkActionStatus.REQUESTED, "the backfill")


def main():
    with tempfile.TemporaryDirectory() as name, ExitStack() as running:
        folder, workspace = Path(name), ROOT / "workspace.yaml"
        operator, home = Operator(folder), shutil.copytree(ROOT / "examples/cluster", folder / "home")
        operator.receive(*(three(day) for day in DAYS))
        start_servers(running, folder)
        os.environ.update(
            DAGSTER_HOME=str(home), COUPLING_STORE=str(operator.store.root), COUPLING_INBOX=str(operator.inbox)
        )
        os.environ["PATH"] = f"{BIN}:{os.environ['PATH']}"
        instance = running.enter_context(dg.DagsterInstance.get())
        for worker in ("one", "two"):
            command = (
                "worker",
                "start",
                "-A",
                "dagster_celery.app",
                "-y",
                home / "celery.yaml",
                "-q",
                "dagster",
                "-n",
                worker,
            )
            start(running, folder / f"{worker}.log", BIN / "dagster-celery", *command, "--", "--concurrency", 1)
        start(running, folder / "daemon.log", BIN / "dagster-daemon", "run", "-w", workspace)
        try:
            backfill(instance, workspace)
            runs = Counter(run.status.value for run in instance.get_runs())
            done = {name: (folder / f"{name}.log").read_text().count(" succeeded in ") for name in ("one", "two")}
            published = operator.rows("SELECT count(*) FROM summary")[0][0]
            print(f"Runs: {dict(runs)}. By worker: {done}. Days published: {published}.")
            if runs != {"SUCCESS": len(DAYS)} or not all(done.values()) or published != len(DAYS):
                for entry in instance.all_logs(instance.get_runs()[0].run_id)[-4:]:
                    print(entry.message, entry.dagster_event and entry.dagster_event.event_specific_data)
                raise SystemExit("The backfill did not complete on both workers.")
        except SystemExit:
            for log in folder.glob("*.log"):
                print(f"--- {log.name}\n{log.read_text()[-1500:]}")
            raise


if __name__ == "__main__":
    main()
