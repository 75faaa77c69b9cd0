import json
import signal
import subprocess
import sys
from dataclasses import replace
from datetime import timedelta

import highspy
import polars as pl
import pytest
from pytest import approx

from tests.builders.auctions import NORMAL_DAY, Market
from tests.builders.markets import knapsack, plausible, region
from tests.conftest import ROOT


def paradox():
    market = Market("A").sell("A", 50, 30).sell("A", 40, 40).buy("A", 50, 130)
    return market.block("S", "A", "sell", 200, 60).block("B", "A", "buy", 200, 90)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("solver", ["production", "reference"])
def test_clear_writes_a_result_that_verify_accepts(coupling, tmp_path, solver):
    session, out = paradox().write(tmp_path / "in"), tmp_path / "out"
    cleared = coupling("clear", session, "--out", out, "--solver", solver)
    assert (cleared.exit_code, "5,000.00 EUR, optimal" in cleared.stdout) == (0, True)
    assert json.loads((out / "summary.json").read_text())["surplus"] == approx(5000)
    assert (out / "prices.csv").read_text().splitlines()[:2] == [
        "zone,period,price,price_rounded,price_unclipped",
        "A,1,35.0,35.0,35.0",
    ]
    verified = coupling("verify", session, out)
    assert (verified.exit_code, verified.stdout) == (0, "Valid, surplus 5,000.00 EUR\n")


def test_verify_tells_a_broken_result_from_an_unreadable_one(coupling, tmp_path):
    session, out = paradox().write(tmp_path / "in"), tmp_path / "out"
    coupling("clear", session, "--out", out)
    pl.read_csv(out / "prices.csv").select("zone", "period", price=45).write_csv(out / "prices.csv")
    broken = coupling("verify", session, out)
    assert (broken.exit_code, broken.stdout.splitlines()[0]) == (1, "BROKEN curve order rejected in the money: row 2")
    (out / "summary.json").write_text("{")
    assert coupling("verify", session, out).exit_code == 2


def test_an_infeasible_session_exits_with_1(coupling, tmp_path):
    session = Market("A").add("fixed_exchanges", zone="A", period=1, export=5).write(tmp_path / "inbox/2026-01-15")
    for command in (
        ("clear", session, "--out", tmp_path / "out"),
        ("run", "--inbox", session.parent, "--store", tmp_path / "store"),
    ):
        outcome = coupling(*command)
        assert (outcome.exit_code, "the balance of zone 'A' in period 1" in outcome.stderr) == (1, True)


def test_run_publishes_demo_days_marked_as_such_and_sql_reads_them(coupling, tmp_path):
    ran = coupling("run", "2024-02-28", "2024-02-29", "--store", tmp_path, "--workers", 1)
    assert (ran.exit_code, ran.stdout.count("demo data, invented"), "Published 2 of 2 days." in ran.stdout) == (
        0,
        2,
        True,
    )
    rows = coupling(
        "sql",
        "SELECT delivery_day, demo, count(*) AS n FROM prices WHERE session = 'SDAC' GROUP BY ALL ORDER BY 1",
        "--store",
        tmp_path,
    )
    assert rows.stdout == "delivery_day,demo,n\n2024-02-28,true,144\n2024-02-29,true,144\n"
    assert (
        json.loads((tmp_path / "sessions/2024-02-29/SDAC/revision/0001/public/summary.json").read_text())["demo"]
        is True
    )


def test_bad_input_gets_one_report_and_leaves_the_history_as_it_was(coupling, tmp_path):
    session, store = plausible().write(tmp_path / "inbox/2026-01-15/SDAC"), tmp_path / "store"
    command = "run", "--inbox", tmp_path / "inbox", "--store", store
    assert "Results" in coupling(*command).stdout
    before = contents(store / "sessions")
    plausible().sell("Q", 1, 1).buy("A", "lots", 1, 25).line("B", "A").write(session)
    outcome = coupling(*command)
    assert (outcome.exit_code, contents(store / "sessions") == before) == (2, True)
    assert outcome.stderr.splitlines() == [
        "SDAC 2026-01-15: The input has 4 faults:",
        "  curves.csv, row 73, column zone: unknown zone 'Q'",
        "  curves.csv, row 74, column quantity: 'lots' is not a number",
        "  curves.csv, row 74, column period: period 25 is outside the day, which has 24 of 60 minutes",
        "  lines.csv, row 2, column line: missing capacity: capacities has no row for line 'BA' in periods 1-24",
    ]


