"""Coarse curve orders beside a price that is capped at its limit.

The volumes follow the uncapped prices. An order that spans a capped period is paid less than those, or pays more, and
may then lose. What would lose is rejected, and the auction is solved again without it. It may so end up rejected in
the money, but only while a price in its span stays capped (EUPHEMIA Public Description, Annex C.5).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from solvers.auction.model.build import Model
from solvers.auction.model.curves import Curves
from solvers.auction.numerics.arrays import Flags, Floats, dot, sum_by, tidy
from solvers.auction.relaxation.estimate import Guess
from solvers.auction.relaxation.one_way import solve_one_way
from solvers.auction.relaxation.point import NodeSolver
from solvers.auction.settlement.candidate import Candidate
from solvers.auction.settlement.prices import Prices, nearest_fitting_duals
from solvers.auction.settlement.solution import Solution, apply_market_rules, settle

LOSS = 1e-5  # EUR/MWh
CAPPED = 2e-3  # EUR/MWh: a price that is cut by less cannot be told from one that is not
MOST_ROUNDS = 60


def without_losses(
    model: Model, relaxation_of: Callable[[Model, Guess], NodeSolver], given: Candidate, solution: Solution
) -> Solution | None:
    """The same solution if no curve order loses in it. Otherwise, if found, one in which none does.

    If the cap lifts, what was taken out comes back whole once, since another order may have been the cause. After that,
    halving finds the volume at which its side neither loses nor is wronged, or else the one at which its price jumps.
    """
    orders, count = model.books.orders, 2 * len(model.books)
    side, kept, last = 2 * orders.owner + orders.sells, np.ones(len(orders.row)), {}
    least, most, halving = np.zeros(count), np.full(count, np.inf), np.zeros(count, bool)
    ruled = given
    for _ in range(MOST_ROUNDS):
        losing, missed, paying = _judged(model, solution, ~halving[side])
        if not (losing | missed).any():
            return solution
        last[bool(losing.any())] = solution, ruled
        loses, misses = (sum_by(side, each * 1.0, count) > 0 for each in (losing, missed))
        offered, accepted = (sum_by(side, each, count) for each in (kept * orders.quantity, solution.volumes.accepted))
        least[misses], most[loses] = offered[misses], np.minimum(offered, accepted)[loses]
        returning, halved = misses & ~halving, halving & (loses | misses)
        kept = np.where(returning[side], 1, np.where(losing, np.minimum(kept, paying), kept))
        most[returning], halving = sum_by(side, orders.quantity, count)[returning], halving | misses
        for each in np.flatnonzero(halved):
            kept[side == each] = _best_first(model, side == each, (least[each] + most[each]) / 2)

        left, at = _keeping(model, kept), given.point
        relaxation = relaxation_of(left, Guess(at.values, np.minimum(at.quantities, left.books.curves.total), at.duals))
        point, upper = solve_one_way(left.program, relaxation, given.lower, given.upper)
        found = apply_market_rules(left, relaxation, replace(given, upper=upper, point=point)) if point else None
        if found is None or (settled := settle(left, found)) is None:
            return None
        solution, ruled = settled, found
    return _across_the_jump(model, *last[False], last[True][0].prices) if len(last) == 2 else None


def _best_first(model: Model, own: Flags, volume: float) -> Floats:
    """The share of each of one side's orders that lies within the first `volume` of its curve."""
    orders = model.books.orders
    start, length = np.where(orders.sells, orders.low, -orders.high)[own], (orders.high - orders.low)[own]
    prices = np.unique(np.append(start, start + length))[:, None]
    sloped = np.clip((prices - start) / np.where(length > 0, length, 1), 0, 1)
    shares = np.stack([np.where(length > 0, sloped, step) for step in (prices > start, prices >= start)], axis=1)
    shares = shares.reshape(-1, len(start))
    return np.array([np.interp(volume, shares @ orders.quantity[own], share) for share in shares.T])


def _across_the_jump(model: Model, wronged: Solution, candidate: Candidate, losing: Prices) -> Solution | None:
    """The wronged solution's volumes, with its prices moved towards the losing ones until the order is at the money."""
    farthest = nearest_fitting_duals(wronged.model, candidate, losing.unclipped)
    grid, found, low, high = model.grid, wronged, 0.0, 1.0
    for _ in range(MOST_ROUNDS):
        share = (low + high) / 2
        duals = (1 - share) * wronged.prices.duals + share * farthest
        unclipped = (1 - share) * wronged.prices.unclipped + share * tidy(farthest[: grid.nodes], 2e-6)
        published = np.clip(unclipped, grid.min_price, grid.max_price)
        between = replace(
            wronged, prices=replace(wronged.prices, published=published, unclipped=unclipped, duals=duals)
        )
        if _judged(model, between)[0].any():
            high = share
        else:
            low, found = share, between
    return None if _judged(model, found)[1].any() else found


def _judged(model: Model, solution: Solution, untried: Flags | bool = False) -> tuple[Flags, Flags, Floats]:
    """For each of the model's orders: whether it must give way, whether it was wrongly taken out, and what share pays.

    With an order that loses, the dearer ones of its side must give way too, or they would only take its place. One that
    is `untried` comes back at the money too, since it may add volume.
    """
    books, orders, prices, accepted = model.books, model.books.orders, solution.prices, solution.volumes.accepted
    cut = np.abs(prices.published - prices.unclipped)
    if solution.model is model and not cut.any():
        return np.zeros(len(accepted), bool), np.zeros(len(accepted), bool), accepted
    paid, length = books.prices(prices.published)[orders.owner], orders.high - orders.low
    first = np.where(orders.sells, paid - orders.low, orders.high - paid)
    margin, side = first - length * accepted / orders.quantity, 2 * orders.owner + orders.sells
    losing = (accepted > 1e-6) & (margin < -LOSS) & (books.injection @ cut > 0)[orders.owner]
    paying = np.clip(np.divide(first, length, out=(first >= -LOSS) * 1.0, where=length > 0), 0, 1)
    taken_out = solution.model.books.orders.quantity < orders.quantity
    missed = (
        taken_out
        & (margin > np.where(untried, -LOSS, 50 * LOSS))
        & (books.injection @ (cut > CAPPED) == 0)[orders.owner]
    )
    return np.isin(side, side[losing]) & (paying < 1), missed, paying


def _keeping(model: Model, kept: Floats) -> Model:
    """The model with only this share of each of the books' orders, from its best end."""
    books, orders, program = model.books, model.books.orders, model.program
    length = orders.high - orders.low
    left = replace(
        orders,
        low=np.where((kept < 1) & ~orders.sells, orders.high - kept * length, orders.low),
        high=np.where((kept < 1) & orders.sells, orders.low + kept * length, orders.high),
        quantity=orders.quantity * kept,
    )
    before, after = (
        dot(each.quantity * ~each.sells * (each.low + each.high) / 2, books.width[each.owner])
        for each in (orders, left)
    )
    demand = sum_by(left.owner, left.quantity * ~left.sells, len(books))
    change = np.pad(books.injection.T @ (demand - books.demand), (0, len(program.row_lower) - program.nodes))
    curves = Curves(len(books), left.owner, left.low, left.high, left.quantity)
    return replace(
        model,
        program=replace(
            program,
            offset=program.offset + before - after,
            row_lower=program.row_lower + change,
            row_upper=program.row_upper + change,
        ),
        books=replace(books, demand=demand, orders=left, curves=curves),
    )
