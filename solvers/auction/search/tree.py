"""Branch and cut over the decisions, best bound first.

The relaxation ignores the rule that no accepted order may lose, so its bound holds for every valid selection.

*Fixing.* A decision whose change would cost more than the gap to the best solution stays as it is.

*Cut.* Take a selection that is the best of its branch but has no valid prices. At the valid prices of any larger
selection the added orders make no loss, so by weak duality it would have at least as much surplus. That is impossible
unless it ties, and then the same prices would serve the first. So one of the accepted orders has to go (Madani and
Van Vyve, arXiv 1508.07967). The cut is imposed by branching, which keeps the LP's duals fit to be prices. Where the
argument fails, rejected orders are branched on as well: see `Decisions.regular`.
"""

import heapq
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from market.tables.results import status_of
from solvers.auction.numerics.arrays import Flags, Floats
from solvers.auction.relaxation.estimate import estimate
from solvers.auction.search.branches import Branch
from solvers.auction.search.cautious import start_cautiously
from solvers.auction.search.dive import dive
from solvers.auction.search.reinsertion import Reinsertion
from solvers.auction.search.state import Node, SearchState

TIE_NODES = 200  # nodes spent after the proof, looking for an equal surplus with more volume
TURN = 8  # nodes of a large session's tree between two rounds of reinsertion
DIVE_EVERY, DIVE_EVERY_AT_FIRST = 200, 10  # nodes, with a solution and without


@dataclass(frozen=True)
class _Siblings:
    """The k-th keeps the first k of `decisions` as they were, and changes the next."""

    parent: bytes
    decisions: np.ndarray
    were_on: Flags
    bounds: Floats


@dataclass(frozen=True, order=True)
class _Waiting:
    """A branch in the heap: highest bound first, then the newest. It came from a `change` of one decision, or is one
    of some `siblings`.
    """

    key: float
    age: int
    branch: bytes
    decision: int = 0
    change: float = 0.0
    siblings: _Siblings | None = None
    index: int = 0


