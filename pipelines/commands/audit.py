"""`coupling replay` and `coupling alerts`: what the store holds, and whether it still holds true."""

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pipelines.commands import options

if TYPE_CHECKING:
    from sql.store import Ref, Store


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
    from market.session import SESSION_NAMES
    from sql.bundles import StoreError
    from sql.store import Ref, Store

    history, found = Store(store), []
    for name in [session] if session else SESSION_NAMES:
        if current := history.current(day.date(), name):
            wanted = f"{revision:04}" if revision else current["revision"]
            found += [Ref(day.date(), name, "revision", wanted)] * (wanted in current["revisions"])
    if not found:
        what = (f"revision {revision} of " if revision else "") + (session or "any session")
        raise click.UsageError(f"{history.root} does not hold {what} of {day.date()}.")
    failed = False
    for ref in found:
        label = f"{ref.session} {ref.day}, revision {int(ref.name)}"
        try:
            differences = _replay(history, ref)
            click.echo("\n  ".join([f"{label}: {'DIFFERS' if differences else 'reproduced exactly'}", *differences]))
        except StoreError as error:
            differences = [str(error)]
            click.echo(f"{label}: ALTERED\n  {error}")
        failed |= bool(differences)
    sys.exit(options.NO_RESULT if failed else options.DONE)


def _replay(store: "Store", revision: "Ref") -> list[str]:
    from dataclasses import replace

    from assets.checking import differences
    from assets.solving import solve_again

    made = replace(revision, stage="result", name=store.opened_revision(revision)["result"])
    stored = store.load_result(made)
    source, settings = store.provenance(made)
    return differences(stored.tables, solve_again(store.load_session(source), settings, stored).tables)


@click.command()
@click.option("--send", is_flag=True, help="First try to send those that are pending.")
@options.store
def alerts(send: bool, store: Path) -> None:
    """List the stored alerts, oldest first."""
    from pipelines.commands.console import warn
    from pipelines.receivers import SMTP, WEBHOOK, receivers, send_pending
    from sql.alerts import Alerts
    from sql.store import Store

    history = Store(store)
    if send and not receivers():
        raise click.UsageError(f"There is no receiver. Set {WEBHOOK} or {SMTP}.")
    failures = send_pending(history, at_once=True) if send else []
    rows = Alerts(history).table()
    for row in rows.iter_rows(named=True):
        state = " (not sent)" if row["pending"] else ""
        click.echo(
            f"{row['raised_at']:%Y-%m-%d %H:%M} UTC  {row['kind']}: {row['session']} {row['delivery_day']}{state}"
        )
        click.echo("".join(f"    {line}\n" for line in row["message"].splitlines()), nl=False)
    if rows.is_empty():
        click.echo("There are no alerts.")
    warn(failures)
    sys.exit(options.NO_RESULT if failures else options.DONE)
