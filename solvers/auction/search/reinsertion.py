"""Bring paradoxically rejected orders back, one at a time and the most profitable first.

An order is first set free. If it does not come back whole, it is forced in, and others make room for it.
"""

import numpy as np

from solvers.auction.numerics.arrays import Floats
from solvers.auction.search.branches import Branch, within_the_rules
from solvers.auction.search.dive import dive, losers, rounded
from solvers.auction.search.repair import repair
from solvers.auction.search.response import response
from solvers.auction.search.state import Node, SearchState

ATTEMPTS, LARGE_ATTEMPTS = 12, 4  # between one settlement and the next, which costs as much as several
STEPS = 8


class Reinsertion:
    def __init__(self, state: SearchState) -> None:
        self._state, self._decisions = state, state.model.program.decisions
        self._tried: dict[int, float] = {}

    def improve(self) -> bool:
        """Make some attempts on the best solution. False if there was nothing left to try."""
        with self._state.doing("reinsertion"):
            return self._improve(LARGE_ATTEMPTS if self._state.is_large else ATTEMPTS)

    def _improve(self, attempts: int) -> bool:
        state, made = self._state, 0
        start = current = state.best_node
        while current is not None and made < attempts and (order := self._next(current)) is not None:
            made += 1
            better = self._attempt(current, order)
            state.note(
                "reinsertion", self._decisions.names[order], better.point.surplus if better else None, bool(better)
            )
            current = better or current
        if current is not None and current is not start:
            # What is accepted stays so by itself, and may now give way if the exact prices say that it must.
            loosened = Branch(current.branch.on & self._decisions.bare, current.branch.off)
            dive(state, state.visit(loosened), "dive after reinsertion")
        return made > 0

    def _next(self, node: Node) -> int | None:
        """An order is worth another attempt once its profit has changed by a good part."""
        missed = np.where(~node.reading.on & ~self._decisions.direction, self._missed_profits(node), 0)
        for order in map(int, np.argsort(-missed, kind="stable")[: (missed > self._state.noise).sum()]):
            if not 0.7 < missed[order] / self._tried.get(order, np.inf) < 1.4:
                self._tried[order] = missed[order]
                return order
        return None

    def _missed_profits(self, node: Node) -> Floats:
        """What each order would add at the node's prices, in EUR: with its children, and net of its group's holder.
        Nothing, if its parent is rejected.
        """
        model, on = self._state.model, node.reading.on
        profit = model.program.profits_alone(node.point.prices) * model.grid.hours
        groups, children, blocks = model.blocks.groups, model.blocks.children, model.blocks.decision
        own = profit[blocks]
        held = groups.T @ (groups @ (own * node.point.values[model.blocks.column]))
        profit[blocks] = np.where(
            children.T @ ~on[blocks] > 0, 0, own - held + model.blocks.descendants @ np.maximum(own, 0)
        )
        return profit

    def _family(self, order: int) -> list[int]:
        descendants = self._state.model.blocks.descendants
        return [order, *(descendants[[order]].indices if order < descendants.shape[0] else ())]

    def _attempt(self, current: Node, order: int) -> Node | None:
        state, bare = self._state, self._decisions.bare
        cutoff = current.point.surplus + state.noise
        # Whatever would stay as it is anyway is set free, so that it can follow the prices.
        program, prices = state.model.program, current.point.prices
        held = current.branch.off & (bare | (program.profits_alone(prices) > 0) | (self._missed_profits(current) > 0))
        base = Branch(current.branch.on & bare, held).releasing(family := self._family(order))
        node = state.visit(base, cutoff)
        while node is not None and node.reading.fractional[family[1:]].any():
            going = rounded(state, node, boldly=True).off & np.isin(np.arange(len(bare)), family[1:]) & node.branch.free
            node = state.visit(node.branch.forcing(going, False), cutoff) if going.any() else None
        if node is not None and node.reading.fractional[order]:
            node = state.visit(node.branch.forcing(order, True), cutoff)
        for step in range(STEPS):
            if node is None:
                break
            losing = losers(state, node)
            if (node.reading.fractional & bare).any():
                branch = rounded(state, node)
            elif node.reading.fractional.any() or (losing & ~bare).any():
                model, on = response(state.model, node), node.reading.on.copy()
                on[model.decisions] = repair(model, order, attempt=step)
                on = within_the_rules(state.model.blocks, on, node.reading.level)
                branch = Branch(np.where(bare, node.branch.on, on), np.where(bare, node.branch.off, ~on))
                if (on == node.reading.on).all() and not node.reading.fractional.any():
                    branch = branch.forcing(losing, False)
            elif losing.any():
                branch = node.branch.forcing(losing, False)
            else:
                return node if node.point.surplus > cutoff else None
            node = state.visit(branch, cutoff)
        return None
