"""Whether valid prices exist for the loaded volumes.

The volumes maximise surplus for their selection, so there are multipliers, one for each constraint, under which no
variable would gain by moving. The prices are the multipliers of the balances. They are valid if they also lie within
the limits and no accepted order makes a loss. This is read off the formulation, so no rule is written twice.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.repn import generate_standard_repn

from solvers.reference.formulation import Expression, Formulation, Price
from solvers.reference.solving import CLOSE_MW, solve

TIGHT = 1e-6
FAR = 1e6  # larger than any gain from moving a flow by one MW

Condition = Callable[[Price], Iterable[Expression]]  # expressions in the prices that must not be negative


def prices_exist(f: Formulation, objective: Expression, further: Condition) -> bool:
    """Every binary variable must be fixed. `objective` is what the volumes maximise, the squares aside."""
    m = pyo.ConcreteModel("prices")
    m.multipliers, m.excess, m.burns = pyo.VarList(), pyo.VarList(bounds=(0, None)), pyo.VarList(domain=pyo.Binary)
    m.rules = pyo.ConstraintList()
    idle = [period for period in f.lossy if period.ahead.value + period.back.value <= TIGHT]
    multipliers, gains = _gains(f, m, objective, {id(rule) for period in idle for rule in period.one_way})
    nodes = {}
    for (zone, first), balance in f.balances.items():
        energy = f.width(f.zones[zone]) * f.hours
        nodes[zone, first] = m.multipliers.add() if balance is None else -multipliers[id(balance)] / energy

    def mean(prices: dict[tuple[str, int], Expression]) -> Price:
        return lambda zone, periods: sum(prices[zone, t - t % f.width(f.zones[zone])] for t in periods) / len(periods)

    # An idle lossy line is excused where prices are so low that it would run both ways.
    excuses: dict[int, Expression] = {}
    for period in idle:
        burns, line = m.burns.add(), period.line
        start, end = (mean(nodes)(line[zone], period.periods) for zone in ("from_zone", "to_zone"))
        m.rules.add(line["loss"] * end + line["loss_backward"] * start + 2 * line["tariff"] <= FAR * (1 - burns))
        excuses[id(period.ahead)] = excuses[id(period.back)] = FAR * burns
    slack = {id(x): 2 * factor * 10 * CLOSE_MW for x, factor in f.squares}
    for key, (x, gain) in gains.items():
        headroom = slack.get(key, 0) + TIGHT
        if x.ub is None or x.value < x.ub - TIGHT:
            _at_least_zero(m, headroom + excuses.get(key, 0) - gain)
        if x.lb is None or x.value > x.lb + TIGHT:
            _at_least_zero(m, headroom + gain)
    published = _within_limits(f, m, nodes)
    if published is None:
        return False
    for price in (mean(nodes), mean(published)):
        for decision in f.decisions:
            if decision.on.value > 0.5:
                _at_least_zero(m, decision.profit(price) + 1e-4)
    for expression in further(mean(published)):
        _at_least_zero(m, expression + 1e-4)
    return solve(Highs(), m) is not None


def _gains(
    f: Formulation, m: Any, objective: Expression, lifted: set[int]
) -> tuple[dict[int, Any], dict[int, tuple[Any, Expression]]]:
    """The constraints' multipliers, and what each variable would gain by rising, net of them."""
    variables, multipliers = {}, {}
    gain: dict[int, Expression] = defaultdict(float)

    def enter(expression: Expression, weight: Expression) -> None:
        terms = generate_standard_repn(expression)
        for x, coefficient in zip(terms.linear_vars, terms.linear_coefs, strict=True):
            variables[id(x)] = x
            gain[id(x)] += coefficient * weight

    enter(objective, 1)
    for x, factor in f.squares:
        enter(x, -2 * factor * x.value)
    for constraint in f.constraints:
        level = pyo.value(constraint.body)
        at_lower = constraint.has_lb() and level <= constraint.lb + TIGHT
        at_upper = constraint.has_ub() and level >= constraint.ub - TIGHT
        if (at_lower or at_upper) and id(constraint) not in lifted:
            multiplier = multipliers[id(constraint)] = m.multipliers.add()
            multiplier.bounds = None if at_lower else 0, None if at_upper else 0
            enter(constraint.body, -multiplier)
    return multipliers, {key: (x, gain[key]) for key, x in variables.items()}


def _within_limits(
    f: Formulation, m: Any, nodes: dict[tuple[str, int], Expression]
) -> dict[tuple[str, int], Expression] | None:
    """The published prices. One is clipped only if the network forces it past its limit."""
    beyond = {node: (m.excess.add(), m.excess.add()) for node in nodes}
    for node, (above, below) in beyond.items():
        m.rules.add((f.zones[node[0]]["min_price"], nodes[node] - above + below, f.zones[node[0]]["max_price"]))
    m.objective = pyo.Objective(expr=sum(m.excess.values()))
    if solve(Highs(), m) is None:
        return None
    m.rules.add(m.objective.expr <= pyo.value(m.objective) + TIGHT)
    return {node: nodes[node] - above + below for node, (above, below) in beyond.items()}


def _at_least_zero(m: Any, expression: Expression) -> None:
    if not isinstance(expression, int | float):
        m.rules.add(expression >= 0)
    elif expression < 0:
        m.rules.add(m.excess.add() <= -1)
