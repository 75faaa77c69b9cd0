"""`coupling fetch`, `import` and `compare`: the market's own files in, and a result beside them."""

from pathlib import Path
from typing import Any

import click

import coupling
from coupling.cli import options

FORMATS = ("omie", "entsoe", "jao", "epex-curves", "epex-orders", "nordpool", "gme")


@click.command("import")
@click.argument("words", metavar="[FORMAT] FILE...", nargs=-1, required=True)
@click.option("--out", type=options.NEW_FOLDER, required=True, help="The session folder or inbox to make or add to.")
@click.option("--day", type=options.DAY, metavar="DAY", help="The delivery day to take, where the files have several.")
@click.option("--session", type=options.SESSION, help="For a new folder.  [default: SDAC, or SIDC for intraday data]")
@click.option("--zone", help="The zone of EPEX's or Nord Pool's curves or orders.")
@click.option("--region", help="The name of a flow-based region.")
@click.option(
    "--sequence", type=click.IntRange(1), default=1, show_default=True, help="Which of a zone's auctions to take."
)
@click.option(
    "--neighbours", type=click.Choice(["prices", "exchange"]), help="How OMIE's border with France is closed."
)
@click.option("--table", type=click.Choice(["capacities", "exchanges", "long-term"]), help="What JAO's borders are.")
def import_(words: tuple[str, ...], out: Path, **given: Any) -> None:
    """Turn publishers' files, or folders of them, into a session folder or an inbox.

    FORMAT is omie, entsoe, jao, epex-curves, epex-orders, nordpool or gme. Without it, each file is recognised. Files
    may be gzipped or zipped.
    """
    kind = words[0] if words[0] in FORMATS else None
    if not (files := [Path(word) for word in words[bool(kind) :]]):
        raise click.UsageError("Missing argument 'FILE...'.")
    if absent := next((file for file in files if not file.exists()), None):
        raise click.UsageError(
            f"'{absent}' does not exist" + ("." if kind else f", and is not one of {', '.join(FORMATS)}.")
        )
    for each in coupling.import_files(kind, files, out, progress=options.now_and_then(), **given):
        header = each.header
        click.echo(
            f"{header.session} {header.delivery_day}, "
            f"{header.periods} periods of {header.mtu_minutes} minutes, in {each.folder}"
        )
        click.echo("".join(f"  {name}: {rows:,} rows\n" for name, rows in each.files.items()), nl=False)
        for note in each.notes:
            click.echo(f"Note: {note}", err=True)
        if each.lacks:
            click.echo(f"  It still lacks {'; '.join(each.lacks)}.")


@click.command()
@click.argument("source", type=click.Choice(["omie", "jao", "entsoe"]))
@click.argument("first_day", type=options.DAY)
@click.argument("last_day", type=options.DAY, required=False)
@click.option("--out", type=options.NEW_FOLDER, required=True, help="The files go to a folder for each day in it.")
@click.option("--zone", "zones", multiple=True, help="For entsoe: a zone to fetch. Borders between them come too.")
@click.option(
    "--region", "regions", multiple=True, default=["core", "nordic"], help="For jao.  [default: core, nordic]"
)
def fetch(**given: Any) -> None:
    """Download a publisher's public files for a range of days. Run it again to resume.

    entsoe needs your key in ENTSOE_API_KEY.
    """
    files = coupling.fetch(progress=lambda text: click.echo(text, err=True), **given)
    counts = ", ".join(
        f"{count:,} {outcome}" for outcome, count in files["outcome"].value_counts().sort("outcome").rows()
    )
    click.echo(f"Files: {counts}. Next: coupling import {given['out']} --out INBOX")


@click.command()
@click.argument("result", type=options.FOLDER)
@click.argument("other", type=options.FOLDER)
@click.option("--out", type=options.NEW_FOLDER, help="Folder for the chart and the tables.  [default: RESULT]")
def compare(result: Path, other: Path, out: Path | None) -> None:
    """Compare a result with published prices and flows, or with another result.

    OTHER is a session folder that has published/, that folder itself, or a result.
    """
    from coupling.cli.console import print_changes, print_table, warn

    comparison, page = coupling.compare(result, other, out or result), (out or result) / "comparison.html"
    rows = comparison.summary("subject").rows()
    print_table(
        ["Quantity", "Of", "Unit", "Periods", "Equal", "Mean difference", "Largest"],
        ([*row[:3], f"{row[3]:,}", f"{row[4]:,}", f"{row[5]:,.3f}", f"{row[6]:,.2f}"] for row in rows),
        text_columns=3,
    )
    if comparison.changes:
        click.echo("\nThe result less the other:")
        print_changes(dict(comparison.changes))
    warn(f"the result has no {each}" for each in comparison.unmatched)
    click.echo("\n".join(["", *comparison.in_words(), f"Report   {page}"]))
