"""`coupling match`, `view`, `serve` and `token`: continuous trading, replayed or live."""

import signal
import sys
from pathlib import Path

import click

import coupling
from coupling.cli import options
from coupling.service.limits import RATE
from pipelines.startup import without_pandas


@click.command()
@click.argument("session", type=options.FOLDER)
@click.option("--out", type=options.NEW_FOLDER, required=True, help="Folder for the result's CSV files.")
def match(session: Path, out: Path) -> None:
    """Replay one continuous session and write its trades and post-coupling results."""
    from coupling.cli import console

    options.check_result_folder(out, session)
    with without_pandas():
        result = coupling.match(session, when_compiling=options.say_compiling)
    result.write(out)
    console.print_trading(result.header, result)
    click.echo(f"Results  {out}")


@click.command()
@click.argument("session", type=options.FOLDER)
@click.option("--zone", required=True, help="Whose view it is.")
@click.option("--at", "moment", required=True, help="Such as 2026-03-10T17:30; Brussels time unless it has an offset.")
def view(session: Path, zone: str, moment: str) -> None:
    """Print, as CSV, the orders that a zone can trade at a moment."""
    with without_pandas():
        sys.stdout.write(coupling.view(session, zone, moment, when_compiling=options.say_compiling).write_csv())


parties = click.option(
    "--parties",
    type=click.Path(dir_okay=False, path_type=Path),
    help="CSV file of the parties and their tokens' hashes.  [default: parties.csv in the store]",
)


@click.command()
@options.inbox
@options.store
@parties
@click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="Port on 127.0.0.1.")
@click.option("--now", metavar="TIME", help="Start the market's clock at this time, for tests and teaching.")
@click.option(
    "--rate",
    type=click.IntRange(1),
    default=RATE,
    show_default=True,
    metavar="N",
    help="Events a second, for each party.",
)
def serve(inbox: Path | None, store: Path, parties: Path | None, port: int, now: str | None, rate: int) -> None:
    """Run continuous trading as a live market, for every open delivery day of the inbox."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it tidies up as after Ctrl-C
    with without_pandas():
        coupling.serve(inbox, store, parties, port, now, rate=rate, tell=lambda words: click.echo(words, err=True))


@click.command()
@click.argument("party")
@click.option("--role", type=click.Choice(["nemo", "tso"], case_sensitive=False), help="What a new token may do.")
@click.option("--revoke", is_flag=True, help="End all of the party's tokens.")
@parties
@options.store
def token(party: str, role: str | None, revoke: bool, parties: Path | None, store: Path) -> None:
    """Make a token for the live service and print it. Only its hash is kept."""
    made = coupling.token(party, role, parties, revoke=revoke, store=store)
    click.echo(f"The tokens of {party} are revoked." if revoke else made)
