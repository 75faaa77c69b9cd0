"""`coupling import` and `coupling compare`: the market's own files in, and a result beside them."""

from datetime import datetime
from pathlib import Path
from typing import Any

import click

import coupling
from coupling.cli import options


@click.command("import")
@click.argument("kind", metavar="FORMAT", type=click.Choice(["omie", "entsoe", "jao", "epex-curves", "epex-orders"]))
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.FILE)
@click.option("--out", type=options.NEW_FOLDER, required=True, help="The session folder to make or add to.")
@click.option("--day", type=options.DAY, metavar="DAY", help="The delivery day to take, where the files have several.")
@click.option("--session", type=options.SESSION, help="For a new folder.  [default: SDAC, or SIDC for intraday data]")
@click.option("--zone", help="The zone of EPEX's curves or orders.")
@click.option("--region", help="The name of a flow-based region.")
@click.option(
    "--sequence", type=click.IntRange(1), default=1, show_default=True, help="Which of a zone's auctions to take."
)
@click.option(
    "--neighbours", type=click.Choice(["prices", "exchange"]), help="How OMIE's border with France is closed."
)
def import_(
    kind: str,
    files: tuple[Path, ...],
    out: Path,
    day: datetime | None,
    session: str | None,
    zone: str | None,
    region: str | None,
    sequence: int,
    neighbours: str | None,
) -> None:
    """Turn publishers' files into a session folder, or add them to one.

    FORMAT is omie, entsoe, jao, epex-curves or epex-orders. Files may be gzipped or zipped.
    """
    choices: dict[str, Any] = {"zone": zone, "region": region, "sequence": sequence, "neighbours": neighbours}
    for each in coupling.import_files(kind, files, out, day=day, session=session, **choices):
        header = each.header
        click.echo(
            f"{header.session} {header.delivery_day}, "
            f"{header.periods} periods of {header.mtu_minutes} minutes, in {each.folder}"
        )
        click.echo("".join(f"  {name}: {rows:,} rows\n" for name, rows in each.files.items()), nl=False)
        for note in each.notes:
            click.echo(f"Note: {note}", err=True)


@click.command()
@click.argument("result", type=options.FOLDER)
@click.argument("other", type=options.FOLDER)
@click.option("--out", type=options.NEW_FOLDER, help="Folder for the chart and the tables.  [default: RESULT]")
def compare(result: Path, other: Path, out: Path | None) -> None:
    """Compare a result with published prices and flows, or with another result.

    OTHER is a session folder that has published/, that folder itself, or a result.
    """
    from coupling.cli.console import print_table, warn

    comparison, page = coupling.compare(result, other, out or result), (out or result) / "comparison.html"
    rows = comparison.summary("subject").rows()
    print_table(
        ["Quantity", "Of", "Unit", "Periods", "Equal", "Mean difference", "Largest"],
        ([*row[:3], f"{row[3]:,}", f"{row[4]:,}", f"{row[5]:,.3f}", f"{row[6]:,.2f}"] for row in rows),
        text_columns=3,
    )
    warn(f"the result has no {each}" for each in comparison.unmatched)
    click.echo("\n".join(["", *comparison.in_words(), f"Report   {page}"]))
