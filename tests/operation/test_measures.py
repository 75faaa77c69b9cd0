"""A corrective measure in a run that falls back."""

import random

import pytest

from tests.builders.auctions import Market


@pytest.fixture
def limit(monkeypatch, tmp_path):
    def write(product, most):
        dates = "announced = 2025-12-01\nfrom = 2026-01-01\nuntil = 2026-01-31"
        text = f'[[measure]]\nname = "Less"\nreason = "Slow"\n{dates}\nproduct = "{product}"\nmax_orders = {most}'
        (tmp_path / "own.toml").write_text(text)
        monkeypatch.setenv("COUPLING_SETTINGS", str(tmp_path / "own.toml"))

    return write


def books():
    return Market("A").sell("A", 90, 10, hub="X").buy("A", 20, 90, hub="Y")


@pytest.mark.parametrize("seed", [1, 2])
def test_only_the_limited_product_is_cut_and_of_each_nemo_in_proportion_whatever_the_rows_order(operator, limit, seed):
    market, blocks = books(), [(hub, number) for hub, count in (("X", 9), ("Y", 3)) for number in range(count)]
    random.Random(seed).shuffle(blocks)
    for hub, number in blocks:
        market.block(f"{hub}{number}", "A", "sell", 1, 50, hub=hub, submitted_at=f"2026-01-14T10:0{9 - number}:00")
    limit("blocks", 8)
    operator.run(market, fallback=True)
    kept = [name for (name,) in operator.rows("SELECT DISTINCT block_id FROM blocks ORDER BY 1")]
    assert kept == ["X3", "X4", "X5", "X6", "X7", "X8", "Y1", "Y2"]
    assert operator.rows("SELECT count(*) FROM curves") == [(2,)]
    assert operator.rows("SELECT DISTINCT reason FROM excluded_orders") == [("limited",)]
    assert operator.incidents() == [("limited orders", "corrective measure 'Less'")]
    assert operator.rows("SELECT decoupled FROM summary") == [(False,)]


def test_a_child_is_cut_before_its_parent_and_a_faulty_book_makes_room(operator, limit):
    limit("blocks", 2)
    market = books().block("Z", "A", "sell", 1, 50, hub="X").block("B", "A", "sell", 1, 50, hub="X", parent_id="Z")
    market.block("C", "A", "sell", 1, 50, hub="X", parent_id="Z").block("D", "A", "sell", -1, 50, hub="BAD")
    operator.run(market, fallback=True)
    assert operator.rows("SELECT DISTINCT block_id FROM blocks ORDER BY 1") == [("B",), ("Z",)]


def test_a_complex_order_goes_with_its_steps(operator, limit):
    limit("scalable_orders", 0)
    operator.run(books().complex("M", "A", "sell", "scalable", [(1, 5, 10)], hub="X"), fallback=True)
    assert operator.rows("SELECT (SELECT count(*) FROM complex_steps), (SELECT count(*) FROM curves)") == [(0, 2)]
