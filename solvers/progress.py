"""How far a search has come."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    elapsed_s: float
    nodes: int
    solutions: int
    surplus: float | None
    upper_bound: float | None
    phase: str = "search"

    def __str__(self) -> str:
        start = f"{self.elapsed_s:,.0f} s, {self.phase}, {self.nodes:,} nodes"
        if self.surplus is None or self.upper_bound is None:
            return f"{start}, no solution yet"
        gap = max(self.upper_bound - self.surplus, 0)
        return (
            f"{start}, solution {self.solutions}: surplus {self.surplus:,.0f} EUR, at most {gap:,.0f} below the optimum"
        )


Watcher = Callable[[Progress], None]


def every(seconds: float, watcher: Watcher) -> Watcher:
    """A watcher that passes progress on at most once in so many seconds."""
    last = 0.0

    def throttled(progress: Progress) -> None:
        nonlocal last
        if progress.elapsed_s < last:  # the next search has begun
            last = 0.0
        if progress.elapsed_s - last >= seconds:
            last = progress.elapsed_s
            watcher(progress)

    return throttled
