import hashlib
import json
import shutil
import stat
from datetime import timedelta

import polars as pl
import pytest

from formats.publication import folder_name
from market.timetable import moment
from operation.post_coupling import write_closed_periods
from pipelines.backfill import run_days
from sql.bundles import StoreError
from sql.store import Store
from tests.builders.auctions import NORMAL_DAY, Market
from tests.builders.continuous import ContinuousMarket
from tests.builders.markets import knapsack, three


def text_of(folder):
    return "".join(path.read_text() for path in folder.rglob("*") if path.is_file())


def test_each_audience_gets_its_own_folder_with_a_manifest_and_no_order_of_another(operator):
    market = three().sell("A", 1, 77.77, order_id="of-x", hub="X").block("of-y", "B", "buy", 1, 3.33, hub="../Y")
    sidc = ContinuousMarket().sell("A", 2, 41.41, hub="X").buy("B", 1, 55.55, hub="../Y")
    operator.run(market, sidc)
    sdac, sidc = (operator.store.folder(NORMAL_DAY, name) / "revision/0001" for name in ("SDAC", "SIDC"))
    audiences = {"public": "public", "tso": "tso", "x": "nemo/X", "y": f"nemo/{folder_name('../Y')}"}
    assert {
        name: ("of-x" in text_of(sdac / path), "of-y" in text_of(sdac / path)) for name, path in audiences.items()
    } == {
        "public": (False, False),
        "tso": (False, False),
        "x": (True, False),
        "y": (False, True),
    }
    assert pl.read_csv(sidc / audiences["y"] / "trades.csv").select("order_id", "side", "price").rows() == [
        (2, "buy", 41.41)
    ]
    assert sorted(path.name for path in (sidc / "public").iterdir() if "price" in path.name) == ["contract_prices.csv"]
    for path in audiences.values():
        files = json.loads((sdac / path / "manifest.json").read_text())["files"]
        assert files == {
            str(f.relative_to(sdac / path)): hashlib.sha256(f.read_bytes()).hexdigest()
            for f in (sdac / path).rglob("*.*")
            if f.name != "manifest.json"
        }


def test_a_correction_is_a_new_revision_and_the_old_one_stays_readable(operator, coupling):
    folder = operator.receive(three())
    operator.run()
    frozen = operator.store.current(NORMAL_DAY, "SDAC")["intake"]["files"]
    assert frozen["curves.csv"] == hashlib.sha256((folder / "curves.csv").read_bytes()).hexdigest()
    assert operator.run().unchanged == ["SDAC"]
    assert operator.run(three().sell("A", 500, 1)).published == ["SDAC"]
    query = "sql", "SELECT price FROM prices WHERE zone = 'A' AND period = 1", "--store", operator.store.root
    assert (coupling(*query).stdout, coupling(*query, "--revision", 1).stdout) == ("price\n1.0\n", "price\n10.0\n")
    assert coupling("replay", NORMAL_DAY, "--revision", 1, "--store", operator.store.root).exit_code == 0
    assert operator.run(force=True).published == ["SDAC"]


def test_replay_repeats_a_search_that_was_cut_short_and_a_continuous_session(operator, coupling):
    operator.run(knapsack(), ContinuousMarket().sell("A", 2, 41).buy("A", 1, 55), solution_limit=1)
    assert operator.rows("SELECT stopped_by FROM summary WHERE session = 'SDAC'") == [("solution limit",)]
    outcome = coupling("replay", NORMAL_DAY, "--store", operator.store.root)
    assert (outcome.exit_code, outcome.stdout.count("reproduced exactly")) == (0, 2)
    assert coupling("replay", NORMAL_DAY, "--session", "IDA1", "--store", operator.store.root).exit_code == 2


def test_replay_notices_every_altered_file_and_lists_differences(operator, coupling, monkeypatch):
    operator.run(three())
    home, command = operator.store.folder(NORMAL_DAY, "SDAC"), ("replay", NORMAL_DAY, "--store", operator.store.root)
    for pattern in (
        "input/*/curves.parquet",
        "result/*/manifest.json",
        "revision/*/public/prices.csv",
        "revision/*/manifest.json",
    ):
        (path,) = home.glob(pattern)
        content = path.read_bytes()
        path.write_bytes(content + b" ")
        outcome = coupling(*command)
        assert (outcome.exit_code, f"{path} has been altered" in outcome.stdout) == (1, True)
        path.write_bytes(content)
    monkeypatch.setattr("operation.solving.solve_again", lambda *_: three(capacity=5).clear().result)
    assert "prices: 2 rows differ, such as ('B', 1, 10.0" in coupling(*command).stdout


