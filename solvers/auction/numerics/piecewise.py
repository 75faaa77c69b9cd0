"""A separable quadratic program by the simplex method alone, for limits that leave an interior-point method no room."""

import numpy as np
from scipy import sparse

from solvers.auction.numerics.arrays import Floats, Matrix
from solvers.auction.numerics.simplex import Simplex
from solvers.outcomes import SolverFailure

CORNERS = np.append(0, 1e-5 * 2.5 ** np.arange(36))
MOST_ROUNDS = 60


def minimise_by_pieces(weight: Floats, cost: Floats, matrix: Matrix, lower: Floats, upper: Floats) -> Floats:
    """As `minimise_quadratic`, if 0 is within the limits. Each square becomes a polygon whose corners lie closest
    together around the last answer.
    """
    rows, x = matrix.shape[0], np.zeros(len(cost))
    owner = np.repeat(np.arange(len(x)), np.where(weight > 0, len(CORNERS) - 1, 1))
    piece = np.arange(len(owner)) - np.searchsorted(owner, owner)
    start, end = CORNERS[piece], np.where(weight[owner] > 0, CORNERS[piece + 1], np.inf)
    columns = sparse.hstack([matrix[:, owner], -matrix[:, owner]], format="csr")
    for _ in range(MOST_ROUNDS):
        at = np.append(matrix @ x, x)
        down, up = np.minimum(lower - at, 0), np.maximum(upper - at, 0)
        slope, bend = (weight * x + cost)[owner], weight[owner] * (start + CORNERS[piece + 1]) / 2
        length = np.clip(np.array([up[rows:], -down[rows:]])[:, owner] - start, 0, end - start).ravel()
        scale = 1e3 / max(np.abs(slope).max(), weight.max())
        prices = np.append(bend + slope, bend - slope) * scale
        lp = Simplex(columns, prices, np.zeros(len(length)), length, down[:rows], up[:rows])
        if not lp.solve_once():
            raise SolverFailure("a tie could not be settled")
        step = np.bincount(owner, np.subtract(*lp.solution()[0].reshape(2, -1)))
        x = x + step
        if np.abs(step[weight > 0]).max() <= 1e-4:
            break
    return x
