import gzip
from datetime import UTC, date, datetime

import polars as pl
import pytest

from expectations.contracts import admit
from formats.inbox import inbox_days, read_from_inbox
from formats.session_folder import read_session
from market.faults import BadInput
from market.session import Header
from market.settings import settings_for
from tests.builders.auctions import LONG_DAY, NORMAL_DAY, Market

CURVES = "zone,period,side,price,quantity\nÅ,1,sell,10.5,100\nÅ,2,buy,20,50\n"
ROWS = [("Å", 1, "sell", 10.5, 100), ("Å", 2, "buy", 20, 50)]


@pytest.fixture
def folder(tmp_path):
    return Market("Å").write(tmp_path / "session")


def curves(folder):
    return admit(read_session(folder))["curves"].select("zone", "period", "side", "price", "quantity").rows()


def faults(folder):
    with pytest.raises(BadInput) as error:
        admit(read_session(folder))
    return [str(fault) for fault in error.value.faults]


@pytest.mark.parametrize(
    "content",
    [
        CURVES.encode("utf-8-sig"),
        CURVES.encode("utf-16"),
        CURVES.replace("\n", "\r\n").encode(),
        CURVES.replace(",", "\t").encode(),
        CURVES.replace(",", ";").replace(".", ",").encode(),
        CURVES.replace(",", " , ").encode(),
        CURVES.upper().encode(),
        CURVES.replace("\n", "\n,,,,\n\n").encode(),
        CURVES.replace("1,sell", "1.0,sell").encode(),
        CURVES.encode("cp1252"),
        CURVES.encode("utf-16-le"),
        ("sep=;\nOrders of the day\n\n" + CURVES.replace(",", ";")).encode(),
        CURVES.replace("sell", "S").replace("buy", "Demand").encode(),
        CURVES.replace("price,quantity", "Price (EUR/MWh),Quantity [MW]").encode(),
        CURVES.replace("period", "Delivery start")
        .replace("Å,1,", "Å,15.01.2026 00:00,")
        .replace("Å,2,", "Å,2026-01-15T00:00Z,")
        .encode(),
    ],
)
def test_a_table_is_read_however_it_was_saved(folder, content):
    (folder / "curves.csv").write_bytes(content)
    assert curves(folder) == ROWS


@pytest.mark.parametrize("suffix", ["csv.gz", "parquet", "xlsx"])
def test_every_file_format(folder, suffix):
    frame, path = pl.read_csv(CURVES.encode()), folder / f"curves.{suffix}"
    writers = {
        "csv.gz": lambda p: p.write_bytes(gzip.compress(CURVES.encode())),
        "parquet": frame.write_parquet,
        "xlsx": frame.write_excel,
    }
    writers[suffix](path)
    assert curves(folder) == ROWS


@pytest.mark.parametrize("suffix", ["csv.gz", "parquet", "xlsx"])
def test_a_damaged_file_is_named(folder, suffix):
    (folder / f"curves.{suffix}").write_bytes(gzip.compress(CURVES.encode())[:-9])
    assert [fault.split(":")[:2] for fault in faults(folder)] == [[f"curves.{suffix}", " cannot be read"]]


def test_a_folder_of_senders_is_read_in_name_order_and_faults_name_the_senders_file(folder):
    (folder / "curves").mkdir()
    (folder / "curves/b.csv").write_text(CURVES)
    (folder / "curves/a.csv").write_text("zone,period,side,price,quantity,price_end\nÅ,3,sell,1,2,5\n")
    assert curves(folder) == [("Å", 3, "sell", 1, 2), *ROWS]
    (folder / "curves/b.csv").write_text(CURVES.replace("Å,2", "Q,2"))
    assert faults(folder) == ["curves/b.csv, row 2, column zone: unknown zone 'Q'"]


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("10.5", "ten", "curves.csv, row 1, column price: 'ten' is not a number"),
        ("10.5", "inf", "curves.csv, row 1, column price: 'inf' is not a number"),
        ("10.5", "NaN", "curves.csv, row 1, column price: 'NaN' is not a number"),
        ("Å,2", "Å,1.7", "curves.csv, row 2, column period: '1.7' is not a whole number"),
        ("10.5", "10,5", "curves.csv, row 1: has 6 cells, but the header has 5"),
        (",50", "", "curves.csv, row 2, column quantity: is empty"),
        ("side", "zone", "curves.csv, column zone: appears twice in the header"),
        ("price,", "prize,", "curves.csv, column prize: no such column; is it meant to be price?"),
        ("period", "hour", "curves.csv, column period: is missing; the header has: zone, hour, side, price, quantity"),
        (CURVES, "", "curves.csv: is empty; a table needs at least its header"),
    ],
)
def test_what_cannot_be_read_is_named(folder, old, new, fault):
    (folder / "curves.csv").write_text(CURVES.replace(old, new))
    assert fault in faults(folder)


