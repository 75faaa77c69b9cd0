"""`coupling replay` and `coupling alerts`: what the store holds, and whether it still holds true."""

import sys
from datetime import datetime
from pathlib import Path

import click

import coupling
from coupling.cli import options


@click.command()
@click.argument("day", type=options.DAY)
@click.option(
    "--session",
    type=options.SESSION,
    help="One session.  [default: all that are published]",
)
@click.option(
    "--revision", type=click.IntRange(1), metavar="N", help="An earlier revision.  [default: the current one]"
)
@options.store
def replay(day: datetime, session: str | None, revision: int | None, store: Path) -> None:
    """Run stored sessions again from their frozen input, settings and node count, and compare."""
    replays = coupling.replay(day, session, store, revision=revision)
    for each in replays:
        ref, verdict = (
            each.revision,
            "ALTERED" if each.altered else "DIFFERS" if each.differences else "reproduced exactly",
        )
        click.echo("\n  ".join([f"{ref.session} {ref.day}, revision {int(ref.name)}: {verdict}", *each.differences]))
    sys.exit(options.NO_RESULT if any(each.differences for each in replays) else options.DONE)


@click.command()
@click.option("--send", is_flag=True, help="First try to send those that are pending.")
@options.store
def alerts(send: bool, store: Path) -> None:
    """List the stored alerts, oldest first."""
    rows = coupling.alerts(store, send=send)
    for row in rows.iter_rows(named=True):
        state = " (not sent)" if row["pending"] else ""
        click.echo(
            f"{row['raised_at']:%Y-%m-%d %H:%M} UTC  {row['kind']}: {row['session']} {row['delivery_day']}{state}"
        )
        click.echo("".join(f"    {line}\n" for line in row["message"].splitlines()), nl=False)
    if rows.is_empty():
        click.echo("There are no alerts.")
    sys.exit(options.NO_RESULT if send and rows["pending"].any() else options.DONE)
