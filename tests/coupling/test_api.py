import inspect
import subprocess
import sys
from datetime import date

import pandas as pd
import polars as pl
import pytest

import coupling as api
from coupling.cli.main import main
from tests.builders.auctions import NORMAL_DAY, Market
from tests.builders.continuous import ContinuousMarket
from tests.builders.markets import three

ZONES = {"zone": ["A"]}
CURVES = {"zone": ["A", "A"], "period": [1, 1], "side": ["sell", "buy"], "price": [20.5, 60], "quantity": [100, 40]}


def test_importing_it_loads_no_large_library():
    program = "import coupling, sys; print(*{'polars', 'numpy', 'dagster', 'click'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""


def test_every_command_is_a_function_and_every_public_name_has_a_docstring():
    assert {name.replace("import", "import_files") for name in main.commands} <= set(api.__all__)
    assert sorted(name for names in api._HOMES.values() for name in names) == sorted(api.__all__)
    things = [getattr(api, name) for name in api.__all__]
    assert not any(map(inspect.ismodule, things))
    things += [api.Result.write, api.Result.plot, api.Session.write]
    assert [thing for thing in things if not thing.__doc__] == []


@pytest.mark.parametrize(
    "frame", [dict, pl.DataFrame, pl.LazyFrame, pd.DataFrame, lambda columns: pd.DataFrame(columns).set_index("zone")]
)
def test_a_table_may_be_any_kind_of_frame(frame):
    day = api.session("2026-03-10", zones=frame(ZONES), curves=frame(CURVES), blocks=None)
    assert api.clear(day)["prices"]["price"][0] == 20.5


def test_gaps_in_a_pandas_frame_are_empty_cells_and_leave_numbered_ids_alone():
    blocks = pd.DataFrame({"block_id": [7, 8], "parent_id": [None, 7], "price": [30, 1], "loop_id": [None, None]})
    blocks = blocks.assign(zone="A", side="sell", period=1, quantity=10, submitted_at=pd.Timestamp("2026-03-09 10:00Z"))
    day = api.session(date(2026, 3, 10), zones=ZONES, curves=CURVES, blocks=blocks)
    assert day.links().rows() == [("8", "7")]
    assert api.clear(day)["block_results"]["ratio"].to_list() == [1, 1]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"curves": CURVES | {"period": [1, 1.5]}}, "curves, row 2, column period: '1.5' is not a whole number"),
        ({"curves": pl.DataFrame(CURVES).with_columns(price=float("nan"))}, "curves, row 1, column price"),
        ({"curves": pd.DataFrame(CURVES | {"price": [3, "much"]})}, "row 2, column price: 'much' is not a number"),
        ({"curves": CURVES | {"zone": ["A", "Q"]}}, "curves, row 2, column zone"),
        ({"curve": CURVES}, "is it meant to be curves?"),
        ({"curves": "curves.csv"}, "curves"),
        ({"curves": CURVES | {"price": [[1], [2]]}}, "is not a table of plain cells"),
        ({"mtu_minutes": 20}, "mtu_minutes must be 15, 30 or 60"),
    ],
)
def test_a_bad_frame_is_refused_with_its_row_and_cause(tables, words):
    with pytest.raises(api.BadInput) as refusal:
        api.session("2026-03-10", zones=ZONES, **tables)
    assert words in str(refusal.value)


def test_a_column_that_is_not_used_warns():
    with pytest.warns(api.InputWarning, match="column colour: no such column"):
        api.session("2026-03-10", zones=ZONES | {"colour": ["red"]})


def test_a_session_and_its_result_survive_being_written(tmp_path):
    day = api.read(str(three().write(tmp_path / "given")))
    copy, result = str(day.write(tmp_path / "copy")), api.clear(day)
    assert api.verify(copy, str(result.write(tmp_path / "result"))).surplus == result.summary.surplus == 4800
    assert not api.verify(three(capacity=5).session(), result).valid
    assert api.compare(tmp_path / "result", tmp_path / "result").rows["difference"].abs().max() == 0
    with pytest.raises(api.BadArgument, match="not empty"):
        day.write(copy)


def test_names_stay_text_in_a_notebook_and_in_the_plot():
    name = "<img src=x>"
    day = api.session(NORMAL_DAY, **Market(name).sell(name, 9, 12).buy(name, 5, 30).tables())
    result = api.clear(day)
    assert "&lt;img src=x&gt;" in result._repr_html_() and "<img" not in result._repr_html_()
    assert "<td>curves</td><td>2</td>" in day._repr_html_()
    assert repr(day) == "<SDAC 2026-01-15, 24 periods of 60 minutes; rows of zones 1, curves 2>"
    (line,) = result.plot().data
    assert (line.name, line.y[0]) == ("&lt;img src=x&gt;", 12)


def test_continuous_trading_is_matched_verified_and_shown():
    order = {"zone": "A", "period": 40, "quantity": 5}
    market = ContinuousMarket("A")
    market.event("add", "S", side="sell", price=50, **order)
    market.event("add", "B", side="buy", price=55, **order)
    result = api.match(market.session())
    assert api.verify(market.session(), result).valid and "1 trades" in repr(result)
    assert result.plot().data[0].z[0][39] == 50 and "<td>50.00</td>" in result._repr_html_()
    with pytest.raises(api.BadArgument, match="not an auction"):
        api.clear(market.session())


def test_a_market_without_a_result_raises():
    with pytest.raises(api.NoResult, match="cannot all hold"):
        api.clear(Market("A", "B").line("A", "B", 10, -5).session())


def test_days_are_run_queried_and_replayed(operator):
    operator.receive(three())
    store = str(operator.store.root)
    assert [day.published for day in api.run(inbox=str(operator.inbox), store=store, reports=False)] == [["SDAC"]]
    assert api.history(store).sql("SELECT DISTINCT price FROM prices WHERE period = 1").fetchall() == [(10,)]
    assert api.history(store).sql("SELECT count(*) > 0 FROM indicators").fetchall() == [(True,)]
    assert api.sql("SELECT surplus FROM summary", store).item() == 4800
    assert [each.differences for each in api.replay(NORMAL_DAY, "sdac", store)] == [[]]
    with pytest.warns(api.InputWarning, match="nothing has been stored"):
        api.history(f"{store}-mistyped")