def test_a_number_that_reads_two_ways_is_decided_by_the_others_or_the_header_and_never_guessed(folder):
    (folder / "curves.csv").write_text(CURVES.replace(",", ";").replace(".", ",").replace("100", "1.000"))
    assert curves(folder)[0] == ("Å", 1, "sell", 10.5, 1000)
    (folder / "curves.csv").write_text(CURVES.replace(",", ";").replace("10.5", "10").replace("100", "1.000"))
    assert faults(folder)[0].startswith("curves.csv, row 1, column quantity: '1.000'")
    with (folder / "session.toml").open("a") as header:
        header.write('decimal = "."\n')
    assert curves(folder)[0] == ("Å", 1, "sell", 10, 1)


def test_a_renamed_period_column_is_refused_and_never_an_empty_table(folder):
    (folder / "curves.csv").write_text(CURVES.replace("period", "Stunde"))
    assert faults(folder) == [
        "curves.csv, column period: is missing; the header has: zone, Stunde, side, price, quantity"
    ]


def test_a_start_time_in_the_repeated_hour_needs_its_offset(tmp_path):
    folder = Market("Å", day=LONG_DAY).write(tmp_path)
    table = "zone,delivery_start,side,price,quantity\nÅ,2025-10-26 02:00%s,sell,1,1\n"
    (folder / "curves.csv").write_text(table % "+01:00")
    assert curves(folder)[0][1] == 4
    (folder / "curves.csv").write_text(table % "")
    assert faults(folder)[0].startswith("curves.csv, row 1, column delivery_start:")


def test_an_unknown_column_is_pointed_out(folder):
    (folder / "curves.csv").write_text("zone,period,side,price,quantity,remark\nÅ,1,sell,1,1,hello\n")
    assert admit(read_session(folder)).warnings == ("curves.csv, column remark: no such column, so it is not used",)


def test_a_table_that_would_go_unread_is_refused(folder):
    for name in ("curve.csv", "auctions.csv", "blocks.txt", "zones.parquet", "notes.md"):
        (folder / name).write_text(CURVES)
    assert faults(folder) == [
        "auctions.csv: a session has no table named auctions, and none is ever skipped",
        "blocks.txt: a table must be a .csv, .csv.gz, .parquet or .xlsx file",
        "curve.csv: no such table; is it meant to be curves?",
        "zones.csv: the table is given more than once, as zones.csv and zones.parquet",
    ]


def test_an_unreadable_table_does_not_make_faults_of_the_rows_that_name_it(folder):
    (folder / "curves.csv").write_text(CURVES)
    (folder / "zones.csv").write_bytes(b"")
    assert faults(folder) == ["zones.csv: is empty; a table needs at least its header"]


def test_moments_are_brussels_time_unless_they_say_otherwise(folder):
    times = ["2026-01-14 11:00", "2026-01-14T10:00:00Z", "2026-01-14T12:00:00.0+02:00"]
    (folder / "curves.csv").write_text(
        "zone,period,side,price,quantity,submitted_at\n" + "".join(f"Å,1,buy,1,1,{t}\n" for t in times)
    )
    assert (
        admit(read_session(folder))["curves"]["submitted_at"].to_list() == [datetime(2026, 1, 14, 10, tzinfo=UTC)] * 3
    )


def test_the_header_is_checked(folder):
    (folder / "session.toml").write_text('delivery_day = "soon"\nsession = "SDAC"\nmtu = 60\n')
    assert [fault.split()[1] for fault in faults(folder)] == ["delivery_day", "mtu_minutes", "mtu"]


def test_an_inbox_has_two_layouts_and_a_misplaced_session_is_refused(tmp_path):
    Market("A").write(tmp_path / "2026-01-15/SDAC")
    Market("A").write(tmp_path / "2026-01-16")
    assert inbox_days(tmp_path) == [NORMAL_DAY, date(2026, 1, 16)]
    assert read_from_inbox(tmp_path, NORMAL_DAY, "SDAC").faults == []
    assert "lies where SDAC of 2026-01-16 belongs" in str(
        read_from_inbox(tmp_path, date(2026, 1, 16), "SDAC").faults[0]
    )


def test_a_settings_file_adds_dated_rules(tmp_path, monkeypatch):
    path = tmp_path / "settings.toml"
    monkeypatch.setenv("COUPLING_SETTINGS", str(path))
    path.write_text("[[rule]]\nfrom = 2027-01-01\nmax_price = 5000\n")
    assert [settings_for(Header(date(year, 6, 1))).max_price for year in (2026, 2027)] == [4000, 5000]
    path.write_text("[[rule]]\nmax_prize = 5000\n")
    with pytest.raises(BadInput, match="rule 1, max_prize: no such setting"):
        settings_for(Header(NORMAL_DAY))
