"""The one way into the kernel. It is compiled at its first use, and numba keeps the machine code beside the source."""

from collections.abc import Callable
from enum import IntEnum

from solvers.compiled.caching import bound, kept_on_disk, version_of
from solvers.compiled.native import by_reference
from solvers.continuous.kernel.crossed import uncross
from solvers.continuous.kernel.entries import close_gates, follow_halts, run
from solvers.continuous.kernel.fills import mark_stale, roll_back
from solvers.continuous.kernel.layout import Market
from solvers.continuous.kernel.matching import sweep
from solvers.continuous.router.levels import carry_out
from solvers.continuous.router.transfers import route_anew

VERSION = version_of("solvers.continuous.kernel", "solvers.continuous.router")


class Command(IntEnum):
    RUN = 0
    FOLLOW_HALTS = 1
    CLOSE_GATES = 2
    MARK_STALE = 3
    UNCROSS = 4
    SWEEP = 5
    ROLL_BACK = 6
    ROUTE = 7
    CARRY_OUT = 8


def _entry_point(version: int) -> Callable[[Market, int, int, int], int]:
    @kept_on_disk
    def command(state: Market, kind: int, first: int, second: int) -> int:
        market = by_reference(state)
        if kind == Command.RUN:
            run(market, first)
        elif kind == Command.FOLLOW_HALTS:
            follow_halts(market)
        elif kind == Command.CLOSE_GATES:
            close_gates(market)
        elif kind == Command.MARK_STALE:
            mark_stale(market, first, second, True)
        elif kind == Command.UNCROSS:
            uncross(market, True)
        elif kind == Command.SWEEP:
            sweep(market, first)
        elif kind == Command.ROLL_BACK:
            roll_back(market, first, second)
        elif kind == Command.ROUTE:
            route_anew(market.router)
        elif kind == Command.CARRY_OUT:
            carry_out(market.router, first)
        return version

    return command


_command = _entry_point(VERSION)


def kernel_for(market: Market) -> Callable[[Market, int, int, int], int]:
    """A function of a market, a `Command` and the command's two numbers."""
    return bound(_command, market, 0, 0, 0)
