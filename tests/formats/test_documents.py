"""The IEC 62325 documents that are published, and comparisons with what others published."""

import polars as pl
import pytest
from entsoe import mappings, parsers
from lxml import etree

from market.eic import CODES
from tests.builders.auctions import LONG_DAY, Market
from tests.conftest import SHARED, needs_shared

pytestmark = pytest.mark.filterwarnings("ignore::bs4.XMLParsedAsHTMLWarning")


def market(minutes=15):
    """BE sends FR 30 MW in odd periods, and takes 20 MW from it in even ones."""
    market = Market("BE", "FR", day=LONG_DAY, minutes=minutes).line("BE", "FR", 30, 20)
    for period in market.periods:
        cheap, dear = ("BE", "FR") if period % 2 else ("FR", "BE")
        market.sell(cheap, 100, period - 10.25, period).buy(dear, 100, 200, period)
    return market


@pytest.fixture
def documents(operator):
    operator.run(market().zone("<b>&"), day=LONG_DAY)
    return operator.store.folder(LONG_DAY, "SDAC") / "revision/0001/public/iec62325"


@needs_shared
def test_every_document_validates_against_the_schema(documents):
    schema = etree.XMLSchema(file=str(SHARED / "data/entsoe/xsd/iec62325-451-3-publication_v7_3.xsd"))
    errors = [schema.validate(etree.parse(path)) or str(schema.error_log) for path in documents.iterdir()]
    assert errors == [True] * 8


def test_entsoe_py_and_our_own_import_read_back_the_same_values(documents, coupling, tmp_path):
    prices, positions = [p - 10.25 if p % 2 else 200 for p in range(1, 101)], [30, -20] * 50
    read = parsers.parse_prices((documents / "A44.BE.xml").read_text())["15min"]
    assert (read.to_list(), str(read.index[0])) == (prices, "2025-10-25 22:00:00+00:00")
    assert parsers.parse_netpositions((documents / "A25.BE.xml").read_text()).to_list() == positions
    assert parsers.parse_crossborder_flows((documents / "A09.FR.BE.xml").read_text()).to_list() == [0, 20] * 50
    coupling("import", "entsoe", *documents.glob("*.BE*"), "--out", tmp_path / "back")
    columns = {"prices": "price", "net_positions": "net_position", "flows": "flow"}
    back = [pl.read_csv(tmp_path / f"back/published/{name}.csv")[column].to_list() for name, column in columns.items()]
    assert back == [prices, positions, positions]


def test_the_eic_codes_are_those_that_entsoe_py_knows():
    theirs = {area.name: area.code for area in mappings.Area}
    shared = CODES.keys() & theirs.keys()
    assert len(shared) > 25
    assert {zone: CODES[zone] for zone in shared} == {zone: theirs[zone] for zone in shared}


def test_two_results_are_compared_in_the_finer_resolution(coupling, tmp_path):
    quarters = Market("A", minutes=15)
    for period in quarters.periods:
        quarters.sell("A", 10, 24 if period == 2 else 20, period).buy("A", 5, 99, period)
    hours = Market("A")
    for period in hours.periods:
        hours.sell("A", 10, 20, period).buy("A", 5, 99, period)
    for name, each in (("q", quarters), ("h", hours)):
        coupling("clear", each.write(tmp_path / f"in-{name}"), "--out", tmp_path / name)
    output = coupling("compare", tmp_path / "q", tmp_path / "h", "--out", tmp_path / "c").output
    assert "Prices: 95 of 96 equal; mean difference 0.042 EUR/MWh, largest 4.00." in output
    assert (tmp_path / "c/comparison.html").exists()
