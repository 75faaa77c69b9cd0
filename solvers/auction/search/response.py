"""A quadratic model of the market around one solution: how each order's profit answers to the others' coming and going.

Curves count with their mean slope around the price, and what is congested stays so. The model only suggests
selections. Each is then solved for real.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Floats, Ints, Matrix, factorised, in_rows, sum_by
from solvers.auction.search.state import Node

CANDIDATES = 300
SLOPE_OVER_EUR = 1.0


@dataclass(frozen=True)
class Response:
    """For the `decisions` nearest to the money. Changing their ratios by d lowers their profits by `impact @ d`.

    `margin` is an order's profit with that of its accepted descendants, and rises by `support @ d`.
    `rules @ d` may not exceed `room`.
    """

    decisions: Ints
    ratio: Floats
    profit: Floats
    impact: Floats
    margin: Floats
    support: Floats
    rules: Floats
    headroom: Floats


def response(model: Model, node: Node) -> Response:
    program, point, hours = model.program, node.point, model.grid.hours
    decisions, whole = program.decisions, program.offers(point.prices)
    ratio, count = point.values[decisions.column], len(decisions)
    profit = program.profits_alone(point.prices) * hours
    descendants = in_rows(in_rows(model.blocks.descendants.T, count).T, count)
    carried = descendants @ sparse.diags_array(ratio)
    margin = profit + carried @ profit

    group = np.full(count, -1)
    rows, members = model.blocks.groups.nonzero()
    group[members] = rows
    partial = (ratio > decisions.minimum + 1e-6) & (ratio < 1 - 1e-6)
    distance = np.abs(profit - _best_rival(profit, group)) / np.maximum(whole @ np.abs(program.energy), 1e-9)
    distance[node.reading.fractional | (node.reading.on & (margin < 0))] = 0
    distance[(group < 0) & (profit > 0) & ~node.reading.on] = 0
    distance[node.reading.on] = np.minimum(distance, np.abs(margin) / np.maximum(program.energies(point.values), 1e-9))[
        node.reading.on
    ]
    usable = np.flatnonzero(~decisions.bare & ~partial)
    chosen = np.sort(usable[np.argsort(distance[usable], kind="stable")[:CANDIDATES]])

    supply = whole[chosen] @ program.injection
    falls = _price_falls(model, node, supply) * hours
    impact = supply @ falls
    support = (
        descendants[chosen][:, chosen].toarray() * profit[chosen]
        - impact
        - carried[chosen] @ whole @ program.injection @ falls
    )
    rules = program.matrix[program.nodes :][:, decisions.column[chosen]]
    touched = np.flatnonzero(np.diff(rules.indptr))
    headroom = (program.row_upper - program.matrix @ point.values)[program.nodes :][touched]
    return Response(
        chosen, ratio[chosen], profit[chosen], impact, margin[chosen], support, rules[touched].toarray(), headroom
    )


def _best_rival(profit: Floats, group: Ints) -> Floats:
    """The best profit among the other members of each order's group, or 0."""
    best, second = np.zeros((2, group.max(initial=-1) + 2))
    np.maximum.at(best, group, profit)
    leads = (profit >= best[group]) & (sum_by(group + 1, profit >= best[group], len(best))[group + 1] == 1)
    np.maximum.at(second, group[~leads], profit[~leads])
    return np.where(group < 0, 0, np.where(leads, second[group], best[group]))


def _price_falls(model: Model, node: Node, supply: Matrix) -> Floats:
    """By node and order: how far the order's supply lowers the price. Flows that have room adjust."""
    program, books, point = model.program, model.books, node.point
    seen = books.prices(point.prices)
    low, high = (books.curves.quantity_at(books.all, seen + side * SLOPE_OVER_EUR, True) for side in (-1, 1))
    slope = (
        books.injection.T @ sparse.diags_array((high - low + 1) / 2 / SLOPE_OVER_EUR / books.width) @ books.injection
    )
    free = (program.energy == 0) & (point.values > program.lower + 1e-6) & (point.values < program.upper - 1e-6)
    free[program.decisions.column] = False
    held = program.matrix[(program.row_lower == program.row_upper) | (point.duals != 0)][:, free]
    rows, columns = held.shape
    slopes = in_rows(in_rows(slope, rows).T, rows) + 1e-2 * sparse.eye_array(rows)
    system = sparse.block_array([[slopes, held], [held.T, -1e-7 * sparse.eye_array(columns)]], format="csc")
    return factorised(system)(in_rows(supply.T, rows + columns).toarray(order="F"))[: program.nodes]
