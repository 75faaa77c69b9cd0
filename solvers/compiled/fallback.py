"""HiGHS answers compiled code where a program is too large or too delicate for the tableau."""

import ctypes
from typing import Any

import numpy as np

from solvers.compiled.program import Program
from solvers.compiled.simplex import FEASIBLE, INFEASIBLE, TOLERANCE, UNDECIDED, HighsFailed

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_void_p)


class Fallback:
    """Keep it while the program is in use. An exception cannot cross compiled code, so it waits in `failure`."""

    def __init__(self, program: Program) -> None:
        self._program, self._callback, self.solved = program, _CALLBACK(self._answer), 0
        self.failure: BaseException = HighsFailed()
        program.shape["highs"] = ctypes.cast(self._callback, ctypes.c_void_p).value

    def _answer(self, *_: object) -> int:
        try:
            self.solved += 1
            return FEASIBLE if _solve(self._program) else INFEASIBLE
        except BaseException as error:
            self.failure = error
            return UNDECIDED


def _solve(program: Program) -> bool:
    import highspy
    from scipy import sparse

    from solvers.highs import is_feasible

    variables, terms = program.variables[: program.shape["variables"][0]], program.terms[: program.shape["terms"][0]]
    is_row = variables["is_row"] > 0
    rows, columns, place = variables[is_row], variables[~is_row], np.where(is_row, is_row.cumsum(), (~is_row).cumsum())
    entries = terms["factor"], (place[terms["row"]] - 1, place[terms["column"]] - 1)
    matrix = sparse.csr_array(entries, (len(rows), len(columns)))
    highs: Any = highspy.Highs()
    highs.silent()
    scale = 1e3 / max(np.abs(columns["cost"]).max(initial=0), 1e-9)  # so that the least costs count too
    for name in ("primal", "dual"):
        highs.setOptionValue(f"{name}_feasibility_tolerance", TOLERANCE)
    highs.setOptionValue("presolve", "off")
    highs.addVars(len(columns), columns["lower"].copy(), columns["upper"].copy())
    highs.changeColsCost(len(columns), np.arange(len(columns), dtype=np.int32), columns["cost"] * scale)
    bounds = rows["lower"].copy(), rows["upper"].copy()
    highs.addRows(len(rows), *bounds, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    if not is_feasible(highs):
        _, known, ray = highs.getDualRay()
        variables["dual"][is_row] = ray if known else 0
        return False
    solution = highs.getSolution()
    variables["value"][~is_row], variables["value"][is_row] = solution.col_value, solution.row_value
    variables["dual"][is_row] = np.array(solution.row_dual) / scale
    return True
