"""Whether the network could carry a trade between two zones.

A cut that is too narrow settles most cases. The rest go to a mixed-integer program, which has for each line and period
what the forward flow and the backward flow gain and lose, and a switch for which of the two runs.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from solvers.highs import is_feasible
from solvers.validation.continuous.grid import Array, Grid

LARGE_MW = 1e5


@dataclass(frozen=True)
class Pair:
    """Two orders. `margin` is the highest toll, per MWh of the aggressor, at which they would have to trade."""

    seller: int
    buyer: int
    first: int
    end: int
    to_sell: float
    to_buy: float
    whole: bool
    seller_is_aggressor: bool
    price: float
    margin: float


def tolls(grid: Grid, price: float, span: slice = slice(1)) -> Array:
    """By period and line, the tolls on a MWh by which its forward flow grows and shrinks, and its backward flow."""
    ahead, back, tariff = grid.loss[span] * price, grid.loss_back[span] * price, grid.tariff[span]
    return np.maximum(np.stack([ahead + tariff, -ahead, back + tariff, -back], axis=2), 0).reshape(-1, 4)


class TransferCapacity:
    def __init__(self, grid: Grid, lot: float, volume_tolerance: float, price_tolerance: float) -> None:
        self._grid, self._lot, self._price_tolerance = grid, lot, price_tolerance
        self._least = lot + (volume_tolerance if grid.constrained or (grid.loss + grid.loss_back).any() else 0)
        self._cuts: list[dict[int, tuple[int, float]]] = [{} for _ in grid.starts]
        self._wide: list[tuple[list[int], list[tuple[int, int, float]]] | None] = [None for _ in grid.starts]
        self._answers: dict[tuple[int, int], dict[Any, bool]] = {}
        self._program = lru_cache(256)(lambda first, end: _Program(grid, first, end))

    def changed(self, first: int, end: int) -> None:
        for period in range(first, end):
            self._wide[period], self._cuts[period] = None, {}
        for span in [span for span in self._answers if span[0] < end + 4 and first < span[1] + 4]:
            del self._answers[span]

    def within_reach(self, seller: int, first: int, end: int) -> int:
        """As bits, the zones that no cut narrower than a lot separates from the seller."""
        zones = -1
        for period in range(first, end):
            inside, leaving = self._cuts[period].get(seller) or self._cut(period, seller)
            if leaving < self._lot - 1e-7:
                zones &= inside
        return zones

    def fits(self, pair: Pair) -> bool:
        if pair.seller == pair.buyer:
            return True
        answers, program = self._answers.setdefault((pair.first, pair.end), {}), self._program(pair.first, pair.end)
        route, least = (pair.seller, pair.buyer), pair.to_buy if pair.whole else self._least
        if route not in answers:
            answers[route] = program.is_open(*route, self._least if program.is_convex else self._lot)
        if answers[route] and pair not in answers:
            answers[pair] = least <= pair.to_buy and program.pays(pair, least, self._price_tolerance)
        return answers[route] and answers[pair]

    def _cut(self, period: int, seller: int) -> tuple[int, float]:
        """The zones that whole lots can reach, and the capacity out of them."""
        onward, narrow = self._wide[period] or self._ways(period)
        inside = waiting = 1 << seller
        while waiting:
            zone = waiting.bit_length() - 1
            waiting = (waiting ^ 1 << zone) | onward[zone] & ~inside
            inside |= onward[zone]
        leaving = sum(headroom for start, end, headroom in narrow if inside >> start & 1 and not inside >> end & 1)
        self._cuts[period][seller] = inside, leaving
        return inside, leaving

    def _ways(self, period: int) -> tuple[list[int], list[tuple[int, int, float]]]:
        onward, narrow, lot = [0] * len(self._grid.zones), [], self._lot - 1e-7
        for ends, headrooms in zip(
            (self._grid.ends, [pair[::-1] for pair in self._grid.ends]), self._grid.headroom(period), strict=True
        ):
            for (start, end), headroom in zip(ends, headrooms.tolist(), strict=True):
                if headroom >= lot:
                    onward[start] |= 1 << end
                elif headroom > 1e-7:
                    narrow.append((start, end, headroom))
        self._wide[period] = onward, narrow
        return onward, narrow


class _Program:
    """Columns: five for each period and line, each zone's export, three switches for each stable flow,
    and each zone's sales. What is sold and what is bought differ by no more than a route over every line would lose.
    """

    def __init__(self, grid: Grid, first: int, end: int) -> None:
        self._grid, self._span, self._sums = grid, slice(first, end), grid.sums_around(first, end)
        lines, zones, width = len(grid.lines), len(grid.zones), end - first
        self._stable = [number for number, each in enumerate(self._sums) if each.least]
        self._flows, self.is_convex = 5 * width * lines, not self._stable
        count = self._flows + zones + 3 * len(self._stable) + zones
        unit = sparse.eye_array(count, format="csr")
        gain, lose, gain_back, lose_back, way = (unit[part : self._flows : 5] for part in range(5))
        ahead, back, exports = gain - lose, gain_back - lose_back, unit[self._flows : self._flows + zones]
        loss, loss_back = grid.loss[first:end], grid.loss_back[first:end]
        sales, kept = unit[-zones:], np.prod(1 - np.maximum(loss, loss_back).max(axis=0))
        sold, bought = (sparse.csr_array(np.ones((1, zones))) @ part for part in (sales, sales - exports))
        days = sparse.eye_array(width)
        starts, ends = (sparse.kron(days, np.eye(zones)[:, side], format="csr") for side in np.array(grid.ends).T)
        keep, keep_back = (sparse.diags_array(1 - each.ravel()) for each in (loss, loss_back))
        balance = (starts - ends @ keep) @ ahead + (ends - starts @ keep_back) @ back
        weights = np.zeros((len(self._sums), width, grid.state.shape[1]))
        for number, each in enumerate(self._sums):
            for period, sign in ((each.period, 1), (each.period - each.lag, -bool(each.lag))):
                if first <= period < end:
                    weights[number, period - first] += sign * each.weights
        shift = sparse.csr_array(weights[:, :, :lines].reshape(len(weights), width * lines)) @ (ahead - back)
        shift += sparse.csr_array(weights[:, :, lines : lines + zones].sum(axis=1)) @ exports
        positive, negative, still = (unit[self._flows + zones + part : -zones : 3] for part in range(3))
        moved, least = (
            shift[self._stable],
            sparse.diags_array(np.array([self._sums[n].least for n in self._stable], float)),
        )
        rows = [
            balance - sparse.vstack([exports] * width),
            shift,
            ahead - LARGE_MW * way,
            back + LARGE_MW * way,
            moved - least @ positive + LARGE_MW * (negative + still),
            moved + least @ negative - LARGE_MW * (positive + still),
            moved + LARGE_MW * still,
            moved - LARGE_MW * still,
            positive + negative + still,
            sales - exports,
            sold - kept * bought,
            bought - kept * sold,
        ]
        matrix = sparse.vstack(rows, format="csr")
        self._highs: Any = highspy.Highs()
        self._highs.silent()
        self._highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
        self._highs.addVars(count, np.zeros(count), np.ones(count))
        free = np.zeros(matrix.shape[0])
        self._highs.addRows(len(free), free, free, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        lossy = np.flatnonzero(loss + loss_back)
        self._switches = np.append(5 * lossy + 4, np.arange(self._flows + zones, count - zones)).astype(np.int32)
        self._count = count

    def is_open(self, seller: int, buyer: int, least: float) -> bool:
        """Whether anything could pass, whatever the orders and their prices."""
        self._set_bounds(seller, buyer, (0, LARGE_MW), (least, LARGE_MW))
        return self._lowest(np.zeros(self._count)) is not None

    def pays(self, pair: Pair, least: float, tolerance: float) -> bool:
        self._set_bounds(pair.seller, pair.buyer, (pair.to_sell * pair.whole, pair.to_sell), (least, pair.to_buy))
        toll = tolls(self._grid, pair.price, self._span)
        width, cost = self._span.stop - self._span.start, np.zeros(self._count)
        cost[: self._flows] = np.pad(toll + tolerance * (toll > 0), ((0, 0), (0, 1))).ravel() / width
        zone, sign = (pair.seller, -1) if pair.seller_is_aggressor else (pair.buyer, 1)
        cost[self._flows + zone] = sign * pair.margin
        lowest = self._lowest(cost)
        if lowest is not None and lowest <= 1e-9 and len(self._switches):
            self._highs.changeColsIntegrality(
                len(self._switches), self._switches, np.ones(len(self._switches), np.uint8)
            )
            lowest = self._lowest(cost)
            self._highs.changeColsIntegrality(
                len(self._switches), self._switches, np.zeros(len(self._switches), np.uint8)
            )
        return lowest is not None and lowest <= 1e-9

    def _set_bounds(self, seller: int, buyer: int, sold: tuple[float, float], bought: tuple[float, float]) -> None:
        grid, zones = self._grid, len(self._grid.zones)
        flow = grid.state[self._span, : len(grid.lines)].ravel()
        up, down = (np.minimum(headroom.ravel(), LARGE_MW / 4) for headroom in grid.headroom(self._span))
        ahead, back = np.maximum(flow, 0), np.maximum(-flow, 0)
        most = [np.maximum(up - back, 0), np.minimum(down, ahead), np.maximum(down - ahead, 0), np.minimum(up, back)]
        lower, upper = np.zeros(self._count), np.ones(self._count)
        upper[: self._flows + zones] = np.append(np.column_stack([*most, np.ones(len(flow))]), np.zeros(zones))
        upper[-zones:] = LARGE_MW * (np.arange(zones) == seller)
        lower[self._flows + seller], upper[self._flows + seller] = sold
        upper[self._flows + buyer], lower[self._flows + buyer] = -bought[0], -bought[1]
        self._highs.changeColsBounds(self._count, np.arange(self._count, dtype=np.int32), lower, upper)
        values = np.array([each.of(grid.state) + each.beside for each in self._sums])
        low, high, free = np.array([(each.low, each.high, not each.steady) for each in self._sums]).reshape(-1, 3).T
        now, none, endless = values[self._stable], np.zeros(len(self._stable)), np.full(len(self._stable), np.inf)
        even = np.zeros(zones * (self._span.stop - self._span.start))
        bounds = [
            (even, even),
            (np.where(free, np.minimum(low - values, 0), 0), np.where(free, np.maximum(high - values, 0), 0)),
            (flow - np.inf, -ahead),
            (flow - np.inf, LARGE_MW - back),
            *((-now, endless), (-endless, -now), (-endless, none + LARGE_MW), (none - LARGE_MW, endless)),
            (none, none + 1),
            (np.zeros(zones), LARGE_MW * (np.arange(zones) == buyer)),
            (np.zeros(2), np.full(2, np.inf)),
        ]
        lows, highs = (np.concatenate(side) for side in zip(*bounds, strict=True))
        self._highs.changeRowsBounds(len(lows), np.arange(len(lows), dtype=np.int32), lows, highs)

    def _lowest(self, cost: Array) -> float | None:
        self._highs.changeColsCost(self._count, np.arange(self._count, dtype=np.int32), cost)
        return float(self._highs.getObjectiveValue()) if is_feasible(self._highs) else None
