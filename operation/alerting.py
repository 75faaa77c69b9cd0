"""Send alerts by webhook and by e-mail. Assets only store alerts, so no receiver can hold up a publication."""

import os
import smtplib
import ssl
import time
from collections.abc import Callable
from datetime import date, datetime, timedelta
from email.message import EmailMessage
from email.utils import formatdate
from functools import partial
from typing import Any
from urllib.parse import unquote, urlsplit

import requests
from filelock import Timeout

from market.calendar import MARKET_TIME, now
from market.incidents import Alert
from market.session import Header
from market.settings import settings_for
from market.timetable import moment
from sql.alerts import Alerts
from sql.store import Store

WEBHOOK, SMTP, MAIL_TO, MAIL_FROM = (f"COUPLING_{name}" for name in ("WEBHOOK_URL", "SMTP_URL", "MAIL_TO", "MAIL_FROM"))
TIMEOUT_S, BUDGET_S = 5, 20
FIRST_RETRY_S, LONGEST_RETRY_S = 10, 900
GIVEN_UP_AFTER = timedelta(days=7)
Record = dict[str, Any]


def late_alert(day: date, session: str, demo: bool) -> Alert:
    due = moment(day, settings_for(Header(day, session)).results_due).astimezone(MARKET_TIME)
    return Alert("deadline", day, session, f"It was not published by {due:%Y-%m-%d %H:%M %Z}.", demo)


def receivers() -> dict[str, Callable[[Record], None]]:
    """Those that the environment names."""
    return {
        name: send
        for name, send, variable in (("webhook", _post, WEBHOOK), ("e-mail", _mail, SMTP))
        if os.environ.get(variable)
    }


def send_pending(store: Store, at_once: bool = False) -> list[str]:
    """Give each receiver the alerts that it lacks, and return what failed. Retries wait their turn unless `at_once`."""
    if not receivers() or not store.exists:
        return []
    try:
        with store.lock("sending").acquire(timeout=BUDGET_S if at_once else 0):
            return _send(Alerts(store), at_once)
    except Timeout:
        return []


def _send(alerts: Alerts, at_once: bool) -> list[str]:
    failures: dict[str, str] = {}
    started = time.monotonic()
    for record, progress in sorted(alerts.pending(), key=lambda pair: pair[0]["raised_at"]):
        if now() - datetime.fromisoformat(record["raised_at"]) > GIVEN_UP_AFTER:
            alerts.note_progress(record["alert"], None)
            continue
        if not at_once and (progress["next_attempt"] > time.time() or time.monotonic() - started > BUDGET_S):
            continue
        for name, send in receivers().items():
            if name not in progress["sent"] and name not in failures:
                try:
                    send(record)
                    progress["sent"].append(name)
                except (OSError, ValueError) as error:  # the text of these may hold the address, and so its secret
                    status = getattr(getattr(error, "response", None), "status_code", None)
                    failures[name] = f"HTTP status {status}" if status else type(error).__name__
                    progress["next_attempt"] = time.time() + min(
                        FIRST_RETRY_S * 2 ** min(progress["attempts"], 20), LONGEST_RETRY_S
                    )
                    progress["attempts"] += 1
                alerts.note_progress(record["alert"], progress)
        if set(receivers()) <= set(progress["sent"]):
            alerts.note_progress(record["alert"], None)
    return [
        f"An alert could not be sent by {name} ({cause}). It stays in the outbox." for name, cause in failures.items()
    ]


def _post(record: Record) -> None:
    body = record | {"text": f"{record['title']}\n{record['message']}"}
    headers = {"Idempotency-Key": record["alert"]}
    with requests.post(
        os.environ[WEBHOOK], json=body, headers=headers, timeout=TIMEOUT_S, allow_redirects=False, stream=True
    ) as answer:
        if answer.status_code >= 300:
            raise requests.HTTPError(response=answer)


def _mail(record: Record) -> None:
    """`smtp://` moves to TLS if the server offers it, and must for a password. `smtps://` starts with it."""
    server, message = urlsplit(os.environ[SMTP]), EmailMessage()
    if server.scheme not in ("smtp", "smtps") or not server.hostname or not os.environ.get(MAIL_TO):
        raise MailNotConfigured
    message["Subject"], message["To"] = f"[market-coupling] {record['title']}", os.environ[MAIL_TO]
    message["From"], message["Date"] = os.environ.get(MAIL_FROM, "market-coupling@localhost"), formatdate()
    message["Message-ID"] = f"<{record['alert']}@market-coupling>"
    message.set_content(record["message"])
    tls, secure = ssl.create_default_context(), server.scheme == "smtps"
    connect = partial(smtplib.SMTP_SSL, context=tls) if secure else partial(smtplib.SMTP)
    with connect(server.hostname, server.port or (465 if secure else 25), "localhost", timeout=TIMEOUT_S) as smtp:
        smtp.ehlo()
        if not secure and (server.username or smtp.has_extn("starttls")):
            smtp.starttls(context=tls)
        if server.username:
            smtp.login(unquote(server.username), unquote(server.password or ""))
        smtp.send_message(message)


class MailNotConfigured(ValueError):
    """The server's address or the recipients are missing or malformed."""
