"""Partial selections, and how a relaxed solution reads as a selection."""

from dataclasses import dataclass

import numpy as np

from solvers.auction.model.blocks import Blocks
from solvers.auction.model.program import Program
from solvers.auction.numerics.arrays import Flags, Floats, Ints, sum_by

WHOLE = 1e-7


@dataclass(frozen=True)
class Branch:
    """The decisions that are forced on, and those forced off."""

    on: Flags
    off: Flags

    @classmethod
    def open(cls, decisions: int) -> "Branch":
        return cls(np.zeros(decisions, bool), np.zeros(decisions, bool))

    @property
    def free(self) -> Flags:
        return ~self.on & ~self.off

    def forcing(self, decisions: Flags | Ints | int, on: bool) -> "Branch":
        forced_on, forced_off = self.on.copy(), self.off.copy()
        forced_on[decisions], forced_off[decisions] = on, not on
        return Branch(forced_on, forced_off)

    def releasing(self, decisions: list[int]) -> "Branch":
        others = ~np.isin(np.arange(len(self.on)), decisions)
        return Branch(self.on & others, self.off & others)

    def packed(self) -> bytes:
        return np.packbits([self.on, self.off]).tobytes()

    @classmethod
    def unpacked(cls, packed: bytes, decisions: int) -> "Branch":
        return cls(*np.unpackbits(np.frombuffer(packed, np.uint8), count=2 * decisions).view(bool).reshape(2, -1))

    def with_families(self, blocks: Blocks) -> "Branch | None":
        """The parents of what is on are on, and the children of what is off are off. None if that cannot be."""
        on, off, own = self.on.copy(), self.off.copy(), blocks.decision
        on[own] |= blocks.descendants @ on[own] > 0
        off[own] |= blocks.descendants.T @ off[own] > 0
        return None if (on & off).any() else Branch(on, off)

    def alike(self, identical: list[Ints], decision: int) -> Ints:
        """The decision, and the same one in each copy that this branch does not tell apart from its own.

        If any of them is on, the first might as well be (orbital branching).
        """
        for copies in identical:
            for copy, role in np.argwhere(copies == decision):
                state = self.on[copies] * 1 - self.off[copies]
                return copies[(state == state[copy]).all(axis=1), role]
        return np.array([decision])

    def respecting(self, twins: list[Ints]) -> "Branch | None":
        """Of identical blocks, a later one is on only if every earlier one is. None if this branch says otherwise."""
        on, off = self.on.copy(), self.off.copy()
        for run in twins:
            on[run], off[run] = np.logical_or.accumulate(on[run][::-1])[::-1], np.logical_or.accumulate(off[run])
        return None if (on & off).any() else Branch(on, off)


@dataclass(frozen=True)
class Reading:
    """`level` is how far each decision is on: 1 is enough to count as on. `idle` ones would change nothing if on."""

    level: Floats
    on: Flags
    fractional: Flags
    idle: Flags


def read(program: Program, branch: Branch, values: Floats) -> Reading:
    decisions, switches = program.decisions, program.switches
    ratio = values[decisions.column]
    level = np.minimum(ratio / np.maximum(decisions.minimum, WHOLE), 1)
    fractional = (ratio > WHOLE) & (ratio < decisions.minimum - WHOLE)
    on = ratio > WHOLE

    # A bare decision's own column means nothing. It is on if what it enables is used.
    used = values[switches.column]
    as_on, as_off = (sum_by(switches.decision, used * (switches.when_on == side), len(on)) for side in (True, False))
    bare = decisions.bare
    level[bare] = (as_on / np.maximum(as_on + as_off, WHOLE))[bare]
    fractional[bare], on[bare] = (np.minimum(as_on, as_off) > WHOLE)[bare], as_on[bare] > WHOLE
    idle = bare & (as_on + as_off <= WHOLE)
    return Reading(level, (on | branch.on) & ~branch.off & ~decisions.direction, fractional & branch.free, idle)


def within_the_rules(blocks: Blocks, on: Flags, preference: Floats) -> Flags:
    """A selection with no more than the preferred order of each group, and no child without its parent."""
    on = on.copy()
    for group in np.flatnonzero(blocks.groups @ on[blocks.decision] > 1):
        members = blocks.groups[[group]].indices
        members = members[on[members]]
        on[members] = members == members[preference[members].argmax()]
    on[blocks.decision] &= blocks.descendants.T @ ~on[blocks.decision] == 0
    return on


def by_priority(identical: list[Ints], on: Flags) -> Flags:
    """The same selection, with what is accepted moved to the copies that come first."""
    on = on.copy()
    for copies in identical:
        given = on[copies]
        on[copies] = given[np.lexsort((*~given.T[::-1], -given.sum(axis=1)))]
    return on
