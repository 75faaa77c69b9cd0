"""One subscriber's stream. It reads the market's logs at its own pace, so nothing waits or piles up for it."""

from bisect import bisect_left

import numpy as np

from coupling.service.answers import Answers, Message
from coupling.service.days import Trading
from coupling.service.parties import Party
from solvers.continuous.kernel.layout import Action, State

AT_A_TIME = 250  # trades, and orders, in one message


class Stream:
    """The first messages have the party's open orders, and all that has happened to it after a sequence number."""

    def __init__(self, trading: Trading, party: Party, after: int, zones: list[int]) -> None:
        self._market, self._feed, self._zones = trading.market, trading.feed, zones
        self._answers, self._exchange = Answers(trading.market, party), trading.market.exchange
        self._entry = trading.market.entry_of[min(after, trading.market.sequence)] + 1
        self._trade, self._version, self._sequence = (
            self._answers.first_trade_after(after),
            0,
            min(after, trading.market.sequence),
        )
        self._cancelled = (
            sum(self._exchange.queue.rows[self._entry - 1] >= row for row in self._cancellations().values())
            if self._entry
            else 0
        )
        self._open: dict[int, int] = {}  # the state that was last told of each live order
        self._due, self._has_begun = dict.fromkeys(self._live_orders()), False

    def next_message(self) -> Message | None:
        """Its `sequence` is the last event of which the subscriber then knows everything."""
        trades = [] if self._due else self._read_on()
        numbers = [number for number, _ in zip(self._due, range(AT_A_TIME), strict=False)]
        orders = [self._answers.state_of(number) for number in numbers]
        for number in numbers:
            del self._due[number]
            self._open[number] = state = int(self._exchange.market.books.orders["state"][number])
            if state > State.HALTED:
                del self._open[number]
        if not self._due:
            self._sequence = bisect_left(self._market.entry_of, self._entry) - 1
        shared, self._version = list(self._feed.since(self._version, self._zones)), self._feed.version
        if self._has_begun and not (trades or orders or shared):
            return None
        self._has_begun = True
        return {
            "sequence": self._sequence,
            "time": int(self._exchange.counters["now"]),
            "trades": trades,
            "orders": orders,
            "views": [item for is_line, item in shared if not is_line],
            "capacities": [item for is_line, item in shared if is_line],
        }

    @property
    def is_behind(self) -> bool:
        return bool(self._due) or self._entry < self._exchange.counters["entry"]

    def _read_on(self) -> list[Message]:
        market, trades, answers = self._exchange.market, self._exchange.trades, self._answers
        end, last = (
            min(self._entry + 8 * AT_A_TIME, int(self._exchange.counters["entry"])),
            min(self._trade + AT_A_TIME, len(trades)),
        )
        if last < len(trades):
            end = min(end, int(trades["entry"][last]))
        last = min(last, bisect_left(trades["entry"], end + 1, self._trade))
        entries, fills = market.queue[self._entry : end], list(answers.fills(self._trade, last))
        touched = [*answers.own(entries["order"]).tolist(), *(number for _, number, _ in fills)]
        if (entries["action"] == Action.OPERATION).any():
            known, told = (np.fromiter(each, np.int64) for each in (self._open, self._open.values()))
            touched += known[market.books.orders["state"][known] != told].tolist()
            for index in list(self._cancellations())[self._cancelled :]:
                fills += answers.fills(index, index + 1) if index < self._trade else ()
            self._cancelled = len(self._cancellations())
        self._due |= dict.fromkeys(touched)
        self._entry, self._trade = max(end, self._entry), last
        return [{"trade": index + 1, **fill, **answers.place_of(number)} for index, number, fill in fills]

    def _cancellations(self) -> dict[int, int]:
        return self._market.operations.outcomes.cancelled

    def _live_orders(self) -> list[int]:
        states = self._exchange.market.books.orders["state"][: len(self._market.names)]
        return self._answers.own(np.flatnonzero((states >= State.RESTING) & (states <= State.HALTED))).tolist()
