"""The site of reports, and the commands that look after a store."""

import os
import re
import shutil
import time
from datetime import UTC, date, datetime
from urllib.parse import unquote

import polars as pl
import pytest

import coupling as api
from market.incidents import Alert
from sql.alerts import Alerts
from sql.store import Store
from tests.builders.auctions import LONG_DAY, Market
from tests.builders.days import Operator

ODD, DAYS = '=<img src="x">', [date(2025, 10, 25), LONG_DAY, date(2025, 11, 1)]


def market(day, price=-10):
    """In the first hour the line is full. In the tenth, at peak, both zones pay 30."""
    made = Market("A", ODD, day=day).line("A", ODD, 5).sell("A", 90, price).sell(ODD, 90, 50).buy(ODD, 20, 90)
    return made.sell("A", 90, 30, 10).buy(ODD, 2, 90, 10)


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    operator = Operator(tmp_path_factory.mktemp("site"))
    operator.receive(market(DAYS[0]), market(DAYS[1]).sell("nowhere", 1, 1), market(DAYS[2]))
    api.run(inbox=operator.inbox, store=operator.store.root, fallback=True)
    return operator.store.root


@pytest.fixture
def store(published, tmp_path):
    return shutil.copytree(published, tmp_path / "store", ignore=shutil.ignore_patterns("dagster"))


def reachable(site):
    """Each page that links lead to from the index. A dead link, or one that leaves the site, fails."""
    seen, waiting = {}, [site / "index.html"]
    while waiting:
        if (page := waiting.pop().resolve()) not in seen:
            assert page.is_file() and site.resolve() in page.parents, page
            seen[page] = page.read_text() if page.suffix == ".html" else ""
            links = re.findall(r'<(?:a href|script src)="([^#"][^"]*)"', seen[page])
            waiting += [page.parent / unquote(link) for link in links]
    return {page.relative_to(site.resolve()).as_posix(): text for page, text in seen.items()}


def test_every_page_is_reached_from_the_index_and_keeps_names_as_text(store):
    change = {"name": ODD, "change": [{"table": "capacities", "add": {"forward": 5}}]}
    api.scenario(change, DAYS[0], out=store / "reports/scenarios/a #1", store=store)
    api.site(store, first_day=DAYS[0], last_day=DAYS[2])
    pages = reachable(store / "reports")
    expected = ["alerts", "ranges/2025-10", "ranges/2025-10-25_2025-11-01", "scenarios/a #1/scenario"]
    assert {f"{name}.html" for name in (*expected, *(f"days/{day}" for day in DAYS))} <= pages.keys()
    assert [name for name, text in pages.items() if "<img" in text or len(text) > 500_000] == []
    assert re.search(r"Previous: 2025-10-25.*Next: 2025-11-01", pages[f"days/{LONG_DAY}.html"])
    assert '<td class="degraded" title="degraded"><a href="days/2025-10-26.html">' in pages["index.html"]
    api.withdraw(LONG_DAY, store=store)
    pages = reachable(store / "reports")
    assert "Next: 2025-11-01" in pages[f"days/{DAYS[0]}.html"] and 'title="withdrawn">26<' in pages["index.html"]
    assert "on 2 stored days" in pages["ranges/2025-10-25_2025-11-01.html"]


def test_the_index_calls_only_the_demo_days_invented(store, tmp_path):
    assert "invented" not in (store / "reports/index.html").read_text()
    api.init(tmp_path / "inbox", day=date(2025, 11, 2))
    api.run(inbox=tmp_path / "inbox", store=store)
    index = (store / "reports/index.html").read_text()
    assert "invented demo data: 1 of 4" in index and "no real market" not in index


