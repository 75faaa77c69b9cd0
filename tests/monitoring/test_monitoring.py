import math
import shutil
from datetime import date, timedelta

import dagster as dg
import polars as pl
import pytest
from pytest import approx

from expectations.contracts import admit
from market.demo.day_ahead import demo_session
from market.faults import BadInput
from market.monitoring.measures import share_out
from market.session import Draft, Header
from market.settings import settings_for
from market.transforms.growth import grown
from monitoring.usage import scalability, yearly_growth
from operation.sources import Inbox
from pipelines.definitions import build_definitions
from tests.builders.auctions import SHORT_DAY, Market
from tests.builders.continuous import ContinuousMarket
from tests.builders.days import Operator
from tests.builders.random_continuous import ORDER_FEATURES, random_continuous
from tests.conftest import ROOT, SHARED, needs_shared

AS_OF, HOSTILE = "2026-04-10", ("<script>alert(1)</script>", "=1+1")


def day_with(day, blocks):
    one, other = HOSTILE
    market = (
        Market(one, other, day=day)
        .line(one, other, 5, name="@L")
        .sell(one, 90, 10)
        .sell(other, 90, 50)
        .buy(other, 20, 90)
    )
    for number in range(blocks):
        market.block(f"B{number}", one, "sell", 1, 70 + number, hub="X" if number % 4 else "Y")
    return market


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """One day of last year with 2 blocks, then three recent ones: 4, none on a short day, and 8 when decoupled."""
    operator = Operator(tmp_path_factory.mktemp("history"))
    for day, blocks in ((date(2025, 6, 2), 2), (date(2026, 2, 2), 4), (SHORT_DAY, 0), (date(2026, 3, 31), 8)):
        market = day_with(day, blocks).sell("nowhere", 1, 1) if blocks == 8 else day_with(day, blocks)
        sidc = ContinuousMarket(day=day).sell(HOSTILE[1], 5, 40, peak=2).buy(HOSTILE[1], 4, 50)
        assert not operator.run(market, sidc, day=day, fallback=True).problems
    return operator.store.root


@pytest.fixture
def command(history, coupling, tmp_path):
    shutil.copytree(history, tmp_path / "store", ignore=shutil.ignore_patterns("dagster"))
    return lambda *words: coupling(*words, "--as-of", AS_OF, "--store", tmp_path / "store", "--out", tmp_path / "out")


@pytest.fixture
def table(tmp_path):
    return lambda name, **match: pl.read_parquet(tmp_path / f"out/{name}.parquet").filter(True, **match)


@pytest.fixture
def settings(monkeypatch, tmp_path):
    def write(text):
        (tmp_path / "own.toml").write_text(text)
        monkeypatch.setenv("COUPLING_SETTINGS", str(tmp_path / "own.toml"))

    return write


@pytest.mark.parametrize(
    ("options", "recent"),
    [((), (4, 3, 90)), (("--without-clock-changes",), (6, 2, 89)), (("--without-decoupled",), (2, 2, 89))],
)
def test_figures_are_over_the_days_present_and_say_how_many(command, table, options, recent):
    assert "days for SDAC; the rest are missing" in command("report", *options).stdout
    blocks = table("monitoring/indicators", indicator="blocks").select(
        "data_set", "mean", "days_present", "days_in_set"
    )
    assert blocks.filter(data_set="recent").row(0)[1:] == recent
    assert blocks.filter(data_set="whole year").row(0)[1:3] == (2, 1)


def test_missing_history_is_never_a_zero(command, coupling, table, tmp_path):
    command("report")
    assert table("monitoring/indicators", indicator="price_repeatability")["mean"].null_count() == 3
    assert coupling("assess", "reruns", "2026-02-01", "2026-02-03", "--store", tmp_path / "store").exit_code == 0
    command("report")
    assert table("monitoring/indicators", indicator="price_repeatability", data_set="recent").select(
        "mean", "days_with_value"
    ).row(0) == (0, 1)
    outcome = coupling("report", "--as-of", "2031-01-01", "--store", tmp_path / "store", "--out", tmp_path / "out")
    assert (
        "has 0 of its 92 days for SDAC; all are missing" in outcome.stdout,
        table("monitoring/indicators")["mean"].count(),
    ) == (True, 0)
    assert table("monitoring/thresholds")["met"].count() == 0


def test_users_text_stays_text_in_pages_and_spreadsheets(command, table, tmp_path):
    command("report"), command("report", "--day", "2026-02-02")
    for page in (tmp_path / "out").glob("*.html"):
        assert HOSTILE[0] not in page.read_text() and 'src="http' not in page.read_text()[:20_000]
    assert "&lt;script&gt;alert(1)" in (tmp_path / "out/2026-02-02.html").read_text()
    assert pl.read_csv(tmp_path / "out/2026-02-02/zones.csv")["zone"].to_list() == [HOSTILE[0], "'=1+1"]
    assert table("2026-02-02/zones")["zone"].to_list() == list(HOSTILE)
    assert "partial decoupling" in (tmp_path / "out/incidents.html").read_text()


