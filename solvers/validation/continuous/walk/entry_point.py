"""The one way into the walk. It is compiled at its first use, and numba keeps the machine code beside the source."""

from collections.abc import Callable

from solvers.compiled.caching import bound, kept_on_disk, version_of
from solvers.compiled.native import by_reference
from solvers.validation.continuous.walk.allocations import allocate, may_have_crossed
from solvers.validation.continuous.walk.cuts import network_changed
from solvers.validation.continuous.walk.layout import Walk
from solvers.validation.continuous.walk.orders import follow_halts, follow_orders
from solvers.validation.continuous.walk.trades import settle

FOLLOW_ORDERS, FOLLOW_HALTS, CHANGED, SETTLE, ALLOCATE = range(5)


def _entry_point(version: int) -> Callable[[Walk, int, int, int], int]:
    @kept_on_disk
    def step(state: Walk, kind: int, first: int, second: int) -> int:
        walk = by_reference(state)
        if kind == FOLLOW_ORDERS:
            follow_orders(walk, first)
        elif kind == FOLLOW_HALTS:
            follow_halts(walk)
        elif kind == CHANGED:
            network_changed(walk, first, second)
            may_have_crossed(walk, first, second)
        elif kind == SETTLE:
            settle(walk)
        elif kind == ALLOCATE:
            allocate(walk, first, second > 0)
        return version

    return step


_step = _entry_point(version_of(__package__))


def steps_for(walk: Walk) -> Callable[[Walk, int, int, int], int]:
    return bound(_step, walk, 0, 0, 0)
