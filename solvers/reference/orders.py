"""The products."""

from collections import defaultdict
from functools import partial
from itertools import pairwise
from typing import Any

from solvers.reference.formulation import CurveOrder, Decision, Expression, Formulation, Price, Row


def curve_orders(f: Formulation) -> None:
    """Any part may be accepted. A linear order's bid moves from `price` to `price_end` as more of it is."""
    for row in f.rows("curves"):
        if row["quantity"] > 0:
            accepted = f.variable("curve_accepted", 0, row["quantity"])
            f.trade(row, f.span(row), accepted)
            f.curve_orders.append(CurveOrder(row, f.span(row), accepted))
            if row["price_end"] not in (None, row["price"]):
                slope = abs(row["price_end"] - row["price"]) / row["quantity"]
                f.squares.append((accepted, slope / 2 * len(f.span(row)) * f.hours))


def blocks(f: Formulation) -> None:
    """A ratio is 0 or lies in [min_ratio, 1]. A loop has one ratio; a flexible order has one for each period."""
    by_id, groups = defaultdict(list), defaultdict(list)
    for row in f.rows("blocks", "block_id", "period"):
        by_id[row["block_id"]].append(row)
    ratios = f.ratios
    trades: dict[str, list[tuple[Row, range, Expression]]] = defaultdict(list)
    units: dict[str, tuple[Any, Any, list[str]]] = {}
    for name, rows in by_id.items():
        for unit, profile in _units(f, name, rows).items():
            if unit not in units:
                units[unit] = f.variable("block_on", 0, 1, binary=True), f.variable("block_ratio", 0, 1), []
            on, ratio, members = units[unit]
            f.require("ratio_only_if_on", None, ratio - on, 0)
            f.require("minimum_ratio", 0, ratio - rows[0]["min_ratio"] * on, None)
            members.append(name)
            ratios[name] += ratio
            for row in profile:
                f.trade(row, f.span(row), row["quantity"] * ratio)
                trades[name].append((row, f.span(row), row["quantity"] * ratio))
        if rows[0]["period"] is None:
            f.require("one_flexible_period", None, ratios[name], 1)
        groups[rows[0]["exclusive_group"]].append(name)
    for group, members in groups.items():
        if group is not None:
            f.require("exclusive_group", None, sum(ratios[name] for name in members), 1)
    onward = defaultdict(list, {name: list(members) for _, _, members in units.values() for name in members})
    for child, parent in f.session.links().rows():
        f.require("child_within_parent", None, ratios[child] - ratios[parent], 0)
        onward[parent].append(child)

    def family_profit(root: str, price: Price) -> Expression:
        family = [root]
        for member in family:
            family += [other for other in dict.fromkeys(onward[member]) if other not in family]
        return sum(
            f.profit(row, span, volume, row["price"], price) for name in family for row, span, volume in trades[name]
        )

    f.decisions += [Decision(unit, on, partial(family_profit, members[0])) for unit, (on, _, members) in units.items()]


def _units(f: Formulation, name: str, rows: list[Row]) -> dict[str, list[Row]]:
    head = rows[0]
    if head["period"] is None:
        choices = range(1, len(f.periods) // f.width(head) + 1)
        return {f"block '{name}' in period {period}": [head | {"period": period}] for period in choices}
    return {f"block '{name}'" if head["loop_id"] is None else f"loop '{head['loop_id']}'": rows}


def complex_orders(f: Formulation) -> None:
    for order in f.rows("complex_orders", "order_id"):
        steps = [order | step for step in f.rows("complex_steps") if step["order_id"] == order["order_id"]]
        _complex_order(f, order, steps)


def _complex_order(f: Formulation, order: Row, steps: list[Row]) -> None:
    """Active, the steps may be accepted, above each period's minimum and within the load gradient."""
    on = f.variable("complex_on", 0, 1, binary=True)
    accepted = [f.variable("step_accepted", 0, step["quantity"]) for step in steps]
    for step, volume in zip(steps, accepted, strict=True):
        f.trade(step, f.span(step), volume)
        f.steps.append((step, volume))
        f.require("step_only_if_active", None, volume - step["quantity"] * on, 0)
    volumes = []
    for period in range(1, len(f.periods) // f.width(steps[0]) + 1):
        now = [(step, volume) for step, volume in zip(steps, accepted, strict=True) if step["period"] == period]
        volumes.append(sum(volume for _, volume in now))
        if minimum := sum(step["min_quantity"] for step, _ in now):
            f.require("minimum_volume", 0, volumes[-1] - minimum * on, None)
        if period <= order["stop_periods"]:
            _scheduled_stop(f, [step for step, _ in now if step["quantity"] > 0], on)
    down = None if order["gradient_down"] is None else -order["gradient_down"]
    for before, after in pairwise(volumes):
        f.require("load_gradient", down, after - before, order["gradient_up"])
    if order["kind"] == "scalable":
        f.surplus -= order["fixed_term"] * on

    def profit(price: Price) -> Expression:
        limits = [order["variable_term"] if order["kind"] == "mic" else step["price"] for step in steps]
        earned = (
            f.profit(s, f.span(s), volume, limit, price)
            for s, volume, limit in zip(steps, accepted, limits, strict=True)
        )
        return sum(earned) - order["fixed_term"]

    f.decisions.append(Decision(f"complex order '{order['order_id']}'", on, profit))


def _scheduled_stop(f: Formulation, steps: list[Row], on: Any) -> None:
    """Inactive, the period's cheapest step stays as a curve order."""
    for step in steps:
        if step["price"] == min(other["price"] for other in steps):
            kept = f.variable("stop_accepted", 0, step["quantity"])
            f.trade(step, f.span(step), kept)
            f.steps.append((step, kept))
            f.require("stop_only_if_inactive", None, kept - step["quantity"] * (1 - on), 0)
