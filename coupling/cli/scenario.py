"""`coupling scenario`: what if."""

import os
import sys
from pathlib import Path
from typing import Any

import click

import coupling
from coupling.cli import options
from pipelines.startup import without_pandas


@click.command()
@click.argument("file", type=options.FILE)
@click.argument("first_day", type=options.DAY)
@click.argument("last_day", type=options.DAY, required=False)
@click.option("--out", type=options.NEW_FOLDER, required=True, help="Folder for the page and its tables.")
@options.store
@options.limits
@click.option(
    "--workers", type=click.IntRange(1), metavar="N", help="Days to run at once.  [default: the cores, 8 at most]"
)
def scenario(file: Path, workers: int | None, **given: Any) -> None:
    """Solve stored day-ahead auctions again with the changes in FILE. The store stays as it is.

    Run it again to resume. Exit status 1 if a day has no result.
    """
    from coupling.cli.console import print_changes

    workers = workers or min(os.cpu_count() or 1, 8)
    with without_pandas():
        made = coupling.scenario(file, workers=workers, progress=lambda text: click.echo(text, err=True), **given)
    click.echo("Hypothetical: the scenario less the stored results.")
    for value in dict.fromkeys(made["totals"]["value"]) if "value" in made["totals"].columns else [None]:
        click.echo("" if value is None else f"\nAt {value:g}:")
        print_changes({name: rows if value is None else rows.filter(value=value) for name, rows in made.tables.items()})
    for failure in made.failures:
        click.echo(f"No result for {failure}", err=True)
    click.echo(f"Report   {made.page}")
    sys.exit(options.NO_RESULT if made.failures else options.DONE)