def test_a_days_and_a_ranges_figures_are_those_worked_out_by_hand(store, tmp_path):
    prices = api.sql(f"FROM prices WHERE delivery_day = '{DAYS[0]}' AND zone = 'A' ORDER BY period", store)["price"]
    day = pl.read_parquet(store / f"reports/days/{DAYS[0]}/zones.parquet").filter(zone="A")
    assert day["mean_eur_mwh", "peak_eur_mwh", "lowest_eur_mwh"].row(0) == pytest.approx(
        (prices.mean(), prices[8:20].mean(), -10)
    )
    page = api.report(tmp_path / "out", "2025-12-01", store, first_day=DAYS[0], last_day=DAYS[0]).pages[-1]
    assert "<script src" not in page.read_text()[:3000] + page.read_text()[-3000:] and page.stat().st_size > 1e6
    assert pl.read_parquet(tmp_path / "out/prices/zones.parquet")["zone", "negative_hours"].rows() == [
        (ODD, 0),
        ("A", 1),
    ]
    spread = pl.read_parquet(tmp_path / "out/prices/spreads.parquet").row(0)
    assert spread[:2] == (ODD, "A") and spread[2:] == pytest.approx((-60 / 24, 60 / 24, 60, 100 * 23 / 24))


def test_prices_and_flows_come_with_their_times_and_go_to_files_as_text(store, coupling, tmp_path):
    query = "SELECT start, local_start, zone, price FROM prices_by_time "
    query += f"WHERE delivery_day = '{LONG_DAY}' AND period IN (3, 4) ORDER BY zone, 1"
    assert api.sql(query, store)["start", "local_start"].rows()[:2] == [
        (datetime(2025, 10, 26, hour, tzinfo=UTC), datetime(2025, 10, 26, 2)) for hour in (0, 1)
    ]
    assert api.sql("SELECT count(start) AS n FROM flows_by_time", store).item() == 73
    for suffix, read, name in (
        (".csv", pl.read_csv, f"'{ODD}"),
        (".parquet", pl.read_parquet, ODD),
        (".xlsx", pl.read_excel, ODD),
    ):
        assert coupling("sql", query, "--store", store, "--out", tmp_path / f"a{suffix}").exit_code == 0
        assert read(tmp_path / f"a{suffix}")["zone"].to_list() == [name, name, "A", "A"]
    assert coupling("sql", query, "--store", store, "--out", tmp_path / "a.txt").exit_code == 2


def test_status_names_what_is_degraded_damaged_and_late(store, coupling):
    next(store.glob(f"sessions/{DAYS[0]}/SDAC/result/*/prices.parquet")).write_bytes(b"torn")
    Alerts(Store(store)).raise_once(Alert("deadline", date(2025, 11, 2), "SDAC", "It is overdue."))
    assert api.status(store).sessions["state"].to_list() == ["damaged", "degraded", "published", "late"]
    said = coupling("status", "--store", store).stdout
    assert "prices.parquet has been altered" in said and "deadline: SDAC 2025-11-02. It is overdue." in said


def test_prune_shows_first_and_keeps_all_that_a_revision_needs(store, coupling):
    own = Store(store)
    staged = [own.path(own.freeze(market(DAYS[0], price).session())) for price in (1, 2, 3)]
    for path in set(store.glob("sessions/*/*/*/*")) - {staged[1]}:
        os.utime(path, (time.time() - 9 * 86400,) * 2)
    assert "Nothing was removed" in coupling("prune", "--store", store).stdout and staged[0].exists()
    assert "Freed" in coupling("prune", "--store", store, "--yes").stdout
    assert [path.exists() for path in staged] == [False, True, True], "the young one stays, and so does the latest"
    assert (
        not list(store.glob("reports/days/*"))
        and api.check(store) == []
        and not api.replay(DAYS[0], store=store)[0].differences
    )
    assert f"days/{DAYS[0]}.html" not in reachable(store / "reports")
    api.site(store)
    assert f"days/{DAYS[0]}.html" in reachable(store / "reports")


def test_init_writes_an_inbox_that_runs_without_an_alert(coupling, operator):
    assert coupling("init", operator.inbox, "--day", LONG_DAY).exit_code == 0
    assert (operator.run(day=LONG_DAY).published, operator.alerts()) == (["SDAC"], [])
    assert operator.prices(12) == {"North": 45, "South": 120}
    assert coupling("init", operator.inbox, "--day", LONG_DAY).exit_code == 2
