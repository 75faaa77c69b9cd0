import socket
import time

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.handlers import Message

from market.incidents import Alert
from operation import alerting as receivers
from operation.alerting import send_pending
from sql.alerts import Alerts
from tests.builders.auctions import NORMAL_DAY
from tests.builders.markets import three
from tests.builders.receivers import free_port, webhook


@pytest.fixture
def store(operator):
    for _ in range(2):
        Alerts(operator.store).raise_once(Alert("contract", NORMAL_DAY, "SDAC", "zone 'Ä\nBcc: x' is wrong"))
    return operator.store


def test_an_alert_is_retried_after_a_pause_and_sent_once(store, monkeypatch):
    with webhook(500, 302) as (url, received):
        monkeypatch.setenv("COUPLING_WEBHOOK_URL", url)
        assert send_pending(store) == [
            "An alert could not be sent by webhook (HTTP status 500). It stays in the outbox."
        ]
        assert (send_pending(store), received) == ([], [])
        for later, failures in ((11, 1), (40, 0), (999, 0)):
            with monkeypatch.context() as clock:
                clock.setattr(receivers.time, "time", (time.time() + later).__float__)
                assert len(send_pending(store)) == failures
    assert [(body["kind"], body["title"]) for body in received] == [("contract", "contract: SDAC 2026-01-15")]


def test_mail_goes_out_once_even_while_the_webhook_is_down(store, monkeypatch, coupling):
    class Inbox(Message):
        def handle_message(self, message):
            mails.append(message)

    mails, server = [], Controller(Inbox(), "127.0.0.1", free_port())
    monkeypatch.setenv("COUPLING_SMTP_URL", f"smtp://127.0.0.1:{server.port}")
    monkeypatch.setenv("COUPLING_MAIL_TO", "desk@localhost")
    monkeypatch.setenv("COUPLING_WEBHOOK_URL", f"http://127.0.0.1:{free_port()}/secret")
    server.start()
    try:
        outcomes = [coupling("alerts", "--send", "--store", store.root) for _ in range(2)]
    finally:
        server.stop()
    assert [(mail["Subject"], mail["Bcc"]) for mail in mails] == [("[market-coupling] contract: SDAC 2026-01-15", None)]
    assert (outcomes[1].exit_code, "(not sent)" in outcomes[1].stdout, "secret" in outcomes[1].output) == (
        1,
        True,
        False,
    )


def test_a_receiver_that_never_answers_does_not_block_publication(operator, coupling, monkeypatch):
    operator.receive(three().sell("Q", 1, 1))
    monkeypatch.setattr(receivers, "TIMEOUT_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("COUPLING_WEBHOOK_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        outcome = coupling("run", "--inbox", operator.inbox, "--store", operator.store.root, "--fallback")
    assert (outcome.exit_code, "DEGRADED" in outcome.stdout, "stays in the outbox" in outcome.stderr) == (0, True, True)
    assert operator.rows("SELECT kind, pending FROM alerts") == [("fallback", True)]


def test_a_rejected_alert_is_given_up_in_sight_and_blocks_no_other(store, monkeypatch, coupling):
    Alerts(store).raise_once(Alert("deadline", NORMAL_DAY, "IDA1", "late"))
    with webhook(400) as (url, received):
        monkeypatch.setenv("COUPLING_WEBHOOK_URL", url)
        listed = coupling("alerts", "--send", "--store", store.root).stdout
    assert ([body["kind"] for body in received], listed.count("given up: webhook (HTTP status 400)")) == (
        ["deadline"],
        1,
    )


def test_a_receiver_is_left_alone_for_as_long_as_it_asks(store, monkeypatch):
    with webhook(429) as (url, received):
        monkeypatch.setenv("COUPLING_WEBHOOK_URL", url)
        for later, sent in ((0, 0), (100, 0), (130, 1)):
            with monkeypatch.context() as clock:
                clock.setattr(receivers.time, "time", (time.time() + later).__float__)
                send_pending(store, at_once=True)
            assert len(received) == sent


def test_one_refused_recipient_is_reported_and_the_other_gets_the_mail(store, monkeypatch):
    class Picky(Message):
        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            envelope.rcpt_tos += [address] * (address == "desk@localhost")
            return "250 OK" if envelope.rcpt_tos else "550 Unknown"

        def handle_message(self, message):
            mails.append(message["X-RcptTo"])

    mails, server = [], Controller(Picky(), "127.0.0.1", free_port())
    monkeypatch.setenv("COUPLING_SMTP_URL", f"smtp://127.0.0.1:{server.port}")
    monkeypatch.setenv("COUPLING_MAIL_TO", "gone@localhost, desk@localhost")
    server.start()
    try:
        send_pending(store)
    finally:
        server.stop()
    assert (mails, "gone@localhost" in Alerts(store).table()["given_up"].item()) == (["desk@localhost"], True)


def test_apprise_and_the_heartbeat_reach_their_receivers(store, monkeypatch):
    with webhook() as (url, received):
        monkeypatch.setenv("COUPLING_NOTIFY", url.replace("http", "json"))
        monkeypatch.setenv("COUPLING_HEARTBEAT_URL", url)
        send_pending(store)
        receivers.beat(store)
    assert (received[0]["title"], received[1:]) == ("contract: SDAC 2026-01-15", ["/secret"])


def test_an_alert_is_acknowledged_closed_by_its_correction_and_raised_anew(operator, coupling):
    def listed(*options):
        return coupling("alerts", "--store", operator.store.root, *options).stdout

    operator.run(three().sell("Q", 1, 1))
    assert "(acknowledged)" in listed("--ack", Alerts(operator.store).table()["alert"].item()[:6])
    assert listed("--open") == "There are no open alerts.\n"
    operator.run(three())
    operator.run(three().sell("Q", 1, 1))
    assert (listed().count("(closed)"), listed("--open").count("contract: SDAC")) == (1, 1)


def test_a_failure_that_the_store_has_no_room_for_is_still_sent(operator, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    operator.receive(three())
    monkeypatch.setattr(receivers, "_sent_unstored", set())
    monkeypatch.setattr("sql.store.Store.lock", full)
    with webhook() as (url, received):
        monkeypatch.setenv("COUPLING_WEBHOOK_URL", url)
        assert operator.run().problems
    assert ["No space left" in body["message"] for body in received] == [True]
