"""Quick ways to a good selection. They prove nothing; the tree does that."""

import numpy as np

from solvers.auction.arrays import Flags, Floats
from solvers.auction.search.branches import Branch
from solvers.auction.search.state import Node, SearchState

DIVE_DEPTH = 200
PATIENT_STEPS = 4


def dive(state: SearchState, node: Node | None, name: str) -> bool:
    """Reject what is fractional or at a loss and solve again, until a selection is valid. True if it was better."""
    solutions, direction = state.solutions, state.model.program.decisions.direction
    for step in range(DIVE_DEPTH):
        if node is None:
            break
        if node.reading.fractional.any():
            branch = _rounded(state, node)
            if step >= PATIENT_STEPS and state.best is None:
                # Keep new orders from coming in, so that a first solution is not long in coming.
                branch = branch.forcing(branch.free & ~node.reading.on & ~direction, False)
        elif state.consider(node, name).valid or not (losers := _worst_losers(state, node)).any():
            break
        else:
            branch = node.branch.forcing(losers, False)
        node = state.visit(branch)
    state.note(name, None, None, state.solutions > solutions)
    return state.solutions > solutions


def _rounded(state: SearchState, node: Node) -> Branch:
    """Reject the fractional orders, except the leader of an exclusive group, which its rivals' going may make whole.
    A line that runs both ways keeps the stronger one.
    """
    reading, direction = node.reading, state.model.program.decisions.direction
    going, groups = reading.fractional.copy(), state.model.blocks.groups
    for group in np.flatnonzero(groups @ reading.fractional[: groups.shape[1]] > 0):
        members = groups.indices[groups.indptr[group] : groups.indptr[group + 1]]
        ratios = node.point.values[state.model.program.decisions.column[members]]
        if reading.on[members].sum() > 1 and going[members[ratios.argmax()]]:
            going[members[reading.on[members] & node.branch.free[members]]] = True
            going[members[ratios.argmax()]] = False
    going = going if going.any() else reading.fractional
    return node.branch.forcing(going, False).forcing(going & direction & (reading.level >= 0.5), True)


def _profits(state: SearchState, node: Node) -> Floats:
    return state.model.program.profits(node.point.values, node.point.prices) * node.reading.on


def _worst_losers(state: SearchState, node: Node) -> Flags:
    """The worst quarter of the accepted orders that lose at the LP's prices. Their going may save the others."""
    margin = _profits(state, node) / np.maximum(state.model.program.energies(node.point.values), 1e-9)
    losing = margin < -1e-6
    return losing & (margin <= np.quantile(margin[losing], 0.25)) if losing.any() else losing


class Reinsertion:
    """Bring paradoxically rejected orders back, one at a time and the most profitable first.

    An order is first set free. If it does not come back whole, it is forced in, and the orders that weigh on its price
    and earn least make room for it.
    """

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._tried: dict[int, float] = {}

    def improve(self, attempts: int) -> bool:
        """Make some attempts on the best solution. False if there was nothing left to try."""
        state, made = self._state, 0
        start = current = state.best_node
        while current is not None and made < attempts and (order := self._next(current)) is not None:
            made += 1
            better = self._attempt(current, order)
            state.note(
                "reinsertion",
                state.model.program.decisions.names[order],
                better.point.surplus if better else None,
                bool(better),
            )
            current = better or current
        if current is not None and current is not start:
            dive(state, state.visit(current.branch), "dive after reinsertion")
        return made > 0

    def _next(self, node: Node) -> int | None:
        """An order is worth another attempt once its profit has changed by a good part."""
        decisions = self._state.model.program.decisions
        missed = np.where(node.branch.off & ~decisions.direction, self._wanted_profits(node), 0)
        for order in map(int, np.argsort(-missed, kind="stable")[: (missed > self._state.noise).sum()]):
            if not 0.7 < missed[order] / self._tried.get(order, np.inf) < 1.4:
                self._tried[order] = missed[order]
                return order
        return None

    def _wanted_profits(self, node: Node) -> Floats:
        """What each order would earn at the node's prices, in EUR. A block's links and group count too."""
        model, point = self._state.model, node.point
        profit = model.program.profits(model.program.wanted(point.prices), point.prices) * model.grid.hours
        profit[model.blocks.decision] = point.gains[model.blocks.decision]
        return profit

    def _attempt(self, current: Node, order: int) -> Node | None:
        state, program = self._state, self._state.model.program
        cutoff = current.point.surplus + state.noise
        # Whatever would stay as it is anyway is set free, so that it can follow the prices.
        profit = self._wanted_profits(current)
        held = program.decisions.direction | program.decisions.bare
        base = Branch(current.branch.on & held, current.branch.off & (held | (profit > 0))).releasing(order)
        before, node = profit, state.visit(base, cutoff)
        if node is not None and node.reading.fractional[order]:
            node = state.visit(base.forcing(order, True), cutoff)
        for _ in range(8):
            if node is None:
                break
            losers, branch = _worst_losers(state, node), node.branch
            if node.reading.fractional.any():
                branch = _rounded(state, node)
            elif not losers.any():
                return node if node.point.surplus > cutoff else None
            elif not losers[order]:
                branch = branch.forcing(losers, False)
            elif (room := self._room_for(node, order, before)).any():
                branch = branch.forcing(room, False)
            else:
                break
            node = state.visit(branch, cutoff)
        return None

    def _room_for(self, node: Node, order: int, before: Floats) -> Flags:
        """Prices respond symmetrically: an order's going gives the newcomer about what the newcomer took from it."""
        after, hours = self._wanted_profits(node), self._state.model.grid.hours
        relief, need = before - after, -_profits(self._state, node)[order] * hours
        able = np.flatnonzero(node.reading.on & node.branch.free & (relief > need / 20))
        room = np.zeros(len(after), bool)
        if len(able):
            # Relief beyond the need is wasted, and costs surplus in its square.
            impact = max(before[order] - after[order], need)
            cost = np.maximum(after[able], 0) + relief[able] ** 2 / impact / 2
            able = able[np.argsort(cost / np.minimum(relief[able], need), kind="stable")]
            room[able[: np.searchsorted(np.cumsum(relief[able]), need) + 1]] = True
        return room
