"""`coupling sql`: query the history."""

import csv
import sys
from itertools import chain, islice
from pathlib import Path

import click

from pipelines.commands import options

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

    from market.catalogue import INDICATORS
    from sql.history import connect, rows_of, views_in
    from sql.indicators.daily import indicator_files
    from sql.store import Store

    history = Store(store)
    if not history.exists:
        click.echo(f"Warning: nothing has been stored in {history.root} yet.", err=True)
    try:
        with connect(history, views_in(query), revision=revision) as connection:
            if "indicators" in query.lower() or "show" in query.lower():
                files = indicator_files(history) if "indicators" in query.lower() else []
                connection.execute(f"CREATE VIEW indicators AS {rows_of(INDICATORS, files)}")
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
