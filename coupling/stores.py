"""What a store holds, and whether it still holds true."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import duckdb
import polars as pl

from coupling.errors import AlertWarning, BadArgument, InputWarning
from coupling.sessions import Day, Place, as_day, as_session_name
from market.calendar import now
from market.incidents import Alert
from market.monitoring.catalogue import INDICATORS
from market.session import SESSION_NAMES
from pipelines.environment import DEFAULT_STORE, STORE_VARIABLE
from sql.alerts import IS_OPEN, Alerts
from sql.bundles import DamageWarning, StoreError
from sql.history import VIEWS, connect, rows_of, views_in
from sql.store import Ref, Store

if TYPE_CHECKING:
    from operation.upkeep.repair import Damage


Taken = TypeVar("Taken")


def as_store(given: Place | None) -> Store:
    return Store(Path(given or os.environ.get(STORE_VARIABLE) or DEFAULT_STORE))


def filled_store(given: Place | None) -> Store:
    """A mistyped path would otherwise look like a market without days."""
    store = as_store(given)
    if not store.exists:
        warnings.warn(f"nothing has been stored in {store.root} yet.", InputWarning, stacklevel=3)
    return store


def existing_store(given: Place | None) -> Store:
    """For what a script watches, where nothing would pass for good news."""
    store = as_store(given)
    if not store.root.is_dir():
        raise BadArgument(f"There is no store at {store.root}.")
    return filled_store(given)


def history(
    store: Place | None = None, *, revision: int | None = None, for_query: str | None = None
) -> duckdb.DuckDBPyConnection:
    """A DuckDB connection to the published history as it is now. Every table is a view; `SHOW TABLES` lists them.

    With a `revision`, it sees that one of each session. Over years of days it opens much sooner if `for_query` says
    what will be asked, since it then has only the views which that needs.
    """
    return _connection(filled_store(store), revision, for_query)


def _connection(
    store: Store, revision: int | None, query: str | None, whole_only: bool = False
) -> duckdb.DuckDBPyConnection:
    asked = "indicators" if query is None else query.lower()
    with warnings.catch_warnings(record=True, action="always", category=DamageWarning) as said:
        connection = connect(store, VIEWS if query is None else views_in(query), None, revision, whole_only)
        if "indicators" in asked or "show" in asked:
            from sql.indicators.daily import indicator_files

            files = indicator_files(store) if "indicators" in asked else []
            connection.execute(f"CREATE VIEW indicators AS {rows_of(INDICATORS, files)}")
    for warning in {str(each.message): each.message for each in said}.values():
        if isinstance(warning, DamageWarning):
            from operation.alerting import damage_alert, raise_alert

            raise_alert(store, damage_alert(warning.day, warning.session, warning.cause))
        warnings.warn(warning, stacklevel=3)
    return connection


def sql(
    query: str, store: Place | None = None, *, revision: int | None = None, out: Place | None = None
) -> pl.DataFrame:
    """The answer to one query on the history, as a polars frame. A damaged session is left out, with a warning.

    With `out`, it is also written to that .csv, .parquet or .xlsx file.
    """
    if out and Path(out).suffix.lower() not in (".csv", ".parquet", ".xlsx"):
        raise BadArgument("The file's name must end in .csv, .parquet or .xlsx.")
    frame = answer(query, store, revision, lambda rows: pl.DataFrame() if rows is None else rows.pl())
    if out:
        from formats.report_folder import write_frame

        try:
            Path(out).parent.mkdir(parents=True, exist_ok=True)
            write_frame(Path(out), frame)
        except ValueError as error:
            raise BadArgument(f"{error}.") from None
    return frame


def answer(query: str, store: Place | None, revision: int | None, take: Callable[[Any], Taken]) -> Taken:
    """What `take` makes of the rows. Only if a file cannot be read are the files held against their hashes."""
    own = filled_store(store)
    try:
        with _connection(own, revision, query) as connection:
            return take(connection.sql(query))
    except duckdb.Error as error:
        if isinstance(error, duckdb.ParserException | duckdb.BinderException | duckdb.CatalogException):
            raise
    with _connection(own, revision, query, whole_only=True) as connection:
        return take(connection.sql(query))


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
        if current := own.last_published(when, name):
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


def check(store: Place | None = None, *, repair: bool = False) -> list["Damage"]:
    """Hold the whole store against its hashes. `repair` mends what the store itself allows, and deletes nothing."""
    from operation.upkeep.repair import check_store

    own = existing_store(store)
    found = check_store(own, repair)
    send_alerts(own, at_once=False)
    return found


def withdraw(day: Day, session: str | None = None, store: Place | None = None) -> list[str]:
    """Take a published day, or one session of it, out of the views and reports. Returns the sessions withdrawn.

    Their revisions stay, for audit. Running the day again publishes it anew.
    """
    from operation.upkeep.withdrawal import withdraw_sessions

    own, when = existing_store(store), as_day(day)
    withdrawn, stale = withdraw_sessions(own, when, [as_session_name(session)] if session else SESSION_NAMES)
    if not withdrawn:
        raise BadArgument(f"{own.root} does not hold {session or 'any session'} of {when}.")
    warn_of_stale(stale)
    refresh_if_there(own)
    send_alerts(own, at_once=False)
    return withdrawn


def refresh_if_there(store: Store) -> None:
    """A store that has no site gets none. The work is done by now, so a site that cannot be written only warns."""
    if (store.root / "reports").is_dir():
        from monitoring.site import refresh_site

        try:
            refresh_site(store)
        except OSError as error:
            warnings.warn(f"the site's index could not be written: {error}", InputWarning, stacklevel=3)


def warn_of_stale(found: list[Alert]) -> None:
    for alert in found:
        warnings.warn(f"{alert.session} {alert.delivery_day} is stale. {alert.message}", InputWarning, stacklevel=3)


def alerts(
    store: Place | None = None, *, send: bool = False, acknowledge: Sequence[str] = (), only_open: bool = False
) -> pl.DataFrame:
    """The stored alerts, oldest first. `send` first tries those that are `pending`, and warns of each failure.

    `acknowledge` takes alerts' names, or their beginnings. An alert is open until it is acknowledged or closed.
    """
    own = existing_store(store)
    stored = Alerts(own)
    for given in [acknowledge] if isinstance(acknowledge, str) else acknowledge:
        names = [name for name in stored.table()["alert"] if name.startswith(given)]
        if given not in names and len(names) != 1:
            raise BadArgument(f"{len(names) or 'No'} alerts have a name that begins with '{given}'.")
        stored.note(given if given in names else names[0], acknowledged_at=now().isoformat())
    if send:
        from operation.receivers import NOTIFY, SMTP, WEBHOOK, receivers

        if not receivers():
            raise BadArgument(f"There is no receiver. Set {WEBHOOK}, {SMTP} or {NOTIFY}.")
        send_alerts(own)
    return stored.table().filter(IS_OPEN | (not only_open))


def send_alerts(store: Store, at_once: bool = True) -> None:
    from operation.alerting import send_pending

    for failure in send_pending(store, at_once):
        warnings.warn(failure, AlertWarning, stacklevel=3)
