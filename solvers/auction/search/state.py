"""What the search knows: the best solution, the count of nodes, the log, and the LP that every part of it uses."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from solvers.auction.model.build import Model
from solvers.auction.relaxation.estimate import Guess
from solvers.auction.relaxation.interior import InteriorRelaxation, is_large
from solvers.auction.relaxation.one_way import solve_one_way
from solvers.auction.relaxation.point import NodeSolver, Point
from solvers.auction.relaxation.start import start_near
from solvers.auction.relaxation.warm_lp import Relaxation
from solvers.auction.search.branches import Branch, Reading, by_priority, read
from solvers.auction.search.limits import Limits
from solvers.auction.search.price_bounds import decided_pun_orders
from solvers.auction.settlement.candidate import Candidate
from solvers.auction.settlement.capped import without_losses
from solvers.auction.settlement.priorities import preference
from solvers.auction.settlement.solution import Solution, apply_market_rules, settle
from solvers.outcomes import SolverFailure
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
        self.is_large = is_large(model)
        self.phase = "first guess"
        self.pays_orders = True  # a reference price does not, so no order can lose at it
        self.nodes = self.solutions = 0
        self.best: Solution | None = None
        self.best_node: Node | None = None
        self.bound = np.inf
        self.first: tuple[float, float] | None = None
        self.root_s = self._gained_s = 0.0
        self.log: list[tuple[int, str, str | None, float | None, bool | None]] = []
        self._verdicts: dict[bytes, Verdict] = {}
        self._before_node = 0, 0, 0, np.inf
        self._decided_pun = decided_pun_orders(model)

    def begin(self, guess: Guess, relaxation: NodeSolver | None = None) -> None:
        """Set up the relaxation. Nothing can be visited before."""
        self._scale = abs(self.model.surplus(guess.values, guess.quantities))
        self.relaxation = relaxation or self._relaxation_of(self.model, guess)

    def _relaxation_of(self, model: Model, guess: Guess) -> NodeSolver:
        return InteriorRelaxation(model, guess) if self.is_large else Relaxation(model, start_near(model, guess))

    @contextmanager
    def doing(self, phase: str) -> Iterator[None]:
        before, self.phase = self.phase, phase
        yield
        self.phase = before

    def report(self, nodes: int | None = None) -> None:
        if self._report:
            surplus, bound = self.best.surplus if self.best else None, self.bound if np.isfinite(self.bound) else None
            self._report(
                Progress(
                    self.elapsed_s, self.nodes if nodes is None else nodes, self.solutions, surplus, bound, self.phase
                )
            )

    def look_at_the_clock(self) -> None:
        """Inside a node. To stop there is to go back to where it began, unless that would lose a solution."""
        nodes, solutions, logged, bound = self._before_node
        self.report(nodes)
        if solutions == self.solutions and (reason := self._limit_reached(nodes)):
            self.nodes, self.log, self.bound = nodes, self.log[:logged], bound
            raise Stopped(reason)

    def _limit_reached(self, nodes: int) -> str | None:
        elapsed = self.elapsed_s
        return self._limits.reached(elapsed, elapsed - self._gained_s, nodes, self.solutions)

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
        rough = (2e-7 if self.is_large else 1e-8) * self._scale
        if self.best is None:
            return rough
        noise = max(self.bound - self.best.surplus, 0) / 200 + self.equal
        return min(noise, rough) if self.is_large else noise

    @property
    def cutoff(self) -> float:
        """A branch whose bound is below this holds nothing as good as the best solution."""
        return self.best.surplus - self.equal if self.best else -np.inf

    def note(
        self, event: str, subject: str | None = None, value: float | None = None, improved: bool | None = None
    ) -> None:
        self.log.append((self.nodes, event, subject, value, improved))

    def count_node(self) -> None:
        """Begin a node, unless a limit is reached."""
        self.report()
        if reason := self._limit_reached(self.nodes):
            raise Stopped(reason)
        self._before_node = self.nodes, self.solutions, len(self.log), self.bound
        self.nodes += 1

    def visit(self, branch: Branch, to_beat: float | None = None) -> Node | None:
        """Evaluate one node. None if it is infeasible or cannot match the best solution.

        A whole selection is solved exactly, unless the only question is whether it beats a given surplus.
        """
        self.count_node()
        program = self.model.program
        lower, upper = program.bounds(branch.on, branch.off)
        accepted, rejected = self._decided_pun
        lower[accepted], upper[rejected] = upper[accepted], 0
        cutoff = self.cutoff if to_beat is None else to_beat
        # An interior point shows what is only just fractional late, but well before it is exact.
        for slack in (self.noise, self.noise / 200, 0.0) if self.is_large else (self.noise, 0.0):
            point = self.relaxation.solve(lower, upper, slack, cutoff)
            if point is None or point.bound < cutoff:
                return None
            reading = read(program, branch, point.values)
            if reading.fractional.any() or point.exact or to_beat is not None:
                break
        assert point is not None
        return Node(branch, point, reading)

    def consider(self, node: Node, found_by: str) -> Verdict:
        """Judge a node's selection, which must be whole, and keep it if it is the best so far."""
        program, on = self.model.program, by_priority(self.model.identical, node.reading.on)
        held = program.decisions.direction
        selection = Branch(np.where(held, node.branch.on, on), np.where(held, node.branch.off, ~on))
        key = selection.packed()
        if key not in self._verdicts:
            lower, upper = program.bounds(selection.on, selection.off)
            try:
                with self.doing("prices and ties"):
                    if (on == node.reading.on).all():
                        point: Point | None = replace(node.point, values=np.clip(node.point.values, lower, upper))
                    else:
                        point, upper = solve_one_way(program, self.relaxation, lower, upper)
                    if point is None:
                        raise SolverFailure("identical orders could not trade places")
                    verdict = self._judge(node, Candidate(on, lower, upper, program.cost, point), found_by)
                    self._verdicts[key] = verdict if (on == node.reading.on).all() else replace(verdict, point=None)
            except SolverFailure as failure:
                self.note("numerical trouble", str(failure), node.point.surplus)
                self._verdicts[key] = Verdict(valid=False, unsure=True)
        verdict, self._verdicts[key] = self._verdicts[key], replace(self._verdicts[key], point=None)
        return verdict

    def _judge(self, node: Node, candidate: Candidate, found_by: str) -> Verdict:
        ruled = apply_market_rules(self.model, self.relaxation, candidate)
        plain, settled = ruled is candidate, None if ruled is None else settle(self.model, ruled)
        solution = settled
        if settled and self.pays_orders:
            solution = without_losses(self.model, self._relaxation_of, candidate, settled)
        # Other orders might have been rejected at less cost, so the bound then stays that of the relaxation.
        if unsure := solution is not settled:
            self.note("curve orders rejected beside a capped price", None, candidate.point.surplus)
        if solution is None and unsure:
            self.note("numerical trouble", "a curve order loses beside a capped price, or is wronged without one")
        if solution is None:
            self.note("no valid prices", None, candidate.point.surplus)
            return Verdict(False, plain, unsure, None if ruled is None else ruled.point)
        if self._is_better(solution):
            with self.doing("validation"):
                objections = self._objections(solution)
            if objections:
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
        return Verdict(True, plain, unsure)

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
