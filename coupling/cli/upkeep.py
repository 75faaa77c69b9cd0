"""`coupling init`, `status`, `site` and `prune`."""

import shlex
import sys
from datetime import datetime
from pathlib import Path
from typing import Any

import click

import coupling
from coupling.cli import options

DAYS_SHOWN = 14


@click.command()
@click.argument("inbox", type=options.NEW_FOLDER, default="inbox")
@click.option("--day", type=options.DAY, metavar="DAY", help="Its delivery day.  [default: tomorrow]")
def init(inbox: Path, day: datetime | None) -> None:
    """Write a working inbox, with a small invented market to edit."""
    click.echo(f"Written to {coupling.init(inbox, day)}\nNext: coupling run --inbox {shlex.quote(str(inbox))}")


@click.command()
@click.option(
    "--days",
    type=click.IntRange(0),
    default=31,
    show_default=True,
    metavar="N",
    help="Check the hashes of the last N days.",
)
@options.store
def status(days: int, store: Path) -> None:
    """Say what is published, late, degraded or damaged, and list the open alerts."""
    from coupling.cli.console import print_table

    found = coupling.status(store, days=days)
    sessions, stored = found.sessions, found.sessions["delivery_day"].unique().sort().to_list()
    troubles = [row for row in sessions.iter_rows(named=True) if row["state"] != "published"]
    if stored:
        demo = " Some or all are demo data, invented." * bool(sessions["demo"].any())
        click.echo(f"{len(stored):,} day{'s' * (len(stored) > 1)}, from {stored[0]} to {stored[-1]}.{demo}\n")
        names, states = list(dict.fromkeys(sessions["session"])), {row[:2]: row[2] for row in sessions.rows()}
        shown = sorted({*stored[-DAYS_SHOWN:], *(row["delivery_day"] for row in troubles)})
        print_table(["Day", *names], ([str(day), *(states.get((day, name), "") for name in names)] for day in shown), 6)
    else:
        click.echo("Nothing is published.")
    for row in (row for row in troubles if row["cause"]):
        click.echo(f"{row['session']} {row['delivery_day']}: {row['cause'][:300]}")
    click.echo(f"\nOpen alerts: {found.alerts.height or 'none'}")
    for day, session, kind, message in found.alerts["delivery_day", "session", "kind", "message"].rows():
        click.echo(f"  {kind}: {session} {day}. {' '.join(message.split())[:200]}")


@click.command()
@click.option("--from", "first_day", type=options.DAY, metavar="DAY", help="Add a page on the prices from this day on.")
@click.option("--to", "last_day", type=options.DAY, metavar="DAY", help="That page's last day.")
@options.store
def site(**given: Any) -> None:
    """Write the pages that the store's site of reports lacks. Runs keep it up to date by themselves."""
    click.echo(f"Site     {coupling.site(progress=options.now_and_then(), **given)}")


@click.command()
@click.option(
    "--older-than",
    type=click.FloatRange(0),
    default=7,
    show_default=True,
    metavar="DAYS",
    help="The age of staged files.",
)
@click.option("--yes", is_flag=True, help="Remove them without asking.")
@options.store
def prune(older_than: float, yes: bool, store: Path) -> None:
    """Show what can be made again, and old staged files that no revision needs; then ask whether to remove them."""
    from coupling.cli.console import print_table

    agreed = False

    def ask(spare: list[Any]) -> bool:
        nonlocal agreed
        sizes = {
            kind: [each.size for each in spare if each.kind == kind]
            for kind in dict.fromkeys(each.kind for each in spare)
        }
        print_table(
            ["To remove", "Items", "MB"],
            ([kind, f"{len(own):,}", f"{sum(own) / 1e6:,.1f}"] for kind, own in sizes.items()),
        )
        agreed = yes or (sys.stdin.isatty() and click.confirm("Remove them?"))
        return agreed

    if not (spare := coupling.prune(store, older_than=older_than, confirm=ask)):
        click.echo("There is nothing to remove.")
    elif agreed:
        click.echo(f"Freed {sum(each.size for each in spare) / 1e6:,.1f} MB. 'coupling site' makes the pages again.")
    else:
        click.echo("Nothing was removed. --yes removes them.")
