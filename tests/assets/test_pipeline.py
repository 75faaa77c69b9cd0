from dataclasses import replace
from datetime import date

import dagster as dg
import polars as pl
import pytest
import yaml

from assets.steps import Names
from expectations import suites
from expectations.contracts import admit
from market.calendar import tomorrow
from market.demo.day_ahead import demo_session
from operation import solving
from operation.sources import DemoMarket, Inbox
from pipelines.definitions import build_definitions, delivery_days
from pipelines.instance import open_instance
from pipelines.jobs import JOB
from sql.alerts import Alerts
from sql.history import connect
from sql.store import Store
from tests.builders.auctions import LONG_DAY, NORMAL_DAY, SHORT_DAY, Market
from tests.builders.markets import plausible
from tests.conftest import ROOT


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


@pytest.fixture
def run(store, tmp_path):
    def materialize(market=None, only=None):
        if market:
            market.write(tmp_path / "inbox" / str(NORMAL_DAY))
        job = build_definitions(store, Inbox(tmp_path / "inbox")).resolve_job_def(JOB)
        selection = [dg.AssetKey(name) for name in only or Names("SDAC").all]
        return job.execute_in_process(partition_key=str(NORMAL_DAY), asset_selection=selection, raise_on_error=False)

    return materialize


def checks(outcome):
    return {(check.asset_key.path[0], check.check_name): check for check in outcome.get_asset_check_evaluations()}


def published_prices(store):
    return connect(store).sql("SELECT price FROM prices WHERE period = 1 ORDER BY zone").fetchall()


def test_a_day_goes_through_the_timeline_and_passes_every_check(run, store):
    outcome = run(plausible())
    made = {
        event.asset_key.path[0]: event.materialization.metadata for event in outcome.get_asset_materialization_events()
    }
    assert list(made) == ["sdac_capacities", "sdac_orders", "sdac_solution", "sdac_validation", "sdac_publication"]
    assert [check.passed for check in checks(outcome).values()] == [True] * 7
    assert made["sdac_solution"]["traded volume (MWh)"].value == 60 * 24
    assert made["sdac_publication"]["mean price (EUR/MWh)"].value == 30
    assert published_prices(store) == [(10,), (50,)]


def test_a_broken_contract_fails_its_check_and_stores_nothing(run, store):
    outcome = run(plausible().sell("Q", 1, 1))
    failed = checks(outcome)["sdac_orders", "contracts"]
    assert (outcome.success, failed.passed, checks(outcome)["sdac_capacities", "contracts"].passed) == (
        False,
        False,
        True,
    )
    assert failed.metadata["where"].records[0].data == {
        "file": "curves.csv",
        "row": 73,
        "column": "zone",
        "cause": "unknown zone 'Q'",
    }
    assert not (store.root / "sessions").exists()


def test_an_implausible_day_is_published_with_warnings(run, store):
    outcome = run(plausible().buy("B", 5000, 4000, 7))
    warned = {key[0]: check.metadata["unmet"].value for key, check in checks(outcome).items() if not check.passed}
    assert "cover the price-taking demand, but not period 7" in warned["sdac_orders"]
    assert "no price-taking order is curtailed, but not zone B" in warned["sdac_solution"]
    assert outcome.success and published_prices(store)
    alerts = Alerts(store).table().filter(kind="implausible")["message"]
    assert [message.split(".")[0] for message in alerts] == ["The input is implausible", "The result is implausible"]


def test_a_result_that_fails_validation_is_not_published_even_by_a_run_of_its_own(run, store, monkeypatch):
    def wrong(*arguments, clear=solving.clear):
        result = clear(*arguments)
        return replace(result, tables={**result.tables, "prices": result["prices"].with_columns(pl.col("price") + 1)})

    monkeypatch.setattr(solving, "clear", wrong)
    outcome = run(plausible())
    assert (outcome.success, checks(outcome)["sdac_validation", "within_tolerance"].passed) == (False, False)
    assert not run(only=["sdac_publication"]).success
    assert published_prices(store) == []


def test_a_new_solution_needs_a_new_verdict_and_comes_from_the_frozen_input(run, store, tmp_path):
    run(plausible())
    plausible().sell("A", 500, 1).write(tmp_path / "inbox" / str(NORMAL_DAY))
    assert run(only=["sdac_solution"]).success
    assert not run(only=["sdac_publication"]).success
    assert run(only=["sdac_validation", "sdac_publication"]).success
    assert published_prices(store) == [(10,), (50,)]


def test_tomorrow_is_the_last_partition_unless_a_later_day_is_asked_for():
    assert delivery_days().get_last_partition_key() == str(tomorrow())
    assert delivery_days([date(2040, 2, 29)]).has_partition_key("2040-02-29")


def test_the_workspace_names_a_module_that_loads(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    module = yaml.safe_load((ROOT / "workspace.yaml").read_text())["load_from"][0]["python_module"]["module_name"]
    definitions = __import__(module, fromlist=["defs"]).defs
    dg.Definitions.validate_loadable(definitions)
    assert len(definitions.resolve_all_asset_keys()) == 43


def test_no_telemetry_is_sent(store):
    store.create()
    with open_instance(store) as instance:
        assert not instance.telemetry_enabled
    assert suites.private_context().config.analytics_enabled is False


def test_implausible_capacities_are_found():
    market = Market("A", "B", region="R").element("N", -5, A=30).line("A", "B", 0).line("A", "B", 3_000_000, name="kW")
    unmet = [finding.examples for finding in suites.expect_capacities(market.session())]
    assert unmet == [["line AB", "region R"], ["line kW"], ["region R"], ["region R"]]


def test_a_session_without_a_network_meets_the_capacity_suite():
    assert [finding.unexpected for finding in suites.expect_capacities(Market("A").session())] == [0] * 4


@pytest.mark.parametrize(
    ("day", "periods"),
    [
        (date(2016, 2, 29), 24),
        (date(2024, 3, 31), 23),
        (date(2025, 6, 1), 24),
        (SHORT_DAY, 92),
        (LONG_DAY, 100),
        (date(2045, 7, 1), 96),
    ],
)
def test_the_demo_market_supplies_any_day(day, periods):
    session = admit(DemoMarket().draft(day, "SDAC"))
    result = solving.clear(session)
    assert (session.header.demo, result["prices"].height, result.summary.status) == (True, 6 * periods, "optimal")
    assert solving.validate(session, result).valid


def test_the_demo_market_repeats_has_seasons_and_grows():
    def curves(*day):
        return demo_session(date(*day)).tables["curves"]

    def demand(*day):
        return curves(*day).filter(side="buy")["quantity"].sum()

    assert curves(2026, 1, 14).equals(curves(2026, 1, 14))
    assert demand(2026, 1, 14) > 1.15 * demand(2026, 7, 15)
    assert curves(2030, 1, 16).height > 1.2 * curves(2026, 1, 14).height
