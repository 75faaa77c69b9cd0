"""Each publisher's layouts, with invented content: what a file says it is, and what is made of it."""

import io
import zipfile
from datetime import date

import polars as pl
import pytest

import coupling
from tests.builders import publishers as samples
from tests.builders.auctions import LONG_DAY, NORMAL_DAY, SHORT_DAY
from tests.builders.publishers import document, element, gme_file, gme_offer, jao_answer, jao_hours, series

DAY = "2026-01-14T23:00Z", "2026-01-15T23:00Z"
BIDS = dict(zip(("CAB_20260115.1", "DET_20260115.1"), samples.omie_bids(24), strict=True))


@pytest.fixture
def imported(tmp_path):
    """With no format named, so that each test also shows that its files are recognised."""

    def run(files, out="s", kind=None, **options):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content)
        made = coupling.import_files(kind, [tmp_path / name for name in files], tmp_path / out, **options)
        return made[0] if len(made) == 1 else made

    return run


def rows(made, name, *columns):
    return pl.read_csv(made.folder / f"{name}.csv").select(columns).rows()


def cleared(made, curves=None):
    if curves:
        (made.folder / "curves.csv").write_text("\n".join(["zone,period,side,price,quantity", *curves.split()]))
    return coupling.clear(made.folder)


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, each in files.items():
            archive.writestr(name, each)
    return content.getvalue()


@pytest.mark.parametrize(
    ("kind", "business", "more", "cause"),
    [
        ("A25", "B05", {}, "B05 .capacity allocated explicitly"),
        ("A25", "B10", {}, "congestion income"),
        ("A09", "A06", {"contract": "A05"}, "A05 .the total after intraday"),
        ("A31", "A31", {"contract": "A03"}, "monthly"),
        ("A44", "A62", {"resolution": "P1D"}, "prices by the day"),
        ("A44", "A62", {"sequence": 2}, "EXAA"),
        ("A44", "A62", {"contract": "A07", "sequence": 4}, "are 1, 2 and 3"),
        ("A61", "A27", {"resolution": "PT4H"}, "resolution PT4H"),
    ],
)
def test_a_document_that_is_something_else_is_refused_with_the_cause(imported, kind, business, more, cause):
    with pytest.raises(coupling.BadInput, match=cause):
        imported({"a.xml": document(kind, series(business, *DAY, {1: 5}, **more))})


def test_totals_do_not_fill_the_days_that_have_no_day_ahead_exchange(imported):
    total = series("A06", DAY[0], "2026-01-16T23:00Z", {1: 9}, contract="A05")
    made = imported({"a.xml": document("A09", total, series("A06", *DAY, {1: 5}, contract="A01"))})
    assert set(rows(made, "published/flows", "flow")) == {(5,)} and "A05" in made.notes[0]


@pytest.mark.parametrize(
    ("resolution", "start", "day", "value", "hours"),
    [
        ("P1D", "2026-03-27T23:00Z", SHORT_DAY, 2, 23),
        ("P1D", "2026-03-27T23:00Z", date(2026, 3, 30), 3, 24),
        ("P7D", "2026-03-22T23:00Z", date(2026, 3, 30), 2, 24),
        ("P1M", "2026-01-31T23:00Z", date(2026, 3, 31), 2, 24),
        ("P1M", "2026-01-31T23:00Z", date(2026, 4, 1), 3, 24),
    ],
)
def test_days_weeks_and_months_go_by_the_clock(imported, resolution, start, day, value, hours):
    forecast = document("A61", series("A27", start, "2026-04-30T22:00Z", {1: 1, 2: 2, 3: 3}, resolution))
    assert rows(imported({"a.xml": forecast}, day=day), "capacities", "forward") == [(value,)] * hours


def test_a_days_own_capacity_wins_over_a_forecast_in_any_order(imported):
    own, forecast = (document("A61", series("A27", *DAY, {1: n}, unit)) for n, unit in ((7, "PT60M"), (9, "P1D")))
    assert set(rows(imported({"a.xml": own, "b.xml": forecast}), "capacities", "forward")) == {(7,)}