@pytest.mark.slow
def test_a_missing_day_does_not_stop_the_others(coupling, tmp_path):
    plausible().write(tmp_path / "inbox/2026-01-15")
    outcome = coupling("run", "2026-01-14", "2026-01-15", "--inbox", tmp_path / "inbox", "--store", tmp_path / "store")
    assert (outcome.exit_code, "Published 1 of 2 days. Not published: 2026-01-14." in outcome.stdout) == (2, True)


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "2026-02-30"),
        ("run", "2026-02-02", "2026-02-01"),
        ("run", "0001-01-01"),
        ("run", "--inbox", "."),
        ("clear", "nowhere", "--out", "x"),
        ("clear", ".", "--out", "x"),
        ("sql", "SELEC"),
        ("sql", "FROM nothing"),
    ],
)
def test_bad_usage_exits_with_2(coupling, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    outcome = coupling(*arguments)
    assert (outcome.exit_code, outcome.stdout, list(tmp_path.iterdir())) == (2, "", [])


@pytest.mark.parametrize(
    ("suffix", "options", "optimum"), [("lp", (), 5000), ("mps", (), 5000), ("lp", ("--relaxed",), 11000)]
)
def test_the_exported_model_has_the_auctions_optimum(coupling, tmp_path, suffix, options, optimum):
    path, solver = tmp_path / f"model.{suffix}", highspy.Highs()
    assert coupling("export", paradox().write(tmp_path / "in"), "--out", path, *options).exit_code == 0
    solver.silent()
    solver.readModel(str(path))
    solver.run()
    assert solver.getObjectiveValue() == approx(optimum)


def linked():
    market = (
        Market("A").buy("A", 1000, 50).block("P", "A", "sell", 10, 90).block("C", "A", "sell", 10, 40, parent_id="P")
    )
    market.block("one", "A", "sell", 10, 10, exclusive_group="G").block("two", "A", "sell", 10, 20, exclusive_group="G")
    return market.block("F", "A", "buy", {None: 5}, 5).complex(
        "M", "A", "sell", "mic", [(1, 10, 5)], fixed_term=400, variable_term=20
    )


@pytest.mark.parametrize(
    ("market", "question", "expected"),
    [
        (
            plausible,
            ("--zone", "B", "--period", 2),
            [
                "curves row 5 in B sells 30.0 of 100.0 MW at 50.00",
                "AB: 30.0 MW from A (10.00) to B (50.00), at its capacity",
            ],
        ),
        (region, ("--zone", "C", "--period", 1), ["curves row 2 in B sells 225.0", "N: 60.0 MW, shadow price 75.00"]),
        (paradox, ("--zone", "A", "--period", 1), ["its curves allow 30.00 to 40.00. The price is the mid-point."]),
        (paradox, ("--block", "S"), ["25.00 EUR/MWh out of the money"]),
        (paradox, ("--block", "B"), ["55.00 EUR/MWh in the money", "paradoxically rejected", "proved"]),
        (linked, ("--block", "C"), ["Its parent 'P' is rejected"]),
        (linked, ("--block", "two"), ["Its exclusive group 'G' is taken by 'one'"]),
        (linked, ("--block", "F"), ["in period 1, its best, is 50.00"]),
        (linked, ("--order", "M"), ["earn 300.00 EUR beyond its variable term, against a fixed term of 400.00"]),
    ],
)
def test_explain(coupling, tmp_path, market, question, expected):
    session, out = market().write(tmp_path / "in"), tmp_path / "out"
    coupling("clear", session, "--out", out)
    told = coupling("explain", session, out, *question).stdout
    assert [phrase for phrase in expected if phrase not in told] == [], told
    assert coupling("explain", session, out, "--block", "unknown").exit_code == 2


def signalled(number, *arguments):
    """The process signals itself at its first report of a solution, so that nothing depends on timing."""
    script = f"""
import contextlib, os
from coupling.cli import main as cli
from coupling.cli import console
sent = []
def watcher(now):
    if now.solutions and not sent:
        sent.append(os.kill(os.getpid(), {number.value}))
console.progress = lambda _: contextlib.nullcontext(watcher)
cli.main()
"""
    return subprocess.run([sys.executable, "-c", script, *arguments], cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.many
def test_a_signal_in_run_publishes_the_best_result_and_starts_nothing_more(operator, number):
    later = knapsack()
    later.header = replace(later.header, delivery_day=NORMAL_DAY + timedelta(days=1))
    operator.receive(knapsack(), later)
    run = signalled(number, "run", "--inbox", operator.inbox, "--store", operator.store.root, "--workers", "1")
    assert run.returncode == 1
    assert f"{later.header.delivery_day}: It was not run" in run.stderr
    result = operator.store.load_result(operator.store.published(NORMAL_DAY, "SDAC", "result"))
    assert result.summary.stopped_by == "interrupt"
    assert not operator.store.current(later.header.delivery_day, "SDAC")


def test_ctrl_c_keeps_the_best_result(tmp_path):
    run = signalled(signal.SIGINT, "clear", knapsack().write(tmp_path / "in"), "--out", tmp_path / "out")
    assert run.returncode == 0
    assert json.loads((tmp_path / "out/summary.json").read_text())["stopped_by"] == "interrupt"
