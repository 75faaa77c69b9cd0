"""`coupling sql`: query the history."""

import csv
import sys
from itertools import chain, islice
from pathlib import Path

import click

import coupling
from coupling.cli import options

ROWS_ON_A_TERMINAL = 200


@click.command()
@click.argument("query")
@options.store
@click.option(
    "--revision", type=click.IntRange(1), metavar="N", help="See revision N of each session, not its current."
)
def sql(query: str, store: Path, revision: int | None) -> None:
    """Query the published history with DuckDB. Prints CSV when piped.

    Every table is a view with delivery_day and session columns; SHOW TABLES lists them.
    """
    import duckdb

    try:
        with coupling.history(store, revision=revision, for_query=query) as connection:
            rows = connection.sql(query)
            if rows is None:
                return
            if sys.stdout.isatty():
                rows.show(max_rows=ROWS_ON_A_TERMINAL)
                return
            writer, text = csv.writer(sys.stdout, lineterminator="\n"), rows.project("COLUMNS(*)::VARCHAR")
            cells = text.iter_rows()
            first = list(islice(cells, 1))  # a query that fails should print no header
            writer.writerows(chain([rows.columns], first, cells))
    except duckdb.Error as error:
        click.echo(error, err=True)
        sys.exit(options.BAD_INPUT)
