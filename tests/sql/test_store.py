from dataclasses import replace

import pytest

from market.settings import settings_for
from sql.bundles import StoreError
from sql.history import VIEWS, connect
from sql.store import Store
from tests.builders.auctions import Market


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "it's a [store]=1")


def stored(store, price=30, demo=False, zone="A"):
    market = Market(zone, region="R").element("N", 1, **{zone: 0.5}).sell(zone, 20, price).buy(zone, 10, 90)
    market.header = replace(market.header, demo=demo)
    cleared = market.clear()
    return store.put_result(store.freeze(cleared.session), cleared.result, settings_for(market.header))


def published(store, **market):
    result = stored(store, **market)
    store.put_verdict(result, [])
    return store.publish(result, lambda *_: [])


def query(store, sql="SELECT price FROM prices WHERE period = 1"):
    return connect(store).sql(sql).fetchall()


def test_what_is_stored_comes_back_as_it_was(store):
    cleared = Market("A").sell("A", 20, 30).buy("A", 10, 90).clear()
    frozen = store.freeze(cleared.session)
    result = store.put_result(frozen, cleared.result, settings_for(cleared.session.header))
    for before, after in ((cleared.session, store.load_session(frozen)), (cleared.result, store.load_result(result))):
        assert [
            name
            for name, table in before.tables.items()
            if not table.equals(after[name]) or table.schema != after[name].schema
        ] == []
    assert (store.load_result(result).summary, store.freeze(cleared.session)) == (cleared.summary, frozen)


def test_a_fresh_store_has_the_same_views_empty(store):
    def described():
        with connect(store) as history:
            columns = {view: history.sql(f"DESCRIBE {view}").fetchall() for view in VIEWS}
        return {view: [row[:2] for row in rows if not row[0].startswith("ptdf_")] for view, rows in columns.items()}

    before = described()
    assert (query(store), store.root.exists()) == ([], False)
    published(store)
    assert described() == before
    assert query(store, "SELECT delivery_day::TEXT, session, demo, zone, price FROM prices LIMIT 1") == [
        ("2026-01-15", "SDAC", False, "A", 30)
    ]


@pytest.mark.parametrize("violations", [None, ["a broken rule"]])
def test_nothing_is_published_without_a_passing_verdict(store, violations):
    result = stored(store)
    if violations:
        store.put_verdict(result, violations)
    with pytest.raises(StoreError, match="no passing verdict"):
        store.publish(result, lambda *_: [])
    assert query(store) == []


def test_a_verdict_on_another_result_does_not_count(store):
    published(store, price=30)
    with pytest.raises(StoreError, match="no passing verdict"):
        store.publish(stored(store, price=40), lambda *_: [])
    assert query(store) == [(30,)]


@pytest.mark.parametrize("file", ["prices.parquet", "manifest.json"])
def test_a_result_altered_after_its_verdict_is_not_published(store, file):
    result = stored(store)
    store.put_verdict(result, [])
    with (store.path(result) / file).open("ab") as altered:
        altered.write(b" ")
    with pytest.raises(StoreError, match=f"{file} has been altered"):
        store.publish(result, lambda *_: [])


def test_a_correction_is_a_new_revision_and_an_open_connection_keeps_the_old(store):
    first = published(store, price=30)
    earlier = connect(store)
    assert (first.name, published(store, price=40).name) == ("0001", "0002")
    assert (query(store), earlier.sql("SELECT price FROM prices WHERE period = 1").fetchall()) == ([(40,)], [(30,)])


def test_a_failed_publication_leaves_the_last_one(store):
    def full_disk(*_):
        raise OSError("No space left on device")

    revision, result = published(store, price=30), stored(store, price=40)
    store.put_verdict(result, [])
    with pytest.raises(OSError, match="No space"):
        store.publish(result, full_disk)
    assert (query(store), [path.name for path in store.path(revision).parent.iterdir()]) == ([(30,)], ["0001"])


def test_demo_data_never_replaces_real_data(store):
    published(store, demo=True)
    published(store, price=40)
    with pytest.raises(StoreError, match="demo data may not replace"):
        published(store, demo=True)
    assert query(store, "SELECT demo, revision FROM summary") == [(False, 2)]


def test_a_zones_name_stays_text(store):
    name = "'); DROP VIEW prices; --"
    published(store, zone=name)
    assert query(store, "SELECT DISTINCT zone FROM prices") == [(name,)]


def test_a_store_of_a_newer_format_is_refused(store):
    store.create()
    (store.root / "store.json").write_text('{"format": 99}')
    with pytest.raises(StoreError, match="format 99"):
        Store(store.root)
