"""Invented files in the publishers' layouts, and the faults that such readers are known for."""

import gzip
import random
import zipfile

import polars as pl
import pytest

from expectations.contracts import admit
from formats.importing.sorting import import_files
from formats.parsing import limits
from formats.publishers.delivery import Choices
from formats.session_folder import read_session
from market.faults import BadInput
from solvers.auction.clearing import clear
from tests.builders import publishers as samples
from tests.builders.auctions import LONG_DAY, NORMAL_DAY, SHORT_DAY, Market

HOURS = [str(hour) for hour in range(1, 25)]


@pytest.fixture
def imported(tmp_path):
    def run(kind, files, out="session"):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content)
        import_files(kind, [tmp_path / name for name in files], tmp_path / out, Choices())
        return tmp_path / out

    return run


def prices(folder, zone):
    return clear(admit(read_session(folder)))["prices"].filter(zone=zone)["price_rounded"].to_list()


@pytest.mark.parametrize(("day", "count"), [(SHORT_DAY, 23), (LONG_DAY, 25)])
def test_the_last_hour_is_neither_doubled_nor_lost_when_the_clocks_change(imported, day, count):
    expected = list(range(1, count + 1))
    document = samples.price_document(day, {n: n for n in expected})
    assert pl.read_csv(imported("entsoe", {"a.xml": document}) / "published/prices.csv")["price"].to_list() == expected
    hours = HOURS[:2] + HOURS[3:] if count == 23 else [*HOURS[:3], "3B", *HOURS[3:]]
    assert prices(imported("epex-curves", {"curves-FR.csv": samples.epex_curves(day, hours)}, "e"), "FR") == expected
    bids = dict(zip((f"CAB_{day:%Y%m%d}.1", f"DET_{day:%Y%m%d}.1"), samples.omie_bids(count), strict=True))
    assert prices(imported("omie", bids, "o"), "MIBEL") == expected


def test_all_96_periods_are_read(imported):
    files = dict(zip(("CAB_20260115.1", "DET_20260115.1"), samples.omie_bids(96), strict=True))
    files["capacidad"] = samples.omie_capacities(NORMAL_DAY, [f"H{h}Q{q}" for h in HOURS for q in "1234"])
    folder = imported("omie", files)
    assert prices(folder, "ES") == list(range(1, 97))
    assert pl.read_csv(folder / "capacities.csv").select("period", "forward", "backward").row(-1) == (96, 3960, 3056)


def test_a_quarter_hours_megawatts_are_not_summed_as_energy(coupling, tmp_path):
    market = Market("A", minutes=15)
    for period in range(1, 5):
        market.sell("A", 100, 10, period).buy("A", 100, 30, period)
    output = coupling("clear", market.write(tmp_path / "s"), "--out", tmp_path / "r").output
    assert next(line for line in output.splitlines() if line.startswith("A ")).split()[-3:] == ["100", "100", "0"]
    assert "2,000.00 EUR" in output


def test_orders_that_share_an_id_are_all_kept(imported):
    heads, steps = samples.omie_bids(24)
    folder = imported("omie", {"CAB_20260115.1": heads, "DET_20260115.1": steps + b"\r\n" + steps})
    assert admit(read_session(folder))["curves"]["order_id"].n_unique() == 96


def test_orders_of_no_volume_are_published_like_any_other(operator):
    market = Market("A").sell("A", 0, 5).sell("A", 10, 20).buy("A", 0, 90).buy("A", 5, 50).block("K", "A", "sell", 0, 1)
    operator.run(market)
    assert operator.prices() == {"A": 20}
    assert operator.rows("SELECT accepted FROM curve_results ORDER BY row") == [(0,), (5,), (0,), (5,)]


def test_an_a03_curve_repeats_its_points_to_the_end_of_the_day_and_an_a01_curve_does_not(imported):
    for curve, expected in (("A03", [7, 7] + [9] * 94), ("A01", [7, 9])):
        folder = imported("entsoe", {"a.xml": samples.price_document(NORMAL_DAY, {1: 7, 3: 9}, 15, curve)}, curve)
        assert pl.read_csv(folder / "published/prices.csv")["price"].to_list() == expected


@pytest.mark.parametrize("layout", ["json", "zip"])
def test_jaos_presolved_rows_become_the_domain(imported, tmp_path, layout):
    with zipfile.ZipFile(tmp_path / "domain", "w") as archive:
        archive.writestr("domain.csv", samples.jao_csv())
    content = samples.jao_json() if layout == "json" else (tmp_path / "domain").read_bytes()
    rows = admit(read_session(imported("jao", {f"domain.{layout}": content})))["flow_based"]
    assert rows.height == 48
    assert rows.filter(period=24).select("cnec", "ram", "ptdf_AT", "ptdf_BE").rows() == [
        ("North", 500, 0.25, 0),
        ("North #2", 600, 0.25, 0),
    ]


