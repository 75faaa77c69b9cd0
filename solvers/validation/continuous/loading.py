"""Have the walk ready before it is needed.

python -m solvers.validation.continuous.loading
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from solvers.compiled.caching import telling
from solvers.compiled.native import Array
from solvers.validation.continuous.tape import new_walk
from solvers.validation.continuous.walk import layout
from solvers.validation.continuous.walk.entry_point import steps_for


def load_walk(when_compiling: Callable[[], None] = lambda: None) -> None:
    """Load the machine code that numba has kept, or else compile it."""

    def empty(kind: Any = np.int64, dimensions: int = 1) -> Array:
        return np.zeros((2,) * dimensions, kind)

    numbers, cube, sums = empty(), empty(float, 3), (empty(layout.SUM), empty(layout.WEIGHT))
    lines = empty(layout.LINE), numbers, empty(dimensions=2)
    network = layout.Network(
        *lines, empty(float, 2), empty(bool, 2), cube, cube, numbers, cube, *sums, numbers, numbers
    )
    names = "events", "expiries", "trades", "groups", "moves", "orders", "contracts", "zones"
    kinds = (
        layout.EVENT,
        layout.EXPIRY,
        layout.TRADE,
        layout.GROUP,
        layout.MOVE,
        layout.ORDER,
        layout.CONTRACT,
        layout.ZONE,
    )
    with telling(when_compiling):
        steps_for(new_walk(network, dict(zip(names, map(empty, kinds), strict=True)), 1))


if __name__ == "__main__":
    load_walk()
