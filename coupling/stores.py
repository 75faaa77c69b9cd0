"""What a store holds, and whether it still holds true."""

import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import duckdb
import polars as pl

from coupling.errors import AlertWarning, BadArgument, InputWarning
from coupling.sessions import Day, Place, as_day, as_session_name
from market.monitoring.catalogue import INDICATORS
from market.session import SESSION_NAMES
from pipelines.environment import DEFAULT_STORE, STORE_VARIABLE
from sql.alerts import Alerts
from sql.bundles import StoreError
from sql.history import VIEWS, connect, rows_of, views_in
from sql.store import Ref, Store


def as_store(given: Place | None) -> Store:
    return Store(Path(given or os.environ.get(STORE_VARIABLE) or DEFAULT_STORE))


def filled_store(given: Place | None) -> Store:
    """A mistyped path would otherwise look like a market without days."""
    store = as_store(given)
    if not store.exists:
        warnings.warn(f"nothing has been stored in {store.root} yet.", InputWarning, stacklevel=3)
    return store


def history(
    store: Place | None = None, *, revision: int | None = None, for_query: str | None = None
) -> duckdb.DuckDBPyConnection:
    """A DuckDB connection to the published history as it is now. Every table is a view; `SHOW TABLES` lists them.

    With a `revision`, it sees that one of each session. Over years of days it opens much sooner if `for_query` says
    what will be asked, since it then has only the views which that needs.
    """
    own, asked = filled_store(store), "indicators" if for_query is None else for_query.lower()
    connection = connect(own, VIEWS if for_query is None else views_in(for_query), revision=revision)
    if "indicators" in asked or "show" in asked:
        from sql.indicators.daily import indicator_files

        files = indicator_files(own) if "indicators" in asked else []
        connection.execute(f"CREATE VIEW indicators AS {rows_of(INDICATORS, files)}")
    return connection


def sql(query: str, store: Place | None = None, *, revision: int | None = None) -> pl.DataFrame:
    """The answer to one query on the history, as a polars frame."""
    with history(store, revision=revision, for_query=query) as connection:
        rows = connection.sql(query)
        return pl.DataFrame() if rows is None else rows.pl()


@dataclass(frozen=True)
class Replay:
    """One stored revision, solved again. It is `altered` if its files no longer match their hashes."""

    revision: Ref
    differences: list[str]
    altered: bool = False


def replay(
    day: Day, session: str | None = None, store: Place | None = None, *, revision: int | None = None
) -> list[Replay]:
    """Run a day's stored sessions again from their frozen input, settings and node count, and compare."""
    own, when, found = as_store(store), as_day(day), []
    for name in [as_session_name(session)] if session else SESSION_NAMES:
        if current := own.current(when, name):
            wanted = f"{revision:04}" if revision else current["revision"]
            found += [Ref(when, name, "revision", wanted)] * (wanted in current["revisions"])
    if not found:
        what = (f"revision {revision} of " if revision else "") + (session or "any session")
        raise BadArgument(f"{own.root} does not hold {what} of {when}.")
    return [_replayed(own, ref) for ref in found]


def _replayed(store: Store, revision: Ref) -> Replay:
    from operation.checking import differences
    from operation.solving import solve_again

    try:
        made = replace(revision, stage="result", name=store.opened_revision(revision)["result"])
        stored, (source, settings) = store.load_result(made), store.provenance(made)
        again = solve_again(store.load_session(source), settings, stored)
    except StoreError as error:
        return Replay(revision, [str(error)], altered=True)
    return Replay(revision, differences(stored.tables, again.tables))


def alerts(store: Place | None = None, *, send: bool = False) -> pl.DataFrame:
    """The stored alerts, oldest first. `send` first tries those that are `pending`, and warns of each failure."""
    own = as_store(store)
    if send:
        from operation.alerting import SMTP, WEBHOOK, receivers

        if not receivers():
            raise BadArgument(f"There is no receiver. Set {WEBHOOK} or {SMTP}.")
        send_alerts(own)
    return Alerts(own).table()


def send_alerts(store: Store) -> None:
    from operation.alerting import send_pending

    for failure in send_pending(store, at_once=True):
        warnings.warn(failure, AlertWarning, stacklevel=3)
