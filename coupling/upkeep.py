"""Start an inbox, see how a store stands, make its site, and free its space."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from coupling.errors import BadArgument
from coupling.sessions import Day, Place, as_day
from coupling.stores import existing_store, refresh_if_there
from formats.session_folder import HEADER_FILE, write_session
from market.calendar import tomorrow
from market.demo.starter import starter_tables
from market.session import DAY_AHEAD, Header
from operation.upkeep.pruning import Spare, remove, spare_files
from operation.upkeep.status import session_states
from sql.alerts import IS_OPEN, Alerts


def init(inbox: Place = "inbox", day: Day | None = None) -> Path:
    """Write a small invented day-ahead session, for tomorrow unless a `day` is given, to edit. Returns its folder."""
    header = Header(as_day(day) if day else tomorrow(), demo=True)
    home = Path(inbox) / str(header.delivery_day)
    if home.exists():
        raise BadArgument(f"{home} is there already. Choose another inbox or another --day.")
    write_session(home / DAY_AHEAD, header, starter_tables(header))
    described = home / DAY_AHEAD / HEADER_FILE
    advice = "# These tables are invented. Once they hold your own data, delete the line with demo.\n"
    described.write_text(advice + described.read_text(encoding="utf-8"), encoding="utf-8")
    return home / DAY_AHEAD


@dataclass(frozen=True)
class Status:
    """Each of the `sessions` with its `state`, and the open `alerts`."""

    sessions: pl.DataFrame
    alerts: pl.DataFrame


def status(store: Place | None = None, *, days: int = 31) -> Status:
    """What is published, late, degraded, stale, failed, withdrawn or damaged, and the open alerts.

    The files of the last so many stored `days` are held against their hashes. `check` does that for all.
    """
    own = existing_store(store)
    latest = sorted({as_day(home.parent.name) for home in own.homes()})[::-1][:days]
    return Status(session_states(own, set(latest)), Alerts(own).table().filter(IS_OPEN))


def site(
    store: Place | None = None,
    *,
    first_day: Day | None = None,
    last_day: Day | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Path:
    """Write the pages that the store's site lacks, and return its index; with a range of days, that range's page."""
    from monitoring.site import refresh_site, write_missing_days, write_range

    if bool(first_day) != bool(last_day):
        raise BadArgument("A range needs both its first and its last day.")
    own = existing_store(store)
    write_missing_days(own, progress)
    page = write_range(own, as_day(first_day), as_day(last_day)) if first_day and last_day else None
    index = refresh_site(own)
    return page or index


def prune(
    store: Place | None = None, *, older_than: float = 7, confirm: bool | Callable[[list[Spare]], bool] = False
) -> list[Spare]:
    """List what can be made again, and what was staged over `older_than` days ago that no revision needs.

    It is removed only if `confirm` is True, or is a function that returns True for that list.
    """
    own = existing_store(store)
    spare = spare_files(own, older_than)
    if spare and (confirm(spare) if callable(confirm) else confirm):
        remove(own, spare, older_than)
        refresh_if_there(own)
    return spare
