"""One delivery day, served: its queue, its journal and its market.

Requests get their time and their sequence numbers as they arrive. All that are waiting are written to disk together,
then matched, and then answered. After any failure the day is opened again from its journal.
"""

import asyncio
import hashlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from coupling.service.admission import Admission
from coupling.service.answers import Answers, Message
from coupling.service.feeds import Feed
from coupling.service.parties import Party
from expectations.single_events import Event
from formats.event_journal import EventJournal, as_lines
from market.faults import BadInput, Fault
from market.incidents import Alert
from market.session import CONTINUOUS
from operation.alerting import raise_alert
from operation.live.handover import Handover
from operation.live.record import ServedRecord
from solvers.continuous.live import LiveMarket
from solvers.continuous.trading import replay
from solvers.continuous.units import moments
from sql.alerts import Alerts
from sql.bundles import write_json

LOG = logging.getLogger("coupling.serve")
Clock = Callable[[], int]  # microseconds
AHEAD_OF_THE_CLOCK_US = 60_000_000


class Unavailable(Exception):
    """The day cannot be traded just now."""


@dataclass
class _Request:
    events: list[Event]
    received: float
    done: "asyncio.Future[None]"


class Trading:
    """All that is made anew when a day is opened. `BadInput` if that would undo trades that have been answered."""

    def __init__(self, handover: Handover, record: ServedRecord) -> None:
        self.session, self.results = handover.session()
        last = self.session["events"]["time"].cast(pl.Int64).max()
        self.time = max(record.clock, last if isinstance(last, int) else 0)
        self.market: LiveMarket = replay(self.session, None, moments(np.array([self.time]))[0], LiveMarket)
        self._digest, self._digested = hashlib.sha256(), 0
        if record.trades and self.digest(record.trades) != record.digest:
            cause = f"its files and the auctions no longer give the {record.trades:,} trades that have been answered"
            raise BadInput([Fault(str(handover.folder), cause)])
        self.admission = Admission(self.session, self.market.exchange.queue.events, self._was_refused)
        self.feed = Feed(self.market, record.times["book_update"])
        handover.leave_copies(self.session, self.results)

    def digest(self, end: int) -> str:
        """Of the trades up to a number, which never falls."""
        new = self.market.exchange.trades[self._digested : end]
        self._digest.update(np.column_stack([new[name] for name in ("price", "bought", "buy", "sell")]).tobytes())
        self._digested = end
        return self._digest.hexdigest()

    def _was_refused(self, sequence: int) -> bool:
        market = self.market
        return sequence <= market.sequence and market.exchange.market.queue["refusal"][market.entry_of[sequence]] > 0


