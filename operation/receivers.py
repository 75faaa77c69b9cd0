"""Hand one alert to one receiver: a webhook, a mail server, or any service that Apprise knows."""

import os
import smtplib
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from email.message import EmailMessage
from email.utils import formatdate, getaddresses, parsedate_to_datetime
from functools import partial
from hashlib import sha256
from urllib.parse import unquote, urlsplit

import requests

from sql.alerts import Record

WEBHOOK, SMTP, MAIL_TO, MAIL_FROM = (f"COUPLING_{name}" for name in ("WEBHOOK_URL", "SMTP_URL", "MAIL_TO", "MAIL_FROM"))
NOTIFY = "COUPLING_NOTIFY"
SLOW_ANSWER = 6  # times the wait for a connection
LONGEST_PAUSE_S = 86_400
Send = Callable[[Record, float], None]


class NotTaken(Exception):
    """The receiver answered, so it may well take other alerts. It is `final` if it will never take this one."""

    def __init__(self, cause: str, final: bool = False, pause_s: float = 0.0) -> None:
        super().__init__(cause)
        self.final, self.pause_s = final, pause_s


class MailNotConfigured(ValueError):
    """The server's address or the recipients are missing or malformed."""


def receivers() -> dict[str, Send]:
    """Those that the environment names. No name holds a secret."""
    found: dict[str, Send] = {"webhook": _post} if os.environ.get(WEBHOOK) else {}
    if os.environ.get(SMTP):
        addresses = [address for _, address in getaddresses([os.environ.get(MAIL_TO, "")]) if address]
        several = len(addresses) > 1
        found |= {f"e-mail to {to}" if several else "e-mail": partial(_mail, to) for to in addresses or [""]}
    for url in os.environ.get(NOTIFY, "").split():
        service = url.partition("://")[0][:20] if "://" in url else "Apprise"
        found[f"{service} {sha256(url.encode()).hexdigest()[:4]}"] = partial(_notify, url)
    return found


def _post(record: Record, timeout_s: float) -> None:
    body = record | {"text": f"{record['title']}\n{record['message']}"}
    headers, waits = {"Idempotency-Key": record["alert"]}, (timeout_s, SLOW_ANSWER * timeout_s)
    with requests.post(
        os.environ[WEBHOOK], json=body, headers=headers, timeout=waits, allow_redirects=False, stream=True
    ) as answer:
        if (status := answer.status_code) >= 300:
            usual = 60 if status == 429 else 0
            raise NotTaken(
                f"HTTP status {status}", status in (400, 413, 422), _pause_s(answer.headers.get("Retry-After"), usual)
            )


def _pause_s(retry_after: str | None, usual: float) -> float:
    """The header has either seconds or a date."""
    with suppress(ValueError, TypeError):
        asked = (
            int(retry_after)
            if retry_after and retry_after.strip().isdigit()
            else parsedate_to_datetime(retry_after or "").timestamp() - time.time()
        )
        return min(max(asked, 0), LONGEST_PAUSE_S)
    return usual


def _mail(to: str, record: Record, timeout_s: float) -> None:
    """`smtp://` moves to TLS if the server offers it, and must for a password. `smtps://` starts with it."""
    server, message = urlsplit(os.environ[SMTP]), EmailMessage()
    if server.scheme not in ("smtp", "smtps") or not server.hostname or not to:
        raise MailNotConfigured
    message["Subject"], message["To"] = f"[market-coupling] {record['title']}", os.environ[MAIL_TO]
    message["From"], message["Date"] = os.environ.get(MAIL_FROM, "market-coupling@localhost"), formatdate()
    message["Message-ID"] = f"<{record['alert']}@market-coupling>"
    message.set_content(record["message"])
    tls, secure = ssl.create_default_context(), server.scheme == "smtps"
    connect = partial(smtplib.SMTP_SSL, context=tls) if secure else partial(smtplib.SMTP)
    with connect(server.hostname, server.port or (465 if secure else 25), "localhost", timeout=timeout_s) as smtp:
        smtp.ehlo()
        if not secure and (server.username or smtp.has_extn("starttls")):
            smtp.starttls(context=tls)
        if server.username:
            smtp.login(unquote(server.username), unquote(server.password or ""))
        if smtp.sock:
            smtp.sock.settimeout(SLOW_ANSWER * timeout_s)
        try:
            smtp.send_message(message, to_addrs=[to])
        except smtplib.SMTPRecipientsRefused as refusal:
            code = refusal.recipients[to][0]
            raise NotTaken(f"{to} was refused with SMTP status {code}", code >= 500) from None
        except smtplib.SMTPDataError as refusal:
            raise NotTaken(f"SMTP status {refusal.smtp_code}", refusal.smtp_code >= 500) from None


def _notify(url: str, record: Record, _: float) -> None:
    import apprise

    if not (service := apprise.Apprise(url)):
        raise ValueError("Apprise does not know this address")
    if not service.notify(record["message"], record["title"], apprise.NotifyType.FAILURE, apprise.NotifyFormat.TEXT):
        raise NotTaken("the service did not accept it")
