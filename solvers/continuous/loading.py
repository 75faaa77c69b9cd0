"""Have the kernel ready before it is needed.

python -m solvers.continuous.loading
"""

from collections.abc import Callable

from solvers.compiled.caching import telling
from solvers.continuous.arrays import empty_market
from solvers.continuous.kernel.entry_point import kernel_for


def load_kernel(when_compiling: Callable[[], None] = lambda: None) -> None:
    """Load the machine code that numba has kept, or else compile it."""
    with telling(when_compiling):
        kernel_for(empty_market())


if __name__ == "__main__":
    load_kernel()
