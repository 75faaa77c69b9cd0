"""Curtailment in a flow-based region comes before surplus.

In the hours in which one of its zones is curtailed: a zone's own orders first, then the lowest worst ratio among the
zones that are short and share, then the least curtailment. What the price takers get becomes their floor.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from solvers.outcomes import NoResult
from solvers.reference.formulation import CurveOrder, Expression, Formulation, release, sign
from solvers.reference.solving import EXACT, Welfare

SMALL, SETTLED = 1e-6, 1e-3  # MW
ROUNDING = (1e-7, 1e-5)  # MW by which floors give way, as little as lets them hold
MOST_ROUNDS = 30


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
    """Returns the orders that were given a floor, with the volumes solved anew.

    What follows the new prices can leave another hour curtailed, or bring more to share, so it goes in rounds.
    """
    per_hour, scarce = round(1 / f.hours), set[int]()
    for number in range(MOST_ROUNDS):
        takers = _price_takers(f)
        meshed = [t for t in takers if f.zones[t.orders[0].row["zone"]]["region"] is not None]
        scarce |= {t.period // per_hour for t in meshed if pyo.value(t.curtailed) > SMALL}
        if not (takers := [t for t in takers if t.period // per_hour in scarce]):
            return []
        before = [pyo.value(t.curtailed) for t in takers]
        drop_floors(f)
        for period in f.lossy:
            release(period.forwards)
        _share(f, welfare, takers, scarce)
        moved = max(abs(pyo.value(t.curtailed) - was) for t, was in zip(takers, before, strict=True))
        floored = [order for t in takers for order in t.orders]
        _maximise_above_floors(welfare, objective, floored)
        f.hold_directions()
        if number and moved <= SETTLED:
            return floored
    raise NoResult(f"The reference did not settle the curtailment in {MOST_ROUNDS} rounds.")


def drop_floors(f: Formulation) -> None:
    for order in f.curve_orders:
        order.accepted.setlb(0)


def _maximise_above_floors(welfare: Welfare, objective: Expression, orders: list[CurveOrder]) -> None:
    shared = [order.accepted.value for order in orders]
    for rounding in ROUNDING:
        for order, volume in zip(orders, shared, strict=True):
            order.accepted.setlb(min(max(volume - rounding, 0), order.accepted.ub))
        if welfare.maximise(objective) is not None:
            return
    raise NoResult("The reference could not keep the curtailment that it had found.")


def _share(f: Formulation, welfare: Welfare, takers: list[_Takers], scarce: set[int]) -> None:
    """Load the volumes that the curtailment rules alone give the `scarce` hours."""
    per_hour, block = round(1 / f.hours), pyo.Block()
    f.model.sharing = block
    block.levels, block.rules = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
    taking = {id(order) for t in takers for order in t.orders}
    for order in f.curve_orders:
        coarse = len(order.periods) > f.width(f.zones[order.row["zone"]]) and id(order) not in taking
        if order.periods[0] // per_hour not in scarce or (
            coarse and not order.row["pun"] and not order.row.get("linked")
        ):
            block.rules.add(order.accepted == order.accepted.value)

    def least(expression: Expression) -> None:
        if welfare.maximise(-expression, EXACT) is None:
            raise NoResult("The reference lost its solution while it shared the curtailment.")
        block.rules.add(expression <= pyo.value(expression) + 1e-8)

    groups, pools = defaultdict(list), defaultdict(list)
    for number, t in enumerate(takers):
        groups[(t.period // per_hour, sign(t.orders[0].row)) if t.pooled else number].append(t)
        if t.pooled:
            pools[t.period, sign(t.orders[0].row)].append(t.curtailed / t.offered)
    excess = {key: block.levels.add() for key in groups}
    for key, group in groups.items():
        block.rules.add(excess[key] >= sum((t.curtailed - t.short) * t.width for t in group))
    try:
        least(sum(excess[key] * (1 if group[0].pooled else 2) for key, group in groups.items()))
        for count in range(1, max(map(len, pools.values()), default=0) + 1):
            least(sum(_sum_of_largest(block, ratios, count) for ratios in pools.values() if len(ratios) >= count))
        least(sum(t.curtailed * t.width for t in takers))
    finally:
        f.model.del_component(block)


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
