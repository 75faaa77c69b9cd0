"""What follows from the prices that the zones' own curves can reach, whatever is selected."""

import numpy as np

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags, Floats, Ints, sum_by
from solvers.auction.settlement.pun import Ranking


def never_paid(model: Model) -> Flags:
    """The complex orders that lose even at the best prices that their zone's curves can reach."""
    program, orders = model.program, model.complex_orders
    hopeless, terms = np.zeros(len(program.decisions), bool), program.conditions
    if len(orders.decision):
        low, high = _price_range(model, program.lower)
        best = program.injection.maximum(0) @ high + program.injection.minimum(0) @ low
        margin, least = best[terms.column] - terms.cost, program.bounds(~hopeless, hopeless)[0]
        most = margin * np.where(margin > 0, program.upper[terms.column], least[terms.column])
        # An order without a fixed term makes no loss by selling nothing, but then it might as well be inactive.
        hopeless[orders.decision] = sum_by(terms.decision, most, len(hopeless))[orders.decision] < -1e-4
    return hopeless


def _price_range(model: Model, lower: Floats) -> tuple[Floats, Floats]:
    """By node. A zone's own curve need not supply more than if all else took the most and gave the least."""
    program, grid, books = model.program, model.grid, model.books
    own = np.flatnonzero(books.width == grid.width[books.zone])
    node, coarse = grid.node[books.zone[own], books.first[own]], books.curves.total.copy()
    coarse[own] = 0
    middle, reach = (
        program.injection.T @ (program.upper + lower) / 2,
        program.exposure.T @ (program.upper - lower) / 2,
    )
    needed = program.row_lower[: grid.nodes] - middle
    least, most = (needed - reach - books.injection.T @ coarse) / grid.node_width, (needed + reach) / grid.node_width
    low, high = grid.min_price.copy(), grid.max_price.copy()
    low[node] = np.maximum(low[node], books.curves.price_at(own, least[node] - 1e-6, most=False))
    high[node] = np.minimum(high[node], books.curves.price_at(own, most[node] + 1e-6, most=True))
    return low, high


def decided_pun_orders(model: Model) -> tuple[Ints, Ints]:
    """The columns of the PUN orders that every equilibrium accepts, and of those that every one rejects.

    An order is accepted only after all that rank above it, which fixes the PUN's weights but for its own.
    """
    if not model.lots.pun.any():
        return np.empty(0, np.int64), np.empty(0, np.int64)
    ranking, lower = Ranking(model), model.program.lower.copy()
    high = _price_range(model, lower)[1]
    # At the highest price an order may go unserved, and then the weights are not known.
    known = (sum_by(ranking.hour, ranking.mean @ (high >= model.grid.max_price), ranking.hours) == 0)[ranking.hour]
    # Each test says where the accepted volume cannot end, so only the runs at the ends of an hour's ranking are sure.
    place, first_open, last_open = np.arange(len(known)), np.full(ranking.hours, len(known)), np.full(ranking.hours, -1)
    may_end = ~known | (ranking.reach(ranking.mean @ high)[1] >= ranking.price - 1e-3)
    np.minimum.at(first_open, ranking.hour[may_end], place[may_end])
    accepted = ranking.column[place < first_open[ranking.hour]]
    lower[accepted] = model.program.upper[accepted]
    may_end = ~known | (ranking.reach(ranking.mean @ _price_range(model, lower)[0])[0] <= ranking.price + 1e-3)
    np.maximum.at(last_open, ranking.hour[may_end], place[may_end])
    return accepted, ranking.column[place > last_open[ranking.hour]]
