"""`coupling match` and `coupling view`: one continuous session, with no Dagster and no store."""

import sys
import time
from datetime import datetime
from pathlib import Path
from threading import Thread

import click

from pipelines.commands import options
from pipelines.commands.sessions import admitted_continuous


def _load_kernel() -> None:
    from solvers.continuous.loading import load_kernel

    load_kernel(lambda: click.echo("Compiling the matching kernel. This takes ten or twenty seconds, once.", err=True))


@click.command()
@click.argument("session", type=options.FOLDER)
@click.option("--out", type=options.NEW_FOLDER, required=True, help="Folder for the result's CSV files.")
def match(session: Path, out: Path) -> None:
    """Replay one continuous session and write its trades and post-coupling results."""
    if out.resolve() == session.resolve():
        raise click.UsageError("--out must not be the session's own folder.")
    from formats.result_folder import write_result
    from pipelines.commands import console

    started, loading = time.perf_counter(), Thread(target=_load_kernel, daemon=True)
    loading.start()  # polars reads without Python's lock, which leaves it free for this
    try:
        admitted = admitted_continuous(session)
    finally:
        loading.join()
    from solvers.continuous import trading

    out.mkdir(parents=True, exist_ok=True)
    result = trading.match(admitted, reading_s=time.perf_counter() - started)
    write_result(out, admitted.header, result)
    console.print_trading(admitted.header, result)
    click.echo(f"Results  {out}")


@click.command()
@click.argument("session", type=options.FOLDER)
@click.option("--zone", required=True, help="Whose view it is.")
@click.option("--at", "moment", required=True, help="Such as 2026-03-10T17:30; Brussels time unless it has an offset.")
def view(session: Path, zone: str, moment: str) -> None:
    """Print, as CSV, the orders that a zone can trade at a moment."""
    from market.calendar import MARKET_TIME

    try:
        at = datetime.fromisoformat(moment)
    except ValueError:
        raise click.BadParameter(f"'{moment}' is not a time such as 2026-03-10T17:30", param_hint="--at") from None
    if at.tzinfo is None:
        at = at.replace(tzinfo=MARKET_TIME)
        if at.utcoffset() != at.replace(fold=1).utcoffset():
            raise click.BadParameter("the clocks change in that hour, so it needs an offset", param_hint="--at")
    admitted = admitted_continuous(session)
    _load_kernel()
    from solvers.continuous.trading import local_view

    try:
        sys.stdout.write(local_view(admitted, zone, at).write_csv())
    except LookupError as error:
        raise click.UsageError(error.args[0]) from None
