"""The factorisation of a large quasi-definite matrix whose unknowns can be eliminated in a few stages.

In each stage the unknowns fall into many fronts that do not touch each other: for an auction the periods, then the
hours, then the day. A front is small and dense. Those of one shape are stacked, so that BLAS does nearly all the work.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy  # it imports `linalg` only when that is used, which a small auction need not wait for
from scipy import sparse

from solvers.auction.numerics.arrays import Floats, Ints, spread

ROUNDING = 1e-14  # added to each pivot, as a share of it
SIZES = np.append([1, 4, 8], np.geomspace(32, 4096, 22))  # fronts between two of these are padded to one shape
SMALL = 64  # LAPACK inverts a factor of this size faster than products of its halves do


@dataclass
class _Stack:
    """Fronts of one shape. Each eliminates its `own` unknowns, and hands on what they leave to its `later` ones.

    Both are padded with an unknown that does not exist. The fronts lie in the workspace from `start` on, and
    `handed_to` has the cells of their parents.
    """

    sign: int
    own: Ints
    later: Ints
    start: int
    handed_to: Ints = field(init=False)
    reach: Floats = field(init=False)

    @property
    def shape(self) -> tuple[int, int, int]:
        width = self.own.shape[1] + self.later.shape[1]
        return len(self.own), width, width

    def eliminate(self, pivots: Floats, below: Floats) -> bool:
        """Keep the Cholesky factors of the pivots, and `reach`: what lies below them, divided by those factors."""
        self._inverse = np.zeros(pivots.shape)
        sound = _invert_factor(pivots, self._inverse)
        self.reach = below @ self._inverse.mT
        return sound

    def divide(self, values: Floats, transposed: bool) -> Floats:
        return np.vecmat(values, self._inverse) if transposed else np.matvec(self._inverse, values)


class _Single(_Stack):
    """One large front. Inverting its factor would double the work."""

    def eliminate(self, pivots: Floats, below: Floats) -> bool:
        self._factor, failed = scipy.linalg.lapack.dpotrf(pivots[0].T, clean=False)
        self.reach = scipy.linalg.blas.dtrsm(1.0, self._factor, below[0].T, trans_a=True).T[None]
        return not failed

    def divide(self, values: Floats, transposed: bool) -> Floats:
        return scipy.linalg.blas.dtrsv(self._factor, values[0], trans=not transposed)[None]


class Fronts:
    """Unknowns are numbered in the order of their `stage`. Their diagonal is below 0 in even stages, and above in odd.

    The matrix has an entry at each `row` and `column`, with the row never before the column. Repeated ones add up.
    """

    def __init__(self, stage: Ints, row: Ints, column: Ints) -> None:
        self._count = count = len(stage)
        self._stacks: list[_Stack] = []
        # For each unknown: where its front starts, how wide that is, and its own place there.
        self._start, self._width, self._place = np.zeros((3, count + 1), np.int64)
        self._front = np.full(count + 1, -1)
        self._cells, self._size = np.zeros(len(row), np.int64), 1
        waiting, places = np.empty((2, 0), np.int64), []
        for number in np.unique(stage):
            first, end = np.searchsorted(stage, [number, number + 1])
            here, due = (column >= first) & (column < end), waiting[1] < end
            touched = np.hstack([[row[here], column[here]], waiting[:, due]])
            place, left = self._add_stage(first, end, touched, 1 if number % 2 else -1)
            self._cells[here] = self._cell(place[: here.sum()], column[here])
            places.append((waiting[:, due], place[here.sum() :]))
            waiting = np.hstack([waiting[:, ~due], left])
        self._link(*(np.hstack(part) for part in zip(*places, strict=True)))
        self._workspace = np.empty(self._size)

    def _add_stage(self, first: int, end: int, touched: Ints, sign: int) -> tuple[Ints, Ints]:
        """`touched` has pairs of any unknown and one of this stage. Returns the place of each in the other's front,
        and the pairs that the fronts leave: each of their later unknowns with the first of them.
        """
        own, inside = np.arange(first, end), touched[0] < end
        links = sparse.coo_array((np.ones(inside.sum(), bool), tuple(touched[:, inside] - first)), (len(own),) * 2)
        count, self._front[own] = sparse.csgraph.connected_components(links, directed=False)
        pairs = np.hstack([[own, own], touched])
        keys, key = np.unique(self._front[pairs[1]] * self._count + pairs[0], return_inverse=True)
        front, unknown = np.divmod(keys, self._count)
        is_later = unknown >= end
        sizes = np.array([np.bincount(front[is_later == later], minlength=count) for later in (False, True)])
        rank = spread(sizes.sum(axis=0))[1] - is_later * sizes[0, front]
        kinds, kind = np.unique(np.searchsorted(SIZES, sizes), axis=1, return_inverse=True)
        place = rank.copy()
        for members in (kind == each for each in range(kinds.shape[1])):
            slot, shape = np.cumsum(members)[front] - 1, sizes[:, members].max(axis=1)
            table, mine = np.full((members.sum(), shape.sum()), self._count), members[front]
            place[mine & is_later] += shape[0]
            table[slot[mine], place[mine]] = unknown[mine]
            kind_of_stack = _Single if len(table) == 1 else _Stack
            self._stacks.append(
                kind_of_stack(sign, table[:, : shape[0]].copy(), table[:, shape[0] :].copy(), self._size)
            )
            mine &= ~is_later
            self._start[unknown[mine]] = self._size + slot[mine] * shape.sum() ** 2
            self._width[unknown[mine]], self._place[unknown[mine]] = shape.sum(), place[mine]
            self._size += table.size * shape.sum()
        heads = (np.arange(len(unknown)) - rank)[is_later]
        return place[key[len(own) :]], np.array([unknown[is_later], unknown[heads]])

    def _cell(self, place: Ints, own: Ints) -> Ints:
        return self._start[own] + place * self._width[own] + self._place[own]

    def _link(self, pairs: Ints, place: Ints) -> None:
        """A front's parent is that of its first later unknown. What the padding hands on is 0, and goes anywhere."""
        keys = pairs[1] * (self._count + 1) + pairs[0]
        order = np.argsort(keys)
        keys, place = np.append(keys[order], (self._count + 1) ** 2), np.append(place[order], 0)
        for stack in self._stacks:
            head = stack.later[:, :1]
            found = place[np.searchsorted(keys, head * (self._count + 1) + stack.later)] * (stack.later < self._count)
            stack.handed_to = ((self._start[head] + found * self._width[head])[:, :, None] + found[:, None]).ravel()

    def factorise(self, values: Floats) -> bool:
        """False if rounding has given a pivot the wrong sign."""
        workspace = self._workspace
        workspace.fill(0)
        np.add.at(workspace, self._cells, values)
        for stack in self._stacks:
            fronts = workspace[stack.start : stack.start + np.prod(stack.shape)].reshape(stack.shape)
            count = stack.own.shape[1]
            diagonal = np.einsum("ijj->ij", fronts)[:, :count]
            diagonal += ROUNDING * diagonal + stack.sign * (stack.own == self._count)
            pivots = fronts[:, :count, :count]
            if not stack.eliminate(pivots if stack.sign > 0 else -pivots, fronts[:, count:, :count]):
                return False
            left = stack.reach @ stack.reach.mT
            (np.subtract if stack.sign > 0 else np.add)(fronts[:, count:, count:], left, out=left)
            np.add.at(workspace, stack.handed_to, left.ravel())
        return True

    def solve(self, right: Floats) -> Floats:
        values = np.append(right, 0)
        for stack in self._stacks:
            values[stack.own] = part = stack.divide(values[stack.own], False) * stack.sign
            np.subtract.at(values, stack.later.ravel(), np.matvec(stack.reach, part).ravel())
        for stack in reversed(self._stacks):
            part = values[stack.own] - stack.sign * np.vecmat(values[stack.later], stack.reach)
            values[stack.own] = stack.divide(part, True)
        return values[:-1]


def _invert_factor(matrices: Floats, inverses: Floats) -> bool:
    """Fill in the inverse of each matrix's Cholesky factor, from its lower half. False if one has none."""
    size = matrices.shape[1]
    if size == 1:
        inverses[:] = np.abs(matrices) ** -0.5
        return bool((matrices > 0).all())
    if size <= SMALL:
        for matrix, inverse in zip(matrices, inverses, strict=True):
            factor, failed = scipy.linalg.lapack.dpotrf(matrix.T)
            if failed:
                return False
            inverse[:] = scipy.linalg.lapack.dtrtri(factor, overwrite_c=True)[0].T
        return True
    half = size // 16 * 8
    first, second = inverses[:, :half, :half], inverses[:, half:, half:]
    if not _invert_factor(matrices[:, :half, :half], first):
        return False
    below = matrices[:, half:, :half] @ first.mT
    if not _invert_factor(matrices[:, half:, half:] - below @ below.mT, second):
        return False
    np.matmul(second, -below @ first, out=inverses[:, half:, :half])
    return True
