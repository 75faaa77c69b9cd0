"""Prices: of all those that are valid, the nearest in least squares to the mid-points of the curves' intervals.

Valid prices are the duals that fit the volumes, under which no accepted order makes a loss. The variables here are
therefore the duals of all of the program's rows; the first are the nodes' prices.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags, Floats, Matrix, sum_by, terms, tidy, total
from solvers.auction.numerics.optimal_face import OptimalFace
from solvers.auction.relaxation.finish import QUANTITY_SLACK
from solvers.auction.relaxation.one_way import BOTH_WAYS
from solvers.auction.settlement.candidate import AT_BOUND, Candidate

NEGLIGIBLE = 5e-6  # EUR/MWh
BURN_MARGIN = 1e-4


@dataclass(frozen=True)
class Prices:
    """By node. `unclipped` lies beyond a limit only where the network leaves no choice."""

    published: Floats
    unclipped: Floats
    duals: Floats
    settled: bool


def surely_at_a_loss(model: Model, candidate: Candidate, values: Floats) -> bool:
    """A quick test: some accepted order loses even at the best prices that its own zone's curves allow."""
    program, grid, books = model.program, model.grid, model.books
    low, high = grid.min_price.copy(), grid.max_price.copy()
    own = np.flatnonzero(books.width == grid.width[books.zone])
    node = grid.node[books.zone[own], books.first[own]]
    least, most = books.curves.price_range(own, candidate.point.quantities[own], QUANTITY_SLACK)
    low[node], high[node] = np.maximum(low[node], least), np.minimum(high[node], most)
    middle = program.profits(values, (low + high) / 2)
    swing = program.exposure @ ((high - low) / 2)
    best = middle + sum_by(program.conditions.decision, (values * swing)[program.conditions.column], len(middle))
    return bool((best < -NEGLIGIBLE * program.energies(values) - 1e-6)[candidate.on].any())


class ValidPrices:
    def __init__(self, model: Model, candidate: Candidate) -> None:
        self._model, self._candidate, self._nodes = model, candidate, np.arange(model.grid.nodes)
        self._optimal_face = _fitting_duals(model, candidate)
        self._clipped = self._keep_within_limits()

    def exist_for(self, values: Floats) -> bool:
        """Narrow the prices to those at which these volumes make no loss. False if none is left."""
        program, candidate, optimal_face = self._model.program, self._candidate, self._optimal_face
        conditions, on, blocks = program.conditions, candidate.on.copy(), self._model.blocks
        on[blocks.decision] = values[blocks.column] > AT_BOUND  # identical blocks may have traded places
        judged = np.flatnonzero(on)
        energy = np.maximum(program.energies(values), 1e-9)
        shares = values[conditions.column] / energy[conditions.decision]
        weights = sparse.csr_array((shares, (conditions.decision, conditions.column)), (len(energy), len(values)))
        needed = sum_by(conditions.decision, shares * conditions.cost, len(energy))[judged]
        income = weights[judged] @ program.injection
        if not optimal_face.require(income, needed, np.inf, NEGLIGIBLE):
            return False
        if self._clipped.any() and not self._require_published(income, needed, np.inf):
            return False
        if (limits := candidate.limits) and not self._require_published(limits.terms, limits.lower, limits.upper):
            return False
        return self._idle_lines_fit()

    def nearest_to_mid_points(self, values: Floats, quantities: Floats) -> Prices:
        grid, optimal_face = self._model.grid, self._optimal_face
        target = np.where(self._clipped, self._published(), _mid_points(self._model, values, quantities))
        optimal_face.approach(self._nodes, grid.node_width, target)
        others = np.arange(grid.nodes, len(self._model.program.row_lower))
        optimal_face.approach(others, 1, 0)
        unclipped = tidy(optimal_face.values[: grid.nodes], 2e-6)
        published = np.clip(unclipped, grid.min_price, grid.max_price)
        return Prices(
            published,
            np.where(self._clipped, unclipped, published),
            optimal_face.values[: grid.nodes + len(others)],
            optimal_face.settled,
        )

    def _published(self) -> Floats:
        return np.clip(self._optimal_face.values[self._nodes], self._model.grid.min_price, self._model.grid.max_price)

    def _require_published(self, rows: Matrix, lower: Floats, upper: Floats | float) -> bool:
        fixed = rows @ np.where(self._clipped, self._published(), 0)
        return self._optimal_face.require(
            rows @ sparse.diags_array(~self._clipped * 1.0), lower - fixed, upper - fixed, NEGLIGIBLE
        )

    def _keep_within_limits(self) -> Flags:
        """Hold the prices to their limits, and say where that cannot be done. Those prices are published clipped."""
        grid, optimal_face, nodes = self._model.grid, self._optimal_face, self._nodes
        price = terms(nodes, nodes, 1, len(nodes))
        excess = optimal_face.values[nodes] - self._published()
        if np.abs(excess).max() > NEGLIGIBLE:
            above, below = (
                optimal_face.add(np.maximum(excess, 0), 0, np.inf),
                optimal_face.add(np.maximum(-excess, 0), 0, np.inf),
            )
            within = total(price, terms(nodes, [above, below], [[-1], [1]], len(nodes)))
            optimal_face.allow(within, grid.min_price - self._published(), grid.max_price - self._published())
            optimal_face.minimise(np.append(above, below), 1)
            excess = optimal_face.values[nodes] - self._published()
        over, under = excess > NEGLIGIBLE, excess < -NEGLIGIBLE
        lower = np.where(over, grid.max_price, np.where(under, -np.inf, grid.min_price))
        upper = np.where(under, grid.min_price, np.where(over, np.inf, grid.max_price))
        optimal_face.allow(price, lower - optimal_face.values[nodes], upper - optimal_face.values[nodes])
        return over | under

    def _idle_lines_fit(self) -> bool:
        """A lossy line that was held to one direction and carries nothing must not want the other, unless the prices
        are so low that it would run both ways.
        """
        program, candidate = self._model.program, self._candidate
        ahead, back = program.directions
        values, upper = candidate.point.values, candidate.upper
        idle = ((upper[ahead] == 0) | (upper[back] == 0)) & (values[ahead] + values[back] <= AT_BOUND)
        if not idle.any():
            return True
        ahead, back = ahead[idle], back[idle]
        barred, columns = np.where(upper[ahead] == 0, ahead, back), program.transposed
        both, both_cost = columns[ahead] + columns[back], program.cost[ahead] + program.cost[back]
        burns = both @ self._optimal_face.values[: columns.shape[1]] > both_cost + BURN_MARGIN
        optimal_face = self._optimal_face
        return optimal_face.require(both[burns], both_cost[burns] + BURN_MARGIN, np.inf) and optimal_face.require(
            columns[barred[~burns]], -np.inf, program.cost[barred[~burns]], NEGLIGIBLE
        )


