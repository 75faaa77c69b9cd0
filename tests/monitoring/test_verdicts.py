"""Each threshold, met and breached: the report, the asset's check and the alerts must say the same."""

import shutil
from datetime import date

import dagster as dg
import duckdb
import polars as pl
import pytest

import coupling
from assets.data_sets import FIGURES, SETS
from monitoring import sets
from operation.sources import Inbox
from pipelines.definitions import build_definitions
from sql.indicators.daily import indicator_files, put_reruns
from tests.builders.auctions import Market
from tests.builders.continuous import ContinuousMarket
from tests.builders.days import Operator

EARLIER, RECENT, AS_OF = date(2025, 6, 2), date(2026, 3, 10), date(2026, 4, 1)
NO_CHANGE = {"extended_surplus_gain": 0.0, "price_repeatability": 0.0, "quantity_repeatability": 0.0}


def market(day, price=40, blocks=1):
    made = Market("A", "B", day=day).line("A", "B", 5).sell("A", 90, price).buy("A", 20, 4000)
    for number in range(blocks):
        made.block(f"K{number}", "A", "sell", 1, 3900 + number)
    return made.sell("B", 90, price).buy("B", 20, 4000)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    operator = Operator(tmp_path_factory.mktemp("verdicts"))
    for day, blocks in ((EARLIER, 1), (RECENT, 4)):
        sidc = ContinuousMarket(day=day).sell("A", 5, 40).buy("A", 4, 50)
        assert not operator.run(market(day, blocks=blocks), sidc, day=day).problems
    return operator.store.root


@pytest.fixture
def operator(stored, tmp_path):
    shutil.copytree(stored, tmp_path / "store", ignore=shutil.ignore_patterns("dagster"))
    return Operator(tmp_path)


@pytest.fixture
def rule(monkeypatch, tmp_path):
    def write(text):
        (tmp_path / "own.toml").write_text(f"[[rule]]\n{text}")
        monkeypatch.setenv("COUPLING_SETTINGS", str(tmp_path / "own.toml"))

    return write


def assess(operator, month=AS_OF):
    """The names of the checks that failed, the verdicts and the page."""
    job = build_definitions(operator.store, Inbox(operator.inbox)).resolve_job_def("monitoring")
    run = job.execute_in_process(partition_key=str(month), instance=dg.DagsterInstance.ephemeral())
    failed = {(c.asset_key.path[0], c.check_name) for c in run.get_asset_check_evaluations() if not c.passed}
    folder = operator.store.root / f"reports/{month:%Y-%m}"
    return failed, pl.read_parquet(folder / "monitoring/verdicts.parquet"), (folder / "monitoring.html").read_text()


def open_alerts(operator, kind):
    return [
        text for (text,) in operator.rows(f"SELECT message FROM alerts WHERE kind = '{kind}' AND closed_at IS NULL")
    ]


def rerun(operator, day, **values):
    put_reruns(operator.store, operator.store.published(day, "SDAC", "result"), NO_CHANGE | values)


def with_range(operator, growth):
    coupling.assess(
        "scalability", out=operator.inbox, as_of=AS_OF, store=operator.store.root, up_to=1, growth={"blocks": growth}
    )


@pytest.mark.parametrize(
    ("indicator", "arrange"),
    [
        (
            "time_to_first_solution",
            lambda _, rule, bad: rule(f'sessions = ["SDAC"]\nscalability_limit_s = {1e-9 if bad else 99}'),
        ),
        (
            "time_to_first_solution",
            lambda _, rule, bad: rule(f'sessions = ["SDAC"]\nscalability_mean_s = {1e-9 if bad else 99}'),
        ),
        (
            "order_time_p99",
            lambda _, rule, bad: rule(f'sessions = ["SIDC"]\nscalability_limit_s = {1e-10 if bad else 99}'),
        ),
        ("extended_surplus_gain", lambda own, _, bad: rerun(own, RECENT, extended_surplus_gain=21.0 if bad else 19.0)),
        ("price_repeatability", lambda own, _, bad: rerun(own, RECENT, price_repeatability=0.01 * bad)),
        ("quantity_repeatability", lambda own, _, bad: rerun(own, RECENT, quantity_repeatability=0.1 * bad)),
        ("blocks", lambda own, _, bad: with_range(own, -0.4 if bad else 0.4)),
    ],
)
def test_the_report_the_check_and_the_alert_agree_on_each_threshold(operator, rule, indicator, arrange):
    rerun(operator, EARLIER, extended_surplus_gain=10.0)
    for bad in (True, False):
        arrange(operator, rule, bad)
        failed, verdicts, page = assess(operator)
        assert set(verdicts.filter(met=False)["indicator"]) == ({indicator} if bad else set())
        assert verdicts.filter(indicator=indicator, data_set="recent")["verdict"][0] == ("breached" if bad else "met")
        assert ('class="headline bad"' in page, "No breach" in page) == (bad, False)
        assert failed == ({("monthly_indicators", "thresholds")} if bad else set())
        assert [text.split()[0] for text in open_alerts(operator, "threshold")] == [indicator] * bad


