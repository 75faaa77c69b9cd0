"""Solve so that no lossy line runs both ways, for the rules that settle a selection after the search has judged it."""

import numpy as np

from solvers.auction.model.program import Program
from solvers.auction.numerics.arrays import Floats
from solvers.auction.relaxation.point import NodeSolver, Point

BOTH_WAYS = 1e-6  # MW


def held_to_one_way(program: Program, values: Floats, upper: Floats, before: Floats | None = None) -> Floats | None:
    """`upper` with one direction closed wherever a line runs both ways. None if that closes no more.

    A line keeps the direction that it had `before`, so that those values still fit, or else its stronger one.
    """
    ahead, back = program.directions
    if not (both := np.minimum(values[ahead], values[back]) > BOTH_WAYS).any():
        return None
    forwards = values[ahead] >= values[back]
    if before is not None:
        forwards = np.where(before[ahead] + before[back] > BOTH_WAYS / 10, before[ahead] > before[back], forwards)
    closing, upper = np.where(forwards, back, ahead)[both], upper.copy()
    if not upper[closing].any():  # what is left is a solver's rounding, or else for the validator to refuse
        return None
    upper[closing] = 0
    return upper


def solve_one_way(
    program: Program, relaxation: NodeSolver, lower: Floats, upper: Floats, before: Floats | None = None
) -> tuple[Point | None, Floats]:
    """The optimum, and the upper bounds that it took."""
    while (point := relaxation.solve(lower, upper)) and (
        held := held_to_one_way(program, point.values, upper, before)
    ) is not None:
        upper = held
    return point, upper
