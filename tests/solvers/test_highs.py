"""Whatever HiGHS ends with is read for what it means, and HiGHS can be stopped while it runs."""

import highspy
import numpy as np
import pytest
from scipy import sparse

from solvers import highs
from solvers.auction.numerics.simplex import Simplex
from solvers.clock import watched_by
from solvers.outcomes import NoResult, SolverFailure
from tests.builders.markets import region


def program(least=1.0, size=1500):
    matrix = sparse.random_array((size, size), density=0.004, rng=np.random.default_rng(0)) + sparse.eye_array(size)
    ones = np.ones(size)
    return Simplex(matrix, ones, 0 * ones, ones, least * ones, np.inf * ones)


def test_an_optimum_and_a_proof_that_there_is_none():
    assert program().solve()
    assert not program(least=100).solve()


@pytest.mark.parametrize("option", [("time_limit", 0.0), ("simplex_iteration_limit", 3)])
def test_a_limit_inside_highs_is_neither(option):
    lp = program()
    lp.highs.setOptionValue(*option)
    with pytest.raises(SolverFailure, match="limit"):
        lp.solve()


def test_trouble_is_tried_again_another_way_and_the_options_come_back(monkeypatch):
    lp, run, strategies = program(), highs.run, []

    def troubled(solver):
        strategies.append(solver.getOptionValue("simplex_strategy")[1])
        return run(solver) if strategies[-1] == highs.PRIMAL_SIMPLEX else highspy.HighsModelStatus.kUnknown

    monkeypatch.setattr(highs, "run", troubled)
    assert lp.solve()
    assert lp.highs.getOptionValue("simplex_strategy")[1] == strategies[0] != strategies[-1]


@pytest.mark.parametrize("stop", [KeyboardInterrupt, TimeoutError])
def test_a_checkpoint_stops_highs_while_it_runs(stop):
    lp, calls = program(), []

    def watcher():
        calls.append(None)
        if len(calls) == 3:
            raise stop

    with pytest.raises(stop), watched_by(watcher):
        lp.solve()
    done = lp.highs.getInfo().simplex_iteration_count
    assert lp.solve()
    assert 0 < done < lp.highs.getInfo().simplex_iteration_count / 5


def test_a_validator_that_cannot_finish_says_neither_valid_nor_invalid(monkeypatch, coupling, tmp_path):
    folder = region().write(tmp_path / "in")
    assert coupling("clear", folder, "--out", tmp_path / "out").exit_code == 0
    monkeypatch.setattr(highs, "run", lambda _: highspy.HighsModelStatus.kTimeLimit)
    said = coupling("verify", folder, tmp_path / "out")
    assert said.exit_code != 0
    assert "numerical solver failed" in said.output
    assert "alid" not in said.stdout
    with pytest.raises(NoResult, match="Time limit"):
        region().clear()
