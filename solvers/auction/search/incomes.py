"""Minimum income conditions in the bound: which orders a branch can still pay.

The relaxation takes every such order, since their terms cost the market nothing. So selections are sliced by their
size: what the active complex orders supply at the dearest times. A slice's least size caps each price. Its largest puts
a floor under each price, and a cap on the surplus. An order that misses its minimum income at every price between is
rejected, which narrows the prices again. No LP is solved until all these orders are decided.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags, Floats, Ints, dot, sum_by
from solvers.auction.search.branches import Branch
from solvers.auction.search.state import Node, SearchState
from solvers.auction.search.supply_ladder import Areas

SPARE = 1e-3  # MW of an area's balance, and EUR/MWh of an order's income


@dataclass(frozen=True)
class Slice:
    """The selections whose size is from `least` to `most`. Their prices lie within the `ladder`."""

    search: "IncomeSearch"
    least: float
    most: float
    ladder: "Ladder"


class IncomeSearch:
    """Decides the minimum income orders of one node's branch. Arrays go by complex order."""

    def __init__(self, state: SearchState, areas: Areas, node: Node) -> None:
        model, program = state.model, state.model.program
        self._state, self._areas, self._origin = state, areas, node
        self._decision, self._judged = model.complex_orders.decision, model.complex_orders.has_minimum_income
        self._caps: dict[int, tuple[float, Floats]] = {}
        prices = (state.best_node or node).point.prices
        dearest = areas.nodes[prices[areas.nodes] >= np.quantile(prices[areas.nodes], 0.875)]
        self._size = (program.offers(prices)[self._decision] @ program.injection[:, dearest]).sum(axis=1)

    def whole(self) -> Slice:
        grid, nodes = self._state.model.grid, self._areas.nodes
        ladder = Ladder(self._state.model, self._areas, grid.min_price[nodes], grid.max_price[nodes])
        return Slice(self, np.minimum(self._size, 0).sum(), np.maximum(self._size, 0).sum(), ladder)

    def split(self, branch: Branch, part: Slice) -> Iterator[tuple[Branch, Slice | None, float]]:
        """Branches, with their bounds, that hold all that can match the best solution. A decided one has no slice."""
        state, decision = self._state, self._decision
        if (narrowed := self._narrowed(branch, part)) is None:
            return
        branch, bound, low, high = narrowed
        open_, gains = branch.free[decision] & self._judged, self._surplus_caps()[-1][1]
        if not open_.any():
            yield branch, None, bound
        elif part.most - part.least > max(np.abs(self._size[open_]).mean() / 2, 1) and open_.sum() > 3:
            middle, ladder = (part.least + part.most) / 2, Ladder(state.model, self._areas, low, high)
            state.note("branch", "the size of the active complex orders", middle)
            yield branch, Slice(self, part.least, middle, ladder), bound
            yield branch, Slice(self, middle, part.most, ladder), bound
        else:
            chosen = int(decision[np.where(open_, gains, -np.inf).argmax()])
            state.note("branch", state.model.program.decisions.names[chosen])
            alike = branch.alike(state.model.identical, chosen)
            yield branch.forcing(alike, False), part, bound
            yield branch.forcing(int(alike[0]), True), part, bound

    def _narrowed(self, branch: Branch, part: Slice) -> tuple[Branch, float, Floats, Floats] | None:
        """Without the orders that cannot be paid or cost too much surplus: the branch, its bound, and its prices."""
        decision, size, ladder, cutoff = self._decision, self._size, part.ladder, self._state.cutoff
        while True:
            on, free = branch.on[decision], branch.free[decision]
            least, most = part.least - size[on].sum() - SPARE, part.most - size[on].sum() + SPARE
            if np.maximum(size[free], 0).sum() < least or np.minimum(size[free], 0).sum() > most:
                return None
            bound, going = np.inf, np.zeros(len(on), bool)
            for base, gains in self._surplus_caps():
                bounds = base + gains[on].sum() - least_sum(-gains[free], -size[free], -most)
                bound, going[free] = min(bound, bounds[-1]), going[free] | (bounds[:-1] < cutoff)
            if bound < cutoff:
                return None
            low, high = ladder.reach(on, free, size[free], least, most)
            going |= ladder.unpaid(on, free, low, high) & self._judged
            if (going & on).any():
                return None
            if not going.any():
                return branch, bound, *ladder.prices(low[-1], high[-1])
            branch = branch.forcing(decision[going], False)

    def _surplus_caps(self) -> list[tuple[float, Floats]]:
        """At the duals of the node that the search began with, and at those of the best solution."""
        state = self._state
        nodes = {-1: self._origin} | ({state.solutions: state.best_node} if state.best_node else {})
        for key in nodes.keys() - self._caps.keys():
            self._caps[key] = _surplus_cap(state.model, self._origin.branch, nodes[key].point.duals)
        return [self._caps[key] for key in nodes]


