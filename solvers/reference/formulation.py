"""What the rules are written into: a Pyomo model, each zone's supply, the surplus, and the no-loss conditions.

Variables and constraints are indexed by numbers, never by users' text, so the model can be written to any file.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from market.session import Session

Expression = Any
Row = dict[str, Any]
Price = Callable[[str, range], Expression]  # a zone's mean price over base periods


@dataclass(frozen=True)
class Decision:
    """A binary variable, and the profit that its order must not let fall below zero, as a function of the prices."""

    name: str
    on: Any
    profit: Callable[[Price], Expression]


@dataclass(frozen=True)
class CurveOrder:
    row: Row
    periods: range
    accepted: Any


@dataclass(frozen=True)
class LossyPeriod:
    line: Row
    periods: range
    ahead: Any
    back: Any
    forwards: Any
    one_way: tuple[Any, Any]


class Formulation:
    def __init__(self, session: Session) -> None:
        self.session, self.model = session, pyo.ConcreteModel("auction")
        self.periods, self.hours = range(session.header.periods), session.header.hours
        self.zones = {zone["zone"]: zone for zone in self.rows("zones", "zone")}
        self.supply: dict[tuple[str, int], Expression] = defaultdict(float)
        self.exports: dict[tuple[str, int], Expression] = defaultdict(float)
        self.surplus: Expression = 0.0
        self.decisions: list[Decision] = []
        self.curve_orders: list[CurveOrder] = []
        self.steps: list[tuple[Row, Any]] = []  # of complex orders, with what is accepted
        self.ratios: dict[str, Expression] = defaultdict(float)  # of blocks
        self.lossy: list[LossyPeriod] = []
        self.squares: list[tuple[Any, float]] = []  # the surplus loses factor * variable ** 2 for each
        self.balances: dict[tuple[str, int], Any] = {}
        self.constraints: list[Any] = []
        self.contradictions: list[str] = []

    def rows(self, table: str, *order: str) -> list[Row]:
        return self.session[table].sort(*order or ["row"]).to_dicts()

    def width(self, row: Row) -> int:
        return int(row["mtu_minutes"] // self.session.header.mtu_minutes)

    def span(self, row: Row) -> range:
        """The base periods, from 0, that a row covers."""
        return range((row["period"] - 1) * self.width(row), row["period"] * self.width(row))

    def spans(self, width: int) -> list[range]:
        return [range(first, first + width) for first in self.periods[::width]]

    def by_period(self, table: str, **match: Any) -> dict[int, Row]:
        return {t: row for row in self.session[table].filter(**match).to_dicts() for t in self.span(row)}

    def variable(self, family: str, lower: float | None, upper: float | None, binary: bool = False) -> Any:
        variable = self._family(family, pyo.VarList).add()
        variable.domain, variable.bounds = pyo.Binary if binary else pyo.Reals, (lower, upper)
        return variable

    def require(self, family: str, lower: float | None, body: Expression, upper: float | None) -> Any:
        """lower <= body <= upper, where None is no limit."""
        if lower is None and upper is None:
            return None
        if isinstance(body, int | float):
            if (lower is not None and body < lower - 1e-9) or (upper is not None and body > upper + 1e-9):
                self.contradictions.append(family.replace("_", " "))
            return None
        constraint = self._family(family, pyo.ConstraintList).add((lower, body, upper))
        self.constraints.append(constraint)
        return constraint

    def trade(self, row: Row, periods: range, megawatts: Expression) -> None:
        """An order's accepted MW enter its zone's supply, and its bid the surplus."""
        for t in periods:
            self.supply[row["zone"], t] += sign(row) * megawatts
        self.surplus -= sign(row) * row["price"] * megawatts * len(periods) * self.hours

    def profit(self, row: Row, periods: range, megawatts: Expression, limit: float, price: Price) -> Expression:
        """What the solved volume of an order earns beyond `limit`, in EUR."""
        return sign(row) * pyo.value(megawatts) * len(periods) * self.hours * (price(row["zone"], periods) - limit)

    def hold_directions(self) -> None:
        """Keep each lossy line's direction as it was solved."""
        for period in self.lossy:
            fix(period.forwards, period.forwards.value > 0.5)

    def _family(self, name: str, kind: Any) -> Any:
        if self.model.component(name) is None:
            self.model.add_component(name, kind())
        return self.model.component(name)


def sign(order: Row) -> int:
    return 1 if order["side"] == "sell" else -1


def fix(binary: Any, on: bool) -> None:
    """As a continuous variable, so that what is left is an LP and has duals."""
    binary.domain = pyo.Reals
    binary.fix(int(on))


def release(binary: Any) -> None:
    binary.unfix()
    binary.domain = pyo.Binary
