"""Read and admit a session folder for a command."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from pipelines.commands.startup import without_pandas

if TYPE_CHECKING:
    from market.session import Session


def admitted_session(folder: Path) -> "Session":
    from formats.session_folder import read_session
    from pipelines.commands.console import warn

    draft = read_session(folder)
    with without_pandas():
        from expectations.contracts import admit

        session = admit(draft)
    warn([*session.warnings, *map(str, session.incidents)])
    return session


def admitted_auction(folder: Path) -> "Session":
    session = admitted_session(folder)
    if session.header.session == "SIDC":
        raise click.UsageError(f"{folder} is a continuous session, not an auction. Use 'coupling match'.")
    return session


def admitted_continuous(folder: Path) -> "Session":
    session = admitted_session(folder)
    if session.header.session != "SIDC":
        raise click.UsageError(f"{folder} is an auction, {session.header.session}. Use 'coupling clear'.")
    return session
