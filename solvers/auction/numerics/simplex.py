"""HiGHS, spoken to in arrays."""

from typing import Any

import highspy
import numpy as np

from solvers.auction.numerics.arrays import Flags, Floats, Ints, Matrix
from solvers.highs import PERTURBATION, is_feasible

DEVEX = 1
LARGE = 20_000  # columns


class Simplex:
    """One warm LP: minimise cost within bounds on columns and rows."""

    def __init__(
        self, matrix: Matrix, cost: Floats, lower: Floats, upper: Floats, row_lower: Floats, row_upper: Floats
    ) -> None:
        self.highs: Any = highspy.Highs()
        self.highs.silent()
        for option, value in (("presolve", "off"), ("solver", "simplex"), ("parallel", "off")):
            self.highs.setOptionValue(option, value)
        # Perturbed costs would reshuffle the curves' finest pieces at every warm start.
        self.highs.setOptionValue(PERTURBATION, 0.0)
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        self.highs.setOptionValue("simplex_iteration_limit", 100_000 + 20 * sum(matrix.shape))
        none = np.empty(0, np.int32)
        self.highs.addRows(len(row_lower), row_lower, row_upper, 0, none, none, np.empty(0))
        self.add_columns(matrix, cost, lower, upper)

    def add_columns(self, matrix: Matrix, cost: Floats, lower: Floats, upper: Floats) -> None:
        self.highs.addCols(len(cost), cost, lower, upper, *_packed(matrix.tocsc()))

    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> None:
        self.highs.addRows(len(lower), lower, upper, *_packed(matrix.tocsr()))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        if len(columns):
            self.highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        if len(columns):
            self.highs.changeColsCost(len(columns), columns.astype(np.int32), cost)

    def suggest_basis(self, basic_columns: Flags, tight_rows: Flags) -> None:
        """A guess at the basis, which HiGHS trims or completes."""
        kinds = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic], object)
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = kinds[basic_columns * 1].tolist(), kinds[~tight_rows * 1].tolist()
        basis.alien = True
        self.highs.setBasis(basis)

    def solve(self) -> bool:
        """True if solved and False if infeasible. A warm start that runs into numerical trouble is retried cold."""
        if not self.highs.getNumCol():
            lp = self.highs.getLp()
            return max(lp.row_lower_, default=0) <= 1e-7 and min(lp.row_upper_, default=0) >= -1e-7
        return is_feasible(self.highs)

    def solve_once(self) -> bool:
        """As `solve`, for an LP that starts cold and is not used again."""
        if self.highs.getNumCol() > LARGE:
            self.highs.setOptionValue(PERTURBATION, 1.0)
            self.highs.setOptionValue("presolve", "on")
        return self.solve()

    def solution(self) -> tuple[Floats, Floats]:
        """The columns' values and the rows' duals."""
        if not self.highs.getNumCol():
            return np.empty(0), np.zeros(self.highs.getNumRow())
        solution = self.highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)

    def basic_columns(self) -> Ints:
        basic = self.highs.getBasicVariables()[1].astype(np.int64)
        return basic[basic >= 0]

    def ray(self) -> Floats | None:
        """After an infeasible solve, weights of the rows that prove it."""
        _, exists, weights = self.highs.getDualRay()
        return np.asarray(weights) if exists else None


def _packed(matrix: Matrix) -> tuple[int, np.ndarray, np.ndarray, Floats]:
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
