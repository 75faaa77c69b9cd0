"""Have the kernel ready before it is needed.

python -m solvers.continuous.loading
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import event

from solvers.continuous.kernel import layout
from solvers.continuous.kernel.entry_point import Command, call_kernel


def load_kernel(when_compiling: Callable[[], None] = lambda: None) -> None:
    """Load the machine code that numba has kept, or else compile it."""

    class Notice(event.Listener):
        given = False

        def on_start(self, _: Any) -> None:
            if not self.given:
                self.given = True
                when_compiling()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        call_kernel(_empty_market(), Command.NOTHING)


def _empty_market() -> layout.Market:
    def empty(kind: Any = np.int64, dimensions: int = 1) -> layout.Array:
        return np.zeros((2,) * dimensions, kind)

    counters, numbers, table = empty(layout.COUNTERS), empty(), empty(dimensions=2)
    books = layout.Books(empty(layout.ORDER), empty(np.int32), empty(layout.BOOK, 3), empty(dimensions=3))
    arcs, reach, moves = empty(layout.ARC), empty(np.uint8, 3), empty(layout.MOVE)
    grid = layout.Grid(arcs, numbers, numbers, table, table, table, reach, table, moves, counters)
    constraints = layout.Constraints(empty(layout.ROW), empty(layout.TERM), numbers, table, empty(layout.TRANSFER))
    given = empty(layout.ENTRY), empty(layout.CONTRACT), empty(layout.ZONE), empty(bool)
    logs = empty(layout.TRADE), empty(layout.ORDER), empty(np.int32)
    return layout.Market(*given, books, grid, constraints, *logs, table, numbers, numbers, counters)


if __name__ == "__main__":
    load_kernel()