def test_epexs_orders_are_replayed(imported, coupling, tmp_path):
    folder = imported("epex-orders", {"orders.csv": samples.epex_orders()})
    assert coupling("match", folder, "--out", tmp_path / "r").exit_code == 0
    assert pl.read_csv(tmp_path / "r/trades.csv").select("price", "quantity").rows() == [(48, 4)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'<!DOCTYPE a [<!ENTITY e "A44">]><a><type>&e;</type></a>', "entities are never expanded"),
        (b"<a>" * 40 + b"</a>" * 40, "32 levels of nesting"),
        (gzip.compress(b" " * 60_000_000, 6), "unpacked bytes for each packed one"),
    ],
    ids=["entity", "nesting", "packing"],
)
def test_a_file_beyond_the_limits_is_refused(imported, content, cause):
    with pytest.raises(BadInput, match=cause):
        imported("entsoe", {"a.xml": content})


@pytest.mark.parametrize(("limit", "cause"), [("ROWS", "rows"), ("FILE_BYTES", "bytes")])
def test_a_table_beyond_the_limits_is_refused(tmp_path, monkeypatch, limit, cause):
    folder = Market("A", "B").line("A", "B", 1).write(tmp_path)
    monkeypatch.setattr(limits, limit, 20)
    with pytest.raises(BadInput, match=f"capacities.csv: is beyond the limit of 20 {cause}"):
        admit(read_session(folder))


def test_the_csv_export_keeps_octobers_two_hours_apart_and_an_empty_one_is_refused(imported):
    header = b'"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)"\n'
    row = b'"26.10.2025 02:00 - 26.10.2025 03:00","BZN|FR","%s"\n'
    folder = imported("entsoe", {"a.csv": header + row % b"7" + row % b"8"})
    assert pl.read_csv(folder / "published/prices.csv").select("period", "price").rows() == [(3, 7), (4, 8)]
    for content, cause in ((header + row % b"n/e", "holds no data"), (b"\n;", "is empty")):
        with pytest.raises(BadInput, match=cause):
            imported("entsoe", {"a.csv": content})


def damaged(content, chance):
    for _ in range(chance.randint(1, 3)):
        place, reach = chance.randrange(len(content) + 1), chance.choice([0, 1, 1, 3, 30, 10**6])
        scraps = [b"", b"\n", b",", b";", b'"', b"-", b"9" * 25, b"0", b"\xff", b"\0", b"nan", b"<", b" ", b"1e999"]
        scrap = chance.choice([*scraps, content[chance.randrange(len(content) + 1) :][:40]])
        content = content[:place] + scrap + content[place + reach :]
    return content


SAMPLES = [
    ("entsoe", {"a.xml": samples.price_document(NORMAL_DAY, {1: 7, 3: 9}, 15, "A03")}),
    ("jao", {"a.json": samples.jao_json()[:700].rpartition(b"},")[0] + b"}]}"}),
    ("jao", {"a.csv": b"\n".join(samples.jao_csv().split(b"\n")[:5])}),
    ("epex-curves", {"curves-FR.csv": samples.epex_curves(NORMAL_DAY, HOURS[:2])}),
    ("epex-orders", {"orders.csv": samples.epex_orders()}),
    ("omie", dict(zip(("CAB_20260115.1", "DET_20260115.1"), samples.omie_bids(2), strict=True))),
    ("omie", {"capacidad": samples.omie_capacities(NORMAL_DAY, HOURS[:3])}),
    ("omie", {"marginalpdbc": b"MARGINALPDBC;\n2026;01;15;1;12.5;13;\n2026;01;15;2;1;1;\n*"}),
    ("entsoe", {"a.csv": b'"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)"\n' + 2 * samples.EXPORT_ROW}),
]


@pytest.mark.parametrize(("kind", "files"), SAMPLES, ids=[f"{kind} {min(files)}" for kind, files in SAMPLES])
def test_a_damaged_file_is_read_or_refused_with_our_own_error(imported, tmp_path, kind, files, seeds=range(40)):
    imported(kind, files)
    refused = 0
    for seed in seeds:
        chance = random.Random(seed)
        name = chance.choice(list(files))
        try:
            imported(kind, files | {name: damaged(files[name], chance)}, f"out{seed}")
        except BadInput as error:
            refused += 1
            assert all(fault.cause for fault in error.faults)
            assert not (tmp_path / f"out{seed}").exists()
    assert refused


def test_a_damaged_table_is_read_or_refused_with_our_own_error(tmp_path, seeds=range(60)):
    folder = Market("A").sell("A", 1000.5, 10, submitted_at="14.01.2026 11:00").buy("A", 5, 50, 2).write(tmp_path)
    clean, refused = (folder / "curves.csv").read_text(), 0
    for seed in seeds:
        chance = random.Random(seed)
        saved = chance.choice([clean, clean.replace(",", ";")]).encode(chance.choice(["utf-8", "utf-16"]))
        (folder / "curves.csv").write_bytes(damaged(saved, chance))
        try:
            admit(read_session(folder))
        except BadInput as error:
            refused += 1
            assert "curves.csv" in str(error)
    assert refused