def test_a_correction_replaces_the_days_indicators(operator, coupling):
    query = "sql", "SELECT sum(value) AS n FROM indicators WHERE indicator = 'blocks'", "--store", operator.store.root
    for blocks in (3, 5):
        operator.run(day_with(SHORT_DAY, blocks), day=SHORT_DAY)
        assert coupling(*query).stdout == f"n\n{blocks}.0\n"


def test_growth_is_fitted_only_to_enough_history():
    days = [date(2024, 1, 1) + timedelta(7 * week) for week in range(60)]
    values = [100 * 1.2 ** (7 * week / 365.25) for week in range(60)]
    assert (yearly_growth(days, values), yearly_growth(days[:25], values[:25])) == (approx(0.2), None)


@pytest.mark.parametrize(
    ("seconds", "met"), [([10] * 97 + [1800] * 3, True), ([10] * 96 + [None] * 4, False), ([900], False), ([], None)]
)
def test_x_percent_must_be_under_y_and_the_mean_under_z(seconds, met):
    assert scalability(seconds, settings_for(Header(SHORT_DAY))).met is met


def test_seasons_and_weekends_are_not_taken_for_growth():
    days = [date(2025, 4, 2) + timedelta(3 * step) for step in range(130)]
    usual = [(2 + math.cos(day.toordinal() / 58.13)) * (0.7 if day.weekday() > 4 else 1) for day in days]
    grown = [value * 1.3 ** (3 * step / 365.25) for step, value in enumerate(usual)]
    assert (yearly_growth(days, usual), yearly_growth(days, grown)) == approx((0, 0.3), abs=0.02)
    assert yearly_growth(days[:100], usual[:100]) is None


def test_a_grown_session_is_valid_input_with_more_orders_and_the_same_volume():
    session = admit(demo_session(date(2025, 3, 3)))
    larger = grown(session, dict.fromkeys(("curve_steps", "blocks", "complex_orders", "ptdf_constraints"), 3))
    admit(Draft(larger.header, larger.tables))
    for name, least in (("curves", 2.7), ("blocks", 3), ("complex_steps", 3), ("flow_based", 3)):
        assert least <= larger[name].height / session[name].height <= 3
        assert name == "flow_based" or larger[name]["quantity"].sum() == approx(session[name]["quantity"].sum())
    sidc = random_continuous(1, set(ORDER_FEATURES)).session()
    busier = grown(sidc, {"submitted_orders": 2})
    assert (
        admit(Draft(sidc.header, {**busier.tables, "capacities": sidc["capacities"].drop_nulls("forward")}))["events"]
        .filter(action="add")
        .height
        == 2 * sidc["events"].filter(action="add").height
    )


def test_the_future_sets_are_solved_at_the_anticipated_usage(command, table):
    assert command("assess", "scalability", "--growth", "blocks=1", "--up-to", 2).exit_code == 0
    # From the middle of the recent set, 14 February 2026, to the middles of 2027 and 2029.
    near, distant = (4 * 2 ** (days / 365.25) for days in (503, 1234))
    assert table("scalability-SDAC/usage", indicator="blocks").select("near_future", "distant_future").row(0) == approx(
        (near, distant)
    )
    command("report")
    futures = table("monitoring/indicators", indicator="blocks").filter(pl.col("data_set").str.contains("future"))
    assert futures.select("mean", "days_present", "days_in_set").rows() == [
        (round(near), 1, 365),
        (round(distant), 1, 365),
    ]
    assert table("scalability/usage", indicator="blocks").select("usage_range", "within_range").row(0) == (
        round(2 * distant),
        True,
    )


def test_usage_beyond_its_range_raises_an_alert_and_is_cut_in_proportion(command, coupling, table, settings, tmp_path):
    command("assess", "scalability", "--growth", "blocks=-0.2", "--up-to", 1)
    assert "blocks, 4.0 a day, is beyond its range of 2.0" in command("report").stderr
    assert table("monitoring/usage_sharing").is_empty(), "no cut while x, y and z are met"
    settings("[[rule]]\nscalability_mean_s = 1e-9")
    command("report")
    assert table("monitoring/usage_sharing", indicator="blocks").select("nemo", "usage", "allowed").rows() == [
        ("X", 3, approx(1.35)),
        ("Y", 1, approx(0.45)),
    ]
    assert "threshold: SDAC 2026-03-31" in coupling("alerts", "--store", tmp_path / "store").stdout
    assert share_out(pl.DataFrame({"usage": [3.0]}), 5, 0.1)["reduction"].to_list() == [0]


