"""`coupling clear`, `verify`, `explain` and `export`: one auction, with no Dagster and no store."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event

import click

from pipelines.commands import options
from pipelines.commands.sessions import admitted_auction, admitted_session
from pipelines.commands.startup import tune_for


@contextmanager
def _interruptible(interrupt: Event) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM ends the search and keeps its best result. A second acts as usual."""
    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def stop(*_: object) -> None:
        interrupt.set()
        restore()

    for number in usual:
        signal.signal(number, stop)
    try:
        yield
    finally:
        restore()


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
    session: Path, out: Path, time_limit: float | None, node_limit: int | None, solution_limit: int | None, solver: str
) -> None:
    """Clear one auction and write its result. Ctrl-C keeps the best result so far."""
    tune_for(session)
    from formats.result_folder import write_result
    from market.settings import settings_for
    from pipelines.commands import console
    from solvers.auction.search.limits import Limits
    from solvers.outcomes import NoResult
    from solvers.validation.validator import validate

    if solver == "reference":
        from solvers.reference.clearing import clear
    else:
        from solvers.auction.clearing import clear

    if out.resolve() == session.resolve():
        raise click.UsageError("--out must not be the session's own folder.")
    with console.progress("Clearing") as watcher:
        started = time.perf_counter()
        admitted = admitted_auction(session)
        out.mkdir(parents=True, exist_ok=True)
        settings = settings_for(admitted.header)
        limits = Limits.by_default(settings, time_limit, node_limit, solution_limit)
        with _interruptible(limits.interrupt):
            result = clear(admitted, limits, settings, watcher, time.perf_counter() - started)
        if violations := validate(admitted, result, settings).violations:
            raise NoResult("\n  ".join(["The result did not pass the validator:", *map(str, violations)]))
        write_result(out, admitted.header, result)
    console.print_result(admitted.header, result)
    click.echo(f"Results  {out}")


@click.command()
@click.argument("session", type=options.FOLDER)
@click.argument("result", type=options.FOLDER)
def verify(session: Path, result: Path) -> None:
    """Validate a result, ours or anyone's, against its session."""
    from formats.result_folder import read_result, read_trading
    from market.session import CONTINUOUS
    from solvers.validation.continuous.audit import audit
    from solvers.validation.validator import validate

    admitted = admitted_session(session)
    if admitted.header.session == CONTINUOUS:
        verdict = audit(admitted, read_trading(result))
    else:
        verdict = validate(admitted, read_result(result))
    for violation in verdict.violations:
        click.echo(f"BROKEN {violation}")
    surplus = "" if verdict.surplus is None else f", surplus {verdict.surplus:,.2f} EUR"
    click.echo(f"{'Valid' if verdict.valid else 'Invalid'}{surplus}")
    sys.exit(options.DONE if verdict.valid else options.NO_RESULT)


@click.command()
@click.argument("session", type=options.FOLDER)
@click.argument("result", type=options.FOLDER)
@click.option("--zone", help="Explain this zone's price, in --period.")
@click.option("--period", type=click.IntRange(1), help="Period, in the base resolution.")
@click.option("--block", help="Explain what became of this block.")
@click.option("--order", help="Explain what became of this complex order.")
def explain(
    session: Path, result: Path, zone: str | None, period: int | None, block: str | None, order: str | None
) -> None:
    """Say why a price is what it is, or why an order was accepted or rejected."""
    from formats.result_folder import read_result
    from reports.explain_orders import explain_block, explain_complex_order
    from reports.explain_price import explain_price
    from solvers.validation.validator import validate

    if (zone is None) != (period is None) or (zone, block, order) == (None, None, None):
        raise click.UsageError("Give --zone with --period, or --block, or --order.")
    admitted, outcome = admitted_auction(session), read_result(result)
    if violations := validate(admitted, outcome).violations:
        click.echo(f"This is not a valid result of that session: {violations[0]}", err=True)
        sys.exit(options.NO_RESULT)
    try:
        parts = [explain_price(admitted, outcome, zone, period)] if zone is not None and period is not None else []
        parts += [explain_block(admitted, outcome, block)] if block is not None else []
        parts += [explain_complex_order(admitted, outcome, order)] if order is not None else []
    except LookupError as error:
        raise click.UsageError(error.args[0]) from None
    click.echo("\n\n".join("\n".join(lines) for lines in parts))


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
    from formats.programs import write_program
    from market.joint import Joint
    from market.settings import settings_for
    from market.window import Window
    from solvers.reference.search import ReferenceSearch

    if out.suffix not in (".lp", ".mps"):
        raise click.UsageError("--out must end in .lp or .mps.")
    admitted = admitted_auction(session)
    search = ReferenceSearch(Joint(Window(admitted, settings_for(admitted.header)).session).session.anonymous())
    write_program(out, search.relaxed_model() if relaxed else search.exact_model())
    click.echo(f"Written to {out}")
