"""The reference's search: take the selection of highest surplus; if it has no valid prices, exclude it and repeat."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from market.session import Session
from solvers.outcomes import Infeasible
from solvers.reference import orders
from solvers.reference.curtailment import drop_floors, share_curtailment
from solvers.reference.formulation import Formulation, fix, release
from solvers.reference.network import network
from solvers.reference.prices import prices_exist
from solvers.reference.pun import Pun
from solvers.reference.reserves import Reserves
from solvers.reference.solving import SAME_EUR, Welfare


@dataclass(frozen=True)
class Selection:
    """The names of the accepted orders, and the surplus with them."""

    accepted: frozenset[str]
    surplus: float


class ReferenceSearch:
    def __init__(self, session: Session) -> None:
        f = self._f = Formulation(session)
        orders.curve_orders(f)
        orders.blocks(f)
        orders.complex_orders(f)
        self._reserves = Reserves(f)
        network(f, self._reserves)
        self._welfare = Welfare(f)
        self._pun = Pun(f, self._welfare)
        f.model.no_valid_prices = pyo.ConstraintList()
        self.names = [decision.name for decision in f.decisions]
        self.best: Selection | None = None
        self.bound, self.nodes = float("inf"), 0

    def steps(self) -> Iterator[None]:
        """Yields before each selection is tried. When it ends, `best` is the optimum."""
        f, last, unproved = self._f, None, float("-inf")
        while not f.contradictions:
            yield
            bound = self._welfare.maximise()
            if bound is None or (self.best and bound <= self.best.surplus + SAME_EUR):
                break
            # PUN orders can have more than one equilibrium, and another might come nearer to the bound.
            unproved = max(unproved, bound) if self._pun.applies else unproved
            self.bound, self.nodes = max(bound, unproved), self.nodes + 1
            accepted = frozenset(decision.name for decision in f.decisions if decision.on.value > 0.5)
            surplus = self.surplus_of(accepted)
            if surplus is not None and (self.best is None or surplus > self.best.surplus):
                self.best = Selection(accepted, surplus)
            if not f.decisions or (self.best and bound <= self.best.surplus + SAME_EUR):
                break
            cut = f.model.no_valid_prices.add(sum(1 - d.on if d.name in accepted else d.on for d in f.decisions) >= 1)
            last = cut if self.best and self.best.accepted == accepted else last
        if self.best is None:
            raise Infeasible(
                [f"the {rule} constraints" for rule in dict.fromkeys(f.contradictions)]
                or ["the reference formulation's constraints, with valid prices"]
            )
        if last is not None:
            last.deactivate()
        self.bound = max(self.best.surplus, unproved)

    def optimum(self) -> Selection:
        for _ in self.steps():
            pass
        assert self.best is not None
        return self.best

    def surplus_of(self, accepted: frozenset[str]) -> float | None:
        """The surplus with exactly these orders accepted; None if that is infeasible or has no valid prices."""
        f, welfare = self._f, self._welfare
        binaries, floors = [d.on for d in f.decisions] + [period.forwards for period in f.lossy], []
        try:
            for decision in f.decisions:
                fix(decision.on, decision.name in accepted)
            if f.contradictions or welfare.maximise() is None:
                return None
            f.hold_directions()
            if not self._pun.settle():
                return None
            objective = welfare.linear_surplus + self._pun.raised_bids
            share_curtailment(f, welfare, objective)
            floors = self._reserves.serve_by_priority(welfare, objective)
            if not self._reserves.follows_priority():
                return None
            return (
                welfare.surplus() if prices_exist(f, f.surplus + self._pun.raised_bids, self._pun.conditions) else None
            )
        finally:
            for binary in binaries:
                release(binary)
            drop_floors(f)
            for variable in floors:
                variable.setlb(0)
            self._pun.release()

    def relaxed_model(self) -> Any:
        """The welfare problem as it stands, with the linear orders' true squares in its objective."""
        f = self._f
        f.model.tangents.deactivate()
        f.model.objective.set_value(f.surplus - sum(factor * x**2 for x, factor in f.squares))
        return f.model

    def exact_model(self) -> Any:
        """The welfare problem without the selections that beat the optimum but have no valid prices."""
        self.optimum()
        return self.relaxed_model()
