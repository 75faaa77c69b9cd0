"""Damage stays in its day, and what depends on a change is run again or named."""

import warnings
from datetime import timedelta

import pytest

import coupling as api
from tests.builders.auctions import NORMAL_DAY, Market
from tests.builders.days import auction
from tests.builders.markets import three

NEXT_DAY = NORMAL_DAY + timedelta(1)


def run(operator, *days, **options):
    return api.run(*days, inbox=operator.inbox, store=operator.store.root, reports=False, **options)


def cut(operator, pattern):
    (path,) = operator.store.folder(NORMAL_DAY, "SDAC").glob(pattern)
    path.write_bytes(path.read_bytes()[:40])


def open_alerts(operator):
    return api.alerts(operator.store.root, only_open=True).select("kind", "delivery_day").unique().rows()


@pytest.mark.parametrize("pattern", ["result/*/prices.parquet", "input/*/zones.parquet", "current.json"])
@pytest.mark.many
def test_damage_stops_no_other_day_and_a_run_repairs_it(operator, coupling, pattern):
    operator.run(three(ramp_up=500))
    cut(operator, pattern)
    assert operator.run(three(NEXT_DAY, ramp_up=500), day=NEXT_DAY).published == ["SDAC"]
    query = "SELECT DISTINCT delivery_day FROM prices JOIN zones USING (delivery_day, zone)"
    answer = coupling("sql", query, "--store", operator.store.root)
    assert (answer.stdout, "is damaged" in answer.stderr) == (f"delivery_day\n{NEXT_DAY}\n", True)
    assert ("damage", NORMAL_DAY) in open_alerts(operator)
    assert coupling("check", "--store", operator.store.root).exit_code == 1
    run(operator)
    assert coupling("check", "--store", operator.store.root).exit_code == 0
    assert (api.sql(query, operator.store.root).height, open_alerts(operator)) == (2, [])


@pytest.mark.parametrize(
    ("pattern", "mended"),
    [
        ("current.json", True),
        ("result/*/flows.parquet", True),
        ("revision/*/public/prices.csv", True),
        ("input/*/curves.parquet", False),
    ],
)
@pytest.mark.many
def test_repair_mends_all_but_a_lost_input(operator, pattern, mended):
    operator.run(three())
    cut(operator, pattern)
    assert {each.repaired for each in api.check(operator.store.root, repair=True)} == {mended}
    assert (not api.check(operator.store.root), operator.prices()) == (mended, dict.fromkeys("ABC", 10))


def ramping(day, megawatts, period):
    market = Market("A", "B", day=day).line("A", "B", 100, ramp_up=15)
    for each in period:
        market.sell("A", megawatts, 10, each).buy("B", 500, 90, each)
    return market


def first_flow(operator):
    return operator.rows(f"SELECT flow FROM flows WHERE period = 1 AND delivery_day = '{NEXT_DAY}'")


def test_a_day_that_ran_before_the_one_it_ramps_from_is_stale_until_it_runs_again(operator):
    operator.receive(ramping(NORMAL_DAY, 20, range(1, 25)), ramping(NEXT_DAY, 90, [1]))
    run(operator, NEXT_DAY)
    with pytest.warns(api.InputWarning, match="SDAC 2026-01-16 is stale"):
        run(operator, NORMAL_DAY)
    assert (first_flow(operator), open_alerts(operator)) == ([(90,)], [("stale", NEXT_DAY)])
    run(operator)
    assert (first_flow(operator), open_alerts(operator)) == ([(35,)], [])


def test_a_correction_carries_on_into_the_next_day_of_the_same_run(operator):
    operator.receive(ramping(NORMAL_DAY, 20, range(1, 25)), ramping(NEXT_DAY, 90, [1]))
    run(operator)
    operator.receive(auction("IDA1").sell("A", 10, 10, 24).buy("B", 10, 90, 24))
    assert [outcome.published for outcome in run(operator)] == [["IDA1"], ["SDAC"]]
    assert first_flow(operator) == [(45,)]


def test_a_withdrawn_day_leaves_the_views_and_stays_for_audit(operator, coupling):
    operator.run(three(), auction("IDA1").sell("A", 10, 10).buy("B", 10, 90))
    place = "--store", operator.store.root
    assert "IDA1 2026-01-15 is stale" in coupling("withdraw", NORMAL_DAY, "--session", "SDAC", *place).stderr
    assert [coupling("withdraw", NORMAL_DAY, *place).exit_code for _ in range(2)] == [0, 2]
    assert (operator.rows("FROM summary"), open_alerts(operator)) == ([], [])
    assert coupling("replay", NORMAL_DAY, *place).stdout.count("reproduced exactly") == 2
    operator.run()
    assert operator.rows("SELECT revision FROM summary") == [(2,), (2,)]


@pytest.mark.parametrize("name", ["2026-02-30", "16.01.2026", "20260116"])
@pytest.mark.many
def test_a_misnamed_folder_is_named_until_it_is_put_right(operator, name):
    operator.receive(three(), three(NEXT_DAY))
    (operator.inbox / str(NEXT_DAY)).rename(operator.inbox / name)
    with pytest.warns(api.InputWarning, match=name):
        assert [outcome.day for outcome in run(operator)] == [NORMAL_DAY]
    assert open_alerts(operator) == [("inbox", NEXT_DAY)]
    (operator.inbox / name).rename(operator.inbox / str(NEXT_DAY))
    with warnings.catch_warnings(action="error", category=api.InputWarning):
        run(operator)
    assert open_alerts(operator) == []


def test_a_mistyped_store_is_refused(tmp_path):
    for function in (api.alerts, api.check):
        with pytest.raises(api.BadArgument, match="no store at"):
            function(tmp_path / "typo")
