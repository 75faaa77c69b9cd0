"""The operator takes published sessions back."""

from collections.abc import Sequence
from datetime import date, timedelta

from market.incidents import Alert
from market.session import CONTINUOUS, SESSION_NAMES
from operation.live.record import ServedRecord
from operation.records.staleness import report_stale
from operation.reporting import day_report_path, write_day_report
from sql.alerts import Alerts
from sql.journal import Journal
from sql.store import Store


def withdraw_sessions(store: Store, day: date, names: Sequence[str]) -> tuple[list[str], list[Alert]]:
    """Those that were published, and an alert for each session that had built on them.

    Withdrawing continuous trading releases its trades, even if they were firm without being published yet.
    """
    with store.lock(day.isoformat()), store.lock(f"publishing-{day}"):
        withdrawn = [name for name in reversed(names) if store.withdraw(day, name)]
        if CONTINUOUS in names and (store.folder(day, CONTINUOUS) / "journal.json").exists():
            Journal(store, day).retire()
            withdrawn += [CONTINUOUS] * (CONTINUOUS not in withdrawn)
        if CONTINUOUS in names:
            ServedRecord(store, day).path.unlink(missing_ok=True)
        for name in withdrawn:
            Alerts(store).close(["stale", "fallback", "implausible"], day, name)
        if withdrawn and (page := day_report_path(store, day)).exists():
            page.unlink()
            if any(store.current_if_sound(day, name) for name in SESSION_NAMES):
                write_day_report(store, day, page.parent)
    return sorted(withdrawn, key=SESSION_NAMES.index), report_stale(store, [day, day + timedelta(1)])
