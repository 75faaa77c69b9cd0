"""Arguments and options that several commands share."""

import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from pipelines.environment import DEFAULT_STORE, INBOX_VARIABLE, STORE_VARIABLE

DONE, NO_RESULT, BAD_INPUT = 0, 1, 2
DAY = click.DateTime(["%Y-%m-%d"])
SESSION = click.Choice(["SDAC", "IDA1", "IDA2", "IDA3", "SIDC"], case_sensitive=False)
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
NEW_FOLDER = click.Path(file_okay=False, path_type=Path)

store = click.option(
    "--store",
    type=NEW_FOLDER,
    default=DEFAULT_STORE,
    envvar=STORE_VARIABLE,
    show_default=True,
    help="The history's folder.",
)
inbox = click.option(
    "--inbox",
    type=FOLDER,
    envvar=INBOX_VARIABLE,
    help="Folder of DAY/SESSION input. Without it, an invented demo market supplies the input.",
)


def _finite(_: click.Context, __: click.Parameter, value: float | None) -> float | None:
    if value is not None and math.isnan(value):
        raise click.BadParameter("must be a number")
    return value


def limits(command: Callable[..., Any]) -> Callable[..., Any]:
    """Each of them waits for a first valid solution."""
    for option in (
        click.option("--solution-limit", type=click.IntRange(1), metavar="N", help="Stop after N valid solutions."),
        click.option(
            "--node-limit",
            type=click.IntRange(0),
            metavar="N",
            help="Stop after N nodes; this repeats a result exactly.",
        ),
        click.option(
            "--time-limit", type=click.FloatRange(0), callback=_finite, metavar="S", help="Stop after S seconds."
        ),
    ):
        command = option(command)
    return command


def check_result_folder(out: Path, session: Path) -> None:
    """Whether it can be written is known before the work, not after. Bad input leaves no folder behind."""
    if out.resolve() == session.resolve():
        raise click.UsageError("--out must not be the session's own folder.")
    nearest = next(folder for folder in (out.absolute(), *out.absolute().parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise click.UsageError(f"--out cannot be written: {nearest} is not a folder that you may write to.")


def say_compiling() -> None:
    click.echo("Compiling for continuous trading. This takes half a minute, once.", err=True)


def now_and_then(seconds: float = 2.0) -> Callable[[str], None]:
    """Prints progress, unless the work is over before that would help."""
    last = time.monotonic()

    def tell(text: str) -> None:
        nonlocal last
        if time.monotonic() - last >= seconds:
            last = time.monotonic()
            click.echo(text, err=True)

    return tell
