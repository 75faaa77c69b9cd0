"""The way that the interior-point method has come within one set of bounds, so that it can go on or go back."""

from collections.abc import Callable

import numpy as np

from solvers.auction.numerics.arrays import Flags, Floats
from solvers.auction.numerics.interior_point import Iterate
from solvers.auction.relaxation.finish import Answer
from solvers.auction.relaxation.near_program import NearProgram
from solvers.clock import checkpoint
from solvers.outcomes import SolverFailure

STAGE, STAGE_STEPS = 20, 6  # a stage shrinks the gap so many times, or ends after so many steps
RETREAT, WIDEST = 50, 1e5  # by how much a stalled path raises its barrier, and from where it no longer does
MOST_STEPS = 150


class Path:
    """`awake` marks the form's columns that do not rest at a bound."""

    def __init__(
        self, bounds: tuple[Floats, Floats], awake: Flags, own: NearProgram, near: Answer, barrier: float
    ) -> None:
        self.bounds, self.awake, self.steps = bounds, awake, 0
        self.own, self.iterate = own, Iterate.centred(own.program, *own.start(near), barrier)
        self._passed, self._stalled = [(own, self.iterate)], False

    def has_reached(self, gap: float) -> bool:
        iterate = self.iterate
        return iterate.gap <= gap and iterate.error <= max(gap / 2, 1) and abs(iterate.missing).sum() <= max(gap, 0.01)

    def advance(self, wanted: float) -> None:
        """One stage towards the `wanted` gap."""
        if self._stalled and self.iterate.barrier < WIDEST:
            # The answer lies too far away for a point so near the bounds, so it backs away from them.
            near = self.own.answer(self.iterate.x, self.iterate.duals)
            self.iterate = Iterate.centred(self.own.program, *self.own.start(near), RETREAT * self.iterate.barrier)
        before, gap = self.iterate, max(self.iterate.gap / STAGE, wanted)
        for _ in range(STAGE_STEPS):
            if self.has_reached(gap):
                break
            checkpoint()
            iterate, self.steps = self.iterate.stepped(), self.steps + 1
            if iterate is None or not np.isfinite(iterate.gap) or self.steps > MOST_STEPS:
                raise SolverFailure("the interior-point method did not converge")
            self.iterate = iterate
        self._passed.append((self.own, self.iterate))
        crept = self.iterate.gap > 0.7 * before.gap and self.iterate.error > 0.6 * before.error
        self._stalled = crept and not self.has_reached(gap)

    def go_on(self, own: NearProgram, completed: Callable[[Answer], Answer] = lambda answer: answer) -> None:
        """In another program. Where it has new rows, the present answer must be `completed` with their duals."""
        if own is not self.own:
            near = completed(self.own.answer(self.iterate.x, self.iterate.duals))
            self.own, self.iterate = own, self.iterate.carried_to(own.program, *own.start(near))

    def go_back(self, gap: float) -> None:
        """To where the gap was at least this wide. A change that is worth more than the gap would stall the method."""
        while len(self._passed) > 1 and self._passed[-1][1].gap < gap:
            self._passed.pop()
        (self.own, self.iterate), self._stalled = self._passed[-1], False
