from datetime import date

import pytest

from market.faults import BadInput
from market.session import SESSION_NAMES
from operation import intake
from operation.intake import Intake
from operation.options import Options
from operation.sources import DemoMarket
from operation.steps import SessionRun, run_session
from sql.store import Store
from tests.builders.auctions import NORMAL_DAY
from tests.builders.continuous import ContinuousMarket
from tests.builders.markets import three


@pytest.mark.slow
def test_a_day_admits_each_session_once(tmp_path, monkeypatch):
    admitted, admit = [], intake.admit
    monkeypatch.setattr(
        intake, "admit", lambda draft, *more: admitted.append(draft.header.session) or admit(draft, *more)
    )
    own = Intake(Store(tmp_path), DemoMarket(), Options(solution_limit=1))
    revisions = [run_session(SessionRun(own, date(2025, 3, 10), name)) for name in SESSION_NAMES]
    assert [revision.name for revision in revisions] == ["0001"] * 5
    assert sorted(admitted) == sorted(SESSION_NAMES)


def test_events_that_change_are_read_again(operator):
    market, own = ContinuousMarket("A"), operator.intake()
    for count in (1, 2):
        market.event("add", count, zone="A", side="sell", period=40, price=50, quantity=5)
        operator.receive(market)
        assert own.continuous(NORMAL_DAY)["events"].height == count


def test_what_the_steps_publish_is_finished_for_the_assets(operator):
    operator.receive(three())
    run_session(SessionRun(operator.intake(), NORMAL_DAY, "SDAC"))
    assert operator.prices() == {"A": 10, "B": 10, "C": 10}
    assert operator.run().unchanged == ["SDAC"]


def test_bad_input_stops_the_steps_with_an_alert(operator):
    operator.receive(three().sell("Q", 1, 1))
    with pytest.raises(BadInput):
        run_session(SessionRun(operator.intake(), NORMAL_DAY, "SDAC"))
    assert (operator.alerts(), operator.prices()) == (["contract"], {})
