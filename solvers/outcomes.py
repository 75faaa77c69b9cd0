"""The ways in which an auction can end without a result."""

LISTED = 12


class NoResult(Exception):
    """No valid result was found."""


class SolverFailure(ArithmeticError):
    """The numerical solver gave neither an answer nor a proof that there is none."""


class Infeasible(NoResult):
    """No valid result exists. `conflict` names constraints that cannot all hold."""

    def __init__(self, conflict: list[str]) -> None:
        self.conflict = conflict
        super().__init__(conflict)

    def noting(self, note: str) -> "Infeasible":
        return Infeasible(
            [f"{constraint}{note}" if "period" in constraint else constraint for constraint in self.conflict]
        )

    def __str__(self) -> str:
        more = [f"and {len(self.conflict) - LISTED} more"] if len(self.conflict) > LISTED else []
        return "\n  ".join(["The session has no valid result. These cannot all hold:", *self.conflict[:LISTED], *more])