def test_each_intraday_auction_gets_its_own_sequence(imported):
    files = {"a.xml": document("A44", *(series("A62", *DAY, {1: n}, contract="A07", sequence=n) for n in (1, 2, 3)))}
    every = [
        *imported(files),
        imported(files, "named", "entsoe", session="ida3"),
        imported(files, "n", "entsoe", sequence=2),
    ]
    found = [(made.header.session, rows(made, "published/prices", "price")[0][0]) for made in every]
    assert found == [("IDA1", 1), ("IDA2", 2), ("IDA3", 3), ("IDA3", 3), ("IDA2", 2)]
    with pytest.raises(coupling.BadInput, match="not for SDAC"):
        imported(files, "wrong", session="SDAC")


CORE = jao_hours([element("Grid", 50, "BE DE CH ALBE ALDE DE_DK1_VH", DE=0.5, ALDE=0.5, DE_DK1_VH=0.5)])
CORE += jao_hours([element("Cable", 300, "BE DE CH ALBE ALDE DE_DK1_VH", ALBE=1)])
_HUBS = "NO2 DK1 NO2_SK DK1_SK DK1_DE NO2_ND"
NORDIC = jao_hours(
    [
        element("Skagerrak", 200, _HUBS, "nonRedundant", DK1_SK=1),
        element("No grid", 0, _HUBS, "nonRedundant", NO2=1, NO2_SK=1),
    ]
)
ATC = jao_hours(
    [{"border_DK1_DE": 120, "border_DE_DK1": 90, "border_ALDE_ALBE": 0, "border_ALBE_ALDE": 0, "border_FR_IT": None}]
)


@pytest.mark.parametrize("order", ["core nordic atc", "atc nordic core", "nordic atc core"])
def test_two_regions_and_their_cables_add_up_in_any_order(imported, order):
    for name in order.split():
        made = imported({f"{name}.json": jao_answer({"core": CORE, "nordic": NORDIC, "atc": ATC}[name])})
    assert "the far end of the cables at NO2_ND, which stay at zero" in made.lacks
    result = cleared(made, "NO2,1,sell,1,900 DK1,1,buy,50,900 DE_LU,1,sell,10,900 BE,1,buy,100,900")
    positions = dict(result["net_positions"].filter(period=1)["zone", "net_position"].rows())
    assert {zone: positions[zone] for zone in ("NO2", "DK1", "BE")} == pytest.approx(
        {"NO2": 200, "DK1": -290, "BE": -400}
    )
    assert "CH" not in positions


def test_every_page_of_a_domain_must_be_there_once(imported):
    first, second = (jao_answer(part, 24) for part in (CORE[:12], CORE[12:24]))
    with pytest.raises(coupling.BadInput, match="has 24 rows, and only 12 are here"):
        imported({"a.json": first, "b.json": first})
    assert len(rows(imported({"a.json": first, "b.json": second, "c.json": first}), "flow_based/Core", "ram")) == 24


def test_a_later_import_of_a_domain_keeps_other_hours_and_never_another_region(imported):
    assert "the domain of Core in some periods" in imported({"a.json": jao_answer(CORE[:12])}).lacks
    made = imported({"a.json": jao_answer([row | {"ram": 7} for row in CORE[10:24]])})
    assert rows(made, "flow_based/Core", "ram") == [(50,)] * 10 + [(7,)] * 14
    with pytest.raises(coupling.BadInput, match="another region's domain"):
        imported({"b.json": jao_answer(NORDIC)}, region="Core")


