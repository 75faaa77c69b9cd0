"""Branch and cut over the decisions, best bound first.

The relaxation ignores the rule that no accepted order may lose, so its bound holds for every valid selection.

*Fixing.* A decision whose change would cost more than the gap to the best solution stays as it is.

*Parts.* Decisions that nothing joins, as those of two islands, are searched apart.

*Cut.* Take a selection that is the best of its branch but has no valid prices. At the valid prices of any larger
selection the added orders make no loss, so by weak duality it would have at least as much surplus. That is impossible
unless it ties, and then the same prices would serve the first. So one of the accepted orders has to go (Madani and
Van Vyve, arXiv 1508.07967). The cut is imposed by branching, which keeps the LP's duals fit to be prices. Where the
argument fails, rejected orders are branched on as well: see `Decisions.regular`.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from market.tables.results import status_of
from solvers.auction.numerics.arrays import Flags, Floats
from solvers.auction.relaxation.estimate import estimate
from solvers.auction.search.branches import Branch
from solvers.auction.search.cautious import start_cautiously
from solvers.auction.search.dive import dive, margins
from solvers.auction.search.incomes import IncomeSearch, Slice
from solvers.auction.search.parts import independent_parts
from solvers.auction.search.price_bounds import never_paid
from solvers.auction.search.reinsertion import Reinsertion
from solvers.auction.search.state import Node, SearchState
from solvers.auction.search.supply_ladder import Areas

TIE_NODES = 200  # nodes spent after the proof, looking for an equal surplus with more volume
PART_NODES = 64  # for each independent part at first, while others are waiting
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
    of some `siblings`, or is a `part` of the search among minimum income orders.
    """

    key: float
    age: int
    branch: bytes
    decision: int = 0
    change: float = 0.0
    siblings: _Siblings | None = None
    index: int = 0
    part: Slice | None = None


