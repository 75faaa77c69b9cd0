"""How each session stands."""

from collections.abc import Collection
from datetime import date, datetime

import polars as pl

from market.incidents import FAILURES
from market.session import SESSION_NAMES, Header
from market.settings import settings_for
from market.timetable import moment
from sql.alerts import Alerts
from sql.bundles import StoreError
from sql.store import WITHDRAWN, Store

STATES = ("damaged", "failed", "stale", "degraded", "late", "withdrawn", "published")  # the worst first
_OF_ALERTS = {"damage": "damaged", "stale": "stale", "deadline": "late"} | dict.fromkeys(FAILURES, "failed")
_COLUMNS = {"delivery_day": date, "session": str, "state": str, "revision": int, "demo": bool, "cause": str}


def session_states(store: Store, hashed: Collection[date] = ()) -> pl.DataFrame:
    """A row for each session that is stored, or that an open alert misses. `state` lists all that apply, worst first.

    The files of the `hashed` days are held against their hashes. Damage to others shows once an alert knows of it.
    """
    found: dict[tuple[date, str], dict[str, str]] = {}
    known = {}
    for home in (home for home in store.homes() if home.name in SESSION_NAMES):
        key = date.fromisoformat(home.parent.name), home.name
        try:
            current = known[key] = store.current(*key)
            damage = store.damage(*key) if key[0] in hashed else None
        except StoreError as error:
            current, damage = {}, str(error)
        states = found[key] = {"damaged": damage} if damage else {}
        if current:
            states |= {"degraded": "A fallback was used."} if current["degraded"] else {}
            states |= {"late": "It was published after it was due."} if _was_late(*key, current) else {}
        elif (home / WITHDRAWN).exists():
            states["withdrawn"] = ""
    alerts = Alerts(store).table().filter(pl.col("closed_at").is_null(), pl.col("session").is_in(SESSION_NAMES))
    for day, name, kind, message in alerts["delivery_day", "session", "kind", "message"].rows():
        # A published session whose input had a fault is degraded, and has not failed.
        if (state := _OF_ALERTS.get(kind)) and not (state == "failed" and known.get((day, name))):
            found.setdefault((day, name), {}).setdefault(state, " ".join(message.split()))
    rows = []
    for (day, name), states in sorted(found.items(), key=lambda item: (item[0][0], SESSION_NAMES.index(item[0][1]))):
        current = known.get((day, name), {})
        if order := [state for state in STATES if state in states] or ["published"] * bool(current):
            facts = (int(current["revision"]), current["header"]["demo"]) if current else (None, None)
            rows.append(
                (day, name, ", ".join(order), *facts, " ".join(states.get(state, "") for state in order).strip())
            )
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def _was_late(day: date, name: str, current: dict) -> bool:
    """Only a live run has a deadline, and a correction does not miss it."""
    if not current["intake"].get("live") or len(current["revisions"]) > 1 or "published_at" not in current:
        return False
    return datetime.fromisoformat(current["published_at"]) > moment(day, settings_for(Header(day, name)).results_due)