@pytest.mark.parametrize(
    ("name", "back", "options", "table"),
    [
        ("t.json", 5, {}, "capacities"),
        ("t.json", 0, {}, "published/flows"),
        ("t.json", 0, {"table": "capacities"}, "capacities"),
        ("core-lta.json", 5, {}, "long_term_allocations/jao"),
    ],
)
def test_a_table_of_borders_is_what_its_name_or_its_figures_say(imported, name, back, options, table):
    made = imported({name: jao_answer(jao_hours([{"border_BE_FR": 9, "border_FR_BE": back}]))}, **options)
    assert f"{table}.csv" in made.files and bool(options) != any("is taken as" in note for note in made.notes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (jao_answer(jao_hours([{"border_AT_BE": 9, "border_BE_AT": 5}])), "maximum exchanges"),
        (jao_answer(jao_hours([{"hub_AT": 9}])), "neither a domain"),
        (jao_answer(jao_hours([{"ram": 9, "ptdf_AT": 1}])), "no final domain"),
        (b'{"data": [], "rejected": true, "messages": "Too long"}', "Too long"),
    ],
)
def test_an_answer_that_cannot_be_used_has_one_fault(imported, content, cause):
    with pytest.raises(coupling.BadInput, match=f"(?s)has 1 fault.*{cause}"):
        imported({"a.json": content}, kind="jao")


def test_a_capacity_inside_a_region_is_not_added_to_its_domain(imported):
    files = {
        "a.xml": document("A61", series("A27", *DAY, {1: 5})),
        "b.json": jao_answer(jao_hours([element("E", 1, "BE NL")])),
    }
    made = imported(files)
    assert "lines.csv" not in made.files and "BE-NL is left out" in made.notes[-1]


def test_epexs_local_book_trades_apart_and_its_unit_is_maw(imported):
    header, sale = samples.epex_orders().replace(b",MW,", b",MAW,").splitlines()[1:3]
    buy = sale.replace(b"SELL", b"BUY")
    lines = [b"7" + sale.replace(b"XBID", b"Intraday"), b"8" + buy, b"9" + buy.replace(b"XBID", b"Intraday")]
    made = imported({"a.csv": b"\n".join([header, *lines]).replace(b",N,,", b",N,0.0,").replace(b"Z,", b",")})
    trades = coupling.match(made.folder)["trades"]
    assert trades["buy_order_id", "sell_order_id", "buy_zone", "period"].rows() == [("91", "71", "BE_local", 12)]
    with pytest.raises(coupling.BadInput, match="'GB_HOUR_POWER' is neither"):
        imported({"a.csv": samples.epex_orders().replace(b"XBID", b"GB")})


@pytest.mark.parametrize(
    ("name", "zone", "session"),
    [
        ("auction_aggregated_curves_no2_20260115.csv", "NO2", "SDAC"),
        ("auction_aggregated_curves_germany_luxembourg_20260115.csv", "DE_LU", "SDAC"),
        ("intraday_auction_aggregated_curves_15-call_germany_20260115.csv", "DE_LU", "IDA1"),
        ("ida2_aggregated_curves_se3_20260115.csv", "SE3", "IDA2"),
    ],
)
def test_the_name_of_epexs_curves_gives_the_zone_and_the_auction(imported, name, zone, session):
    made = imported({"curves_2026.zip": zipped({name: samples.epex_curves(NORMAL_DAY, [1])})}, kind="epex-curves")
    assert (rows(made, "zones", "zone"), made.header.session) == ([(zone,)], session)


@pytest.mark.parametrize(
    ("day", "labels", "unit", "times"),
    [
        (SHORT_DAY, range(1, 24), "EUR/MWh", 1),
        (NORMAL_DAY, [f"H{h}Q{q}" for h in range(1, 25) for q in "1234"], "EUR/MWh", 1),
        (date(2009, 1, 2), range(1, 25), "Cent/kWh", 10),
    ],
)
def test_omies_price_report_gives_prices_and_the_flow_to_portugal(imported, day, labels, unit, times):
    made, last = imported({"a.TXT": samples.omie_price_report(day, labels, unit)}), len(labels)
    prices = {
        (zone, period): price for zone, period, price in rows(made, "published/prices", "zone", "period", "price")
    }
    assert (len(prices), prices["ES", last], prices["PT", 1]) == (2 * last, (last + 0.5) * times, 1001.5 * times)
    assert set(rows(made, "published/flows", "flow")) == {(1200.5,)}


