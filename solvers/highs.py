"""Running HiGHS so that it can be stopped, and so that no failure is taken for an answer."""

from typing import Any

import highspy

from solvers.clock import checkpoint
from solvers.outcomes import SolverFailure

Status = highspy.HighsModelStatus
PERTURBATION = "dual_simplex_cost_perturbation_multiplier"
LONG = 2_000  # rows and columns. A smaller LP ends sooner than anyone waits, and a callback would slow it.


def run(highs: Any) -> Any:
    """HiGHS's status. Ctrl-C, and whatever a checkpoint raises, stop it at its next iteration."""
    checkpoint()
    if highs.getNumRow() + highs.getNumCol() < LONG:
        highs.run()
        return highs.getModelStatus()
    raised: list[BaseException] = []

    def look(event: Any) -> None:
        try:
            checkpoint()
        except BaseException as stop:
            raised.append(stop)
        event.interrupt(bool(raised))

    highs.cbSimplexInterrupt.subscribe(look)
    try:
        highs.run()
    finally:
        highs.cbSimplexInterrupt.unsubscribe(look)
    if raised:
        raise raised[0]
    return highs.getModelStatus()


def is_feasible(highs: Any) -> bool:
    """True once the optimum is found, and False once there is shown to be no solution. The program must be bounded.

    Presolve can mistake rounding for infeasibility, so that verdict, like any trouble, is tried again without it.
    """
    status = run(highs)
    presolve = highs.getOptionValue("presolve")[1]
    if status != Status.kOptimal and (presolve != "off" or status != Status.kInfeasible):
        perturbation = highs.getOptionValue(PERTURBATION)[1]
        highs.clearSolver()
        _set(highs, "off", 1.0)
        try:
            status = run(highs)
        finally:
            _set(highs, presolve, perturbation)
    if status not in (Status.kOptimal, Status.kInfeasible):
        raise SolverFailure(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'")
    return bool(status == Status.kOptimal)


def _set(highs: Any, presolve: str, perturbation: float) -> None:
    highs.setOptionValue("presolve", presolve)
    highs.setOptionValue(PERTURBATION, perturbation)
