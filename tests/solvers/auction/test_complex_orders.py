import pytest
from pytest import approx

from tests.builders.markets import deep


@pytest.mark.parametrize(("fixed_term", "steps", "gain"), [(500, [20, 0, 10], 100), (700, [0, 0, 0], 0)])
def test_a_scalable_order_meets_its_minimum_and_covers_its_fixed_term(fixed_term, steps, gain):
    # Period 1 earns 20 * 40, and the minimum of period 2 loses 10 * 20.
    market = deep(70, 10).complex(
        "C", "A", "sell", "scalable", [(1, 20, 30, 0), (1, 20, 90, 0), (2, 20, 30, 10)], fixed_term=fixed_term
    )
    cleared = market.clear()
    assert (cleared.steps, cleared.summary.surplus) == (steps, approx(500 * 80 + gain))


def test_scalable_violations_are_caught():
    def market(minimum, fixed_term):
        return deep(70, 10).complex(
            "C", "A", "sell", "scalable", [(1, 20, 30, 0), (2, 20, 30, minimum)], fixed_term=fixed_term
        )

    free = market(0, 0).clear()
    assert "complex order below its minimum" in free.held_to(market(10, 0))
    assert "complex order paradoxically accepted" in free.held_to(market(0, 900))
    assert "complex step does not follow the prices" in market(10, 0).clear().held_to(market(0, 0))


def test_the_minimum_is_met_from_the_best_steps_whichever_row_states_it():
    cleared = (
        deep(70, 10).complex("C", "A", "sell", "scalable", [(1, 50, 0, 0), (2, 20, 60, 15), (2, 10, 30, 0)]).clear()
    )
    assert cleared.steps == [50, 5, 10]


@pytest.mark.parametrize(("fixed_term", "status"), [(300, "accepted"), (500, "rejected")])
def test_minimum_income(fixed_term, status):
    def market(fixed):
        return deep(70).complex("C", "A", "sell", "mic", [(1, 20, 30)], fixed_term=fixed, variable_term=50)

    cleared = market(fixed_term).clear()
    assert (cleared.status("C"), cleared.summary.surplus) == (
        status,
        approx(35000 + (800 if status == "accepted" else 0)),
    )
    assert market(300).clear().held_to(market(500)) == ["complex order paradoxically accepted"]


@pytest.mark.parametrize(("fixed_term", "steps"), [(150, [20]), (250, [0])])
def test_maximum_payment(fixed_term, steps):
    def market(fixed):
        return deep(70).complex("C", "A", "buy", "mic", [(1, 20, 200)], fixed_term=fixed, variable_term=80)

    assert market(fixed_term).clear().steps == steps
    assert market(150).clear().held_to(market(250)) == ["complex order paradoxically accepted"]


def test_an_income_order_that_would_spoil_its_own_price_is_paradoxically_rejected():
    market = deep(70).buy("A", 600, 20).complex("C", "A", "sell", "mic", [(1, 600, 10)], variable_term=40)
    cleared = market.clear()
    assert (cleared.status("C"), cleared.price("A"), cleared.summary.status) == (
        "paradoxically_rejected",
        70,
        "optimal",
    )


def test_a_load_gradient_holds_volume_out_of_the_money():
    def market(**gradients):
        return deep(20, 90, 20).complex(
            "C", "A", "sell", "mic", [(period, 100, 30) for period in (1, 2, 3)], **gradients
        )

    # Period 4 has no step, so period 3 can have at most 45.
    assert market(gradient_up=60, gradient_down=45).clear().steps == [30, 90, 45]
    assert "load gradient exceeded" in market().clear().held_to(market(gradient_up=60))


def test_a_scheduled_stop_keeps_the_cheapest_step_of_an_inactive_order():
    def market(stop):
        steps = [(1, 10, 5), (1, 10, 6), (2, 10, 5)]
        return deep(70, 70).complex("C", "A", "sell", "mic", steps, fixed_term=10_000, stop_periods=stop)

    cleared = market(1).clear()
    assert (cleared.steps, cleared.status("C")) == ([10, 0, 0], "rejected")
    assert "complex order paradoxically accepted" in cleared.held_to(market(0))
    assert market(0).clear().held_to(market(1)) == ["complex step does not follow the prices"]
