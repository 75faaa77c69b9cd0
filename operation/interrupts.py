"""Ctrl-C and SIGTERM. The first ends the search in hand and keeps its best result; a second ends the process."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from threading import Event
from typing import Any

NOT_RUN = "It was not run, because the run was interrupted."
_USUAL: dict[signal.Signals, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
_events: list[Event] = []  # signals belong to the process, and so does this


@contextmanager
def interruptible() -> Iterator[Event]:
    """Inside this block the first signal only sets the event. Nested blocks share theirs."""
    interrupt = _events[-1] if _events else Event()

    def stop(number: int, _: object) -> None:
        if interrupt.is_set():
            signal.signal(number, _USUAL[signal.Signals(number)])
            signal.raise_signal(number)
        interrupt.set()

    before = {number: signal.signal(number, stop) for number in _USUAL}
    _events.append(interrupt)
    try:
        yield interrupt
    finally:
        _events.pop()
        for number, handler in before.items():
            signal.signal(number, handler)


def still_interruptible() -> AbstractContextManager[Event]:
    """Dagster takes Ctrl-C over during a run. This takes it back, if the run was started as `interruptible`."""
    gets_signals = threading.current_thread() is threading.main_thread()
    return interruptible() if _events and gets_signals else nullcontext(Event())


def interrupted() -> bool:
    return bool(_events) and _events[-1].is_set()
