"""Solve so that no lossy line runs both ways, for the rules that settle a selection after the search has judged it."""

import numpy as np

from solvers.auction.model.program import Program
from solvers.auction.numerics.arrays import Floats
from solvers.auction.relaxation.point import NodeSolver, Point

BOTH_WAYS = 1e-6  # MW


def held_to_one_way(program: Program, values: Floats, upper: Floats) -> Floats | None:
    """`upper` with the weaker direction closed wherever a line runs both ways. None if none does."""
    ahead, back = program.directions
    if not (both := np.minimum(values[ahead], values[back]) > BOTH_WAYS).any():
        return None
    upper = upper.copy()
    upper[np.where(values[ahead] >= values[back], back, ahead)[both]] = 0
    return upper


def solve_one_way(
    program: Program, relaxation: NodeSolver, lower: Floats, upper: Floats
) -> tuple[Point | None, Floats]:
    """The optimum, and the upper bounds that it took."""
    while (point := relaxation.solve(lower, upper)) and (
        held := held_to_one_way(program, point.values, upper)
    ) is not None:
        upper = held
    return point, upper