def test_omies_other_prices_are_refused(imported):
    usual = samples.omie_price_report(NORMAL_DAY, range(1, 25))
    for content, cause in (
        (usual.replace(b"marginal", b"de ajuste"), "adjustment"),
        (usual.replace(b"diario", b"intradiario"), "intraday"),
    ):
        with pytest.raises(coupling.BadInput, match=cause):
            imported({"a.TXT": content})


OFFERED = ["MI V 2.000,0 30,00 O", "MI V 500,0 -500,00 O", "MI C 1.000,0 3.000,00 O"]


@pytest.mark.parametrize(
    ("matched", "export"),
    [
        (["MI V 1.300,0 30,00 C", "MI C 1.000,0 3.000,00 C", "MI C 300,0 3.000,00 C"], 300),
        (["MI V 800,0 30,00 C", "MI C 1.000,0 3.000,00 C", "MI V 200,0 -500,00 C"], -200),
        (["MI V 1.000,0 30,00 C", "MI C 1.000,0 3.000,00 C"], 0),
    ],
)
def test_the_exchange_with_france_is_the_matched_step_without_a_twin(imported, matched, export):
    made = imported({"curva_pbc_20260115.1": samples.omie_curves(NORMAL_DAY, [*OFFERED, *matched])})
    assert set(rows(made, "fixed_exchanges/omie-curves", "zone", "export")) == {("MIBEL", export)}
    assert set(cleared(made)["prices"]["price"]) == {30}


def test_bids_take_the_place_of_curves_and_iberia_is_compared_with_both_countries(imported, tmp_path):
    alone = imported(BIDS, "alone")
    assert "France" in alone.notes[-1] and "the exchange with France" in alone.lacks
    imported({"c": samples.omie_curves(NORMAL_DAY, [*OFFERED, "MI C 1.000,0 3.000,00 C", "MI C 5,0 3.000,00 C"])})
    made = imported(BIDS | {"p": samples.omie_price_report(NORMAL_DAY, range(1, 25))})
    result = cleared(made)
    assert (made.lacks, result["curve_results"].height, set(result["net_positions"]["net_position"])) == ([], 48, {5})
    result.write(tmp_path / "r")
    compared = coupling.compare(tmp_path / "r", made.folder).rows.filter(quantity="prices")
    assert set(compared["subject", "difference"].rows()) == {("ES", -0.5), ("PT", -1000.5)}


@pytest.mark.parametrize(("day", "clocks"), [(SHORT_DAY, [0, 1, *range(3, 24)]), (LONG_DAY, [0, 1, 2, *range(2, 24)])])
def test_nord_pools_curves_clear_with_their_blocks_and_flows_as_a_workbook_or_as_text(imported, day, clocks):
    columns = samples.nordpool_columns(day, clocks)
    cells = [["" if cell is None else str(cell) for cell in row] for row in zip(*columns, strict=True)]
    text = "A title\n" + "\n".join(";".join(row) for row in cells).replace(".5", ",5")
    for name, content in (("a.xlsx", samples.workbook(columns)), ("a.csv", text.encode("utf-16"))):
        prices = cleared(imported({name: content}, name[2:]))["prices"]["price"]
        assert prices.to_list() == pytest.approx([n + 3 for n in range(1, len(clocks) + 1)])


def test_nord_pools_curves_in_another_currency_or_cut_short_are_refused(imported):
    columns = samples.nordpool_columns(NORMAL_DAY, [0])
    for broken, cause in (
        (samples.nordpool_columns(NORMAL_DAY, [0], "NOK"), "NOK"),
        ([c[:-1] for c in columns], "alternate"),
    ):
        with pytest.raises(coupling.BadInput, match=cause):
            imported({"a.xlsx": samples.workbook(broken)})


