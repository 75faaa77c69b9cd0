"""Volumes that the surplus leaves open, settled by the tie rules in their order:

1. least curtailment of price-taking orders, a zone's own orders first
2. equal curtailment ratios; then, with balancing capacity, the rules in `priorities`
3. most volume
4. merit order numbers, lowest first
5. pro rata among orders at the same price, across zones too
6. flows of least linear plus quadratic cost
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.auction.model.books import NO_MERIT, Books
from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Floats, Ints, dot, in_rows, run_starts, sum_by
from solvers.auction.numerics.optimal_face import OptimalFace
from solvers.auction.relaxation.one_way import held_to_one_way
from solvers.auction.settlement.candidate import AT_BOUND, TIE, Candidate
from solvers.auction.settlement.curtailment import Curtailment, price_takers
from solvers.auction.settlement.exchanges import schedule_exchanges
from solvers.auction.settlement.priorities import settle_priorities, spread_evenly


@dataclass(frozen=True)
class Volumes:
    """`accepted` is the MW of each of the books' orders, and `meshed` the flow on each flow-based line.

    `traded` is the MWh sold plus those bought. `rules` names the tie rules that had a choice to make.
    """

    values: Floats
    quantities: Floats
    accepted: Floats
    meshed: dict[str, Floats]
    traded: float
    rules: list[str]


@dataclass(frozen=True)
class _AtTheMoney:
    """The step orders at their book's price, in groups of one side and merit order number."""

    orders: Ints
    group: Ints
    book: Ints
    sign: Floats
    merit: Ints
    offered: Floats
    accepted: Floats


def settle_volumes(model: Model, candidate: Candidate) -> Volumes:
    """At a price of exactly zero a lossy line would run both ways to add volume. It is then held, and all is redone."""
    upper = candidate.upper
    while True:
        volumes = _settle(model, candidate, upper)
        if (held := held_to_one_way(model.program, volumes.values, upper, candidate.point.values)) is None:
            return volumes
        upper = held


def _settle(model: Model, candidate: Candidate, upper: Floats) -> Volumes:
    program, books, point, count = model.program, model.books, candidate.point, len(upper)
    accepted = _accepted_at(books, point.quantities)
    tied = _at_the_money(books, books.prices(point.prices), accepted)
    optimal_face = _equal_surplus(model, candidate, upper, tied)

    energy = np.append(np.abs(program.energy), books.width[tied.book])
    orders = np.flatnonzero(energy)
    least, most = np.append(candidate.lower, 0 * tied.offered), np.append(upper, tied.offered)
    least[model.blocks.column] = least[model.lots.column] = 0
    merit = np.append(np.full(count, NO_MERIT), tied.merit)
    merit[model.lots.column] = model.lots.merit
    rank = np.unique(merit[orders], return_inverse=True)[1]

    used = {}
    if optimal_face.free[model.lots.column[model.lots.price_taking]].any():
        curtailment = Curtailment(model, optimal_face, price_takers(model, upper), point.quantities)
        used["least curtailment"] = curtailment.least() | curtailment.own_orders_first(optimal_face.values[:count])
        used["equal curtailment ratios"] = curtailment.equal_ratios()
    if model.reserves:
        used |= settle_priorities(model, model.reserves, optimal_face)
    used["most volume"] = optimal_face.minimise(orders, -energy[orders])
    used["merit order"] = optimal_face.minimise(orders, (rank - rank.max(initial=0)) * energy[orders])
    used["pro rata"] = optimal_face.approach(
        orders, energy[orders] / np.maximum(most - least, 1e-9)[orders], least[orders]
    )
    if model.reserves:
        used["even exchanges of reserves"] = spread_evenly(model, model.reserves, optimal_face)
    meshed, used["least-cost flows"] = schedule_exchanges(model, optimal_face)
    used["volumes left unsettled by the solver"] = not optimal_face.settled

    values, groups = optimal_face.values[:count].copy(), optimal_face.values[count : count + len(tied.book)]
    _first_twins_first(model, values)
    accepted[tied.orders] = books.orders.quantity[tied.orders] * (groups / tied.offered)[tied.group]
    quantities = point.quantities + sum_by(tied.book, tied.sign * (groups - tied.accepted), len(books))
    traded = dot(accepted, books.width[books.orders.owner]) + dot(values, np.abs(program.energy))
    return Volumes(
        values, quantities, accepted, meshed, traded * model.grid.hours, [rule for rule in used if used[rule]]
    )