class Tree:
    def __init__(self, state: SearchState) -> None:
        self._state, self._decisions = state, state.model.program.decisions
        self._open: list[_Waiting] = []
        self._order = count()
        self._reinsertion = Reinsertion(state)
        self._unsettled = -np.inf
        cuts_hold = not self._decisions.direction.any() and not state.model.lots.pun.any()
        self._regular = self._decisions.regular & cuts_hold
        # What branching on each decision has cost so far, for each unit of change: [off or on, decision].
        self._cost, self._tries = np.zeros((2, 2, len(self._decisions)))
        program = state.model.program
        self._size = program.energies(program.upper) + 1e-9

    def search(self, start: Branch) -> bool:
        """Run until the tree is exhausted or a limit stops it. False if even the root is infeasible."""
        state = self._state
        may_dive = start.free.all()  # the heuristics would overrule what `start` forces
        if state.is_large and may_dive:
            start_cautiously(state)
        else:
            state.begin(estimate(state.model))
        state.phase, began_s = "root node", state.elapsed_s
        root = state.visit(start)
        state.root_s, state.phase = state.elapsed_s - began_s, "branching"
        if root is None:
            return False
        state.bound = root.point.bound
        if may_dive:
            dive(state, root, "dive")
            self._reinsert()
        self._expand(root, state.bound)
        proved_at, dived_at, turn_at = None, state.nodes, state.nodes + TURN
        while self._tighten_bound():
            if self._proved:
                proved_at = proved_at or state.nodes
                if state.nodes - proved_at >= TIE_NODES:
                    break
            if state.is_large and may_dive and state.nodes >= turn_at:
                self._reinsertion.improve()
                turn_at = state.nodes + TURN
                continue
            node, bound = self._take_best()
            if node is not None:
                self._expand(node, bound)
                if may_dive and state.nodes - dived_at >= (DIVE_EVERY if state.best else DIVE_EVERY_AT_FIRST):
                    if dive(state, node, "dive"):
                        self._reinsert()
                    dived_at = state.nodes
        return True

    def _reinsert(self) -> None:
        """Until nothing is left to try. A large session never gets there, and takes turns with the tree instead."""
        while not self._state.is_large and not self._proved and self._reinsertion.improve():
            pass

    @property
    def _proved(self) -> bool:
        best = self._state.best
        return best is not None and status_of(best.surplus, self._state.bound) == "optimal"

    def _tighten_bound(self) -> bool:
        """Bring the proved bound up to date. False once no branch is left that could match the best solution."""
        state = self._state
        if self._open and -self._open[0].key < state.cutoff:
            self._open.clear()
        waiting = -self._open[0].key if self._open else -np.inf
        state.bound = max(waiting, self._unsettled, state.best.surplus if state.best else -np.inf)
        return bool(self._open)

    def _push(self, branch: Branch, bound: float, **origin: Any) -> None:
        if bound >= self._state.cutoff:
            heapq.heappush(self._open, _Waiting(-bound, -next(self._order), branch.packed(), **origin))

    def _take_best(self) -> tuple[Node | None, float]:
        """Evaluate the waiting branch of highest bound. It leaves the heap only if no limit stops that."""
        state, waiting = self._state, self._open[0]
        branch = Branch.unpacked(waiting.branch, len(self._decisions)).respecting(state.model.blocks.twins)
        node = None if branch is None else state.visit(branch)
        heapq.heappop(self._open)
        bound = -waiting.key
        if waiting.siblings is not None:
            self._push_sibling(waiting.siblings, waiting.index + 1)
        if waiting.change:
            self._learn(
                waiting.decision, waiting.change, bound - (node.point.bound if node else max(state.cutoff, bound - 1e9))
            )
        return node, min(bound, node.point.bound) if node else bound

    def _expand(self, node: Node, bound: float) -> None:
        state, decisions, reading = self._state, self._decisions, node.reading
        if reading.fractional.any():
            branch, decision = self._fixed(node), self._choose(node)
            state.note("branch", decisions.names[decision], float(reading.level[decision]))
            self._push(branch.forcing(decision, False), bound, decision=decision, change=-reading.level[decision])
            self._push(branch.forcing(decision, True), bound, decision=decision, change=1 - reading.level[decision])
            return
        verdict = state.consider(node, "tree")
        # PUN orders can have more than one equilibrium, and another might come nearer to the bound.
        if verdict.unsure or state.model.lots.pun.any():
            self._unsettled = max(self._unsettled, bound)
        branch = self._fixed(node)
        # The rest of this branch differs from the node in one of these at least, or can be no better than it.
        others = branch.free & ~decisions.direction & ~reading.idle
        if verdict.valid and verdict.plain:
            others &= ~decisions.bare
        elif verdict.plain and not verdict.unsure:
            others &= reading.on | ~self._regular
        if not verdict.valid:
            state.note("cut", f"one of {others.sum()} decisions has to change", bound)
        self._all_but(node, branch, others, bound)

    def _all_but(self, node: Node, branch: Branch, others: Flags, bound: float) -> None:
        """Branches for every selection that differs from the node's in one of `others` or more."""
        loss, on = self._change_costs(node), node.reading.on
        program, point = self._state.model.program, node.point
        margin = np.minimum(program.profits(point.values, point.prices), 0) * on
        candidates = np.flatnonzero(others)
        order = candidates[np.lexsort((margin[candidates], loss[candidates]))]
        bounds = np.minimum(bound, point.bound - loss[order])
        self._push_sibling(_Siblings(branch.packed(), order.astype(np.int32), on[order], bounds), 0)

    def _push_sibling(self, siblings: _Siblings, index: int) -> None:
        """Their bounds only fall, so each is made when the one before it is taken up."""
        if index < len(siblings.decisions) and siblings.bounds[index] >= self._state.cutoff:
            kept = Branch.unpacked(siblings.parent, len(self._decisions))
            before, was_on = siblings.decisions[:index], siblings.were_on[:index]
            branch = kept.forcing(before[was_on], True).forcing(before[~was_on], False)
            branch = branch.forcing(int(siblings.decisions[index]), not siblings.were_on[index])
            self._push(branch, siblings.bounds[index], siblings=siblings, index=index)

    def _change_costs(self, node: Node) -> Floats:
        """For each decision, the least that the bound falls if it goes against its reduced cost."""
        gains, decisions, on = node.point.gains, self._decisions, node.reading.on
        cost = np.maximum(np.where(on, gains, -gains * decisions.minimum), 0)
        return np.where(decisions.bare | node.reading.fractional, 0, cost)

    def _fixed(self, node: Node) -> Branch:
        dear = node.branch.free & (node.point.bound - self._change_costs(node) < self._state.cutoff)
        return node.branch.forcing(dear & node.reading.on, True).forcing(dear & ~node.reading.on, False)

    def _choose(self, node: Node) -> int:
        """The fractional decision that should lower both children's bounds most; the first in name order on a tie."""
        fractional = np.flatnonzero(node.reading.fractional)
        level, size = node.reading.level[fractional], self._size[fractional]
        typical = (self._cost.sum(axis=1) + 1e-9) / ((self._tries * self._size).sum(axis=1) + 1e-9)
        tries = self._tries[:, fractional]
        expected = np.where(tries > 0, self._cost[:, fractional] / np.maximum(tries, 1), np.outer(typical, size))
        return int(fractional[np.argmax((expected[0] * level + 1e-6) * (expected[1] * (1 - level) + 1e-6))])

    def _learn(self, decision: int, change: float, fall: float) -> None:
        side = int(change > 0)
        self._cost[side, decision] += max(fall, 0) / max(abs(change), 0.01)
        self._tries[side, decision] += 1