def test_gmes_offers_and_limits_make_a_session(imported):
    block = {"OFFER_TYPE": "B", "BLOCK_ID": "K&amp;1", "MINIMUM_ACCEPTANCE_RATIO": 0.5}
    offers = gme_file(
        gme_offer("OFF", "NORD", 1, 20, 500, "ACC", ADJ_QUANTITY_NO=100, AWARDED_PRICE_NO=20),
        gme_offer("OFF", "NORD", 1, 1, 500, "REP"),
        gme_offer("OFF", "CNOR", 2, 70, 90, "ACC", GRANULARITY="PT15", AWARDED_PRICE_NO=70),
        gme_offer("BID", "CNOR", 2, 0, 60, "ACC", GRANULARITY="PT15", AWARDED_PRICE_NO=70),
        *(gme_offer("OFF", "NORD", hour, 900, 5, "PREJ", **block) for hour in (1, 2)),
    )
    ways = ("NORD", "CNOR"), ("CNOR", "NORD")
    limits = [
        samples.gme_record("LimitiTransito", Data=20260115, Mercato="MGP", Ora=hour, Da=one, A=other, Limite="1.040,5")
        for hour in range(1, 25)
        for one, other in ways
    ]
    archive = zipped(
        {"20260115MGPOffertePubbliche.zip": zipped({"o.xml": offers}), "20260115MSDOffertePubbliche.xml": offers}
    )
    made = imported({"day.zip": archive, "limits.xml": gme_file(*limits)})
    assert rows(made, "curves/gme", "zone", "mtu_minutes", "price", "quantity") == [
        ("NORD", 60, 20, 100),
        ("CNOR", 15, 70, 90),
        ("CNOR", 15, 4000, 60),
    ]
    assert rows(made, "blocks/gme", "block_id", "period", "min_ratio") == [("K&1", 1, 0.5), ("K&1", 2, 0.5)]
    assert rows(made, "published/prices", "zone", "period", "price") == [("CNOR", 2, 70)]
    assert set(rows(made, "capacities", "forward", "backward")) == {(1040.5, 1040.5)}
    assert all(any(words in note for note in made.notes) for words in ("1 REP", "MSD", "had no limit"))
    assert cleared(made)["prices"].filter(zone="CNOR", period=2)["price"].item() == 70


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"STATUS_CD": "NEW"}, "row 3, column STATUS_CD: 'NEW'"),
        ({"MARKET_CD": "MI1"}, "row 3: the market is MI1"),
        ({"PERIOD": 25}, "row 3: '25' is not a period"),
        ({"QUANTITY_NO": "lots"}, "row 3, column QUANTITY_NO"),
        ({"OFFER_TYPE": "B"}, "row 3, column BLOCK_ID"),
        (None, "cannot be read"),
    ],
)
def test_a_fault_in_gmes_offers_is_named_by_its_row_in_the_whole_file(imported, monkeypatch, change, cause):
    monkeypatch.setattr("formats.publishers.xml.RECORDS_AT_A_TIME", 2)
    content = gme_file(*(gme_offer("OFF", "NORD", 1, 20, 5, **more) for more in ({}, {}, change or {})))
    with pytest.raises(coupling.BadInput, match=cause):
        imported({"a.xml": content if change else content[:-30]})


def test_a_folder_of_many_days_becomes_an_inbox_that_runs(tmp_path, operator):
    files = BIDS | {
        "notes.txt": b"Mine",
        "deep/orders.csv": samples.epex_orders(),
        "r": samples.omie_price_report(SHORT_DAY, range(1, 24)),
    }
    for name, content in files.items():
        (tmp_path / "raw" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "raw" / name).write_bytes(content)
    made = coupling.import_files(None, tmp_path / "raw", operator.inbox)
    assert [str(each.folder.relative_to(operator.inbox)) for each in made] == [
        "2026-01-15/SDAC",
        "2026-01-15/SIDC",
        str(SHORT_DAY),
    ]
    assert "notes.txt" in made[0].notes[0] and made[2].lacks == ["orders"]
    operator.run()
    assert operator.prices(3) == {"MIBEL": 3}
    with pytest.raises(coupling.BadInput, match="no format that is known"):
        coupling.import_files(None, tmp_path / "raw/notes.txt", operator.inbox)
