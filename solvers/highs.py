"""Running HiGHS so that it can be stopped, and so that no failure is taken for an answer."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import highspy

from solvers.clock import checkpoint
from solvers.outcomes import SolverFailure

Status = highspy.HighsModelStatus
PERTURBATION = "dual_simplex_cost_perturbation_multiplier"
PRIMAL_SIMPLEX = 4
RETRIES = tuple(
    {"presolve": "off", name: value}
    for name, value in ((PERTURBATION, 1.0), ("simplex_strategy", PRIMAL_SIMPLEX), ("simplex_scale_strategy", 0))
)
LONG = 2_000  # rows and columns. A smaller LP ends sooner than anyone waits, and a callback would slow it.


def run(highs: Any) -> Any:
    """HiGHS's status. Ctrl-C, and whatever a checkpoint raises, stop it within a hundred iterations."""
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
    if status == Status.kOptimal or (status == Status.kInfeasible and highs.getOptionValue("presolve")[1] == "off"):
        return bool(status == Status.kOptimal)
    for options in RETRIES:
        highs.clearSolver()
        with _setting(highs, options):
            status = run(highs)
        if status in (Status.kOptimal, Status.kInfeasible):
            return bool(status == Status.kOptimal)
    raise SolverFailure(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'")


@contextmanager
def _setting(highs: Any, options: Mapping[str, Any]) -> Iterator[None]:
    before = {name: highs.getOptionValue(name)[1] for name in options}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    try:
        yield
    finally:
        for name, value in before.items():
            highs.setOptionValue(name, value)