@pytest.mark.slow
def test_a_parallel_backfill_resumes_and_is_not_stopped_by_a_bad_day(operator):
    days = [NORMAL_DAY + timedelta(n) for n in range(4)]
    operator.receive(*(three(day) for day in days), three(days[1]).sell("Q", 1, 1))

    def outcomes(workers):
        found = sorted(run_days(operator.intake(), days, workers), key=lambda outcome: outcome.day)
        return ["bad" if each.bad_input else "new" if each.published else "same" for each in found]

    assert outcomes(2) == ["new", "bad", "new", "new"]
    operator.receive(three(days[1]))
    assert outcomes(2) == ["same", "new", "same", "same"]


def test_a_ramp_starts_from_the_stored_day_before_and_says_so(operator):
    before = (
        Market("A", "B", day=NORMAL_DAY - timedelta(1)).line("A", "B", 100).sell("A", 99, 1, 24).buy("B", 20, 90, 24)
    )
    operator.run(before, day=before.header.delivery_day)
    operator.run(three(ramp_up=5))
    today = f"delivery_day = '{NORMAL_DAY}' AND line = 'AB'"
    assert operator.rows(f"SELECT flow FROM flows WHERE period = 1 AND {today}") == [(25,)]
    assert operator.rows(f"SELECT initial_flow, initial_from FROM lines WHERE {today}") == [
        (20, "SDAC 2026-01-14, revision 1")
    ]
    assert any("period 1 is free" in warning for warning in operator.run(three(capacity=0, ramp_down=5)).warnings)


def test_a_day_unlike_the_recent_ones_is_published_with_an_alert(operator, monkeypatch, tmp_path):
    (tmp_path / "own.toml").write_text("[[rule]]\nhistory_least_days = 2")
    monkeypatch.setenv("COUPLING_SETTINGS", str(tmp_path / "own.toml"))
    days = [NORMAL_DAY + timedelta(n) for n in range(4)]
    operator.receive(*(three(day) for day in days), three(days[3]).sell("B", 100_000, 60))
    assert all(outcome.published for outcome in run_days(operator.intake(), days, 1))
    ((day, message),) = operator.rows("SELECT delivery_day, message FROM alerts WHERE kind = 'implausible'")
    assert (day, "supply in zone B (4,171, after 4 to 4)" in message) == (days[3], True)


def test_live_post_coupling_writes_each_period_once_after_its_gate_closure(operator):
    operator.receive(ContinuousMarket("A", "B").line("A", "B", 9).sell("A", 5, 40, 2).buy("B", 5, 50, 2))
    intake = operator.intake(live=True)
    assert [
        write_closed_periods(intake, NORMAL_DAY, moment(NORMAL_DAY, time))
        for time in ("D-1 22:59", "D-1 23:15", "D-1 23:31")
    ] == [[], [1, 2], [3]]
    flows = pl.read_csv(operator.store.folder(NORMAL_DAY, "SIDC") / "post_coupling/002/flows.csv")
    assert (flows.select("period", "flow").rows(), operator.alerts()) == ([(2, 5)], ["deadline"] * 2)


def test_the_store_is_private_and_refuses_a_newer_format(tmp_path):
    (tmp_path / "store").mkdir(mode=0o755)
    Store(tmp_path / "store").create()
    assert stat.S_IMODE((tmp_path / "store").stat().st_mode) == 0o700
    (tmp_path / "store/store.json").write_text('{"format": 99}')
    with pytest.raises(StoreError, match="upgrade market-coupling"):
        Store(tmp_path / "store")


def test_a_copy_of_the_store_is_a_backup(operator, coupling, tmp_path):
    operator.run(three())
    shutil.copytree(operator.store.root, tmp_path / "copy", ignore=shutil.ignore_patterns("dagster", "locks"))
    shutil.rmtree(operator.store.root)
    assert coupling("replay", NORMAL_DAY, "--store", tmp_path / "copy").exit_code == 0
    assert "unchanged" in coupling("run", "--inbox", operator.inbox, "--store", tmp_path / "copy").stdout
