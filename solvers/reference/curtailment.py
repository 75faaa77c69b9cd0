"""Curtailment in a flow-based region comes before surplus.

In the hours in which one of its zones is curtailed: a zone's own orders first, then the lowest worst ratio among the
zones that are short and share, then the least curtailment. What the price takers get becomes their floor.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from solvers.reference.formulation import CurveOrder, Expression, Formulation, sign
from solvers.reference.solving import Welfare

SMALL = 1e-6


@dataclass(frozen=True)
class _Takers:
    """The price takers of one zone, period and side."""

    orders: list[CurveOrder]
    period: int
    width: int
    offered: float
    curtailed: Expression
    short: float
    pooled: bool


def share_curtailment(f: Formulation, welfare: Welfare, objective: Expression) -> list[CurveOrder]:
    """Returns the orders that were given a floor, with the volumes solved anew."""
    takers, per_hour = _price_takers(f), round(1 / f.hours)
    meshed = [t for t in takers if f.zones[t.orders[0].row["zone"]]["region"] is not None]
    scarce = {t.period // per_hour for t in meshed if pyo.value(t.curtailed) > SMALL}
    takers = [t for t in takers if t.period // per_hour in scarce]
    if not takers:
        return []
    block = f.model.sharing = pyo.Block()
    block.levels, block.rules = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
    taking = {id(order) for t in takers for order in t.orders}
    for order in f.curve_orders:
        coarse = len(order.periods) > f.width(f.zones[order.row["zone"]]) and id(order) not in taking
        if order.periods[0] // per_hour not in scarce or (
            coarse and not order.row["pun"] and not order.row.get("linked")
        ):
            block.rules.add(order.accepted == order.accepted.value)

    def least(expression: Expression) -> None:
        welfare.maximise(-expression)
        block.rules.add(expression <= pyo.value(expression) + 1e-8)

    groups = defaultdict(list)
    for number, t in enumerate(takers):
        groups[(t.period // per_hour, sign(t.orders[0].row)) if t.pooled else number].append(t)
    excess = {key: block.levels.add() for key in groups}
    for key, group in groups.items():
        block.rules.add(excess[key] >= sum((t.curtailed - t.short) * t.width for t in group))
    least(sum(excess[key] * (1 if group[0].pooled else 2) for key, group in groups.items()))
    for period, side in sorted({(t.period, sign(t.orders[0].row)) for t in takers if t.pooled}):
        pool = [t for t in takers if t.pooled and (t.period, sign(t.orders[0].row)) == (period, side)]
        for count in range(1, len(pool) + 1):
            least(_sum_of_largest(block, [t.curtailed / t.offered for t in pool], count))
    least(sum(t.curtailed * t.width for t in takers))
    floors = [order for t in takers for order in t.orders]
    for order in floors:
        order.accepted.setlb(min(max(order.accepted.value - 1e-7, 0), order.accepted.ub))
    f.model.del_component(block)
    welfare.maximise(objective)
    return floors


def _sum_of_largest(block: Any, values: list[Expression], count: int) -> Expression:
    """Minimising this for 1, 2, 3, ... lowers the worst value, then the next, and so on."""
    level, above = block.levels.add(), [block.levels.add() for _ in values]
    for value, rest in zip(values, above, strict=True):
        block.rules.add(rest >= value - level)
    return count * level + sum(above)


def _price_takers(f: Formulation) -> list[_Takers]:
    in_node, markets = defaultdict(list), {row.get("market") for row in f.session["balancing_markets"].to_dicts()}
    for order in f.curve_orders:
        if order.row.get("linked") or order.row["zone"] in markets:
            continue
        for t in order.periods[:: f.width(f.zones[order.row["zone"]])]:
            in_node[order.row["zone"], t].append(order)
    fixed = {
        key: sum(r["export"] for r in f.rows("fixed_exchanges") if r["zone"] == key[0] and key[1] in f.span(r))
        for key in in_node
    }
    takers = []
    for (name, t), orders in in_node.items():
        zone = f.zones[name]
        own = [o for o in orders if len(o.periods) == f.width(zone)]  # all others count as they are accepted
        for side, limit in ((1, zone["min_price"]), (-1, zone["max_price"])):
            taking = [
                o
                for o in orders
                if sign(o.row) == side and o.row["price"] == limit and o.row["price_end"] in (None, limit)
            ]
            if offered := sum(order.accepted.ub for order in taking):
                apart = {id(o): o for o in (*own, *taking)}.values()
                given = (
                    pyo.value(f.supply[name, t]) - sum(sign(o.row) * o.accepted.value for o in apart) - fixed[name, t]
                )
                available = sum(o.row["quantity"] for o in own if sign(o.row) != side) - side * given
                short, curtailed = min(max(offered - available, 0), offered), offered - sum(o.accepted for o in taking)
                takers.append(
                    _Takers(
                        taking, t, f.width(zone), offered, curtailed, short, short > SMALL and zone["share_curtailment"]
                    )
                )
    return takers
