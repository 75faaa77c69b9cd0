"""Scenarios, signed comparisons and price moves, each against the day edited by hand and cleared."""

from datetime import date

import polars as pl
import pytest
from pytest import approx

import coupling
from formats.scenario_files import scenario_of
from market.differences import surplus_in_words
from market.scenarios import changed
from tests.builders.auctions import NORMAL_DAY, Market
from tests.builders.days import Operator

NEXT_DAY, ODD = date(2026, 1, 16), '<b>"=C"'


def market(day=NORMAL_DAY, cable=10, wind=0, demand=63, block=25, names=("A", "B", ODD)):
    """A is cheap, B dearer and the third dearest. Each offers 100 MW in five steps."""
    made = Market(*dict.fromkeys(names), day=day)
    for (one, other), name, capacity in zip((names[:2], names[1:]), ("AB", "BC"), (cable, 5), strict=True):
        if one != other and capacity is not None:
            made.line(one, other, capacity, 10, name=name)
    for number, zone in enumerate(names):
        for step in range(5):
            made.sell(zone, 20, 10 + 31 * number + 7 * step)
        made.buy(zone, demand - 7 if number == 1 else 53, 500)
    return made.block("K", names[1], "sell", 8, block).sell(names[1], wind, 0)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    operator = Operator(tmp_path_factory.mktemp("scenarios"))
    for day in (NORMAL_DAY, NEXT_DAY):
        assert not operator.run(market(day), day=day).problems
    return operator.store.root


def stored_files(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("change", "by_hand"),
    [
        ({"table": "capacities", "where": {"line": "AB"}, "add": {"forward": 30}}, {"cable": 40}),
        (
            {"table": "capacities", "where": {"line": ["AB"], "period": [1, 2]}, "scale": {"forward": 2.5}},
            {"cable": 25},
        ),
        ({"table": "curves", "where": {"zone": "B", "side": "buy"}, "set": {"quantity": 13}}, {"demand": 20}),
        ({"table": "blocks", "set": {"price": 400}}, {"block": 400}),
        ({"table": "lines", "where": {"line": "AB"}, "drop": True}, {"cable": None}),
        ({"table": "curves", "append": "wind.csv"}, {"wind": 30}),
        ({"merge": ["A", "B"]}, {"names": ("A", "A", ODD)}),
        ({"merge": ["B", "A", ODD]}, {"names": ("B", "B", "B")}),
    ],
)
def test_each_kind_of_change_gives_the_prices_of_the_day_edited_by_hand(store, tmp_path, monkeypatch, change, by_hand):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wind.csv").write_text("zone;period;side;price;quantity\nB;1;sell;0;30\n")
    made = coupling.scenario({"change": [change]}, NORMAL_DAY, out="out", store=store)
    before, after = market().clear(), market(**by_hand).clear()
    rows = pl.read_csv("out/prices.csv").filter(period=1).sort("zone")
    names = dict(zip(("A", "B", ODD), by_hand.get("names", ("A", "B", ODD)), strict=True))
    assert rows["base"].to_list() == approx([before.price(zone) for zone in rows["zone"]])
    assert rows["scenario"].to_list() == approx([after.price(names[zone]) for zone in rows["zone"]])
    gain = after.summary.surplus - before.summary.surplus
    assert gain != 0 and rows["hypothetical"].all()
    assert [made["totals"]["change"].sum(), made["surplus"].filter(share="surplus")["change"].sum()] == approx(
        [gain] * 2
    )


