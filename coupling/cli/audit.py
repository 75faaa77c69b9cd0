"""`coupling replay`, `check`, `withdraw` and `alerts`: what the store holds, and whether it still holds true."""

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
@click.option("--repair", is_flag=True, help="Mend what the store itself allows. Damaged files are set aside.")
@options.store
def check(repair: bool, store: Path) -> None:
    """Hold the whole store against its hashes. Exit status 1 while damage remains."""
    found = coupling.check(store, repair=repair)
    for each in found:
        click.echo(f"{each.session} {each.day}: {'repaired' if each.repaired else 'DAMAGED'}: {each.cause}")
    if left := sorted({str(each.day) for each in found if not each.repaired}):
        advice = "Run these days again from their inbox" + ("" if repair else ", or try --repair")
        click.echo(f"{advice}: {', '.join(left)}.")
        sys.exit(options.NO_RESULT)
    click.echo("The store is whole.")


@click.command()
@click.argument("day", type=options.DAY)
@click.option("--session", type=options.SESSION, help="One session.  [default: all that are published]")
@options.store
def withdraw(day: datetime, session: str | None, store: Path) -> None:
    """Take a published day out of the views and reports. Its revisions stay, for audit."""
    click.echo(f"Withdrew {', '.join(coupling.withdraw(day, session, store))} of {day:%Y-%m-%d}.")


@click.command()
@click.option("--send", is_flag=True, help="First try to send those that are pending.")
@click.option("--ack", multiple=True, metavar="NAME", help="Acknowledge the alert whose name begins so.")
@click.option("--open", "only_open", is_flag=True, help="Leave out those that are acknowledged or closed.")
@options.store
def alerts(send: bool, ack: tuple[str, ...], only_open: bool, store: Path) -> None:
    """List the stored alerts, oldest first."""
    rows = coupling.alerts(store, send=send, acknowledge=ack, only_open=only_open)
    for row in rows.iter_rows(named=True):
        states = {
            "not sent": row["pending"],
            f"given up: {row['given_up']}": row["given_up"],
            "acknowledged": row["acknowledged_at"],
            "closed": row["closed_at"],
        }
        state = "".join(f" ({words})" for words, holds in states.items() if holds)
        subject = f"{row['kind']}: {row['session']} {row['delivery_day']}{state}"
        click.echo(f"{row['raised_at']:%Y-%m-%d %H:%M} UTC  {subject}  [{row['alert']}]")
        click.echo("".join(f"    {line}\n" for line in row["message"].splitlines()), nl=False)
    if rows.is_empty():
        click.echo(f"There are no {'open ' * only_open}alerts.")
    sys.exit(options.NO_RESULT if send and rows["pending"].any() else options.DONE)
