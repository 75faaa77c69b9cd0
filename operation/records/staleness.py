"""A published session is stale if what it started from has changed since."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

from market.incidents import Alert
from market.session import SESSION_NAMES, Header
from market.transforms.initial_values import initial_values, without_carried_values
from operation import carry_over
from operation.alerting import raise_alert
from sql.bundles import StoreError, read_json_if_sound
from sql.store import WITHDRAWN, Ref, Store


def has_closed(intake: Mapping[str, Any]) -> bool:
    """Whether an input is a live run's, or a correction of one."""
    return bool(intake.get("live") or intake.get("correction"))


def stale(store: Store, day: date, name: str) -> str | None:
    """Why it is, in words. Damage is not counted here."""
    if not (current := store.current_if_sound(day, name)):
        replaced = read_json_if_sound(store.folder(day, name) / WITHDRAWN).get("replaced")
        return "It no longer fitted beside a correction, and was withdrawn." if replaced else None
    intake, header = current["intake"], Header(day, name, demo=current["header"]["demo"])
    with suppress(StoreError):
        results = carry_over.published_results(store, header, carry_over.auctions_before(name))
        now = {ref.session: ref.name for ref in results}
        before = intake.get("upstream", now)
        if changed := [each for each in SESSION_NAMES if before.get(each) != now.get(each)]:
            return f"It does not start from the current result of {' and '.join(changed)}."
        if "yesterday" in intake and _has_changed(intake, carry_over.yesterdays_results(store, header)):
            frozen = store.load_session(Ref(day, name, "input", current["input"]))
            again = carry_over.with_initial_values(store, without_carried_values(frozen) or frozen)
            if initial_values(again) != initial_values(frozen):
                return f"Its ramps at midnight do not start from what is now allocated on {day - timedelta(1)}."
    return None


def _has_changed(intake: Mapping[str, Any], yesterday: list[str]) -> bool:
    """A live auction closes while the day before is still traded, so sessions that end after it do not count."""
    known = intake["yesterday"]
    return not set(known) <= set(yesterday) if has_closed(intake) else bool(known != yesterday)


def stale_sessions(store: Store, day: date) -> dict[str, str]:
    return {name: cause for name in SESSION_NAMES if (cause := stale(store, day, name))}


def report_stale(store: Store, days: Iterable[date]) -> list[Alert]:
    """Raise an alert for each session of these days that is stale."""
    alerts = [
        Alert("stale", day, name, f"{cause} Run the day again.", store.last_published(day, name)["header"]["demo"])
        for day in sorted(set(days))
        for name, cause in stale_sessions(store, day).items()
    ]
    for alert in alerts:
        raise_alert(store, alert)
    return alerts
