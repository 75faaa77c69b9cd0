"""The linear program that routes one trade where constraints, losses or tariffs come into play.

A line's flow has a forward and a backward part, and each can grow or shrink, which makes four columns. The toll of a
trade is what its losses cost at the resting price, plus the tariffs on flows that grow. Netting earns no refund.

    1. Find the lowest toll per MWh at which anything can be traded.
    2. Trade as much as fits at that toll.
    3. Send it over the routes of least cost, and among those over the fewest lines.

A line runs one way at a time, and stable flows stay out of their gaps. Where a solution breaks either rule, the
program branches, the likelier way first, up to `MOST_BRANCHES` times.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from solvers.auction.numerics.simplex import Simplex
from solvers.continuous.constraints import Limits
from solvers.continuous.kernel.capacity import ROUNDING_MW
from solvers.continuous.kernel.layout import SELL, UNIT, Array
from solvers.continuous.network import Network

GROW_AHEAD, SHRINK_AHEAD, GROW_BACK, SHRINK_BACK = range(4)
DIRECTION = np.array([1, -1, -1, 1])
UNLIMITED_MW = 1e6
EAGERNESS = 1e-5  # EUR/MWh: a route whose toll equals the spread is still used
MOST_BRANCHES = 400


@dataclass(frozen=True)
class Request:
    """In MW and EUR/MWh. A `whole` request takes exactly both amounts, or nothing."""

    seller: int
    buyer: int
    to_sell: float
    to_buy: float
    whole: bool = False
    aggressor: int = SELL
    price: float = 0.0
    spread: float = np.inf


@dataclass(frozen=True)
class Offer:
    """`change` is by period of the span and cell. It is None if the toll exceeds the request's spread."""

    toll: float
    sold: float = 0.0
    bought: float = 0.0
    change: Array | None = None


@dataclass(frozen=True)
class _Bounds:
    """Of the columns, and then of the constraints' rows."""

    lower: Array
    upper: Array

    def within(self, places: Any, lower: Any, upper: Any) -> "_Bounds":
        new = _Bounds(self.lower.copy(), self.upper.copy())
        new.lower[places], new.upper[places] = (
            np.maximum(self.lower[places], lower),
            np.minimum(self.upper[places], upper),
        )
        return new


