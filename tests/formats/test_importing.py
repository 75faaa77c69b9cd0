"""The publishers' real files, from ../shared."""

import gzip
import shutil
import zipfile
from datetime import date

import polars as pl
import pytest

from expectations.contracts import admit
from formats.session_folder import read_header, read_session
from operation.intake import Intake
from operation.options import Options
from operation.sources import Inbox
from pipelines.backfill import run_days
from tests.conftest import SHARED, needs_shared

pytestmark = needs_shared
RAW, OLD, ENTSOE = SHARED / "data/omie/raw", SHARED / "data/omie/raw-old-layout", SHARED / "data/entsoe"
PRICES, CAPACITIES = "published/prices.csv", "capacities.csv"


def published_prices():
    lines = [line.split(";") for line in (RAW / "marginalpdbc_20250621.1").read_text().splitlines()[1:25]]
    return {(zone, int(line[3])): float(line[place]) for line in lines for zone, place in (("PT", 4), ("ES", 5))}


def test_omies_files_clear_to_the_published_prices(coupling, tmp_path):
    assert coupling("import", "omie", *RAW.iterdir(), "--out", tmp_path / "s").exit_code == 0
    assert "219,923,124.30 EUR" in coupling("clear", tmp_path / "s", "--out", tmp_path / "r").output
    prices = pl.read_csv(tmp_path / "r/prices.csv").filter(pl.col("zone") != "FR")
    assert {(z, p): v for z, p, v in prices.select("zone", "period", "price_rounded").rows()} == published_prices()
    assert "Prices: 48 of 48 equal" in coupling("compare", tmp_path / "r", tmp_path / "s").output


def test_the_published_exchange_can_close_the_border_with_france(coupling, tmp_path):
    coupling("import", "omie", *RAW.iterdir(), "--out", tmp_path, "--neighbours", "exchange")
    session = admit(read_session(tmp_path))
    assert session["zones"]["zone"].to_list() == ["ES", "PT"]
    assert session["capacities"].select("forward", "backward").row(0) == (3960, 3056)
    assert session["fixed_exchanges"].height == 24


def test_the_old_layout_has_its_minimum_income_orders_and_clears_as_one_zone(coupling, tmp_path):
    coupling("import", "omie", *OLD.iterdir(), "--out", tmp_path / "s")
    session = admit(read_session(tmp_path / "s"))
    assert session["complex_orders"]["kind"].to_list() == ["mic"] * 49
    assert session["zones"]["zone"].to_list() == ["MIBEL"]
    assert coupling("clear", tmp_path / "s", "--out", tmp_path / "r", "--node-limit", 20).exit_code == 0
    assert coupling("verify", tmp_path / "s", tmp_path / "r").exit_code == 0


def test_an_inbox_may_hold_the_files_themselves_and_the_result_is_compared_with_what_was_published(operator):
    day = date(2025, 6, 21)
    shutil.copytree(RAW, operator.inbox / str(day))
    (outcome,) = run_days(Intake(operator.store, Inbox(operator.inbox), Options()), [day], 1, reports=True)
    assert operator.prices(12) | {"FR": 0} == {"ES": 0, "PT": 1.2, "FR": 0}, outcome
    assert "48 of 48 equal" in (operator.store.root / f"reports/comparisons/{day}-SDAC.html").read_text()


@pytest.mark.parametrize(
    ("name", "table", "column", "days", "first", "last"),
    [
        ("A09_DE-FR_2023-08-24.xml", "published/flows.csv", "flow", [24], 0, 1669),
        ("A25_BE_netpos_2023-08-23.xml", "published/net_positions.csv", "net_position", [96], 402.8, 714.7),
        ("A31_GB-BE_2023-08-16.xml", CAPACITIES, "backward", [24], 1012, 1012),
        ("A44_AT_2024-07-28.xml", PRICES, "price", [24], 95.44, 81.23),
        ("A44_NL_2024-09-02.xml", PRICES, "price", [24], 91.24, 104),
        ("A61_GB-BE_2023-08-16.xml", CAPACITIES, "backward", [24], 1012, 1012),
        ("B11_CWE_2018-12-31.xml.gz", "flow_based/CWE.csv", "ptdf_AT", [1888], 0.12228, 0.16325),
        ("B33_NL-BE_intraday_offered_2024-09-02.xml", CAPACITIES, "backward", [96], 0, 372.1),
        ("DE_60M_15M_overlap.xml", PRICES, "price", [24, 24], 67.04, 79.12),
        # In spite of its name, the first of these is from France to Spain.
        ("ES_FR_capacity_day_ahead_export.xml", CAPACITIES, "backward", [17, 24], 3006, 3607),
        ("ES_FR_capacity_day_ahead_import.xml", CAPACITIES, "forward", [17, 24], 1400, 1450),
        ("ES_day_ahead_price.xml", PRICES, "price", [24, 24, 96, 96], 51.6, 103.27),
        ("FR_prices.xml", PRICES, "price", [24, 24], 106.78, 104.04),
        ("recorded_prices_a44_es_2025-10-26.xml", PRICES, "price", [100], 105.19, 88.1),
    ],
)
def test_every_document_of_the_transparency_platform(coupling, tmp_path, name, table, column, days, first, last):
    assert coupling("import", "entsoe", ENTSOE / name, "--out", tmp_path).exit_code == 0
    values = [pl.read_csv(path)[column] for path in sorted(tmp_path.rglob(table))]
    assert ([len(day) for day in values], values[0][0], values[-1][-1]) == (days, first, last)


def test_a_zones_second_auction_can_be_chosen(coupling, tmp_path):
    document = ENTSOE / "DE_60M_15M_overlap.xml"
    coupling("import", "entsoe", document, "--out", tmp_path, "--sequence", 2, "--day", "2024-10-07")
    prices = pl.read_csv(tmp_path / PRICES)
    assert (prices.height, prices["price"][-1]) == (96, 70.39)


def test_no_data_is_never_a_price_of_zero(coupling, tmp_path):
    outcome = coupling("import", "entsoe", ENTSOE / "ACK_no_matching_data_A44.xml", "--out", tmp_path / "s")
    assert outcome.exit_code != 0
    assert "No matching data found" in outcome.output
    assert not (tmp_path / "s").exists()


def test_the_platforms_csv_export_has_all_96_periods(coupling, tmp_path):
    coupling("import", "entsoe", RAW / "entsoe_prices_FR_20250621.csv", "--out", tmp_path)
    prices = pl.read_csv(tmp_path / PRICES)
    assert (prices.height, prices["zone"][0], prices["price"][0]) == (96, "FR", 118.53)


def test_imports_add_up_whether_zipped_or_not_and_a_repeated_one_changes_nothing(coupling, tmp_path):
    out, (export, imports) = tmp_path / "s", sorted(ENTSOE.glob("ES_FR_*"))
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        archive.write(imports, imports.name)
    (tmp_path / "out.gz").write_bytes(gzip.compress(export.read_bytes()))
    assert "one way only" in coupling("import", "entsoe", export, "--out", out, "--day", "2026-03-20").output
    for file in ("in.zip", "out.gz"):
        assert "one way only" not in coupling("import", "entsoe", tmp_path / file, "--out", out).output
    assert read_header(out).delivery_day == date(2026, 3, 20)
    capacities = admit(read_session(out))["capacities"]
    assert (capacities.height, capacities.select("forward", "backward").row(-1)) == (24, (1450, 3607))
    assert "has nothing for 2026-03-20" in coupling("import", "entsoe", ENTSOE / "FR_prices.xml", "--out", out).output
