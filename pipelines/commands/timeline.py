"""`coupling run` and `coupling ui`: the timeline through Dagster."""

import os
import shlex
import socket
import sys
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pipelines.commands import options
from pipelines.environment import INBOX_VARIABLE, STORE_VARIABLE, dagster_home

if TYPE_CHECKING:
    from sql.store import Store

DAY = click.DateTime(["%Y-%m-%d"])


@click.command()
@click.argument("first_day", type=DAY, required=False, metavar="[FIRST_DAY")
@click.argument("last_day", type=DAY, required=False, metavar="[LAST_DAY]]")
@options.inbox
@options.store
@options.limits
def run(
    first_day: datetime | None,
    last_day: datetime | None,
    inbox: Path | None,
    store: Path,
    time_limit: float | None,
    node_limit: int | None,
    solution_limit: int | None,
) -> None:
    """Take delivery days through the whole timeline, and publish them.

    Days are written as 2026-03-11. Without any, it runs every day of the inbox, or tomorrow's demo day.
    """
    from sql.store import Store

    days, history = _days(first_day and first_day.date(), last_day and last_day.date(), inbox), Store(store)
    limits = {"time_limit_s": time_limit, "node_limit": node_limit, "solution_limit": solution_limit}
    given = {name: value for name, value in limits.items() if value is not None}
    statuses = {
        day: _run_day(history, inbox, day, given, f"[{n}/{len(days)}] " if len(days) > 1 else "")
        for n, day in enumerate(days, 1)
    }
    failed = [str(day) for day, status in statuses.items() if status != options.DONE]
    if len(days) > 1:
        click.echo(
            f"\nPublished {len(days) - len(failed)} of {len(days)} days."
            + (f" Not published: {', '.join(failed)}." if failed else "")
        )
    if len(failed) < len(days):
        click.echo(f"Store    {history.root}\nQuery    coupling sql 'FROM prices' --store {shlex.quote(str(store))}")
    sys.exit(max(statuses.values()))


def _days(first: date | None, last: date | None, inbox: Path | None) -> list[date]:
    from formats.inbox import inbox_days
    from market.calendar import YEARS, days, tomorrow

    if first is None:
        found = inbox_days(inbox) if inbox else [tomorrow()]
        if not found:
            raise click.UsageError(
                f"{inbox} has no day folders, such as 2026-03-11/SDAC/. For one session, use 'coupling clear'."
            )
        return found
    last = last or first
    if last < first:
        raise click.UsageError(f"The last day, {last}, is before the first, {first}.")
    if first.year not in YEARS or last.year not in YEARS:
        raise click.UsageError(f"Days must lie in the years {YEARS[0]} to {YEARS[-1]}.")
    return days(first, last)


def _run_day(store: "Store", inbox: Path | None, day: date, limits: dict[str, Any], counter: str) -> int:
    """The input is admitted before Dagster starts, so that bad input leaves no trace in the store."""
    from assets.sources import source_for
    from market.faults import BadInput
    from pipelines.commands import console
    from pipelines.runs import run_day
    from reports.overview import title
    from sql.bundles import StoreError

    try:
        with console.progress(f"{counter}SDAC {day}") as watcher:
            session = source_for(inbox).session(day, "SDAC")
            outcome = run_day(store, session, limits, watcher)
    except (BadInput, StoreError) as error:
        click.echo(f"{counter}SDAC {day}: {error}", err=True)
        return options.BAD_INPUT
    console.warn(f"{day}: {warning}" for warning in outcome.warnings)
    if outcome.result is None or outcome.revision is None:
        click.echo("\n".join(f"{counter}SDAC {day}: {problem}" for problem in outcome.problems), err=True)
        return options.NO_RESULT
    result = store.load_result(outcome.result)
    if counter:
        mean, summary = result["prices"]["price"].to_numpy().mean(), result.summary
        click.echo(
            f"{counter}{title(session.header)}: mean price {mean:,.2f} EUR/MWh, "
            f"surplus {summary.surplus:,.2f} EUR, {summary.status}"
        )
    else:
        console.print_result(session.header, result)
        click.echo(f"Results  {store.path(outcome.revision)}")
    return options.DONE


@click.command()
@options.inbox
@options.store
@click.option("--port", type=click.IntRange(1, 65535), default=3000, show_default=True, help="Port on 127.0.0.1.")
def ui(inbox: Path | None, store: Path, port: int) -> None:
    """Start Dagster's UI and daemon on 127.0.0.1."""
    from sql.store import Store

    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise click.UsageError(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None
    history = Store(store)
    history.create()
    environment = os.environ | {
        "DAGSTER_HOME": str(dagster_home(history.root)),
        STORE_VARIABLE: str(history.root),
        INBOX_VARIABLE: str(inbox.absolute()) if inbox else "",
    }
    origin = inbox.absolute() if inbox else "the invented demo market"
    click.echo(f"Serving http://127.0.0.1:{port} with input from {origin}. Ctrl-C stops it.", err=True)
    # -P and the working directory keep a user's own `assets` or `sql` folder from shadowing ours.
    place = ["--module-name", "pipelines.location", "--working-directory", str(Path(__file__).parents[2])]
    command = [
        sys.executable,
        "-P",
        "-W",
        "ignore",
        "-m",
        "dagster",
        "dev",
        *place,
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
    ]
    os.execve(sys.executable, [*command, "--log-level", "warning"], environment)