def _accepted_at(books: Books, quantities: Floats) -> Floats:
    """Each order's MW when its book is at a quantity, with the orders on a step sharing it evenly."""
    curves, orders = books.curves, books.orders
    price = np.maximum(curves.price_at(books.all, quantities, most=False), curves.price[curves.first])
    start, end = (curves.quantity_at(books.all, price, most) for most in (False, True))
    on_step = np.clip(np.divide(quantities - start, end - start, out=np.zeros(len(books)), where=end > start), 0, 1)
    on_step = np.where(quantities - start <= 1e-9, 0, np.where(end - quantities <= 1e-9, 1, on_step))
    above, length = price[orders.owner] - orders.low, orders.high - orders.low
    supplied = np.where(above == 0, on_step[orders.owner], above > 0)
    np.clip(np.divide(above, length, out=supplied, where=length > 0), 0, 1, out=supplied)
    return orders.quantity * np.where(orders.sells, supplied, 1 - supplied)


def _at_the_money(books: Books, prices: Floats, accepted: Floats) -> _AtTheMoney:
    every = books.orders
    orders = np.flatnonzero(
        (np.abs(every.low - prices[every.owner]) <= TIE) & (every.low == every.high) & (every.quantity > 0)
    )
    starts = run_starts(every.owner[orders], every.low[orders], every.sells[orders], every.merit[orders])
    group, heads = np.cumsum(starts) - 1, orders[starts]
    offered, taken = (sum_by(group, amount[orders], len(heads)) for amount in (every.quantity, accepted))
    sign = np.where(every.sells[heads], 1.0, -1.0)
    return _AtTheMoney(orders, group, every.owner[heads], sign, every.merit[heads], offered, taken)


def _equal_surplus(model: Model, candidate: Candidate, upper: Floats, tied: _AtTheMoney) -> OptimalFace:
    """What is at the money may move, as long as every row that has a dual stays where it is."""
    program, point, optimal_face = model.program, candidate.point, OptimalFace()
    reduced = candidate.cost - program.transposed @ point.duals
    movable = np.abs(reduced) <= TIE * np.maximum(np.abs(program.energy), 1)
    optimal_face.add(
        point.values, np.where(movable, candidate.lower, point.values), np.where(movable, upper, point.values)
    )
    optimal_face.add(tied.accepted, 0, tied.offered)
    supply = in_rows(model.books.injection[tied.book].T @ sparse.diags_array(tied.sign), len(program.row_lower))
    activity = program.matrix @ point.values
    held = (program.row_lower == program.row_upper) | (np.abs(point.duals) > TIE)
    down, up = np.where(held, 0, program.row_lower - activity), np.where(held, 0, program.row_upper - activity)
    optimal_face.allow(sparse.hstack([program.matrix, supply]), down, up)
    return optimal_face


def _first_twins_first(model: Model, values: Floats) -> None:
    """Identical blocks can swap their ratios freely, so those with priority take what there is."""
    decisions = model.program.decisions
    for twins in model.blocks.twins:
        columns, minimum = decisions.column[twins], decisions.minimum[twins[0]]
        taken, left = int((values[columns] > AT_BOUND).sum()), values[columns].sum()
        for place, column in enumerate(columns):
            values[column] = min(1, left - minimum * (taken - place - 1)) if place < taken else 0
            left -= values[column]
