"""Separable quadratic programs: PIQP finds the answer, and one linear solve on its active set makes it exact."""

import numpy as np
import piqp
from scipy import sparse

from solvers.auction.numerics.arrays import Flags, Floats, Matrix, factorised
from solvers.clock import checkpoint
from solvers.outcomes import SolverFailure

FEASIBLE = 1e-6
DISTANT = 2e5  # bounds further away than this are left out at the first try: they only slow the solver down
REGULARISATION = 1e-7


def minimise_quadratic(
    weight: Floats, cost: Floats, matrix: Matrix, lower: Floats, upper: Floats, near: Floats | None = None
) -> tuple[Floats, Floats]:
    """Minimise `weight * x**2 / 2 + cost * x`. Returns x and the duals, which are above 0 at an upper bound.

    Bounds and duals are those of the rows, followed by those of x. Where the duals are not unique, they stay close
    to `near`.
    """
    if not len(cost):
        return np.empty(0), np.zeros(len(lower))
    limits = sparse.vstack([matrix, sparse.eye_array(len(cost))], format="csr")
    for careful in (False, True):
        checkpoint()
        converged, x, duals = _interior_point(weight, cost, matrix, lower, upper, careful)
        finite = np.isfinite(x).all() and np.isfinite(duals).all()
        if finite and (exact := _polish(weight, cost, limits, lower, upper, x, duals, duals if near is None else near)):
            return exact
        if converged and _excess(limits @ x, lower, upper).max() <= FEASIBLE:
            return x, duals
    raise SolverFailure("PIQP did not converge")


def _interior_point(
    weight: Floats, cost: Floats, matrix: Matrix, lower: Floats, upper: Floats, careful: bool
) -> tuple[bool, Floats, Floats]:
    """Whether it converged, x, and the duals."""
    rows = matrix.shape[0]
    far = np.where(careful | (np.arange(len(lower)) < rows), np.inf, DISTANT)
    lower, upper = np.where(lower < -far, -np.inf, lower), np.where(upper > far, np.inf, upper)
    equal, ranged = np.flatnonzero(lower[:rows] == upper[:rows]), np.flatnonzero(lower[:rows] < upper[:rows])
    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel = 1e-9, 1e-12
    solver.settings.eps_duality_gap_abs, solver.settings.eps_duality_gap_rel = 1e-10 * len(lower), 1e-13
    solver.settings.max_iter, solver.settings.iterative_refinement_always_enabled = 300 if careful else 70, careful
    # The caller holds a feasible point, but limits that leave no interior can look like a proof that there is none.
    solver.settings.infeasibility_threshold = 1e9
    solver.settings.eps_primal_inf = solver.settings.eps_dual_inf = 1e-15
    if careful:
        solver.settings.tau, solver.settings.preconditioner_scale_cost = 0.9, True
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(weight)),
        cost,
        sparse.csc_matrix(matrix[equal]),
        lower[equal],
        sparse.csc_matrix(matrix[ranged]),
        lower[ranged],
        upper[ranged],
        lower[rows:],
        upper[rows:],
    )
    status, result, duals = solver.solve(), solver.result, np.zeros(len(lower))
    duals[equal], duals[ranged], duals[rows:] = result.y, result.z_u - result.z_l, result.z_bu - result.z_bl
    # Rounding can keep the duality gap above its tolerance long after everything else has settled.
    settled = max(result.info.primal_res, result.info.dual_res) <= 1e-7 and result.info.mu <= 1e-8
    return status == piqp.PIQP_SOLVED or settled, np.array(result.x), duals


def _excess(activity: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(lower - activity, activity - upper)


def _polish(
    weight: Floats, cost: Floats, limits: Matrix, lower: Floats, upper: Floats, x: Floats, duals: Floats, near: Floats
) -> tuple[Floats, Floats] | None:
    """An interior-point answer is only good to the square root of its tolerance where a limit is barely active. So
    hold its active limits exactly, and correct that set until every optimality condition is met.
    """
    activity, equal = limits @ x, lower == upper
    at_upper, at_lower = ~equal & (duals > upper - activity), ~equal & (-duals > activity - lower)
    for _ in range(12):
        active: Flags = at_upper | at_lower | equal
        try:
            exact, duals = _on_active_set(weight, cost, limits, active, np.where(at_upper, upper, lower), x, near)
        except (RuntimeError, np.linalg.LinAlgError):  # a singular system
            return None
        activity = limits @ exact
        above, below = activity > upper + 1e-9, activity < lower - 1e-9
        pulling = (at_upper & (duals < -1e-8)) | (at_lower & (duals > 1e-8))
        if not (above | below | pulling).any():
            return (exact, duals) if np.abs(weight * exact + cost + limits.T @ duals).max() <= FEASIBLE else None
        at_upper, at_lower = (at_upper & ~pulling) | (above & ~active), (at_lower & ~pulling) | (below & ~active)
    return None


def _on_active_set(
    weight: Floats, cost: Floats, limits: Matrix, active: Flags, held: Floats, x: Floats, near: Floats
) -> tuple[Floats, Floats]:
    """The optimum with the active limits held exactly. What that leaves open stays at `x` and `near`."""
    count = len(active) - len(x)
    free, x, duals = ~active[count:], np.where(active[count:], held[count:], x), np.where(active, near, 0)
    rows = np.flatnonzero(active[:count] & (abs(limits[:count]) @ free > 0))
    if free.any():
        # Scaled to entries of about 1, a small nudge makes the system quasi-definite, so it needs no pivoting.
        terms = limits[rows][:, free]
        by_column = 1 / np.sqrt(np.maximum((terms * terms).sum(axis=0), 1))
        by_row = 1 / np.sqrt((terms * terms) @ by_column**2)
        scale = sparse.diags_array(np.append(by_column, by_row))
        system = sparse.block_array([[sparse.diags_array(weight[free]), terms.T], [terms, None]], format="csc")
        nudge = sparse.diags_array(np.repeat([REGULARISATION, -REGULARISATION], [free.sum(), len(rows)]))
        solve = factorised(scale @ system @ scale + nudge)
        wanted = np.append(-cost[free], held[rows] - limits[rows] @ np.where(free, 0, x))
        solution = np.append(x[free], duals[rows])
        for _ in range(30):
            if np.abs(residual := wanted - system @ solution).max() <= 1e-11:
                break
            solution += scale @ solve(scale @ residual)
        x[free], duals[rows] = solution[: free.sum()], solution[free.sum() :]
    duals[count:] = np.where(free, 0, -(weight * x + cost + limits[:count].T @ duals[:count]))
    return x, duals
