"""One continuous session, with no Dagster and no store."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import polars as pl

from coupling.errors import BadArgument
from coupling.results import Trading
from coupling.sessions import Given, as_continuous
from market.calendar import MARKET_TIME


def match(session: Given, *, when_compiling: Callable[[], None] = lambda: None) -> Trading:
    """Replay a continuous session, given as a session or a folder. Raises `BadInput`.

    The matching loop is compiled at its first use after an installation, which `when_compiling` is told of.
    """
    started = time.perf_counter()
    with ThreadPoolExecutor(1) as beside:  # polars reads without Python's lock, which leaves it free for this
        loaded = beside.submit(_load_kernel, when_compiling)
        own = as_continuous(session)
        loaded.result()
    from solvers.continuous import trading

    result = trading.match(own, reading_s=time.perf_counter() - started)
    return Trading(result.summary, result.tables, own.header)


def view(
    session: Given, zone: str, at: datetime | str, *, when_compiling: Callable[[], None] = lambda: None
) -> pl.DataFrame:
    """The orders that a zone can trade at a moment, which is in Brussels time unless it has an offset."""
    moment, own = as_moment(at), as_continuous(session)
    _load_kernel(when_compiling)
    from solvers.continuous.trading import local_view

    try:
        return local_view(own, zone, moment)
    except LookupError as error:
        raise BadArgument(error.args[0]) from None


def as_moment(given: datetime | str) -> datetime:
    try:
        at = datetime.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        raise BadArgument(f"'{given}' is not a time such as 2026-03-10T17:30") from None
    if at.tzinfo is None:
        at = at.replace(tzinfo=MARKET_TIME)
        if at.utcoffset() != at.replace(fold=1).utcoffset():
            raise BadArgument(f"The clocks change in the hour of {given}, so it needs an offset.")
    return at


def _load_kernel(when_compiling: Callable[[], None]) -> None:
    from solvers.continuous.loading import load_kernel

    load_kernel(when_compiling)