class Tree:
    def __init__(self, state: SearchState, of_a_part: bool = False) -> None:
        """The tree `of_a_part` has all other decisions fixed, so its bound is not that of the whole."""
        self._state, self._decisions = state, state.model.program.decisions
        self._of_a_part, self._bound = of_a_part, np.inf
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
        may_dive = bool(start.free.all())  # the heuristics would overrule what `start` forces
        if state.is_large and may_dive:
            start_cautiously(state)
        else:
            state.begin(estimate(state.model))
        state.phase, began_s = "root node", state.elapsed_s
        start = start.forcing(start.free & never_paid(state.model), False)
        root = state.visit(start)
        state.root_s, state.phase = state.elapsed_s - began_s, "branching"
        if root is None:
            return False
        state.bound = self._bound = root.point.bound
        if may_dive:
            dive(state, root, "dive")
            self._reinsert()
        apart = may_dive and state.best and not state.is_large and not self._proved
        if apart and len(parts := independent_parts(state.model)) > 1:
            self._search_apart(start, parts)
        else:
            self._branch(root, may_dive)
        return True

    def _search_apart(self, start: Branch, parts: list[Flags]) -> None:
        """Each part has a tree of its own, and what they leave unproved adds up. No hard part holds up the others."""
        state, direction = self._state, self._decisions.direction
        unproved, waiting, budget = np.full(len(parts), np.inf), list(range(len(parts))), PART_NODES
        while waiting:
            for number in waiting.copy():
                assert state.best_node is not None
                part, held, on = parts[number], state.best_node.branch, state.best_node.reading.on
                others = np.where(direction, held.on, on), np.where(direction, held.off, ~on)
                tree, last = Tree(state, of_a_part=True), state.nodes + budget
                state.note("part", f"{part.sum()} decisions")
                root = state.visit(Branch(others[0] & ~part, np.where(part, start.off, others[1])))
                for left in tree._steps(root, True) if root else [0.0]:
                    unproved[number] = min(unproved[number], left)
                    assert state.best is not None
                    state.bound = min(state.bound, state.best.surplus + unproved.sum())
                    if len(waiting) > 1 and state.nodes >= last:
                        break
                else:
                    waiting.remove(number)
            budget *= 4

    def _branch(self, root: Node, may_dive: bool) -> None:
        for _ in self._steps(root, may_dive):
            self._state.bound = self._bound

    def _steps(self, root: Node, may_dive: bool) -> Iterator[float]:
        """Yields, before each node and at the end, how much more than the best solution the tree may still hold."""
        state = self._state
        self._bound = root.point.bound
        self._expand(root, self._bound)
        proved_at, dived_at, turn_at = None, state.nodes, state.nodes + TURN
        while True:
            more = self._tighten_bound()
            yield self._bound - (state.best.surplus if state.best else 0)
            proved_at = proved_at or (state.nodes if self._proved else None)
            if not more or (proved_at and state.nodes - proved_at >= TIE_NODES):
                return
            if state.is_large and may_dive and state.nodes >= turn_at:
                self._reinsertion.improve()
                turn_at = state.nodes + TURN
                continue
            node, bound = self._take_best()
            if node is not None:
                self._expand(node, bound)
                if may_dive and state.nodes - dived_at >= (DIVE_EVERY if state.best else DIVE_EVERY_AT_FIRST):
                    if dive(state, node, "dive") and not self._of_a_part:
                        self._reinsert()
                    dived_at = state.nodes

    def _reinsert(self) -> None:
        """Until nothing is left to try. A large session never gets there, and takes turns with the tree instead."""
        while not self._state.is_large and not self._proved and self._reinsertion.improve():
            pass

    @property
    def _proved(self) -> bool:
        best = self._state.best
        return best is not None and status_of(best.surplus, self._bound) == "optimal"

    def _tighten_bound(self) -> bool:
        """Bring the proved bound up to date. False once no branch is left that could match the best solution."""
        state = self._state
        if self._open and -self._open[0].key < state.cutoff:
            self._open.clear()
        waiting = -self._open[0].key if self._open else -np.inf
        self._bound = max(waiting, self._unsettled, state.best.surplus if state.best else -np.inf)
        return bool(self._open)

    def _push(self, branch: Branch, bound: float, **origin: Any) -> None:
        if bound >= self._state.cutoff:
            heapq.heappush(self._open, _Waiting(-bound, -next(self._order), branch.packed(), **origin))

    def _take_best(self) -> tuple[Node | None, float]:
        """Evaluate the waiting branch of highest bound. It leaves the heap only if no limit stops that."""
        state, waiting = self._state, self._open[0]
        branch = self._implied(Branch.unpacked(waiting.branch, len(self._decisions)))
        if waiting.part and branch:
            state.count_node()
            heapq.heappop(self._open)
            for child, part, bound in waiting.part.search.split(branch, waiting.part):
                self._push(child, min(bound, -waiting.key), part=part)
            return None, -waiting.key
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

    def _implied(self, branch: Branch) -> Branch | None:
        blocks = self._state.model.blocks
        ordered = branch.respecting(blocks.twins)
        return ordered and ordered.with_families(blocks)

    def _expand(self, node: Node, bound: float) -> None:
        state, decisions, reading = self._state, self._decisions, node.reading
        if self._misses_incomes(node):
            self._push(node.branch, bound, part=IncomeSearch(state, self._areas, node).whole())
            return
        if reading.fractional.any():
            branch, decision = self._fixed(node), self._choose(node)
            state.note("branch", decisions.names[decision], float(reading.level[decision]))
            alike, level = branch.alike(state.model.identical, decision), reading.level[decision]
            self._push(branch.forcing(alike, False), bound, decision=decision, change=-level)
            self._push(branch.forcing(int(alike[0]), True), bound, decision=decision, change=1 - level)
            return
        verdict = state.consider(node, "tree")
        # PUN orders can have more than one equilibrium, and another might come nearer to the bound.
        if verdict.unsure or state.model.lots.pun.any():
            self._unsettled = max(self._unsettled, bound)
        branch = self._fixed(node)
        # The rest of this branch differs from the node in one of these at least, or can be no better than it.
        # Where a market rule overrules surplus it moves the prices, and an order that was idle may then trade.
        others = branch.free & ~decisions.direction & ~(reading.idle & verdict.plain)
        if verdict.valid and verdict.plain:
            others &= ~decisions.bare
        elif verdict.plain and not verdict.unsure:
            others &= reading.on | ~self._regular
        if not verdict.valid:
            state.note("cut", f"one of {others.sum()} decisions has to change", bound)
        self._all_but(node, branch, others, bound)

    def _misses_incomes(self, node: Node) -> bool:
        """Whether an undecided minimum income order loses at the node's prices."""
        state, orders = self._state, self._state.model.complex_orders
        if state.is_large or not state.model.has_income_conditions:
            return False
        losing = node.branch.free & node.reading.on & (margins(state, node.point) < -1e-3)
        return bool(losing[orders.decision[orders.has_minimum_income]].any())

    @cached_property
    def _areas(self) -> Areas:
        return Areas(self._state.model)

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
