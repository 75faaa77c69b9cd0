"""PUN orders: buy orders judged against the mean of the zonal prices, weighted by accepted PUN volume.

Each hour's orders are ranked by price and merit order number, and accepted from the top. Those accepted take any
zonal price. More of them raises the PUN and lowers the price of the last one, so bisection finds where the two meet.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags, Floats, Matrix, run_starts, sum_by, terms
from solvers.auction.relaxation.one_way import solve_one_way
from solvers.auction.relaxation.point import NodeSolver, Point
from solvers.auction.settlement.candidate import TIE, Candidate, PriceLimits

PRECISION = 2e-8  # MW; finer than the solver's, so that the prices on both sides of a jump are valid at the end
NUDGE = 1e-5  # MW
SWEEPS = 4


class Ranking:
    """The PUN lots, by hour and rank. Lots of equal rank form a level, and are accepted pro rata."""

    def __init__(self, model: Model) -> None:
        lots = model.lots
        pun = np.flatnonzero(lots.pun)
        self.lot = pun[np.lexsort((lots.merit[pun], -lots.price[pun], lots.first[pun]))]
        first, self.price, self.quantity = lots.first[self.lot], lots.price[self.lot], lots.quantity[self.lot]
        self.column, self.width = lots.column[self.lot], lots.width[self.lot]
        self.hour = np.cumsum(run_starts(first)) - 1
        self.hours = int(self.hour[-1]) + 1
        self.total = sum_by(self.hour, self.quantity, self.hours)
        starts = run_starts(first, self.price, lots.merit[self.lot])
        level = self._level = np.cumsum(starts) - 1
        self._size = sum_by(level, self.quantity, int(starts.sum()))[level]
        self._ahead = (np.cumsum(self.quantity) - self.quantity)[starts][level] - (np.cumsum(self.total) - self.total)[
            self.hour
        ]
        self.mean = sparse.diags_array(-1 / self.width) @ model.program.injection[self.column]

    def accepted(self, volume: Floats) -> Floats:
        return self.quantity * np.clip((volume[self.hour] - self._ahead) / self._size, 0, 1)

    def limits(self, volume: Floats, slack: float) -> tuple[Floats, Floats]:
        """The PUN is at least the best rejected price and at most the worst accepted one."""
        low, high, taken = np.full(self.hours, -np.inf), np.full(self.hours, np.inf), volume[self.hour] - self._ahead
        np.maximum.at(low, self.hour[taken < self._size - slack], self.price[taken < self._size - slack])
        np.minimum.at(high, self.hour[taken > slack], self.price[taken > slack])
        return low, high

    def reach(self, prices: Floats) -> tuple[Floats, Floats]:
        """For each lot, the least and the most that the PUN can be if the volume ends in its level, at lots' prices."""
        value, level = self.quantity * prices, self._level
        of_level = sum_by(level, value, level[-1] + 1)
        of_hour = sum_by(self.hour, value, self.hours)
        before = (np.cumsum(of_level) - of_level)[level] - (np.cumsum(of_hour) - of_hour)[self.hour]
        end = (before + of_level[level]) / (self._ahead + self._size)
        start = np.divide(before, self._ahead, out=end.copy(), where=self._ahead > 1e-6)
        return np.minimum(start, end), np.maximum(start, end)

    def weights(self, accepted: Floats) -> Matrix:
        """Times the nodes' prices, each hour's PUN. With nothing accepted, the first in rank would set it."""
        idle = sum_by(self.hour, accepted, self.hours) <= 1e-6
        weight = np.where(idle[self.hour], self.quantity * (self._ahead <= 1e-6), accepted)
        share = weight / sum_by(self.hour, weight, self.hours)[self.hour]
        return terms(self.hour, np.arange(len(share)), share, self.hours) @ self.mean


def settle_pun(model: Model, relaxation: NodeSolver, candidate: Candidate) -> Candidate | None:
    """The relaxation keeps the PUN orders' raised costs; `release_pun` gives it back its own."""
    ranking, grid = Ranking(model), model.grid
    cost, upper, one_way = candidate.cost.copy(), candidate.upper.copy(), candidate.upper.copy()
    cost[ranking.column] = -grid.zones["max_price"].to_numpy()[model.lots.zone[ranking.lot]] * ranking.width
    relaxation.set_costs(ranking.column, cost[ranking.column])

    def solve(volume: Floats) -> tuple[Point | None, Floats]:
        upper[ranking.column] = ranking.accepted(volume)
        point, one_way[:] = solve_one_way(model.program, relaxation, candidate.lower, upper)
        if point is None:
            return None, np.full(ranking.hours, -np.inf)
        return point, ranking.weights(point.values[ranking.column]) @ np.clip(
            point.prices, grid.min_price, grid.max_price
        )

    def bisect(start: Floats, hours: Flags) -> Floats:
        low, high = np.where(hours, 0, start), np.where(hours, ranking.total, start)
        for _ in range(int(np.log2(ranking.total.max() / PRECISION)) + 1):
            middle = (low + high) / 2
            wanted = ranking.limits(middle, 0)[0] >= solve(middle)[1] - TIE / 10
            low, high = np.where(wanted, middle, low), np.where(wanted, high, middle)
        return low

    def astray(volume: Floats) -> Flags:
        """The hours in which a little less is not wanted, or a little more is."""
        less, more = np.maximum(volume - NUDGE, 0), np.minimum(volume + NUDGE, ranking.total)
        too_much = (volume > NUDGE) & (ranking.limits(less, 0)[0] < solve(less)[1] - TIE)
        return too_much | (ranking.limits(more, 0)[0] > solve(more)[1] + TIE)

    # Ramping and blocks tie the hours together, so an hour that was misled by its neighbours is done again.
    volume = bisect(np.zeros(ranking.hours), np.ones(ranking.hours, bool))
    for _ in range(SWEEPS):
        if not (hours := astray(volume)).any():
            break
        volume = bisect(volume, hours)
    point, _ = solve(volume)
    if point is None:
        return None
    limits = PriceLimits(ranking.weights(point.values[ranking.column]), *ranking.limits(volume, 1e-6))
    return replace(candidate, upper=one_way, cost=cost, point=point, limits=limits)


def release_pun(model: Model, relaxation: NodeSolver) -> None:
    columns = model.lots.column[model.lots.pun]
    relaxation.set_costs(columns, model.program.cost[columns])