def test_the_command_sweeps_in_parallel_resumes_and_leaves_the_store_alone(store, coupling, tmp_path):
    before, file = stored_files(store), tmp_path / "cable.toml"
    file.write_text(
        'name = "<i>Cable"\n[[change]]\ntable = "capacities"\nadd = { forward = [0, 30], backward = [0, 30] }'
    )
    words = "scenario", file, NORMAL_DAY, "2026-01-17", "--out", tmp_path / "out", "--store", store
    first = coupling(*words, "--workers", 2)
    assert first.exit_code == 0 and "[4/4]" in first.stderr and "not stored, such as 2026-01-17" in first.stderr
    changes = pl.read_csv(tmp_path / "out/totals.csv").filter(delivery_day=str(NEXT_DAY))["value", "change"].rows()
    assert changes[0] == (0, 0) and changes[1][1] > 0
    page = (tmp_path / "out/scenario.html").read_text()
    assert "Hypothetical" in page and "The sweep" in page and "<i>Cable" not in page and ODD not in page
    file.write_text(file.read_text().replace("30", "30, 50"))
    assert "4 of 6 are kept" in coupling(*words, "--workers", 1).stderr
    assert stored_files(store) == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            {"table": "capacities", "where": {"line": ["AB", "BA"]}, "add": {"forward": 1}},
            "no row of capacities has line = 'BA'",
        ),
        ({"table": "curves", "where": {"period": 9}, "drop": True}, "matches no row"),
        ({"table": "lines", "add": {"ramp_up": 5}}, "ramp_up is empty in every row"),
        ({"table": "capacities", "add": {"foward": 1}}, "'foward' is not one of"),
        ({"table": "curves", "scale": {"zone": 2}}, "zone is text"),
        ({"table": "curves", "add": {"price": [1, 2], "quantity": [3]}}, "only one list"),
        ({"table": "curves", "add": {"price": 1}, "drop": True}, "exactly one of"),
        ({"table": "curves", "append": "bad.csv"}, "bad.csv, row 2, column zone: unknown zone 'Q'"),
        ({"merge": ["A", "Q"]}, "no zone 'Q'"),
    ],
)
def test_a_change_that_matches_nothing_or_breaks_a_contract_is_an_error(store, tmp_path, monkeypatch, change, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.csv").write_text("zone,period,side,price,quantity\nA,1,sell,0,3\nQ,1,sell,0,3\n")
    with pytest.raises(coupling.BadInput, match=cause):
        coupling.scenario({"change": [change]}, NORMAL_DAY, NEXT_DAY, out="out", store=store)


def test_zones_of_a_region_merge_only_with_one_ptdf_or_all_together(tmp_path):
    meshed = Market().zone("F", region="R").zone("G", region="R").zone("H", region="R").element("N", 1, F=0.5, G=0.2)
    session = meshed.sell("F", 9, 10).buy("H", 9, 50).session()

    def prices(*changes):
        draft = changed(session, scenario_of({"change": list(changes)}, "s", tmp_path)).draft
        return draft.tables["zones"]["zone", "region"].rows(), draft.tables.get("flow_based")

    with pytest.raises(coupling.BadInput, match="their PTDFs in R differ"):
        prices({"merge": ["G", "F"]})
    zones, elements = prices({"table": "flow_based", "set": {"ptdf_F": 0.2}}, {"merge": ["G", "F"]})
    assert (zones, set(elements["ptdf_G"]), "ptdf_F" in elements) == ([("G", "R"), ("H", "R")], {0.2}, False)
    assert prices({"merge": ["F", "G", "H"]}) == ([("F", None)], None)


@pytest.mark.parametrize(
    ("change", "words"), [(30, "within the solutions' gaps"), (500, "between +450.00 and +520.00")]
)
def test_a_difference_is_held_against_the_solutions_gaps(change, words):
    assert words in surplus_in_words(pl.DataFrame({"change": change, "base_gap": 50.0, "scenario_gap": 20.0}))


def test_two_results_are_compared_with_signs(coupling, tmp_path):
    for name, made in (("base", market()), ("other", market(block=400))):
        coupling("clear", made.write(tmp_path / f"{name}-in"), "--out", tmp_path / name)
    loss = market().clear().summary.surplus - market(block=400).clear().summary.surplus
    assert (
        f"The surplus changes by {-loss:+,.2f} EUR."
        in coupling("compare", tmp_path / "other", tmp_path / "base").stdout
    )
    assert pl.read_csv(tmp_path / "other/comparison/blocks_changes.csv")["order", "change"].rows() == [("K", -1)]
    assert "Who gains and who loses" in (tmp_path / "other/comparison.html").read_text()


def test_a_stored_price_is_explained_with_its_moves_and_the_worth_of_each_limit(store, coupling):
    said = coupling("explain", NORMAL_DAY, "--store", store, "--zone", "B", "--period", 1).stdout
    now = market().clear()
    for words, edited in (("more", market().buy("B", 100, 4000)), ("less", market().sell("B", 100, -500))):
        price = edited.clear().price("B")
        assert f"  100 MW {words}: {price - now.price('B'):+,.2f}, to {price:,.2f} EUR/MWh" in said
    worth = market(cable=11).clear().summary.surplus - now.summary.surplus
    assert f"line AB from A to B, its capacity: {worth:.2f} EUR an hour" in said and "MW of it can be matched" in said
    assert coupling("explain", NORMAL_DAY, "--session", "IDA1", "--store", store, "--block", "K").exit_code == 2
