"""The path of large sessions: the interior-point method, its linear algebra, and the cautious start."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from solvers.auction import clearing
from solvers.auction.model.build import build_model
from solvers.auction.numerics.frontal import Fronts
from solvers.auction.numerics.interior_point import Iterate
from solvers.auction.numerics.newton_system import NewtonSystem
from solvers.auction.relaxation import interior
from solvers.auction.relaxation.estimate import estimate
from solvers.auction.relaxation.linear_form import linear_form
from solvers.auction.relaxation.scaled_form import ScaledForm
from solvers.auction.relaxation.start import start_near
from solvers.auction.relaxation.warm_lp import Relaxation
from solvers.auction.search.limits import Limits
from solvers.outcomes import Infeasible
from tests.builders.markets import knapsack, region
from tests.builders.mesh import mesh
from tests.builders.random_markets import FEATURES, random_market
from tests.solvers.auction.test_properties import SEEDS, assert_same_as_the_reference


@pytest.fixture(scope="module")
def session():
    return mesh().session()


@pytest.fixture(scope="module")
def model(session):
    return build_model(session.anonymous())


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(interior, "LARGE", 0)


def as_text(result):
    return {name: table.write_csv() for name, table in result.tables.items()}


@pytest.mark.parametrize("seed", range(4))
def test_fronts_solve_any_quasi_definite_system_whatever_its_stages(seed):
    random, count = np.random.default_rng(seed), 400
    stage = np.sort(random.integers(-1, 5, count))
    sign = np.where(stage % 2, 1, -1)
    lower = sparse.tril(sparse.random_array((count, count), density=0.002 * 3**seed, rng=random), -1).tocoo()
    diagonal = sign * (1 + abs(lower).sum(axis=0) + abs(lower).sum(axis=1))
    fronts = Fronts(stage, np.append(lower.row, range(count)), np.append(lower.col, range(count)))
    assert fronts.factorise(np.append(lower.data, diagonal))
    right = random.normal(size=count)
    assert (lower + lower.T + sparse.diags_array(diagonal)) @ fronts.solve(right) == approx(right)
    assert not fronts.factorise(np.append(lower.data, -diagonal))


def test_the_newton_system_is_solved_through_its_buses_and_folded_margins(model):
    structure, random = ScaledForm(model, linear_form(model.program)).structure, np.random.default_rng(0)
    matrix = structure.matrix
    assert structure.feeds.nnz and structure.is_margin.any()
    weight, slope = random.uniform(0.1, 10, (2, matrix.shape[1]))
    give, missing = random.uniform(0.1, 10, (2, matrix.shape[0]))
    give[0] = 1e-6  # the buses take the least
    system = NewtonSystem(structure, give > 0, weight > 0)
    assert system.factorise(weight, give)
    pull, duals = system.solve(slope, missing)
    assert matrix.T @ duals - pull == approx(slope, abs=1e-3)
    assert matrix @ (weight * pull) + give * duals == approx(missing, abs=1e-3)


def test_both_methods_find_the_same_root(model):
    assert interior.is_large(model)
    assert not interior.is_large(build_model(region().session().anonymous()))
    guess, bounds = estimate(model), (model.program.lower, model.program.upper)
    inside = interior.InteriorRelaxation(model, guess).solve(*bounds)
    vertex = Relaxation(model, start_near(model, guess)).solve(*bounds)
    assert inside.exact and vertex.exact
    assert (inside.surplus, inside.bound) == approx((vertex.surplus, vertex.surplus), abs=0.01)


def test_the_cautious_start_comes_first_and_its_bound_holds():
    first, later = (mesh().clear(limits) for limits in (Limits(solutions=1), Limits(nodes=12)))
    assert first.result["search_log"].filter(event="solution")["subject"].to_list() == ["cautious start"]
    assert first.summary.surplus < later.summary.surplus <= later.summary.upper_bound <= first.summary.upper_bound
    assert later.summary.gap < 1e-4


@pytest.mark.parametrize("phase", ["root node", "dive", "validation"])
def test_a_stop_inside_a_node_keeps_the_best_result_and_its_node_count_repeats_it(session, phase):
    limits, seen = Limits(), []

    def watch(now):
        if now.solutions and now.phase == phase:
            seen.append(now)
        if len(seen) == 2:
            limits.interrupt.set()

    stopped = clearing.clear(session, limits, report=watch)
    assert (stopped.summary.stopped_by, len(seen)) == ("interrupt", 2)
    assert stopped.summary.surplus == seen[-1].surplus
    repeated = clearing.clear(session, Limits(nodes=stopped.summary.nodes))
    assert as_text(stopped) == as_text(repeated)
    assert stopped.summary.upper_bound == repeated.summary.upper_bound


def test_an_impossible_ramp_is_named():
    with pytest.raises(Infeasible) as error:
        mesh(initial_flow=900).clear()
    assert "the ramping of line 'cable' into period 1" in error.value.conflict
    assert all("cable" in constraint for constraint in error.value.conflict)


def test_the_simplex_method_steps_in_where_the_other_fails(all_large, monkeypatch):
    monkeypatch.setattr(Iterate, "stepped", lambda _: None)
    assert region().clear().price("C") == 47.5


def test_a_knapsack_is_proved_either_way(monkeypatch):
    expected = knapsack().clear().summary
    monkeypatch.setattr(interior, "LARGE", 0)
    found = knapsack().clear().summary
    assert (found.status, found.surplus) == ("optimal", approx(expected.surplus))


@pytest.mark.parametrize("seed", SEEDS)
def test_mixed_features_give_the_references_surplus_by_this_method_too(all_large, seed):
    assert_same_as_the_reference(random_market(seed, set(FEATURES[seed % 3 :: 3]) - {"pun"}))