def _surplus_cap(model: Model, branch: Branch, duals: Floats) -> tuple[float, Floats]:
    """By weak duality no selection has more surplus than the first, plus the second for each active complex order."""
    program, books, own = model.program, model.books, model.complex_orders.decision
    side = np.where(duals > 0, program.row_lower, program.row_upper)
    duals, side = np.where(np.isfinite(side), [duals, side], 0)
    reduced, seen = program.cost - program.transposed @ duals, books.prices(duals[: program.nodes])
    supplied = books.curves.quantity_at(books.all, seen, True)
    inactive, active = (
        reduced * np.where(reduced > 0, *program.bounds(each.on, each.off))
        for each in (branch.forcing(own, False), branch.forcing(own, True))
    )
    cost = inactive.sum() + dot(duals, side) + books.cost(supplied) - dot(seen * books.width, supplied)
    saved, switches = inactive - active, program.switches
    gains = saved[program.decisions.column] + sum_by(switches.decision, saved[switches.column], len(branch.on))
    return model.in_euros(cost), gains[own] * model.grid.hours


class Ladder:
    """Levels of price for each node: supply at each, and the most that an order can earn between one and the next."""

    def __init__(self, model: Model, areas: Areas, low: Floats, high: Floats) -> None:
        grid, heads, levels = model.grid, model.complex_orders.heads, areas.levels(low, high)
        self._areas, self._levels = areas, levels
        self._least, self._most = areas.supply(levels, True), areas.supply(levels, False)
        prices = np.clip(levels, grid.min_price[areas.nodes, None], grid.max_price[areas.nodes, None])
        margins = prices[..., None] - heads["variable_term"].to_numpy()
        volumes = areas.active(levels, False, True)[:, :-1], areas.active(levels, True, False)[:, 1:]
        corners = [end * each + SPARE * np.abs(each) for end in (margins[:, :-1], margins[:, 1:]) for each in volumes]
        self._earned = np.moveaxis(np.max(corners, axis=0), 2, 0).copy()
        self._fixed = heads["fixed_term"].to_numpy() / grid.hours

    def reach(self, on: Flags, free: Flags, size: Floats, least: float, most: float) -> tuple[Ints, Ints]:
        """Each node's lowest and highest level: a row for each free order being active, then one for any choice."""
        floor, ceiling = self._least, self._most
        too_much = floor.excess + floor.adds[on].sum(axis=0) + least_sum(floor.adds[free], size, least) > SPARE
        too_little = (
            ceiling.excess + ceiling.adds[on].sum(axis=0) - least_sum(-ceiling.adds[free], -size, -most) < -SPARE
        )
        return self._levels.shape[1] - 1 - self._first(too_little[..., ::-1]), self._first(too_much)

    def _first(self, impossible: Flags) -> Ints:
        """A price passes a level only if its node can, and some area that it lies in."""
        impossible[..., -1] = True
        level, nodes = impossible.argmax(axis=-1), len(self._levels)
        holding = self._areas.holding
        return np.minimum(
            level[:, :nodes], np.maximum.reduceat(level[:, holding.indices + nodes], holding.indptr[:-1], 1)
        )

    def prices(self, low: Ints, high: Ints) -> tuple[Floats, Floats]:
        nodes = np.arange(len(low))
        return self._levels[nodes, np.minimum(low, high)], self._levels[nodes, np.maximum(low, high)]

    def unpaid(self, on: Flags, free: Flags, low: Ints, high: Ints) -> Flags:
        """A free order that can trade nothing counts too: it might as well be inactive."""
        orders, cell = np.flatnonzero(on | free), np.arange(self._earned.shape[2])
        row = np.where(free, np.cumsum(free) - 1, -1)[orders]
        low, high = np.minimum(low[row, :, None], cell[-1]), high[row, :, None]
        reached = (cell >= low) & (cell < np.maximum(high, low + 1))
        income = np.where(reached, self._earned[orders], -np.inf).max(axis=2).sum(axis=1)
        unpaid = np.zeros(len(on), bool)
        unpaid[orders] = (income < self._fixed[orders] - 1e-6) | (free[orders] & (income == 0))
        return unpaid


def least_sum(values: Floats, size: Floats, least: float) -> Floats:
    """Lower bounds on the sum of `values` (along the first axis) over the choices whose `size` is `least` or more: one
    for each item being chosen, and a last for any choice. They are those of the continuous knapsack.
    """
    size = size.reshape(-1, *(1,) * (values.ndim - 1))
    rate = np.zeros(values.shape[1:])
    if len(values):
        owed, helps = least - (size * (values < 0)).sum(axis=0), values * size > 0
        rates = np.where(helps, values, 0) / np.where(size == 0, 1, size)
        order = rates.argsort(axis=0, kind="stable")
        taken = np.take_along_axis(np.abs(size) * (helps | (values == 0) & (size > 0)), order, 0).cumsum(axis=0)
        last = np.take_along_axis(order, (taken[:-1] < owed).sum(axis=0, keepdims=True), 0)
        rate = np.take_along_axis(rates, last, 0)[0] * (owed > 0)
    reduced = values - rate * size
    bound = rate * least + np.minimum(reduced, 0).sum(axis=0, keepdims=True)
    return np.concatenate([bound + np.maximum(reduced, 0), bound])
