"""Solve the reference's models with HiGHS.

HiGHS solves no mixed-integer quadratic program, so each linear order's square is approached from below by tangents.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from solvers.outcomes import NoResult
from solvers.reference.formulation import Expression, Formulation

OPTIONS = {"output_flag": False, "mip_rel_gap": 0}
# For rows and for binaries. The second pair is HiGHS's own, for when it cannot meet the first. With less than 1e-7 for
# binaries, it cuts off feasible selections and calls what is left optimal.
TOLERANCES = (1e-9, 1e-7), (1e-7, 1e-6)
CLOSE_MW = 2e-4
SAME_EUR = 1e-4  # two surpluses that are no further apart; HiGHS may never close a smaller gap
EXACT = 1e-6  # the gap of any other objective


def solve(solver: Any, model: Any, gap: float = EXACT) -> Any:
    """Pyomo's results, with the solution loaded; None if the model is infeasible."""
    for tolerance, whole in TOLERANCES:
        options = OPTIONS | {"primal_feasibility_tolerance": tolerance, "mip_feasibility_tolerance": whole}
        options["mip_abs_gap"] = gap
        results = solver.solve(
            model, load_solutions=False, raise_exception_on_nonoptimal_result=False, solver_options=options
        )
        if (ending := results.termination_condition) not in (TerminationCondition.error, TerminationCondition.unknown):
            break
    if ending in (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded):
        return None
    if ending != TerminationCondition.convergenceCriteriaSatisfied:
        raise NoResult(f"HiGHS ended the reference formulation with '{ending.name}'.")
    results.solution_loader.load_vars()
    return results


class Welfare:
    """The formulation with its objective."""

    def __init__(self, f: Formulation) -> None:
        self._f, self._solver = f, Highs()
        self._squares = [(f.variable("square", 0, None), x, factor, [0.0]) for x, factor in f.squares]
        self.linear_surplus = f.surplus - sum(factor * square for square, _, factor, _ in self._squares)
        anchor = f.variable("one", 1, 1)  # keeps a session without orders a model
        f.model.tangents = pyo.ConstraintList()
        f.model.objective = pyo.Objective(expr=self.linear_surplus + 0.0 * anchor, sense=pyo.maximize)
        f.model.anchored = pyo.Constraint(expr=anchor == 1)
        for square, x, _, touched in self._squares:
            for part in (0.25, 0.5, 0.75, 1):
                self._touch(square, x, touched, part * x.ub)
        self.results: Any = None

    def maximise(self, objective: Expression = None, gap: float = SAME_EUR) -> float | None:
        """The highest value of the surplus, or of another linear objective; None if nothing is feasible."""
        self._f.model.objective.set_value(self.linear_surplus if objective is None else objective)
        while (results := solve(self._solver, self._f.model, gap)) is not None:
            self.results = results
            loose = [entry for entry in self._squares if min(abs(entry[1].value - at) for at in entry[3]) > CLOSE_MW]
            if not loose:
                return float(pyo.value(self._f.model.objective))
            for square, x, _, touched in loose:
                self._touch(square, x, touched, x.value)
        return None

    def surplus(self) -> float:
        """Of the loaded solution, with the true squares."""
        return float(pyo.value(self._f.surplus) - sum(factor * x.value**2 for _, x, factor, _ in self._squares))

    def _touch(self, square: Any, x: Any, touched: list[float], at: float) -> None:
        self._f.model.tangents.add(square >= 2 * at * x - at**2)
        touched.append(at)