class ServedDay:
    """`trading` is None while the day is closed, and `trouble` then says why."""

    def __init__(self, handover: Handover, clock: Clock, may_skip_ahead: bool) -> None:
        self.handover, self._clock, self._may_skip_ahead = handover, clock, may_skip_ahead
        self.trading: Trading | None = None
        self.trouble, self.record = "it is being opened", ServedRecord(handover.store, handover.day)
        self.before_stamping: Callable[[int], None] = lambda _: None
        self._journal: EventJournal | None = None
        self._waiting: list[_Request] = []
        self._worker: asyncio.Task[None] | None = None
        self._steady, self._skipped, self._told, self._saved = asyncio.Event(), 0, "", ""
        self.files: dict[str, tuple[int, int]] = {}

    def now(self) -> int:
        return self._clock() + self._skipped

    async def current(self) -> Trading:
        while not self._steady.is_set():
            await self._steady.wait()
        if self.trading is None:
            raise Unavailable(self.trouble)
        return self.trading

    async def as_it_stands(self) -> Trading:
        """With the timetable followed up to now."""
        await self.current()
        self.follow_the_clock()
        return await self.current()

    async def submit(self, party: Party, sent: list[Any], received: float) -> list[Message]:
        trading = await self.current()
        self.before_stamping(self.now())
        outcomes, done = self.enqueue(party, sent, self.now(), received)
        await done
        return Answers(trading.market, party).to_events(outcomes)

    def enqueue(
        self, party: Party, sent: list[Any], at: int, received: float
    ) -> tuple[list[Any], "asyncio.Future[None]"]:
        """No two requests have the same time."""
        assert self.trading is not None
        self.trading.time = max(self.trading.time + 1, at)
        events, outcomes = self.trading.admission.admit(party, sent, self.trading.time)
        self._waiting.append(request := _Request(events, received, asyncio.get_running_loop().create_future()))
        self._worker = self._worker or asyncio.create_task(self._work(self.trading))
        return outcomes, request.done

    def follow_the_clock(self) -> None:
        if self.trading and self._steady.is_set():
            self.before_stamping(now := self.now())
            if not self._worker:
                self.trading.time = max(self.trading.time, now)
                try:
                    self._serve(self.trading, [], self.trading.time, time.perf_counter())
                except Exception as error:
                    self._fail(error)

    async def open(self) -> None:
        """If the day is open, and what it would be now is refused, it goes on as it is."""
        self._steady.clear()
        try:
            await self.idle()
            self._note_progress()
            trading = await asyncio.to_thread(self._opened)
        except Exception as error:
            cause = " ".join(str(error).split()) or type(error).__name__
            self.trouble = "it cannot be opened, and the operator has been told"
            self.tell(
                f"Trading goes on without a change to its input: {cause}"
                if self.trading
                else f"It cannot be served: {cause}"
            )
        else:
            if self.trading:
                self.trading.feed.close()
            self.trading, self._told = trading, ""
            self._skipped = max(self._skipped, trading.time - self._clock()) if self._may_skip_ahead else 0
        finally:
            self._steady.set()

    async def idle(self) -> None:
        while self._worker:
            await asyncio.shield(self._worker)

    async def save_record(self) -> None:
        self._note_progress()
        content = self.record.as_dict()
        if (version := repr(content | {"clock": 0})) != self._saved:
            await asyncio.to_thread(write_json, self.record.path, content)
            self._saved = version

    def close(self) -> None:
        if self.trading:
            self.trading.feed.close()
        if self._journal:
            self._journal.close()
        self.trading = self._journal = None

    def tell(self, message: str) -> None:
        if message != self._told:
            self._told = message
            LOG.warning("%s: %s", self.handover.day, message)
            raise_alert(self.handover.store, Alert("service", self.handover.day, CONTINUOUS, message))

    def others_files(self) -> dict[str, tuple[int, int]]:
        return self.handover.files(self._journal.path) if self._journal else {}

    def _opened(self) -> Trading:
        if not self._journal:
            self._journal = EventJournal(self.handover.folder)
            for note in self._journal.notes:
                LOG.warning(note)
        self.files = self.others_files()
        if not self.trading and not self.record.path.exists() and self._saved:  # its trades have been withdrawn
            self.record = ServedRecord(self.handover.store, self.handover.day)
        trading = Trading(self.handover, self.record)
        if not self._may_skip_ahead and trading.time > self._clock() + AHEAD_OF_THE_CLOCK_US:
            raise BadInput([Fault(str(self.handover.folder), "it has been traded up to a time that has not come yet")])
        Alerts(self.handover.store).close(["service"], self.handover.day, CONTINUOUS)
        return trading

    def _note_progress(self) -> None:
        if self.trading:
            counters, record = self.trading.market.exchange.counters, self.record
            record.trades, record.clock = int(counters["trades"]), int(counters["now"])
            record.digest = self.trading.digest(record.trades)

    async def _work(self, trading: Trading) -> None:
        requests: list[_Request] = []
        try:
            while self._waiting:
                requests, self._waiting, until = self._waiting, [], trading.time
                if lines := "".join(as_lines(each.events) for each in requests if each.events):
                    assert self._journal is not None
                    await asyncio.to_thread(self._journal.append, lines)
                self._serve(trading, requests, until, requests[0].received)
                for each in (each for each in requests if not each.done.done()):
                    each.done.set_result(None)
        except Exception as error:
            self._fail(error)
            for each in (each for each in (*requests, *self._waiting) if not each.done.done()):
                each.done.set_exception(Unavailable(self.trouble))
            self._waiting = []
        finally:
            self._worker = None

    def _serve(self, trading: Trading, requests: list[_Request], until: int, received: float) -> None:
        market, times = trading.market, self.record.times
        trades, sequence = len(market.exchange.trades), market.sequence
        market.serve([event for each in requests for event in each.events], until)
        causes, served = market.exchange.trades["entry"][trades:].tolist(), time.perf_counter()
        for each in (each for each in requests if each.events):
            first, sequence = market.entry_of[sequence + 1], sequence + len(each.events)
            if orders := sum(event["action"] in ("add", "modify") for event in each.events):
                times["order"].add(served - each.received, orders)
                times["trade"].add(
                    served - each.received, sum(first <= cause <= market.entry_of[sequence] for cause in causes)
                )
        trading.feed.changed(received)

    def _fail(self, error: Exception) -> None:
        self.trouble = "it is being opened again after a failure. Send the same events again"
        self.close()
        self.tell(f"Trading stopped, and goes on from its journal: {type(error).__name__}: {error}")