def test_nothing_stored_is_no_all_clear(tmp_path):
    failed, verdicts, page = assess(Operator(tmp_path))
    assert (failed, set(verdicts["verdict"])) == ({("monthly_indicators", "thresholds")}, {"not assessed"})
    assert "Nothing could be assessed." in page and verdicts["reason"].str.len_chars().min() > 20


@pytest.mark.parametrize("fallback", [True, False])
def test_a_day_without_a_coupled_solution_counts_against_the_threshold(operator, fallback):
    day = date(2026, 3, 11)
    operator.run(
        Market("A", "B", day=day).line("A", "B", -500, 600).sell("A", 1, 1).buy("B", 1, 9), day=day, fallback=fallback
    )
    (verdict,) = assess(operator)[1].filter(data_set="recent", indicator="time_to_first_solution").to_dicts()
    assert verdict["met"] is False and verdict["reason"].endswith("Days without a coupled solution: 1.")


def test_the_sets_are_assets_between_the_days_and_the_reports(operator):
    graph = build_definitions(operator.store, Inbox(operator.inbox)).resolve_asset_graph()
    parents = {key.path[0]: {each.path[0] for each in graph.get(key).parent_keys} for key in graph.get_all_asset_keys()}
    assert parents["recent_set"] == {"daily_indicators"} and "whole_year_set" in parents["near_future_set"]
    assert all(SETS[name] in parents[FIGURES[name]] for name in SETS)
    assert parents["history_database"] == set(FIGURES.values()) and "history_database" in parents["monthly_indicators"]


@pytest.mark.parametrize(
    ("spoil", "check"),
    [
        (
            lambda rows: rows.with_columns(value=pl.when(indicator="blocks").then(-5.0).otherwise("value")),
            ("indicators", "contract"),
        ),
        (
            lambda rows: rows.with_columns(value=pl.when(indicator="surplus").then(float("nan")).otherwise("value")),
            ("indicators", "contract"),
        ),
        (lambda rows: rows.filter(session="SIDC"), ("set", "completeness")),
    ],
)
@pytest.mark.many
def test_a_set_that_breaks_a_contract_raises_an_alert_and_stays_out_of_the_report(operator, spoil, check):
    (path,) = indicator_files(operator.store, [RECENT])
    spoil(pl.read_parquet(path)).write_parquet(path)
    failed, verdicts, page = assess(operator)
    assert {(f"recent_{check[0]}", check[1]), (f"rolling_{check[0]}", check[1])} <= failed
    assert open_alerts(operator, "indicators") and "figures for the recent set are withheld" in page
    assert verdicts.filter(session="SDAC", data_set="recent")["met"].count() == 0
    with duckdb.connect(operator.store.root / "history.duckdb", read_only=True) as history:
        kept = history.sql("SELECT DISTINCT data_set FROM set_indicators WHERE session = 'SDAC'").fetchall()
    assert kept == [("whole year",)]
    shutil.rmtree(operator.store.root / "indicators")
    assert (assess(operator)[0], open_alerts(operator, "indicators")) == (set(), [])