def test_a_breached_threshold_fails_the_assessment_and_the_monthly_assets_check(command, settings, tmp_path):
    settings("[[rule]]\nscalability_mean_s = 1e-9")
    outcome = command("assess", "scalability", "--session", "SIDC")
    assert (outcome.exit_code, "NOT met in the near future set" in outcome.stdout) == (1, True)
    operator = Operator(tmp_path)
    job = build_definitions(operator.store, Inbox(operator.inbox)).resolve_job_def("monitoring")
    run = job.execute_in_process(partition_key="2026-04-01", instance=dg.DagsterInstance.ephemeral())
    made = run.asset_materializations_for_node("monthly_indicators")[-1]
    failed = [check.check_name for check in run.get_asset_check_evaluations() if not check.passed]
    assert (failed, operator.alerts().count("threshold")) == (["thresholds"], 2)
    assert made.metadata["monitoring report"].value == str(operator.store.root / "reports/2026-04/monitoring.html")


@pytest.mark.slow
def test_requests_for_change_are_ranked_and_assessed_before_and_after(command, table, tmp_path):
    text = (ROOT / "examples/requests/more-blocks.toml").read_text()
    requests = {
        "plain": text,
        "urgent": text.replace('"III"', '"II"'),
        "zone": text.replace('"products"', '"extension"'),
    }
    for name, content in requests.items():
        (tmp_path / f"{name}.toml").write_text(content)
    (tmp_path / "zone").mkdir()
    (tmp_path / "zone/zones.csv").write_text("zone\nNew\n")
    assert command("assess", "change", *(tmp_path / f"{name}.toml" for name in requests)).exit_code == 0
    assert table("plain/ranking")["request"].to_list() == ["urgent", "zone", "plain"]
    assert table("zone/trials", indicator="blocks")["value"].to_list() == [2, 62, 4, 64]
    assert table("zone/trials", indicator="zones")["value"].to_list() == [2, 3, 2, 3]
    assert table("SDAC 2027 H2 together/trials", indicator="blocks")["value"][1] == 182
    (tmp_path / "plain.toml").write_text(text.replace("risks", "risk"))
    outcome = command("assess", "change", tmp_path / "plain.toml")
    assert (outcome.exit_code, "risks is missing (Article 15(2)(j))" in outcome.stderr) == (2, True)


@pytest.mark.parametrize(
    ("session", "product", "usage"),
    [("SDAC", "blocks", (2, 0, 2, 0, 1, 2)), ("SIDC", "icebergs", (4, 4, 5, 4, 1, 1))],
)
def test_each_product_is_run_with_and_without(command, table, session, product, usage):
    assert command("assess", "products", "--session", session).exit_code == 0
    assert table(f"products-{session}/product_usage", product=product).row(0)[1:] == usage
    changed = table(f"products-{session}/trials", indicator="blocks" if session == "SDAC" else "trades")
    assert changed["value"].to_list() == ([2, 0] if session == "SDAC" else [2] * 4 + [1] * 4)


def test_a_candidate_is_compared_with_the_rolling_set(command, coupling, table, tmp_path):
    (tmp_path / "quick.toml").write_text("[[rule]]\ntime_limit_s = 5")
    assert "has no re-runs to compare" in command("assess", "candidate", tmp_path / "quick.toml").stdout
    coupling("assess", "reruns", "2026-02-02", "--store", tmp_path / "store")
    assert command("assess", "candidate", tmp_path / "quick.toml").exit_code == 0
    assert table("candidate-SDAC/against_the_rolling_set")["no_worse"].to_list() == [None, True, True, True]


MEASURE = """[[measure]]
name = "Fewer blocks"
reason = "Usage beyond its range"
announced = 2026-03-01
from = 2026-03-29
until = 2026-04-30
product = "blocks"
nemo = "X"
max_orders = 2
"""


def test_a_corrective_measure_is_enforced_within_its_dates_and_is_in_the_register(command, settings, table):
    settings(MEASURE)
    assert day_with(SHORT_DAY, 3).session() and day_with(SHORT_DAY - timedelta(1), 9).session()
    with pytest.raises(BadInput, match=r"row 4, .*'Fewer blocks' allows 2 of blocks, and this is number 3"):
        day_with(SHORT_DAY, 5).session()
    command("report")
    assert table("monitoring/corrective_measures").select("name", "status").rows() == [("Fewer blocks", "in force")]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("04-30", "11-29"), "eight months"),
        (("03-01", "03-23"), "seven days"),
        (('"blocks"', '"bricks"'), "product must be"),
        (("from", "form"), "form is not"),
    ],
)
def test_a_measure_that_the_regulation_does_not_allow_is_refused(settings, change, cause):
    settings(MEASURE.replace(*change))
    with pytest.raises(BadInput, match=cause):
        day_with(SHORT_DAY, 0).session()


@needs_shared
@pytest.mark.slow
def test_the_italian_days_are_in_the_recent_set_and_the_rest_are_missing(coupling, tmp_path):
    ran = coupling("run", "--inbox", SHARED / "data/gme", "--store", tmp_path, "--no-reports", "--workers", 1)
    report = coupling("report", "--as-of", "2025-05-15", "--store", tmp_path, "--out", tmp_path / "out")
    assert "Published 10 of 10 days." in ran.stdout
    assert (
        "recent set, 2025-02-01 to 2025-04-30, has 10 of its 89 days for SDAC; the rest are missing." in report.stdout
    )
