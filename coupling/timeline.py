"""Delivery days through Dagster."""

import os
import socket
import subprocess
import sys
from collections.abc import Callable
from datetime import date
from pathlib import Path

from coupling.errors import BadArgument
from coupling.sessions import Day, Place, as_day
from coupling.stores import as_store, send_alerts
from formats.inbox import inbox_days
from market.calendar import days, tomorrow
from pipelines.environment import INBOX_VARIABLE, LIVE_VARIABLE, STORE_VARIABLE, dagster_home
from pipelines.outcomes import DayOutcome
from solvers.progress import Watcher


def run(
    first_day: Day | None = None,
    last_day: Day | None = None,
    *,
    inbox: Place | None = None,
    store: Place | None = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    solution_limit: int | None = None,
    fallback: bool = False,
    force: bool = False,
    workers: int = 1,
    reports: bool = True,
    progress: Watcher | None = None,
    on_day: Callable[[DayOutcome], None] = lambda _: None,
) -> list[DayOutcome]:
    """Take delivery days through the whole timeline, and publish them. No day's failure stops another.

    Without days it runs every day of the inbox. Without an inbox, the invented demo market supplies the input.
    Each outcome lists what was `published` and any `problems`; `on_day` gets it as soon as its day ends. Several
    `workers` are processes that import the calling script again, so it needs `if __name__ == "__main__":`.
    """
    from operation.intake import Intake
    from operation.options import Options
    from operation.sources import source_for
    from pipelines.backfill import run_days

    options = Options(False, fallback, force, time_limit, node_limit, solution_limit)
    intake, outcomes = Intake(as_store(store), source_for(as_inbox(inbox)), options), []
    for outcome in run_days(intake, days_to_run(first_day, last_day, inbox), workers, progress, reports):
        on_day(outcome)
        outcomes.append(outcome)
    send_alerts(intake.store)
    return sorted(outcomes, key=lambda outcome: outcome.day)


def as_inbox(given: Place | None) -> Path | None:
    folder = given or os.environ.get(INBOX_VARIABLE)
    if folder and not Path(folder).is_dir():
        raise BadArgument(f"The inbox {folder} is not a folder.")
    return Path(folder) if folder else None


def days_to_run(first_day: Day | None, last_day: Day | None, inbox: Place | None) -> list[date]:
    if first_day is None:
        if last_day is not None:
            raise BadArgument("A last day needs a first day.")
        folder = as_inbox(inbox)
        if not (found := inbox_days(folder) if folder else [tomorrow()]):
            raise BadArgument(
                f"{folder} has no day folders, such as 2026-03-11/SDAC/. For one session, use 'coupling clear'."
            )
        return found
    first, last = as_day(first_day), as_day(last_day or first_day)
    if last < first:
        raise BadArgument(f"The last day, {last}, is before the first, {first}.")
    return days(first, last)


def ui(inbox: Place | None = None, store: Place | None = None, port: int = 3000, *, live: bool = False) -> int:
    """Serve Dagster's UI and daemon on 127.0.0.1 until they are stopped, and return their exit status.

    With `live`, the schedules and the inbox sensor start out switched on.
    """
    command, environment = ui_process(inbox, store, port, live)
    return subprocess.call(command, env=environment)


def ui_process(inbox: Place | None, store: Place | None, port: int, live: bool) -> tuple[list[str], dict[str, str]]:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise BadArgument(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None
    own, folder = as_store(store), as_inbox(inbox)
    own.create()
    environment = os.environ | {
        "DAGSTER_HOME": str(dagster_home(own.root)),
        STORE_VARIABLE: str(own.root),
        INBOX_VARIABLE: str(folder.absolute()) if folder else "",
        LIVE_VARIABLE: "1" if live else "",
    }
    # -P and the working directory keep a user's own `assets` or `sql` folder from shadowing ours.
    python = [sys.executable, "-P", "-W", "ignore", "-m"]
    place = ["--module-name", "pipelines.location", "--working-directory", str(Path(__file__).parents[1])]
    address = ["--host", "127.0.0.1", "--port", str(port)]
    return [*python, "dagster", "dev", *place, *address, "--log-level", "warning"], environment