def nearest_fitting_duals(model: Model, candidate: Candidate, prices: Floats) -> Floats:
    """The duals that fit the volumes, with prices as near to these as they can be, whatever their limits."""
    optimal_face, grid, rows = _fitting_duals(model, candidate), model.grid, len(model.program.row_lower)
    optimal_face.approach(np.arange(grid.nodes), grid.node_width, prices)
    optimal_face.approach(np.arange(grid.nodes, rows), 1, 0)
    return optimal_face.values[:rows]


def _fitting_duals(model: Model, candidate: Candidate) -> OptimalFace:
    """A row with room has no dual. A column that could rise must not gain by it, nor one that could fall."""
    program, books, point = model.program, model.books, candidate.point
    optimal_face, activity = OptimalFace(NEGLIGIBLE), program.matrix @ point.values
    equal = program.row_lower == program.row_upper
    at_lower, at_upper = activity <= program.row_lower + 1e-6, activity >= program.row_upper - 1e-6
    optimal_face.add(point.duals, np.where(equal | at_upper, -np.inf, 0), np.where(equal | at_lower, np.inf, 0))

    seen = books.prices(point.prices)
    low, high = books.curves.price_range(books.all, point.quantities, QUANTITY_SLACK)
    low, high = np.where(low == high, seen, [low, high])
    optimal_face.allow(books.injection, (low - seen) * books.width, (high - seen) * books.width)

    # While a lossy line runs one way, what it would gain by also running the other says nothing of the prices.
    (ahead, back), is_open = program.directions, candidate.upper > candidate.lower
    is_open[np.append(back[point.values[ahead] > BOTH_WAYS], ahead[point.values[back] > BOTH_WAYS])] = False
    movable = np.flatnonzero(is_open)
    columns, values = program.transposed[movable], point.values[movable]
    reduced = candidate.cost[movable] - columns @ point.duals
    can_fall, can_rise = values > candidate.lower[movable] + AT_BOUND, values < candidate.upper[movable] - AT_BOUND
    reduced[can_fall & can_rise] = 0
    optimal_face.allow(columns, np.where(can_fall, reduced, -np.inf), np.where(can_rise, reduced, np.inf))
    return optimal_face


def _mid_points(model: Model, values: Floats, quantities: Floats) -> Floats:
    """Each node's interval comes from the finest curve orders that cover it. Reserves aim at its lower end."""
    grid, books, lots = model.grid, model.books, model.lots
    low, high = books.curves.price_range(books.all, quantities, QUANTITY_SLACK)
    taking = np.flatnonzero(~lots.pun & lots.price_taking)
    curtailed = values[lots.column[taking]] < lots.quantity[taking] - 1e-6
    low = np.append(low, np.where(curtailed & ~lots.sells[taking], np.inf, -np.inf))
    high = np.append(high, np.where(curtailed & lots.sells[taking], -np.inf, np.inf))
    zone, first, width = (
        np.append(getattr(books, name), getattr(lots, name)[taking]) for name in ("zone", "first", "width")
    )
    span, node = grid.covered(zone, first, width)
    finest = np.full(grid.nodes, grid.periods)
    np.minimum.at(finest, node, width[span])
    span, node = span[width[span] == finest[node]], node[width[span] == finest[node]]
    least, most = grid.min_price.copy(), grid.max_price.copy()
    np.maximum.at(least, node, low[span])
    np.minimum.at(most, node, high[span])
    least, most = np.minimum(least, grid.max_price), np.maximum(most, grid.min_price)
    return np.where(np.isin(grid.node_zone, model.reserves.zone if model.reserves else []), least, (least + most) / 2)