class SpanProgram:
    """For one delivery span. The columns are the four of each period and line, then each zone's sale and purchase."""

    def __init__(self, network: Network, limits: Limits, span: slice, lot: float) -> None:
        self._network, self._limits, self._span, self._lot = network, limits, span, lot
        arcs, zones, width = network.grid.arcs, network.zones.height, span.stop - span.start
        self._shape, self._flows = (width, len(arcs), 4), width * len(arcs) * 4
        self._buys, self._columns = self._flows + zones, self._flows + 2 * zones
        self._usable = (span.start % arcs["width"] == 0) & (width % arcs["width"] == 0)
        period, arc, part = np.unravel_index(np.arange(self._flows), self._shape)
        ahead, flows = part < GROW_BACK, np.arange(self._flows)
        self._loss, self._tariff = network.loss[span][period, arc, ~ahead * 1], network.tariff[span][period, arc]
        self._grows, keep = np.isin(part, (GROW_AHEAD, GROW_BACK)), 1 - self._loss
        when, zone = divmod(np.arange(width * zones), zones)

        def matrix(height: int, *entries: tuple[Any, Any, Array]) -> Any:
            parts = [np.broadcast_arrays(*entry) for entry in entries]
            values, rows, columns = (np.concatenate(each) for each in zip(*parts, strict=True))
            return sparse.csr_array((values.astype(float), (rows, columns)), (height, self._columns))

        balance = matrix(
            width * zones,
            (DIRECTION[part] * np.where(ahead, 1, keep), period * zones + arcs["start"][arc], flows),
            (-DIRECTION[part] * np.where(ahead, keep, 1), period * zones + arcs["end"][arc], flows),
            (-1, when * zones + zone, self._flows + zone),
            (1, when * zones + zone, self._buys + zone),
        )
        self._changes = matrix(
            width * network.cells,
            (DIRECTION[part], period * network.cells + arc, flows),
            (1, when * network.cells + len(arcs) + zone, self._flows + zone),
            (-1, when * network.cells + len(arcs) + zone, self._buys + zone),
        )
        # No route loses or saves more than one over every line would. More would take flows in circles.
        kept, trades = np.prod(1 - network.loss[span].max(axis=(0, 2))), np.arange(self._flows, self._columns)
        ratios = matrix(2, (np.repeat([kept, -1], zones), 0, trades), (np.repeat([-1, kept], zones), 1, trades))
        touched = limits.matrix[:, span.start * network.cells : span.stop * network.cells]
        self._rows = np.flatnonzero(np.diff(touched.indptr))
        self._levels, self._shifts = limits.matrix[self._rows], touched[self._rows] @ self._changes
        none, free = np.zeros(self._columns), np.zeros(len(self._rows) + width * zones)
        rows = sparse.vstack([self._shifts, balance, ratios])
        self._simplex = Simplex(rows, none, none, none, np.append(free, [-np.inf] * 2), np.append(free, [0, 0]))
        self._route_cost = np.append((arcs["cost"] / arcs["cost"].max() + 1e-5)[arc], np.zeros(2 * zones)) / width
        self._values = free[: len(self._rows)]

    def offer(self, request: Request) -> Offer:
        """The toll is endless if nothing fits."""
        bounds, tolls = self._bounds(request), self._tolls(request.price)
        seller, buyer = self._flows + request.seller, self._buys + request.buyer
        amount = np.zeros(self._columns)
        amount[[seller, buyer]] = (1, 0) if request.aggressor == SELL else (0, 1)
        toll, best = min(request.spread, 1e5), None
        while best is None or toll > 0:
            found = self._solve(tolls - toll * amount - EAGERNESS * (np.arange(self._columns) == buyer), bounds)
            if found is None:
                return Offer(np.inf)
            asked, best = toll, found
            toll = float(tolls @ best / (amount @ best))
            if toll > request.spread + 5e-7:
                return Offer(toll)
            if request.whole or toll > asked - EAGERNESS or toll < 1e-9:
                break
        sold, bought = best[seller], best[buyer]
        if request.whole or (sold > request.to_sell - 1e-7 and bought < request.to_buy - 1e-7):
            choices = [bounds.within(seller, sold, sold)]
        else:
            lots = np.floor(bought / self._lot + 1e-6) * self._lot
            amounts = [bought] if bought > request.to_buy - 1e-7 or not lots else [min(lots, bought), bought]
            # With losses, whole lots at the buyer's end need not suit a stable flow at the seller's.
            choices = [bounds.within(buyer, each, each) for each in amounts[: 1 + self._network.loss.any()]]
        routes = (self._solve(1e4 * tolls + self._route_cost, choice) for choice in choices)
        best = next((route for route in routes if route is not None), None)
        if best is None:
            return Offer(np.inf)
        sold, bought = (request.to_sell, request.to_buy) if request.whole else (best[seller], best[buyer])
        change = np.round(self._changes @ best * UNIT).astype(np.int64).reshape(self._shape[0], -1)
        return Offer(max(float(tolls @ best / (amount @ best)), 0), sold, bought, change)

    def _bounds(self, request: Request) -> _Bounds:
        grid, span = self._network.grid, self._span
        flow = grid.level[span, : len(grid.arcs)]
        up, down = (
            np.clip(headroom / UNIT, 0, UNLIMITED_MW) * self._usable
            for headroom in (grid.high[span] - flow, flow - grid.low[span])
        )
        shrink_ahead, shrink_back = np.clip(flow / UNIT, 0, down), np.clip(-flow / UNIT, 0, up)
        most = np.stack([up - shrink_back, shrink_ahead, down - shrink_ahead, shrink_back], axis=2).ravel()
        self._values = self._levels @ grid.level.ravel() / UNIT + self._limits.rows["offset"][self._rows]
        fall, rise = self._limits.headroom(self._values, self._rows)
        lower = np.concatenate([np.zeros(self._columns), fall])
        upper = np.concatenate([most, np.zeros(self._columns - self._flows), rise])
        seller, buyer = self._flows + request.seller, self._buys + request.buyer
        upper[seller], upper[buyer] = min(request.to_sell, UNLIMITED_MW), min(request.to_buy, UNLIMITED_MW)
        if request.whole:
            lower[seller], upper[seller] = request.to_sell - ROUNDING_MW / 2, request.to_sell
            lower[buyer] = request.to_buy - (ROUNDING_MW / 2 if request.to_sell != request.to_buy else 0)
        elif request.to_sell < 2 * self._lot <= request.to_buy:  # losses may keep so little from delivering a lot
            lower[seller] = self._lot
        else:
            lower[buyer] = self._lot if request.to_sell >= 2 * self._lot else self._lot / 2
        return _Bounds(lower, upper)

    def _tolls(self, price: float) -> Array:
        lost = price * self._loss
        tolls = np.maximum(np.where(self._grows, lost + self._tariff, -lost), 0) / self._shape[0]
        return np.append(tolls, np.zeros(self._columns - self._flows))

    def _solve(self, cost: Array, root: _Bounds) -> Array | None:
        simplex, columns, rows = self._simplex, np.arange(self._columns), np.arange(len(self._rows), dtype=np.int32)
        simplex.set_costs(columns, cost)
        best, waiting = None, [root]
        for _ in range(MOST_BRANCHES):
            if not waiting:
                break
            bounds = waiting.pop()
            if (bounds.lower > bounds.upper).any():
                continue
            simplex.set_bounds(columns, bounds.lower[columns], bounds.upper[columns])
            simplex.highs.changeRowsBounds(
                len(rows), rows, bounds.lower[self._columns :], bounds.upper[self._columns :]
            )
            if simplex.solve():
                values = np.clip(simplex.highs.getSolution().col_value, bounds.lower[columns], bounds.upper[columns])
                if best is None or cost @ values < cost @ best - 1e-9:
                    branches = self._one_way(values, bounds) or self._out_of_gap(values, bounds)
                    best, waiting = (best, waiting + branches) if branches else (values, waiting)
        return best

    def _one_way(self, values: Array, bounds: _Bounds) -> list[_Bounds]:
        """On a lossy line a flow must shrink to zero before it grows the other way."""
        parts, network = values[: self._flows].reshape(self._shape), self._network
        flow = network.grid.level[self._span, : self._shape[1]] / UNIT
        ahead = np.maximum(flow, 0) + parts[..., GROW_AHEAD] - parts[..., SHRINK_AHEAD]
        back = np.maximum(-flow, 0) + parts[..., GROW_BACK] - parts[..., SHRINK_BACK]
        for cell in np.flatnonzero((np.minimum(ahead, back) > 1e-6) & network.loss[self._span].any(axis=2))[:1]:
            first, now = 4 * cell, flow.flat[cell]
            ways = ((GROW_AHEAD, SHRINK_AHEAD, max(now, 0)), (GROW_BACK, SHRINK_BACK, max(-now, 0)))
            return [
                bounds.within([first + grow, first + shrink], [0, was], [0, was])
                for grow, shrink, was in ways[:: 1 if now >= 0 else -1]
            ]
        return []

    def _out_of_gap(self, values: Array, bounds: _Bounds) -> list[_Bounds]:
        gaps = self._limits.rows["gap"][self._rows]
        if gaps.any():
            shift = self._shifts @ values
            size = np.abs(self._values + shift)
            for row in np.flatnonzero((np.abs(shift) > 1e-6) & (size > 1e-6) & (size < gaps - 1e-6))[:1]:
                now, gap = self._values[row], gaps[row]
                pieces = {(-np.inf, -gap - now), (gap - now, np.inf), (-now, -now), (0.0, 0.0)}
                farthest_first = sorted(pieces, key=lambda ends: (-abs(np.clip(shift[row], *ends) - shift[row]), ends))
                return [bounds.within(self._columns + row, *piece) for piece in farthest_first]
        return []
