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
from solvers.continuous.exchange import Exchange
from solvers.continuous.kernel.entry_point import Command
from solvers.continuous.kernel.layout import Action, LogFull
from solvers.continuous.operations import Operations
from solvers.continuous.post_coupling import post_coupling
from solvers.continuous.records import Records
from solvers.continuous.summary import summarise
from solvers.continuous.units import microseconds
from solvers.continuous.views import view_from

T = TypeVar("T")
ENTRIES_AT_A_TIME = 100_000  # so that Ctrl-C is noticed


def match(
    session: Session, settings: Settings | None = None, until: datetime | None = None, reading_s: float = 0.0
) -> Trading:
    """The whole day, or the day up to and including a moment."""
    started = time.perf_counter()

    def finish(exchange: Exchange, operations: Operations) -> Trading:
        matched = time.perf_counter()
        records = Records(exchange, operations)
        tables = records.tables() | post_coupling(records)
        timings = {"reading": reading_s, "matching": matched - started, "post_coupling": time.perf_counter() - matched}
        return Trading(summarise(records, tables, timings), {name: tables[name] for name in TRADING_TABLES})

    return _replay(session, settings, until, finish)


def local_view(session: Session, zone: str, at: datetime, settings: Settings | None = None) -> pl.DataFrame:
    """What a zone can trade at a moment. `LookupError` if there is no such zone."""
    if zone not in session["zones"]["zone"]:
        raise LookupError(f"There is no zone '{zone}'. The zones are: {', '.join(session['zones']['zone'].sort())}.")
    return _replay(session, settings, at, lambda exchange, _: view_from(exchange, zone))


def _replay(
    session: Session, settings: Settings | None, until: datetime | None, finish: Callable[[Exchange, Operations], T]
) -> T:
    """The kernel cannot grow its logs, so a day that overflows them starts again with larger ones."""
    log_size = session["events"].height + 10_000
    while True:
        exchange = Exchange(session, settings or settings_for(session.header), log_size)
        operations = Operations(exchange)
        try:
            _run(exchange, operations, until)
            return finish(exchange, operations)
        except LogFull:
            log_size *= 4


def _run(exchange: Exchange, operations: Operations, until: datetime | None) -> None:
    entries, counters = exchange.queue.entries, exchange.counters
    end = len(entries) if until is None else np.searchsorted(entries["time"], microseconds(until), side="right")
    while (index := int(counters["entry"])) < end:
        if entries["action"][index] == Action.OPERATION:
            operations.carry_out(index)
            counters["entry"] += 1
        else:
            exchange.call_kernel(Command.RUN, min(int(end), index + ENTRIES_AT_A_TIME))
    if until is not None:
        counters["now"] = microseconds(until)
