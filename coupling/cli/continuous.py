"""`coupling match` and `coupling view`: one continuous session, with no Dagster and no store."""

import sys
from pathlib import Path

import click

import coupling
from coupling.cli import options
from pipelines.startup import without_pandas


def _say_compiling() -> None:
    click.echo("Compiling the matching kernel. This takes ten or twenty seconds, once.", err=True)


@click.command()
@click.argument("session", type=options.FOLDER)
@click.option("--out", type=options.NEW_FOLDER, required=True, help="Folder for the result's CSV files.")
def match(session: Path, out: Path) -> None:
    """Replay one continuous session and write its trades and post-coupling results."""
    from coupling.cli import console

    options.check_result_folder(out, session)
    with without_pandas():
        result = coupling.match(session, when_compiling=_say_compiling)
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
        sys.stdout.write(coupling.view(session, zone, moment, when_compiling=_say_compiling).write_csv())
