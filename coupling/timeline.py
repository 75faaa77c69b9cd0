"""Delivery days through Dagster."""

import ipaddress
import os
import socket
import ssl
import sys
import warnings
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from coupling.errors import BadArgument, InputWarning
from coupling.sessions import Day, Place, as_day
from coupling.stores import as_store, refresh_if_there, send_alerts, warn_of_stale
from formats.inbox import inbox_days, strays
from market.calendar import days, tomorrow
from pipelines.environment import INBOX_VARIABLE, LIVE_VARIABLE, STORE_VARIABLE
from pipelines.outcomes import DayOutcome
from solvers.progress import Watcher
from sql.store import Store

if TYPE_CHECKING:
    from pipelines.supervisor import Supervisor

LOOPBACK = "127.0.0.1"
# Runs the command that its first argument names, wherever that was installed.
_CONSOLE_SCRIPT = """import sys, importlib.metadata as installed
del sys.argv[0]
installed.entry_points(group="console_scripts")[sys.argv[0]].load()()"""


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
    admit: Sequence[str] = (),
    workers: int = 1,
    reports: bool = True,
    progress: Watcher | None = None,
    on_day: Callable[[DayOutcome], None] = lambda _: None,
) -> list[DayOutcome]:
    """Take delivery days through the whole timeline, and publish them. No day's failure stops another.

    Without days it runs every day of the inbox. Without an inbox, the invented demo market supplies the input.
    Each outcome lists what was `published` and any `problems`; `on_day` gets it as soon as its day ends. Several
    `workers` are processes that import the calling script again, so it needs `if __name__ == "__main__":`.
    A correction of a live result keeps late orders out, but for the senders, files, hubs or orders that `admit` names.
    """
    from operation.alerting import report_strays
    from operation.intake import Intake
    from operation.options import Options
    from operation.records.staleness import report_stale
    from operation.sources import source_for
    from pipelines.backfill import run_days

    names = (admit,) if isinstance(admit, str) else tuple(admit)
    options = Options(False, fallback, force, time_limit, node_limit, solution_limit, names)
    folder, own, outcomes = as_inbox(inbox), as_store(store), dict[date, DayOutcome]()
    wanted = days_to_run(first_day, last_day, inbox)
    for words in report_strays(own, folder) if folder else _beside_real_days(own, wanted):
        warnings.warn(words, InputWarning, stacklevel=2)
    for outcome in run_days(Intake(own, source_for(folder), options), wanted, workers, progress, reports):
        on_day(outcome)
        outcomes[outcome.day] = outcome.after(outcomes.get(outcome.day))
    warn_of_stale(report_stale(own, [*wanted, *(day + timedelta(1) for day in wanted)]))
    if reports:
        refresh_if_there(own)
    send_alerts(own)
    return [outcomes[day] for day in sorted(outcomes)]


def _beside_real_days(store: Store, wanted: list[date]) -> list[str]:
    real = {home.parent.name for home, current in store.pointers() if not current["header"]["demo"]}
    if not real or not (invented := [day for day in wanted if str(day) not in real]):
        return []
    return [
        f"No inbox is given, so invented demo days go into {store.root}, which holds real ones. "
        f"'coupling withdraw {invented[0]}' takes a day out again."
    ]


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
            lack = f"{folder} has no day folders, such as 2026-03-11/SDAC/. For one session, use 'coupling clear'."
            raise BadArgument("\n".join([lack, *(words for _, words in (strays(folder) if folder else ()))]))
        return found
    first, last = as_day(first_day), as_day(last_day or first_day)
    if last < first:
        raise BadArgument(f"The last day, {last}, is before the first, {first}.")
    return days(first, last)


def ui(
    inbox: Place | None = None,
    store: Place | None = None,
    port: int = 3000,
    *,
    live: bool = False,
    host: str = LOOPBACK,
    login: bool = False,
    certificate: Place | None = None,
) -> int:
    """Serve Dagster's UI and daemon, and the site. Returns 0 once they are stopped, and 1 if they cannot be kept alive.

    With `live`, the schedules and the inbox sensor start out switched on. `login` lets in only those that `user` has
    made, and any `host` beyond this machine needs it. `certificate` is a PEM file, with its key, for HTTPS.
    """
    return supervisor(inbox, store, port, live, host, login, certificate).run()


def user(
    name: str, password: str | None = None, store: Place | None = None, *, role: str = "reader", remove: bool = False
) -> None:
    """Make or change someone who may sign in to the UI, as a `reader` or an `operator`; or `remove` them."""
    from pipelines.web.users import Users

    users = Users(as_store(store))
    try:
        users.remove(name) if remove else users.put(name, password or "", role)
    except ValueError as error:
        raise BadArgument(str(error)) from None


def _refuse_to_serve(store: Store, host: str, port: int, login: bool, certificate: Place | None) -> None:
    from pipelines.web.users import Users

    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if not login and not ipaddress.ip_address(address[0]).is_loopback:
            raise BadArgument(f"Others could reach the UI on {host}, so it needs --login.")
        if login and not Users(store).known():
            raise BadArgument("Nobody could sign in. Make a user first: coupling user NAME --role operator")
        socket.create_server(address, family=family).close()
    except OSError as error:
        raise BadArgument(
            f"Port {port} cannot be used on {host} ({error.strerror}). Choose another with --port."
        ) from None
    if certificate:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate)
        except OSError:
            raise BadArgument(f"{certificate} is not a PEM file with a certificate and its key.") from None


def supervisor(
    inbox: Place | None,
    store: Place | None,
    port: int,
    live: bool,
    host: str = LOOPBACK,
    login: bool = False,
    certificate: Place | None = None,
) -> "Supervisor":
    from pipelines.instance import open_instance
    from pipelines.supervisor import Supervisor

    _refuse_to_serve(as_store(store), host, port, login, certificate)
    own, folder = as_store(store), as_inbox(inbox)
    open_instance(own).dispose()  # or both processes would set it up at once
    environment = os.environ | {
        STORE_VARIABLE: str(own.root),
        INBOX_VARIABLE: str(folder.absolute()) if folder else "",
        LIVE_VARIABLE: "1" if live else "",
    }
    # -P and the working directory keep a user's own `assets` or `sql` folder from shadowing ours.
    python = [sys.executable, "-P", "-W", "ignore"]
    shared = ["--module-name", "pipelines.location", "--working-directory", str(Path(__file__).parents[1])]
    shared += ["--log-level", "warning", "--code-server-log-level", "warning"]
    access = ["--login"] * login + (["--certificate", str(Path(certificate).absolute())] if certificate else [])
    commands = {
        "daemon": [*python, "-c", _CONSOLE_SCRIPT, "dagster-daemon", "run", *shared],
        "webserver": [
            *python,
            "-m",
            "pipelines.web",
            "dagster-webserver",
            "--host",
            host,
            "--port",
            str(port),
            *access,
        ],
    }
    return Supervisor(own, commands, environment)
