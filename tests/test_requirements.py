"""docs/requirements.md names only tests that exist. Here too are the tests that no feature's file has."""

import re
from datetime import timedelta

import pytest

from expectations.contracts import admit
from formats.importing.sorting import import_files
from formats.publishers.delivery import Choices
from formats.session_folder import read_session
from market.faults import BadInput
from tests.builders.auctions import NORMAL_DAY, Market
from tests.builders.continuous import ContinuousMarket
from tests.builders.publishers import epex_orders
from tests.conftest import ROOT


def test_every_requirement_names_tests_that_exist_or_says_that_it_is_not_met():
    known = {
        name for path in (ROOT / "tests").rglob("test_*.py") for name in re.findall(r"def (test_\w+)", path.read_text())
    }
    rows = re.findall(r"(?m)^\| (\d[^|]*)\|[^|]*\|([^|]*)\|$", (ROOT / "docs/requirements.md").read_text())
    named = {name for _, shown in rows for name in re.findall(r"`(test_\w+)`", shown)}
    assert len(rows) > 200
    assert named - known == set()
    assert [item for item, shown in rows if not re.search(r"`test_|Not met|Organisational", shown)] == []


def test_a_zone_can_be_split_from_one_day_to_the_next(operator):
    later = NORMAL_DAY + timedelta(1)
    operator.run(Market("A").sell("A", 9, 10).buy("A", 5, 99))
    split = Market("A1", "A2", day=later).line("A1", "A2", 2).sell("A1", 9, 10).buy("A2", 5, 99)
    operator.run(split, day=later)
    assert operator.prices() == {"A": 10, "A1": 10, "A2": 99}


def test_only_euros_are_accepted(tmp_path):
    folder = Market("A").write(tmp_path / "session")
    (folder / "curves.csv").write_text("zone,period,side,price (SEK/MWh),quantity\nA,1,buy,1,1\n")
    with pytest.raises(BadInput, match="its unit is not that of price"):
        admit(read_session(folder))
    (tmp_path / "orders.csv").write_bytes(epex_orders().replace(b"EUR", b"GBP"))
    with pytest.raises(BadInput, match="only EUR can be imported"):
        import_files("epex-orders", [tmp_path / "orders.csv"], tmp_path / "out", Choices())


def test_continuous_trading_takes_negative_prices_on_a_leap_day_and_counts_blocks_by_zone(operator):
    day = NORMAL_DAY.replace(2024, 2, 29)
    sidc = (
        ContinuousMarket("A", day=day)
        .sell("A", 5, -20, periods=4)
        .buy("A", 5, -10, periods=4)
        .sell("A", 1, 9)
        .buy("A", 1, 9)
    )
    operator.run(sidc, day=day)
    query = "SELECT buy_zone, count(*), sum(quantity), min(price) FROM trades WHERE block GROUP BY 1"
    assert operator.rows(query) == [("A", 1, 5, -20)]


def test_continuous_trading_uses_a_default_capacity():
    sidc = (
        ContinuousMarket("A", "B")
        .line("A", "B", default_forward=3, default_backward=3)
        .sell("A", 5, 10)
        .buy("B", 5, 20)
    )
    assert sidc.match().tables["trades"]["quantity"].to_list() == [3]


def test_the_yearly_reports_name_each_incident_with_its_cause(operator, coupling, tmp_path):
    operator.run(Market("A", "B").line("A", "B", default_forward=3, default_backward=3).sell("A", 5, 10), fallback=True)
    coupling("report", "--as-of", "2027-01-15", "--store", operator.store.root, "--out", tmp_path / "r")
    assert sorted(path.stem for path in (tmp_path / "r").glob("*.html")) == ["incidents", "monitoring", "scalability"]
    assert "it has no capacity in 24 of 24 periods" in (tmp_path / "r/incidents.html").read_text()


def test_of_two_senders_capacities_the_one_with_priority_counts(operator):
    market = Market("A", "B").line("A", "B", 9, periods={1: {"allocated": 1}}).sell("A", 50, 10).buy("B", 50, 20)
    for priority, forward, allocated in ((2, 7, 0), (1, 5, 2)):
        market.add(
            "capacities", line="AB", period=1, forward=forward, backward=0, allocated=allocated, priority=priority
        )
    assert market.session().warnings == ("capacities: 2 values give way to those of a sender with priority",)
    sidc = ContinuousMarket().sell("A", 9, 1, period=5).buy("B", 20, 99, period=5)
    sidc.rows = {"events": sidc.rows["events"]}
    operator.run(market, sidc)
    assert operator.rows("SELECT session, flow FROM flows WHERE flow > 0 ORDER BY 1") == [("SDAC", 3), ("SIDC", 9)]
    with pytest.raises(BadInput, match="duplicate: period 1 of line 'AB'"):
        market.add("capacities", line="AB", period=1, forward=1, backward=1, priority=1).session()
