"""A primal-dual interior-point method: Mehrotra's, with Gondzio's correctors and proximal regularisation.

It can start near a known answer, and go on when its program changes. The libraries' methods can do neither.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.auction.numerics.arrays import Flags, Floats, Ints, dot, sum_by
from solvers.auction.numerics.newton_system import NewtonSystem
from solvers.clock import checkpoint

PRICE_PER_MW = 0.03  # how far prices move for each MW that volumes move. It weighs a distance against a dual.
PRIMAL_PULL, DUAL_PULL = 1e-9, 1e-5  # how strongly a step is held near its start
POLISH_PULL = 1e-6
EXACT = 2e-7
LEAST_BARRIER = 1e-13
SIGNS = np.array([[1.0], [-1.0]])
CORRECTORS = 2
FRACTION = 0.99  # of the way to the nearest bound
LONG_ENOUGH = 0.8  # such a step needs no corrector
SPREAD = 10  # correctors keep each distance times its dual within this factor of the aim


@dataclass(frozen=True)
class BoxProgram:
    """Minimise `cost * x + curvature * x**2 / 2` for `0 <= x <= length`, so that the chosen `rows` equal `right`.

    Each variable adds to one `column` of the structure, as all segments of a curve do to their book's. After the
    structure's columns comes one for each row, which takes its slack away. `key` rises, and says which variables of two
    programs are the same. A variable's `share` is its weight in the barrier.
    """

    system: NewtonSystem
    right: Floats
    key: Ints
    column: Ints
    cost: Floats
    curvature: Floats
    length: Floats
    share: Floats

    def by_column(self, values: Floats | Flags) -> tuple[Floats, Floats]:
        """Sums for the structure's columns, and for the rows' slacks."""
        height, width = self.system.structure.matrix.shape
        sums = sum_by(self.column, values, width + height)
        return sums[:width], sums[width:]

    def missing(self, x: Floats) -> Floats:
        columns, slacks = self.by_column(x)
        return (self.right - self.system.structure.matrix @ columns + slacks) * self.system.rows

    def reduced(self, x: Floats, duals: Floats) -> Floats:
        return self.cost + self.curvature * x - np.append(self.system.structure.transposed @ duals, -duals)[self.column]


class _Newton:
    """The changes that supply what is missing at least cost, where x changes by `weight` for each EUR."""

    def __init__(self, program: BoxProgram, weight: Floats, pull: float) -> None:
        self._program, self._weight = program, weight
        self._columns, self._slacks = program.by_column(weight)
        self.sound = any(program.system.factorise(self._columns, self._slacks + pull * more) for more in (1, 1e2, 1e4))

    def step(self, missing: Floats, slope: Floats) -> tuple[Floats, Floats]:
        program = self._program
        of_columns, of_slacks = program.by_column(self._weight * slope)
        mean = of_columns / np.maximum(self._columns, 1e-30)
        pull, duals = program.system.solve(mean, missing - of_slacks)
        return self._weight * (np.append(pull + mean, -duals)[program.column] - slope), duals


@dataclass(frozen=True)
class _Direction:
    """Distances change by the share `moved`, and their duals by `raised`. `primal` and `dual` are the longest steps."""

    moved: Floats
    raised: Floats
    duals: Floats
    primal: float
    dual: float

    def products(self, primal: float, dual: float) -> Floats:
        """What such steps multiply each distance times its dual by."""
        return _grown(self.moved, primal, _grown(self.raised, dual))


def _reach(shares: Floats) -> float:
    return FRACTION / max(-float(shares.min()), FRACTION)


def _grown(shares: Floats, step: float, values: Floats | None = None) -> Floats:
    """`values * (1 + step * shares)`, in one array: making new ones would take as long as the sums."""
    grown = shares * step
    grown += 1
    return grown if values is None else np.multiply(grown, values, out=grown)


@dataclass(frozen=True)
class Iterate:
    """A point inside a program's bounds. `distance` and `bound_dual` have a row for the lower and the upper ones."""

    program: BoxProgram
    distance: Floats
    bound_dual: Floats
    duals: Floats

    @classmethod
    def centred(cls, program: BoxProgram, x: Floats, duals: Floats, barrier: float) -> "Iterate":
        """At about this `x` and these `duals`, with each distance times its dual at the barrier."""
        duals, length, product = duals * program.system.rows, program.length, barrier * program.share
        reduced = program.reduced(x, duals)
        stiffness = PRICE_PER_MW * program.share
        aim = x - reduced / stiffness
        low = aim < length / 2
        inside = np.where(low, aim, length - aim)
        root = np.sqrt(inside**2 + 4 * product / stiffness)
        near = np.where(inside > 0, (inside + root) / 2, 2 * product / stiffness / (root + np.abs(inside)))
        near = np.minimum(near, length / 2)
        far_dual = product / (length - near)
        near_dual = np.clip(far_dual + np.where(low, reduced, -reduced), product / near, 10 * product / near)
        distance = np.where(low, [near, length - near], [length - near, near])
        return cls(program, distance, np.where(low, [near_dual, far_dual], [far_dual, near_dual]), duals)

    def carried_to(self, program: BoxProgram, x: Floats, duals: Floats) -> "Iterate":
        """The variables and rows that another program shares keep their state. The others start at `x` and `duals`."""
        old = self.program
        new = Iterate.centred(program, x, np.where(old.system.rows, self.duals, duals), self.barrier)
        place = np.minimum(np.searchsorted(old.key, program.key), len(old.key) - 1)
        same = (old.key[place] == program.key) & (old.length[place] == program.length)
        np.copyto(new.distance, self.distance[:, place], where=same)
        np.copyto(new.bound_dual, self.bound_dual[:, place], where=same)
        return new

    @property
    def x(self) -> Floats:
        return self.distance[0]

    @cached_property
    def gap(self) -> float:
        return float(np.einsum("ij,ij->", self.distance, self.bound_dual))

    @property
    def barrier(self) -> float:
        return self.gap / 2 / self.program.share.sum()

    @cached_property
    def missing(self) -> Floats:
        return self.program.missing(self.x)

    @cached_property
    def reduced(self) -> Floats:
        return self.program.reduced(self.x, self.duals)

    @cached_property
    def error(self) -> float:
        """By how much the rows and the conditions on the duals are broken, in sum."""
        return float(np.abs(self.missing).sum() + np.abs(self.reduced - self.bound_dual[0] + self.bound_dual[1]).sum())

    def at_bounds(self) -> Flags:
        """For each bound, whether the variable is heading there."""
        return (self.distance * PRICE_PER_MW < self.bound_dual) & (self.bound_dual >= self.bound_dual[::-1])

    def stepped(self) -> "Iterate | None":
        """The next point, or None if rounding does not allow one."""
        program, distance, bound_dual = self.program, self.distance, self.bound_dual
        nearness, products = SIGNS / distance, distance * bound_dual
        stiffness = program.curvature + bound_dual[0] * nearness[0] - bound_dual[1] * nearness[1]
        newton = _Newton(program, 1 / (stiffness + PRIMAL_PULL), DUAL_PULL)
        if not newton.sound:
            return None

        def towards(ratio: Floats) -> _Direction:
            """The changes that would multiply each distance times its dual by `ratio`."""
            x, duals = newton.step(self.missing, self.reduced - bound_dual[0] * ratio[0] + bound_dual[1] * ratio[1])
            moved = x * nearness
            raised = ratio - moved
            raised -= 1
            return _Direction(moved, raised, duals, _reach(moved), _reach(raised))

        way = towards(np.zeros((2, 1)))
        left = dot(way.products(way.primal, way.dual), products) / self.gap
        aim = max(min(max(left**3, 1e-3), 0.5) * self.barrier, LEAST_BARRIER) * program.share / products
        ratio = way.moved * way.raised
        ratio *= -way.primal * way.dual
        ratio += aim
        way, least, most = towards(ratio), aim / SPREAD, aim * SPREAD
        for _ in range(CORRECTORS):
            if min(way.primal, way.dual) > LONG_ENOUGH:
                break
            then = way.products(min(1.5 * way.primal + 0.2, 1), min(1.5 * way.dual + 0.2, 1))
            # Bring the products that a longer step would leave far from the aim back towards it.
            better = np.maximum(then, least)
            np.minimum(better, most, out=better)
            better -= np.minimum(then, 2 * most, out=then)
            better += ratio
            tried = towards(better)
            if tried.primal + tried.dual < way.primal + way.dual + 0.02:
                break
            ratio, way = better, tried
        return Iterate(
            program,
            _grown(way.moved, way.primal, distance),
            _grown(way.raised, way.dual, bound_dual),
            self.duals + way.dual * way.duals,
        )

    def polished(self) -> tuple[Floats, Floats] | None:
        """The exact optimum and its duals: hold the bounds that are reached, and correct that set until all fits."""
        program, (low, high), x, duals = self.program, self.at_bounds(), self.x, self.duals
        for _ in range(12):
            checkpoint()
            free, x = ~(low | high), np.where(low, 0, np.where(high, program.length, x))
            newton = _Newton(program, free / (program.curvature + POLISH_PULL), POLISH_PULL * 10)
            if not newton.sound:
                return None
            before = np.inf
            for _ in range(20):
                missing, reduced = program.missing(x), program.reduced(x, duals)
                error = max(np.abs(missing).max(initial=0), np.abs(reduced * free).max(initial=0))
                if error <= 1e-10 or error > 0.7 * before:
                    break
                moved, raised = newton.step(missing, reduced)
                x, duals, before = x + moved, duals + raised, error
            reduced = program.reduced(x, duals)
            below, above = x < -1e-9, x > program.length + 1e-9
            pulling = (low & (reduced < -1e-8)) | (high & (reduced > 1e-8))
            if not (below | above | pulling).any():
                return (np.clip(x, 0, program.length), duals) if error <= EXACT else None
            low, high = (low & ~pulling) | below, (high & ~pulling) | above
        return None
