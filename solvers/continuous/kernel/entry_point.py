"""The one way into the kernel. It is compiled at its first use, and numba keeps the machine code beside the source."""

import hashlib
import inspect
from collections.abc import Callable
from enum import IntEnum

from solvers.continuous.kernel import books, capacity, entries, layout, matching, native, routing
from solvers.continuous.kernel.caching import kept_on_disk
from solvers.continuous.kernel.entries import close_gates, follow_halts, run
from solvers.continuous.kernel.layout import Market
from solvers.continuous.kernel.matching import roll_back, survey, sweep, uncross
from solvers.continuous.kernel.native import by_reference


class Command(IntEnum):
    RUN = 0
    FOLLOW_HALTS = 1
    CLOSE_GATES = 2
    SURVEY = 3
    UNCROSS = 4
    SWEEP = 5
    ROLL_BACK = 6
    NOTHING = 7


def _entry_point() -> Callable[[Market, int, int, int], int]:
    # numba notices changes to this file alone, but it keys what it keeps by the variables that a function closes over.
    source = "".join(inspect.getsource(part) for part in (books, capacity, entries, layout, matching, native, routing))
    version = int(hashlib.sha256(source.encode()).hexdigest()[:15], 16)

    @kept_on_disk
    def command(state: Market, kind: int, first: int, second: int) -> int:
        market = by_reference(state)
        if kind == Command.RUN:
            run(market, first)
        elif kind == Command.FOLLOW_HALTS:
            follow_halts(market)
        elif kind == Command.CLOSE_GATES:
            close_gates(market)
        elif kind == Command.SURVEY:
            survey(market)
        elif kind == Command.UNCROSS:
            uncross(market)
        elif kind == Command.SWEEP:
            sweep(market, first)
        elif kind == Command.ROLL_BACK:
            roll_back(market, first, second)
        return version

    return command


_command = _entry_point()


def call_kernel(market: Market, command: Command, first: int = 0, second: int = 0) -> None:
    _command(market, int(command), int(first), int(second))
