"""The relaxation of a large session, solved on the true curves by an interior-point method.

At Europe's size the simplex method takes a pivot, and a millisecond, for each of the thousands of curve pieces that a
change moves. This method moves them all at once, and needs some twenty steps whatever has changed.

The whole network takes part. Orders far from the money rest at a bound, until the prices come near them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags, Floats, Ints, dot
from solvers.auction.relaxation.best_response import BestResponse, Choice
from solvers.auction.relaxation.estimate import Guess
from solvers.auction.relaxation.finish import EXACT, Answer, misfits
from solvers.auction.relaxation.near_program import NearProgram
from solvers.auction.relaxation.path import Path
from solvers.auction.relaxation.point import Point, conflict_of, point_of
from solvers.auction.relaxation.scaled_form import ScaledForm
from solvers.auction.relaxation.start import form_near, in_form, start_near
from solvers.auction.relaxation.warm_lp import Relaxation
from solvers.outcomes import SolverFailure

Bounds = tuple[Floats, Floats]

LARGE = 1_000
NEAR_EUR = 8.0
BARRIERS = (300.0, 20_000.0)  # the first try starts near the last answer; the second far inside, with no order at rest
ROUGH = 0.1  # above this barrier the curves can be redrawn at little cost
FINE = 1e-2  # the gap from which the exact optimum is found in one go
FINEST = 1e-7


def is_large(model: Model) -> bool:
    """Whether this method is the faster. The simplex method copes with Europe's size while its pivots stay within one
    period and a few zones. Coarse curves, virtual hubs and long-term rights spread them.

    PUN orders need dozens of solves that differ little, which only the simplex method does quickly.
    """
    grid, books = model.grid, model.books
    coarse = (books.width > grid.width[books.zone]).sum()
    hubs = sum(np.isin(grid.node_zone, np.setdiff1d(region.zones, books.zone)).sum() for region in model.regions)
    tangled = coarse + hubs + sum(region.rights for region in model.regions)
    return bool(tangled >= LARGE and len(books) and not model.lots.pun.any())


class InteriorRelaxation:
    """A `NodeSolver`. Asked again within the same bounds, it goes on from where it was."""

    def __init__(self, model: Model, guess: Guess) -> None:
        form = form_near(model, guess)
        self._model, self._form, self._cost = model, form, form.transform.T @ model.program.cost
        self._orders, self._scaled = BestResponse(model.program, form), ScaledForm(model, form)
        self._energy = np.abs(form.transform.T @ model.program.energy)
        self._last = in_form(form, guess)
        self._path: Path | None = None
        self._conflict: Callable[[], list[str]] = list

    def solve(self, lower: Floats, upper: Floats, slack: float = 0.0, cutoff: float = -np.inf) -> Point | None:
        bounds = self._form.bounds(lower, upper)
        if self._orders.at(self._cost, *bounds, self._last.duals) is None:
            self._conflict = partial(conflict_of, self._model, self._form, self._orders.ray(), 1e-9)
            return None
        for barrier in BARRIERS:
            if self._path is None or not all(map(np.array_equal, bounds, self._path.bounds)):
                near, choice = self._judged(self._last, bounds)
                awake = self._awake(near, choice, bounds) | (barrier > BARRIERS[0])
                self._path = Path(bounds, awake, self._program(near, choice, bounds, awake), near, barrier)
            try:
                return self._follow(self._path, slack, cutoff)
            except SolverFailure:
                self._path = None
        return self._by_simplex(lower, upper, slack, cutoff)

    def start_from(self, guess: Guess) -> None:
        """The next solve begins here, and not at the last answer."""
        self._last = in_form(self._form, guess)

    def bound_within(self, lower: Floats, upper: Floats) -> float:
        """What the last answer's prices prove about the surplus within other bounds."""
        bounds = self._form.bounds(lower, upper)
        near, choice = self._judged(self._last, bounds)
        return point_of(self._model, self._form, bounds, near, choice.reduced, False).bound

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        if (self._cost[columns] != cost).any():
            self._cost[columns], self._path = cost, None

    def conflict(self) -> list[str]:
        return self._conflict()

    def _follow(self, path: Path, slack: float, cutoff: float) -> Point | None:
        """After each stage the answer is held against the whole problem. Gaps count in the program's cost."""
        model, form, bounds, hours = self._model, self._form, path.bounds, self._model.grid.hours
        wanted, floor = max(slack / hours / 2, FINE), self._least_surplus(bounds)
        while wanted >= FINEST:
            before = path.iterate
            path.advance(wanted)
            iterate, arrived = path.iterate, path.has_reached(wanted)
            exact = iterate.polished() if arrived and not slack else None
            near, choice = self._judged(path.own.answer(*exact or (iterate.x, iterate.duals)), bounds)
            point = point_of(model, form, bounds, near, choice.reduced, False)
            if point.bound < floor:
                ray = (iterate.duals - before.duals) * ~self._orders.rules  # only the duals of the conflict run away
                ray *= np.abs(ray) > 1e-3 * np.abs(ray).max()
                self._conflict = partial(conflict_of, model, form, ray / form.row_size, 1e-2)
                return None
            if point.bound < cutoff:
                return point
            forgone = dot(np.maximum(choice.reduced * (near.values - choice.values), 0), ~path.awake * 1)
            unexplained = (point.bound - point.surplus) / hours - iterate.gap
            if forgone > (1e-6 if exact else max(iterate.gap, wanted)):
                path.awake |= self._awake(near, choice, bounds) | (choice.reduced * (near.values - choice.values) > 0)
                path.go_back(forgone)
                path.go_on(self._program(near, choice, bounds, path.awake), lambda old: self._judged(old, bounds)[0])
            elif not arrived:
                path.go_on(path.own.redrawn(near, 1) if iterate.barrier > ROUGH else path.own.redrawn(near))
            elif slack and unexplained <= 2 * wanted:
                self._last = near
                return self._rounded(point, path)
            elif exact and (np.abs(misfits(model, near)) <= EXACT).all():
                self._last = near
                return replace(point, exact=True)
            elif (redrawn := path.own.redrawn(near)) is not path.own:
                path.go_back(unexplained)
                path.go_on(redrawn)
            else:
                wanted /= 30
        raise SolverFailure("the interior-point method found no exact answer")

    def _by_simplex(self, lower: Floats, upper: Floats, slack: float, cutoff: float) -> Point | None:
        """The last resort. It can take minutes."""
        model, form, last = self._model, self._form, self._last
        guess = Guess(form.transform @ last.values, last.quantities, last.duals[: len(model.program.row_lower)])
        simplex = Relaxation(model, start_near(model, guess))
        changed = np.flatnonzero(self._cost != form.transform.T @ model.program.cost)
        simplex.set_costs(changed, self._cost[changed])
        self._conflict = simplex.conflict
        return simplex.solve(lower, upper, slack, cutoff)

    def _judged(self, answer: Answer, bounds: Bounds) -> tuple[Answer, Choice]:
        """With the duals of the orders' own rules that suit its prices best."""
        choice = self._orders.at(self._cost, *bounds, answer.duals)
        assert choice is not None
        return replace(answer, duals=choice.duals), choice

    def _awake(self, near: Answer, choice: Choice, bounds: Bounds) -> Flags:
        """The network, the blocks, which cost little, and whatever is near the money or not where its price puts it."""
        moved = np.abs(near.values - choice.values) > np.minimum(5 * self._form.unit, (bounds[1] - bounds[0]) / 5)
        awake = (self._energy == 0) | (np.abs(choice.reduced) <= NEAR_EUR * self._energy) | moved
        awake[self._model.blocks.column] = True
        return awake

    def _program(self, near: Answer, choice: Choice, bounds: Bounds, awake: Flags) -> NearProgram:
        held = (np.where(awake, bound, choice.values) for bound in bounds)
        return NearProgram.around(near, self._scaled, self._cost, *self._orders.as_bounds(*held))

    def _least_surplus(self, bounds: Bounds) -> float:
        """No solution has less than this, so a bound below it proves that there is none."""
        books = self._model.books
        dearest = np.maximum(books.curves.cost(books.all, books.curves.total), 0)
        return self._model.in_euros(dot(self._cost, np.where(self._cost < 0, *bounds)) + dot(dearest, books.width)) - 1

    def _rounded(self, point: Point, path: Path) -> Point:
        """With what is heading for a bound put there, and no duals on the rows that have room."""
        iterate, form = path.iterate, self._form
        (low, high), program = iterate.at_bounds(), iterate.program
        loose = program.by_column(1.0 * ~(low | high))[1] > 0
        answer = path.own.answer(np.where(low, 0, np.where(high, program.length, iterate.x)), iterate.duals)
        duals = np.where((loose & ~self._orders.rules)[: len(point.duals)], 0, point.duals)
        return replace(point, values=form.transform @ answer.values, duals=duals)
