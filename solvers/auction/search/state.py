"""What the search knows: the best solution, the count of nodes, the log, and the LP that every part of it uses."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from solvers.auction.model.build import Model
from solvers.auction.numerics.simplex import SolverFailure
from solvers.auction.relaxation.estimate import estimate
from solvers.auction.relaxation.start import start_near
from solvers.auction.relaxation.warm_lp import Point, Relaxation
from solvers.auction.search.branches import Branch, Reading, read
from solvers.auction.search.limits import Limits
from solvers.auction.settlement.candidate import Candidate
from solvers.auction.settlement.priorities import preference
from solvers.auction.settlement.solution import Solution, apply_market_rules, settle
from solvers.progress import Progress, Watcher


class Stopped(Exception):
    """A limit was reached."""


@dataclass(frozen=True)
class Node:
    branch: Branch
    point: Point
    reading: Reading


@dataclass(frozen=True)
class Verdict:
    """On a selection. `plain` means that surplus alone set its volumes; `unsure` that it could not be settled.

    Where it is not valid, `point` is what it was judged at.
    """

    valid: bool
    plain: bool = True
    unsure: bool = False
    point: Point | None = None


class SearchState:
    def __init__(
        self,
        model: Model,
        limits: Limits,
        objections: Callable[[Solution], list[str]],
        started: float,
        report: Watcher | None = None,
    ) -> None:
        """`objections` is the validator. `started` is the `time.perf_counter()` that limits and timings count from."""
        self.model = model
        self._limits = limits
        self._objections = objections
        self._started = started
        self._report = report
        guess = estimate(model)
        self.relaxation = Relaxation(model, start_near(model, guess))
        self.nodes = self.solutions = 0
        self.best: Solution | None = None
        self.best_node: Node | None = None
        self.bound = np.inf
        self._scale = abs(model.surplus(guess.values, guess.quantities))
        self.first: tuple[float, float] | None = None
        self.root_s = self._gained_s = 0.0
        self.log: list[tuple[int, str, str | None, float | None, bool | None]] = []
        self._verdicts: dict[bytes, Verdict] = {}

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._started

    @property
    def equal(self) -> float:
        """Surpluses that differ by no more than this, in EUR, are the same."""
        return 1e-4 + 1e-12 * abs(self.best.surplus if self.best else 0)

    @property
    def noise(self) -> float:
        """How far from its optimum a node may be left, in EUR, while the gap is as wide as it is."""
        return max(self.bound - self.best.surplus, 0) / 200 + self.equal if self.best else 1e-8 * self._scale

    @property
    def cutoff(self) -> float:
        """A branch whose bound is below this holds nothing as good as the best solution."""
        return self.best.surplus - self.equal if self.best else -np.inf

    def note(
        self, event: str, subject: str | None = None, value: float | None = None, improved: bool | None = None
    ) -> None:
        self.log.append((self.nodes, event, subject, value, improved))

    def visit(self, branch: Branch, to_beat: float | None = None) -> Node | None:
        """Evaluate one node. None if it is infeasible or cannot match the best solution.

        A whole selection is solved exactly, unless the only question is whether it beats a given surplus.
        """
        elapsed = self.elapsed_s
        if self._report:
            surplus, bound = self.best.surplus if self.best else None, self.bound if np.isfinite(self.bound) else None
            self._report(Progress(elapsed, self.nodes, self.solutions, surplus, bound))
        if reason := self._limits.reached(elapsed, elapsed - self._gained_s, self.nodes, self.solutions):
            raise Stopped(reason)
        self.nodes += 1
        program = self.model.program
        lower, upper = program.bounds(branch.on, branch.off)
        cutoff = self.cutoff if to_beat is None else to_beat
        for slack in (self.noise, 0.0):
            point = self.relaxation.solve(lower, upper, slack, cutoff)
            if point is None or point.bound < cutoff:
                return None
            reading = read(program, branch, point.values)
            if reading.fractional.any() or point.exact or to_beat is not None:
                break
        assert point is not None
        self.root_s = self.root_s or self.elapsed_s - elapsed
        return Node(branch, point, reading)

    def consider(self, node: Node, found_by: str) -> Verdict:
        """Judge a node's selection, which must be whole, and keep it if it is the best so far."""
        program, on = self.model.program, node.reading.on
        held = program.decisions.direction
        selection = Branch(np.where(held, node.branch.on, on), np.where(held, node.branch.off, ~on))
        key = selection.packed()
        if key not in self._verdicts:
            lower, upper = program.bounds(selection.on, selection.off)
            values = np.clip(node.point.values, lower, upper)
            point = replace(node.point, values=values)
            try:
                self._verdicts[key] = self._judge(node, Candidate(on, lower, upper, program.cost, point), found_by)
            except SolverFailure as failure:
                self.note("numerical trouble", str(failure), node.point.surplus)
                self._verdicts[key] = Verdict(valid=False, unsure=True)
        verdict, self._verdicts[key] = self._verdicts[key], replace(self._verdicts[key], point=None)
        return verdict

    def _judge(self, node: Node, candidate: Candidate, found_by: str) -> Verdict:
        ruled = apply_market_rules(self.model, self.relaxation, candidate)
        plain = ruled is candidate
        solution = None if ruled is None else settle(self.model, ruled)
        if solution is None:
            self.note("no valid prices", None, candidate.point.surplus)
            return Verdict(False, plain, point=None if ruled is None else ruled.point)
        if self._is_better(solution):
            if objections := self._objections(solution):
                self.note("refused by the validator", objections[0], solution.surplus)
                return Verdict(False, plain, unsure=True)
            self.best, self.solutions, self._gained_s = solution, self.solutions + 1, self.elapsed_s
            self.best_node = node
            self.first = self.first or (solution.surplus, self._gained_s)
            self.note("solution", found_by, solution.surplus, True)
            for rule in solution.volumes.rules:
                self.note(f"tie: {rule}")
            if not solution.prices.settled:
                self.note("tie: prices left unsettled by the solver")
        return Verdict(True, plain)

    def _is_better(self, solution: Solution) -> bool:
        if self.best is None or abs(solution.surplus - self.best.surplus) > self.equal:
            return solution.surplus > self.cutoff
        if reserves := self.model.reserves:
            new, old = (preference(self.model, reserves, each.volumes.values) for each in (solution, self.best))
            if new != old:
                self.note("tie: selection by priority", None, None, new < old)
                return new < old
        more = solution.volumes.traded > self.best.volumes.traded + 1e-6
        self.note("tie: selection of most volume", None, solution.volumes.traded, more)
        return more
