"""Real days and reference answers from ../shared/data, each checked by the referee there."""

import subprocess
import sys
from functools import cache

import polars as pl
import pytest
from pytest import approx

from expectations.contracts import admit
from formats.result_folder import write_result
from formats.session_folder import read_session
from solvers.auction.clearing import clear
from solvers.reference.search import ReferenceSearch
from tests.conftest import SHARED, needs_shared

pytestmark = needs_shared
DATA = SHARED / "data"


def answers(path):
    return pl.read_csv(DATA / path).rows() if SHARED.is_dir() else []


@cache
def cleared(folder):
    session = admit(read_session(folder))
    return session, clear(session)


def refereed(folder, out):
    session, result = cleared(folder)
    write_result(out, session.header, result)
    verdict = subprocess.run([sys.executable, SHARED / "tools/referee.py", folder, out], capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr
    return result


def price_errors(folder, column):
    published = pl.read_csv(folder / "published/prices.csv")
    return (
        published.join(cleared(folder)[1]["prices"].select("zone", "period", ours=column), on=["zone", "period"])
        .select((pl.col("ours") - pl.col("price")).abs())
        .to_series()
    )


@pytest.mark.parametrize(("case", "optimum"), answers("small/optimum.csv"))
@pytest.mark.many
def test_small_cases_reach_their_optimum(case, optimum, tmp_path):
    summary = refereed(DATA / "small" / case, tmp_path).summary
    assert (summary.status, summary.surplus) == ("optimal", approx(optimum, abs=1e-3))


@pytest.mark.parametrize(("case", "optimum"), answers("small/optimum.csv")[:3])
@pytest.mark.many
def test_the_reference_reaches_them_too(case, optimum):
    assert ReferenceSearch(admit(read_session(DATA / "small" / case))).optimum().surplus == approx(optimum, abs=1e-3)


@pytest.mark.parametrize(("case", "best_known"), answers("research/best_known.csv"))
@pytest.mark.many
def test_research_instances_are_proved_optimal(case, best_known, tmp_path):
    summary = refereed(DATA / "research" / case, tmp_path).summary
    assert (summary.status, round(summary.surplus, 2) >= best_known) == ("optimal", True)


def test_the_iberian_day_gives_the_published_prices(tmp_path):
    folder = DATA / "omie/2025-06-21"
    assert refereed(folder, tmp_path).summary.surplus == approx(219_923_124.30, abs=0.005)
    assert price_errors(folder, "price_rounded").to_list() == approx([0] * 48, abs=1e-9)


@pytest.mark.slow
def test_ten_italian_days_come_close_to_the_published_prices(tmp_path):
    days = sorted((DATA / "gme").iterdir())
    assert [refereed(day, tmp_path).summary.status for day in days] == ["optimal"] * 10
    errors = pl.concat(price_errors(day, "price") for day in days)
    assert (errors.len(), errors.mean() <= 0.30) == (1680, True)


def test_the_iberian_day_of_minimum_incomes_is_proved(tmp_path):
    folder = DATA / "omie/2025-03-18"
    summary, errors = refereed(folder, tmp_path).summary, price_errors(folder, "price_rounded")
    assert (summary.status, summary.surplus) == ("optimal", approx(229_983_994.98, abs=0.005))
    assert ((errors < 1e-9).sum(), errors.max()) == (16, approx(0.41))