@pytest.mark.parametrize(
    ("part", "spoil", "check"),
    [
        ("by_set", lambda rows: rows.with_columns(pl.col("mean") * 1.001), ("recent_indicators", "agreement")),
        ("by_set", lambda rows: rows.filter(pl.col("indicator") != "prbs"), ("recent_indicators", "completeness")),
        ("members", lambda rows: pl.concat([rows, rows.filter(delivery_day=RECENT)]), ("recent_set", "contract")),
        (
            "members",
            lambda rows: rows.with_columns(pl.col("data_set").replace("rolling", "whole year")).unique(),
            ("whole_year_set", "window"),
        ),
    ],
)
def test_the_checks_catch_a_fault_in_the_making_of_the_sets(operator, monkeypatch, part, spoil, check):
    sound = sets._figures
    monkeypatch.setattr(
        sets, "_figures", lambda *given: sets.replace(made := sound(*given), **{part: spoil(getattr(made, part))})
    )
    assert check in assess(operator)[0]


def test_the_history_file_has_real_tables_and_follows_corrections_withdrawals_and_damage(operator, tmp_path):
    def rows(query):
        coupling.report(tmp_path / "out", AS_OF, operator.store.root)
        shutil.copy(operator.store.root / "history.duckdb", tmp_path / "copy.duckdb")
        with duckdb.connect(tmp_path / "copy.duckdb", read_only=True) as history:
            return history.sql(query).fetchall()

    tables = {"indicators", "data_sets", "set_indicators", "verdicts", "prices", "net_positions", "flows", "summary"}
    assert set(rows("SELECT table_name, table_type FROM information_schema.tables")) == {
        (t, "BASE TABLE") for t in tables
    }
    assert rows("SELECT data_set, count(*), min(delivery_day) FROM data_sets GROUP BY ALL ORDER BY 3, 1") == [
        ("rolling", 2, EARLIER),
        ("whole year", 1, EARLIER),
        ("recent", 1, RECENT),
        ("near future", 365, date(2027, 1, 1)),
        ("distant future", 365, date(2029, 1, 1)),
    ]
    assert rows("SELECT value FROM set_indicators WHERE indicator = 'blocks' AND data_set = 'rolling'") == [(2.5,)]
    prices = "SELECT delivery_day, price FROM prices WHERE zone = 'A' AND period = 1 ORDER BY 1"
    operator.run(market(date(2026, 3, 11)), day=date(2026, 3, 11))
    assert len(rows(prices)) == 3
    operator.run(market(date(2026, 3, 11), price=55), day=date(2026, 3, 11))
    operator.store.withdraw(EARLIER, "SDAC")
    assert rows(prices) == [(RECENT, 40), (date(2026, 3, 11), 55)]
    with duckdb.connect(operator.store.root / "history.duckdb") as edited:
        edited.execute("UPDATE prices SET price = 0")
    assert rows(prices) == [(RECENT, 40), (date(2026, 3, 11), 55)]


def test_a_report_covers_a_range_of_days_and_the_current_month(operator, tmp_path):
    made = coupling.report(tmp_path / "out", AS_OF, operator.store.root, first_day="2025-06-01", last_day="2025-06-30")
    blocks = made.state.tables["indicators"].filter(indicator="blocks", data_set="chosen days")
    assert blocks["mean", "days_present", "days_in_set"].rows() == [(1, 1, 30)]
    assert "SDAC: Blocks rose from 1.00 to 4.00 orders." in made.pages[0].read_text()
    assert "The current month, 2026-03-01 to 2026-03-31, has 1 of its 31 days" in assess(operator, date(2026, 3, 1))[2]
    with pytest.raises(coupling.BadArgument, match="is before the first"):
        coupling.report(tmp_path / "out", store=operator.store.root, first_day="2025-06-02", last_day="2025-06-01")


def test_prices_near_a_limit_on_two_days_of_the_window_trigger_its_adjustment(operator, rule, tmp_path):
    rule("price_limit_share = 0.5\nmax_price_step = 250")
    for day, price in (
        (date(2026, 1, 5), 2001),
        (date(2026, 2, 4), 2500),
        (date(2026, 2, 5), 2000),
        (date(2026, 3, 5), 3000),
    ):
        assert not open_alerts(operator, "price limit")
        operator.run(market(day, price), day=day)
    assert "triggers its adjustment from 4,000 to 4,250 EUR/MWh" in open_alerts(operator, "price limit")[0]
    made = coupling.report(tmp_path / "out", AS_OF, operator.store.root)
    assert made.state.tables["price_limits"]["price", "days_in_window", "new_limit"].rows() == [
        (2001, 1, None),
        (2500, 1, None),
        (3000, 2, 4250),
    ]
