"""Raise alerts and send them. Assets only store alerts, so no receiver can hold up a publication."""

import os
import time
from contextlib import suppress
from datetime import date, datetime, timedelta
from pathlib import Path

import polars as pl
import requests
from filelock import Timeout

from formats.inbox import strays
from market.calendar import MARKET_TIME, now
from market.incidents import FAILURES, Alert
from market.session import Header
from market.settings import settings_for
from market.timetable import moment
from operation.receivers import MAIL_FROM, MAIL_TO, SMTP, WEBHOOK, MailNotConfigured, NotTaken, Send, receivers
from sql.alerts import Alerts, Record, record_of
from sql.bundles import write_json
from sql.store import Store

__all__ = ["MAIL_FROM", "MAIL_TO", "SMTP", "WEBHOOK", "MailNotConfigured", "receivers"]

HEARTBEAT, HEARTBEAT_FILE = "COUPLING_HEARTBEAT_URL", "heartbeat.json"
RUN = "run"  # in place of a session
TIMEOUT_S, BUDGET_S = 5, 20
FIRST_RETRY_S, LONGEST_RETRY_S = 10, 900
GIVEN_UP_AFTER = timedelta(days=7)
_sent_unstored: set[tuple[str, date, str]] = set()


def late_alert(day: date, session: str, demo: bool) -> Alert:
    due = moment(day, settings_for(Header(day, session)).results_due).astimezone(MARKET_TIME)
    return Alert("deadline", day, session, f"It was not published by {due:%Y-%m-%d %H:%M %Z}.", demo)


def damage_alert(day: date, session: str, cause: str) -> Alert:
    return Alert("damage", day, session, f"{cause}. Run the day again, or 'coupling check --repair'.")


def raise_alert(store: Store, alert: Alert) -> None:
    """If the store cannot take it, as on a full disk, the receivers get it at once."""
    try:
        Alerts(store).raise_once(alert)
    except OSError as error:
        record = record_of(alert)
        record["message"] += f"\nThis alert could not be stored: {error.strerror}."
        if (key := (alert.kind, alert.delivery_day, alert.session)) not in _sent_unstored:
            for send in receivers().values():
                with suppress(OSError, ValueError, NotTaken):
                    send(record, TIMEOUT_S)
                    _sent_unstored.add(key)


def report_failure(store: Store, day: date, cause: str, demo: bool) -> None:
    """For a run that failed as a whole, unless one of its steps has said why."""
    told = Alerts(store).table().filter(pl.col("kind").is_in(FAILURES), pl.col("closed_at").is_null(), delivery_day=day)
    if told.is_empty() and not any(sent_for == day for _, sent_for, _ in _sent_unstored):
        raise_alert(store, Alert("service", day, RUN, cause, demo))


def report_strays(store: Store, inbox: Path) -> list[str]:
    """Raise an alert for each misnamed folder, and close those of folders that have been put right."""
    found, alerts = strays(inbox), Alerts(store)
    known = alerts.table().filter(pl.col("closed_at").is_null(), kind="inbox")["message"]
    for header, message in found:
        if message not in known:
            raise_alert(store, Alert("inbox", header.delivery_day if header else now().date(), "inbox", message))
    alerts.close(["inbox"], but=[message for _, message in found])
    return [message for _, message in found]


def beat(store: Store) -> None:
    """Tell an outside monitor that the daemon is alive."""
    write_json(store.root / HEARTBEAT_FILE, {"at": now().isoformat()})
    if url := os.environ.get(HEARTBEAT):
        with suppress(OSError, ValueError):
            requests.get(url, timeout=TIMEOUT_S, allow_redirects=False, stream=True).close()


def send_pending(store: Store, at_once: bool = False) -> list[str]:
    """Give each receiver the alerts that it lacks, and return what failed. Retries wait their turn unless `at_once`."""
    if not receivers() or not store.exists:
        return []
    try:
        with store.lock("sending").acquire(timeout=BUDGET_S if at_once else 0):
            return _Sending(Alerts(store), at_once).everything()
    except Timeout:
        return []
    except OSError as error:
        return [f"The sending of alerts could not be recorded: {error.strerror}."]


class _Sending:
    """One pass over the outbox. A receiver that is down, or has asked for a pause, is not tried again in it."""

    def __init__(self, alerts: Alerts, at_once: bool) -> None:
        self._alerts, self._at_once, self._receivers = alerts, at_once, receivers()
        self._resting = {name for name in self._receivers if alerts.paused_until(name) > time.time()}
        self._failures: list[str] = []

    def everything(self) -> list[str]:
        started = time.monotonic()
        for record, progress in sorted(self._alerts.pending(), key=lambda pair: pair[0]["raised_at"]):
            refused = progress.setdefault("refused", {})
            is_due = progress["next_attempt"] <= time.time() and time.monotonic() - started <= BUDGET_S
            for name, send in self._receivers.items():
                if name in progress["sent"] or name in refused:
                    continue
                if now() - datetime.fromisoformat(record["raised_at"]) > GIVEN_UP_AFTER:
                    refused[name] = "not reached within a week"
                elif name not in self._resting and (self._at_once or is_due):
                    self._try(name, send, record, progress)
                    self._alerts.note_progress(record["alert"], progress)
            if self._receivers.keys() <= {*progress["sent"], *refused}:
                if refused:
                    self._alerts.note(record["alert"], given_up="; ".join(f"{n} ({why})" for n, why in refused.items()))
                self._alerts.note_progress(record["alert"], None)
        return list(dict.fromkeys(self._failures))

    def _try(self, name: str, send: Send, record: Record, progress: Record) -> None:
        try:
            send(record, TIMEOUT_S)
            progress["sent"].append(name)
            return
        except NotTaken as refusal:
            cause = str(refusal)
            if refusal.final:
                progress["refused"][name] = cause
                self._failures.append(f"An alert could not be sent by {name} ({cause}). It is given up there.")
                return
            if refusal.pause_s:
                self._resting.add(name)
                self._alerts.pause(name, time.time() + refusal.pause_s)
        except (OSError, ValueError) as error:  # the text of these may hold the address, and so its secret
            cause = type(error).__name__
            self._resting.add(name)
        self._failures.append(f"An alert could not be sent by {name} ({cause}). It stays in the outbox.")
        progress["next_attempt"] = time.time() + min(
            FIRST_RETRY_S * 2 ** min(progress["attempts"], 20), LONGEST_RETRY_S
        )
        progress["attempts"] += 1
