"""`coupling run` and `coupling ui`: the timeline through Dagster."""

import os
import shlex
import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

import coupling
from coupling.cli import options
from operation.interrupts import interruptible
from pipelines.startup import tune_for

if TYPE_CHECKING:
    from pipelines.outcomes import DayOutcome
    from sql.store import Store


@click.command()
@click.argument("first_day", type=options.DAY, required=False, metavar="[FIRST_DAY")
@click.argument("last_day", type=options.DAY, required=False, metavar="[LAST_DAY]]")
@options.inbox
@options.store
@options.limits
@click.option("--fallback", is_flag=True, help="Where input is missing or invalid, publish a degraded result.")
@click.option("--force", is_flag=True, help="Run even the sessions that are published and unchanged.")
@click.option(
    "--admit",
    multiple=True,
    metavar="NAME",
    help="Let a late sender, file, hub or order into the correction of a live result; '*' for all.",
)
@click.option(
    "--workers", type=click.IntRange(1), metavar="N", help="Days to run at once.  [default: the cores, 8 at most]"
)
@click.option(
    "--reports/--no-reports", default=True, help="End each day with its page in the site.  [default: reports]"
)
def run(
    first_day: datetime | None,
    last_day: datetime | None,
    inbox: Path | None,
    store: Path,
    time_limit: float | None,
    node_limit: int | None,
    solution_limit: int | None,
    fallback: bool,
    force: bool,
    admit: tuple[str, ...],
    workers: int | None,
    reports: bool,
) -> None:
    """Take delivery days through the whole timeline, and publish them.

    Days are written as 2026-03-11. Without any, it runs every day of the inbox, or tomorrow's demo day.
    Ctrl-C ends the search in hand, publishes its best result, and starts nothing more.
    """
    tune_for(inbox / str(first_day.date()) if inbox and first_day else inbox)
    from coupling.cli import console
    from coupling.stores import as_store
    from coupling.timeline import days_to_run
    from operation.reporting import day_report_path

    days, history, ended = days_to_run(first_day, last_day, inbox), as_store(store), set()

    def show(outcome: "DayOutcome") -> None:
        ended.add(outcome.day)
        _print_day(history, outcome, f"[{len(ended)}/{len(days)}] " if len(days) > 1 else "")

    with console.progress("Running") as watcher, interruptible():
        outcomes = coupling.run(
            first_day,
            last_day,
            inbox=inbox,
            store=store,
            time_limit=time_limit,
            node_limit=node_limit,
            solution_limit=solution_limit,
            fallback=fallback,
            force=force,
            admit=admit,
            workers=workers or min(os.cpu_count() or 1, 8),
            reports=reports,
            progress=watcher,
            on_day=show,
        )
    failed = sorted(str(outcome.day) for outcome in outcomes if outcome.problems)
    if len(days) > 1:
        skipped = sum(not outcome.published and not outcome.problems for outcome in outcomes)
        told = [f"\nPublished {len(days) - len(failed) - skipped} of {len(days)} days."]
        told += [f"Unchanged: {skipped}."] * bool(skipped) + [f"Not published: {', '.join(failed)}."] * bool(failed)
        click.echo(" ".join(told))
    if any(outcome.published or outcome.unchanged for outcome in outcomes):
        click.echo(f"Store    {history.root}\nQuery    coupling sql 'FROM prices' --store {shlex.quote(str(store))}")
        if pages := [page for day in days if (page := day_report_path(history, day)).exists()]:
            click.echo(f"Report   {pages[-1]}\nSite     {pages[-1].parents[1] / 'index.html'}")
    sys.exit(
        options.BAD_INPUT if any(each.bad_input for each in outcomes) else options.NO_RESULT if failed else options.DONE
    )


def _print_day(store: "Store", outcome: "DayOutcome", counter: str) -> None:
    """One line for a day among many. For a day on its own, a table of its first session and a line for each other."""
    from coupling.cli import console
    from reports.overview import in_a_line, title

    console.warn(outcome.warnings)
    for number, name in enumerate(outcome.published):
        result, revision = (store.published(outcome.day, name, stage) for stage in ("result", "revision"))
        assert result is not None and revision is not None
        header, made = store.header(result), store.load_result(result)
        degraded = " DEGRADED" if store.current(outcome.day, name)["degraded"] else ""
        if counter:
            others = f"; also {', '.join(outcome.published[1:])}" if outcome.published[1:] else ""
            click.echo(f"{counter}{title(header)}{degraded}: {in_a_line(made)}{others}")
            break
        if number:
            click.echo(f"{name:<9}{in_a_line(made)}{degraded}")
        else:
            (console.print_trading if name == "SIDC" else console.print_result)(header, made)
            click.echo(f"Results  {store.path(revision)}{degraded}")
    for words in outcome.comparisons if not counter else ():
        click.echo(words)
    if outcome.unchanged and not outcome.published and not outcome.problems:
        click.echo(f"{counter}{outcome.day}: already published, and its input is unchanged (--force runs it again)")
    for problem in outcome.problems:
        click.echo(f"{counter}{problem}", err=True)


@click.command()
@options.inbox
@options.store
@click.option("--port", type=click.IntRange(1, 65535), default=3000, show_default=True, help="Port to listen on.")
@click.option("--live", is_flag=True, help="Start with the schedules and the inbox sensor switched on.")
@click.option("--host", default="127.0.0.1", show_default=True, help="Address to listen on. Any other needs --login.")
@click.option("--login", is_flag=True, help="Let in only those that 'coupling user' has made.")
@click.option("--certificate", type=options.FILE, help="A PEM file with a certificate and its key, for HTTPS.")
def ui(
    inbox: Path | None, store: Path, port: int, live: bool, host: str, login: bool, certificate: Path | None
) -> None:
    """Start Dagster's UI and daemon with the site of reports, and keep them alive. Exit status 1 if that fails."""
    from coupling.timeline import supervisor

    processes = supervisor(inbox, store, port, live, host, login, certificate)
    origin = inbox.absolute() if inbox else "the invented demo market"
    address = f"http{'s' * bool(certificate)}://{f'[{host}]' if ':' in host else host}:{port}"
    click.echo(f"Serving {address} with input from {origin}. Ctrl-C stops it.\nReports: {address}/site/", err=True)
    if login and not certificate and host not in ("127.0.0.1", "::1", "localhost"):
        click.echo(
            "Warning: without --certificate or a proxy with TLS, passwords cross the network in the clear.", err=True
        )
    sys.exit(processes.run())


@click.command()
@click.argument("name")
@click.option(
    "--role",
    type=click.Choice(["reader", "operator"]),
    default="reader",
    show_default=True,
    help="A reader can only look.",
)
@click.option("--remove", is_flag=True, help="Take the user away, and end their sessions.")
@options.store
def user(name: str, role: str, remove: bool, store: Path) -> None:
    """Make or change someone who may sign in to 'coupling ui --login'. It asks for the password."""
    if remove or sys.stdin.isatty():
        password = None if remove else click.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    coupling.user(name, password, store, role=role, remove=remove)
    click.echo(f"{name} is removed." if remove else f"{name} may sign in, with the role of {role}.")
