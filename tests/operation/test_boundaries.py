"""Where the product meets other programs."""

import subprocess
import sys

import polars as pl
import pytest
import xlsxwriter

import coupling
from formats.parsing import limits
from tests.builders.auctions import NORMAL_DAY, Market
from tests.builders.days import auction
from tests.builders.markets import three


def revision(operator, name="SDAC"):
    return operator.store.folder(NORMAL_DAY, name) / "revision/0001"


def test_an_order_without_a_hub_reaches_no_nemo_that_has_its_zones_name(operator):
    market = Market("A").sell("A", 5, 10, order_id="nobodys").buy("A", 5, 90, hub="H", order_id="own")
    operator.run(market.add("hubs", hub="H", zone="A", nemo="A").add("hubs", hub="G", zone="A", nemo="B"))
    holders = [path.parent.name for path in revision(operator).rglob("*.csv") if "nobodys" in path.read_text()]
    assert holders == ["unassigned"]


def test_every_nemo_gets_all_scheduled_exchanges(operator):
    operator.run(three())
    for table in ("area_exchanges", "hub_exchanges"):
        texts = [path.read_text() for path in revision(operator).glob(f"*/**/{table}.csv")]
        assert (len(texts), len(set(texts))) == (4, 1)


def test_published_text_is_no_formula_and_numbers_keep_their_sign(operator):
    operator.run(Market("A").sell("A", 9, -10, order_id="=A1", hub="X").buy("A", 5, 90, hub="X"))
    text = "".join(path.read_text() for path in revision(operator).rglob("*.csv"))
    assert ("'=A1" in text, ",=A1" in text, "'-10" in text, ",-10" in text) == (True, False, False, True)


def test_a_price_document_names_its_intraday_auction(operator):
    operator.run(three(), auction("IDA2").sell("A", 5, 10).buy("A", 5, 90))
    texts = [next(revision(operator, name).rglob("A44*.xml")).read_text() for name in ("SDAC", "IDA2")]
    assert ["AttributeInstanceComponent.position>2<" in text for text in texts] == [False, True]


@pytest.mark.parametrize(("code", "warnings"), [("10YFR-RTE------C", 0), ("10YFR-RTE------D", 1)])
def test_a_mistyped_eic_is_named(code, warnings):
    assert sum(code in each for each in Market("A", eic=code).sell("A", 1, 1).session().warnings) == warnings


def test_panderas_switch_does_not_reach_the_contracts(tmp_path, monkeypatch):
    monkeypatch.setenv("PANDERA_VALIDATION_ENABLED", "False")
    command = sys.executable, "-m", "coupling", "clear", three().sell("A", -5, 1).write(tmp_path / "in")
    assert (
        "column quantity"
        in subprocess.run([*command, "--out", tmp_path / "out"], capture_output=True, text=True).stderr
    )


@pytest.mark.parametrize("error", ["#N/A", "#REF!"])
def test_an_error_in_a_workbook_is_refused_with_its_place(tmp_path, error):
    folder = three().write(tmp_path / "in")
    (folder / "zones.csv").unlink()
    with xlsxwriter.Workbook(folder / "zones.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["zone", *"ABC"])
        sheet.write(0, 1, "max_price")
        sheet.write_formula(2, 1, "=X", None, error)
    with pytest.raises(coupling.BadInput, match=f"zones.xlsx, row 2, column max_price.*{error}"):
        coupling.read(folder)


def test_a_small_parquet_file_of_too_many_cells_is_refused(tmp_path, monkeypatch):
    folder = three().write(tmp_path / "in")
    pl.concat([pl.read_csv(folder / "curves.csv")] * 1000).write_parquet(folder / "curves.parquet")
    (folder / "curves.csv").unlink()
    monkeypatch.setattr(limits, "CELLS", 10_000)
    with pytest.raises(coupling.BadInput, match="cells"):
        coupling.read(folder)


def test_the_kernel_is_kept_elsewhere_if_no_usual_folder_can_be_written(monkeypatch, tmp_path):
    import numba
    from numba.core import caching

    from solvers.compiled.caching import kept_on_disk

    def read_only(locator):
        if not numba.config.CACHE_DIR:
            raise PermissionError

    (tmp_path / "kernel.py").write_text("def double(number): return 2 * number")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", read_only)
    monkeypatch.setattr("shutil.copyfile", lambda *_: None)
    entry = kept_on_disk(__import__("kernel").double)
    assert str(tmp_path) not in entry.stats.cache_path
