"""Replay a continuous session: the entries to the package."""

import time
from collections.abc import Callable
from datetime import datetime
from typing import TypeVar

import numpy as np
import polars as pl

from market.session import Session
from market.settings import Settings, settings_for
from market.tables.trading import TRADING_TABLES, Trading
from solvers.continuous.checkpoints import Checkpoints, entries_until, origin, restore, state_of
from solvers.continuous.exchange import Exchange
from solvers.continuous.kernel.layout import LogFull
from solvers.continuous.operations import Operations
from solvers.continuous.post_coupling import post_coupling
from solvers.continuous.records import Records
from solvers.continuous.summary import summarise
from solvers.continuous.units import microseconds
from solvers.continuous.views import view_from

T = TypeVar("T")


def match(
    session: Session,
    settings: Settings | None = None,
    until: datetime | None = None,
    reading_s: float = 0.0,
    checkpoints: Checkpoints | None = None,
) -> Trading:
    """The whole day, or the day up to and including a moment. With `checkpoints`, it goes on from an earlier one."""
    started = time.perf_counter()

    def finish(exchange: Exchange, operations: Operations) -> Trading:
        matched = time.perf_counter()
        records = Records(exchange, operations)
        tables = records.tables() | post_coupling(records)
        timings = {"reading": reading_s, "matching": matched - started, "post_coupling": time.perf_counter() - matched}
        return Trading(summarise(records, tables, timings), {name: tables[name] for name in TRADING_TABLES})

    return replay(session, settings, until, finish, checkpoints)


def local_view(session: Session, zone: str, at: datetime, settings: Settings | None = None) -> pl.DataFrame:
    """What a zone can trade at a moment. `LookupError` if there is no such zone."""
    if zone not in session["zones"]["zone"]:
        raise LookupError(f"There is no zone '{zone}'. The zones are: {', '.join(session['zones']['zone'].sort())}.")
    return replay(session, settings, at, lambda exchange, _: view_from(exchange, zone))


def replay(
    session: Session,
    settings: Settings | None,
    until: datetime | None,
    finish: Callable[[Exchange, Operations], T],
    checkpoints: Checkpoints | None = None,
) -> T:
    """The kernel cannot grow its logs, so a day that overflows them starts again with larger ones."""
    log_size = session["events"].height + 10_000
    while True:
        exchange = Exchange(session, settings or settings_for(session.header), log_size)
        operations = Operations(exchange)
        try:
            if until is None:
                operations.advance(len(exchange.queue.entries))
            else:
                _go_on(exchange, operations, microseconds(until), checkpoints)
            return finish(exchange, operations)
        except LogFull:
            log_size *= 4


def _go_on(exchange: Exchange, operations: Operations, until: int, checkpoints: Checkpoints | None) -> None:
    reached = None
    for moment in sorted((each for each in checkpoints.times() if each <= until), reverse=True) if checkpoints else ():
        if checkpoints and (state := checkpoints.load(moment, origin(exchange, moment))):
            if len(state["trades"]) > len(exchange.market.trades) or len(state["moves"]) > len(
                exchange.network.grid.moves
            ):
                raise LogFull
            restore(exchange, operations, state)
            reached = moment
            break
    exchange.taken_over = int(np.count_nonzero(exchange.queue.rows[: exchange.counters["entry"]]))
    operations.advance(entries_until(exchange, until))
    exchange.counters["now"] = until
    if checkpoints and reached != until:
        checkpoints.save(until, origin(exchange, until), state_of(exchange, operations))
