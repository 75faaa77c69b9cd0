"""`coupling sql`: query the history."""

import csv
import shutil
import sys
import tempfile
from itertools import chain
from pathlib import Path
from typing import Any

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
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Write a .csv, .parquet or .xlsx file.")
def sql(query: str, store: Path, revision: int | None, out: Path | None) -> None:
    """Query the published history with DuckDB. Prints CSV when piped.

    Every table is a view with delivery_day and session columns; SHOW TABLES lists them.
    """
    import duckdb

    from coupling.stores import answer

    try:
        if out:
            click.echo(f"{coupling.sql(query, store, revision=revision, out=out).height:,} rows written to {out}")
        else:
            answer(query, store, revision, _print)
    except duckdb.Error as error:
        click.echo(error, err=True)
        sys.exit(options.BAD_INPUT)


def _print(rows: Any) -> None:
    """The whole answer is there before any of it is printed, so a query that fails prints nothing."""
    if rows is None:
        return
    if sys.stdout.isatty():
        rows.show(max_rows=ROWS_ON_A_TERMINAL)
        return
    with tempfile.SpooledTemporaryFile(2**24, "w+", newline="") as spool:
        cells = rows.project("COLUMNS(*)::VARCHAR").iter_rows()
        csv.writer(spool, lineterminator="\n").writerows(chain([rows.columns], cells))
        spool.seek(0)
        shutil.copyfileobj(spool, sys.stdout)
