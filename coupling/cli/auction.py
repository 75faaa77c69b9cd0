"""`coupling clear`, `verify`, `explain` and `export`: one auction, with no Dagster and no store."""

import sys
from pathlib import Path
from typing import Any

import click

import coupling
from coupling.cli import options
from operation.interrupts import interruptible
from pipelines.startup import tune_for, without_pandas


@click.command()
@click.argument("session", type=options.FOLDER)
@click.option("--out", type=options.NEW_FOLDER, required=True, help="Folder for the result's CSV files.")
@options.limits
@click.option(
    "--solver",
    type=click.Choice(["production", "reference"]),
    default="production",
    show_default=True,
    help="The reference is the Pyomo formulation: exact, but for small sessions only.",
)
def clear(
    session: Path, out: Path, time_limit: float | None, node_limit: int | None, solution_limit: int | None, solver: Any
) -> None:
    """Clear one auction and write its result. Ctrl-C keeps the best result so far."""
    tune_for(session)
    from coupling.cli import console

    options.check_result_folder(out, session)
    with console.progress("Clearing") as watcher, without_pandas(), interruptible() as interrupt:
        limits = time_limit, node_limit, solution_limit
        result = coupling.clear(session, *limits, solver=solver, progress=watcher, interrupt=interrupt)
        result.write(out)
    console.print_result(result.header, result)
    click.echo(f"Results  {out}")


@click.command()
@click.argument("session", type=options.FOLDER)
@click.argument("result", type=options.FOLDER)
@click.option("--strict", is_flag=True, help="Fail also if a valid result departs from one of our own tie rules.")
def verify(session: Path, result: Path, strict: bool) -> None:
    """Validate a result, ours or anyone's, against its session."""
    with without_pandas():
        verdict = coupling.verify(session, result, when_compiling=options.say_compiling)
    for violation in verdict.violations:
        click.echo(f"BROKEN {violation}")
    for departure in verdict.departures:
        click.echo(f"TIE RULE {departure}")
    surplus = "" if verdict.surplus is None else f", surplus {verdict.surplus:,.2f} EUR"
    ties = ", but not by our tie rules" if verdict.departures else ""
    click.echo(f"{'Valid' if verdict.valid else 'Invalid'}{ties}{surplus}")
    sys.exit(options.DONE if verdict.valid and not (strict and verdict.departures) else options.NO_RESULT)


@click.command()
@click.argument("session", metavar="{SESSION RESULT | DAY}")
@click.argument("result", type=options.FOLDER, required=False, metavar="")
@click.option("--zone", help="Explain this zone's price, in --period.")
@click.option("--period", type=click.IntRange(1), help="Period, in the base resolution.")
@click.option("--block", help="Explain what became of this block.")
@click.option("--order", help="Explain what became of this complex order.")
@click.option("--session", "auction", type=options.SESSION, default="SDAC", show_default=True, help="Of a stored day.")
@options.store
@click.option("--moves/--no-moves", default=True, help="Clear again with more and less demand.  [default: moves]")
@click.option(
    "--time-limit", type=click.FloatRange(0), default=10, show_default=True, metavar="S", help="For each move."
)
def explain(
    session: str,
    result: Path | None,
    zone: str | None,
    period: int | None,
    block: str | None,
    order: str | None,
    **more: Any,
) -> None:
    """Say why a price is what it is and how far it would move, or why an order was accepted or rejected.

    Give a session's folder with its result's, or a stored day such as 2026-03-11.
    """
    if (zone is None) != (period is None) or (zone, block, order) == (None, None, None):
        raise click.UsageError("Give --zone with --period, or --block, or --order.")
    with without_pandas():
        click.echo(coupling.explain(session, result, zone=zone, period=period, block=block, order=order, **more))


@click.command()
@click.argument("session", type=options.FOLDER)
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), required=True, help="A .lp or .mps file.")
@click.option(
    "--relaxed", is_flag=True, help="Write it at once, without the cuts that exclude selections with no valid prices."
)
def export(session: Path, out: Path, relaxed: bool) -> None:
    """Write the reference formulation for another solver.

    The session is solved first, to find the cuts that give the file the auction's own optimum.
    """
    click.echo(f"Written to {coupling.export(session, out, relaxed=relaxed)}")
