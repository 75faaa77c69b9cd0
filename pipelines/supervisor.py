"""Keep Dagster's webserver and daemon alive, and say so when that fails."""

import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import nullcontext, suppress

from market.calendar import now
from market.incidents import Alert
from operation.alerting import HEARTBEAT_FILE, raise_alert, send_pending
from operation.interrupts import interrupted, interruptible
from sql.alerts import Alerts
from sql.store import Store

MOST_RESTARTS, WITHIN_S = 3, 600
SILENT_S, STOPPING_S, LOOK_EVERY_S = 300, 20, 30
LEAST_FREE_BYTES = 500_000_000


class Supervisor:
    def __init__(self, store: Store, commands: Mapping[str, list[str]], environment: Mapping[str, str]) -> None:
        self._store, self._commands, self._environment = store, commands, environment
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._deaths: dict[str, list[float]] = {name: [] for name in commands}
        self._started = time.time()

    def run(self) -> int:
        """Until Ctrl-C or SIGTERM, which give 0, or until a process keeps ending, which gives 1."""
        with interruptible() if threading.current_thread() is threading.main_thread() else nullcontext():
            try:
                for name in self._commands:
                    self._start(name)
                return self._watch()
            finally:
                self._stop()

    def _watch(self) -> int:
        looked = 0.0
        while not interrupted():
            ended = [name for name, process in self._processes.items() if process.poll() is not None]
            time.sleep(0.5)  # a signal to the whole group may have reached them first
            if not interrupted() and not all(map(self._restart, ended)):
                return 1
            if time.time() - looked > LOOK_EVERY_S:
                looked = time.time()
                self._look_around()
        return 0

    def _start(self, name: str) -> None:
        self._processes[name] = subprocess.Popen(self._commands[name], env=self._environment)

    def _restart(self, name: str) -> bool:
        self._deaths[name] = [*(at for at in self._deaths[name] if time.time() - at < WITHIN_S), time.time()]
        status = f"The {name} ended with status {self._processes[name].returncode} at {now():%H:%M:%S} UTC"
        if len(self._deaths[name]) > MOST_RESTARTS:
            self._alert(name, f"{status}, and cannot be kept alive. Nothing runs until 'coupling ui' is started again.")
            return False
        self._start(name)
        self._alert(name, f"{status}, and was started again.")
        return True

    def _look_around(self) -> None:
        beat = self._store.root / HEARTBEAT_FILE
        last = max(self._started, beat.stat().st_mtime if beat.exists() else 0)
        troubles = {
            "heartbeat": time.time() - last > SILENT_S
            and f"The daemon's 'alerts' sensor has not run for {SILENT_S // 60} minutes. Schedules may not run either.",
            "disk": shutil.disk_usage(self._store.root).free < LEAST_FREE_BYTES
            and f"The store's disk has less than {LEAST_FREE_BYTES // 10**6} MB free.",
        }
        for subject, message in troubles.items():
            if message:
                self._alert(subject, message)
            else:
                with suppress(OSError):
                    Alerts(self._store).close(["service"], session=subject)

    def _alert(self, subject: str, message: str) -> None:
        """It is sent from here, since the daemon may not be there to do it."""
        print(message, file=sys.stderr, flush=True)
        raise_alert(self._store, Alert("service", now().date(), subject, message))
        send_pending(self._store)

    def _stop(self) -> None:
        for process in self._processes.values():
            process.send_signal(signal.SIGINT)
        given_up = time.time() + STOPPING_S
        for process in self._processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(given_up - time.time(), 0))
            process.kill()
            process.wait()
