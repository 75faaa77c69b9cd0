"""What a party is told of the market. It gets only its own orders and its own side of a trade."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import Any

import numpy as np

from coupling.service.admission import Outcome, Repeat
from coupling.service.parties import NEMO, Party
from market.tables.trading import ORDER_STATUSES
from solvers.compiled.native import Array
from solvers.continuous.kernel.layout import BUY, SELL, UNIT, Refusal, State
from solvers.continuous.live import LiveMarket
from solvers.continuous.records import REASONS

Message = dict[str, Any]


class Answers:
    def __init__(self, market: LiveMarket, party: Party) -> None:
        self._market, self._exchange = market, market.exchange
        self.nemo = market.nemo_number(party.name) if party.role == NEMO else -1

    def to_events(self, outcomes: list[Outcome]) -> list[Message]:
        refusals, granted = self._exchange.market.queue["refusal"], self._market.operations.outcomes.granted
        answers, entry_of = list[Message](), self._market.entry_of
        new = [entry_of[outcome] for outcome in outcomes if type(outcome) is int]
        by_entry = self._fills_of(min(new), max(new)) if new else {}
        for outcome in outcomes:
            if isinstance(outcome, str):
                answers.append({"sequence": None, "status": "rejected", "reason": outcome, "trades": []})
                continue
            sequence = outcome.sequence if isinstance(outcome, Repeat) else outcome
            entry = entry_of[sequence]
            trades = (self._fills_of(entry, entry) if isinstance(outcome, Repeat) else by_entry).get(entry, [])
            refusal = refusals.item(entry)
            status, reason = ("rejected", REASONS[Refusal(refusal)]) if refusal else ("accepted", None)
            answers.append(answer := {"sequence": sequence, "status": status, "reason": reason, "trades": trades})
            if isinstance(outcome, Repeat):
                answer["repeated"] = True
            if granted and (amount := granted.get(int(self._exchange.queue.rows[entry]))):
                answer["allocated"] = amount / UNIT
        return answers

    def _fills_of(self, first: int, last: int) -> dict[int, list[Message]]:
        """By the entry that caused them. Most that are asked for are near the end."""
        causes, found = self._exchange.trades["entry"], dict[int, list[Message]]()
        near = max(len(causes) - 64, 0)
        start = bisect_left(causes, first, near if near and causes[near] < first else 0)
        for index, _, fill in self.fills(start, bisect_right(causes, last, start)):
            found.setdefault(causes.item(index), []).append(fill)
        return found

    def first_trade_after(self, sequence: int) -> int:
        entry = self._market.entry_of[min(sequence, self._market.sequence)]
        return bisect_right(self._exchange.trades["entry"], entry)

    def fills(self, first: int, end: int) -> Iterator[tuple[int, int, Message]]:
        """For each of the party's orders in these trades: the trade's index, the order's number, and what it got."""
        nemos, cancelled = self._exchange.market.books.orders["nemo"], self._market.operations.outcomes.cancelled
        trades = self._exchange.market.trades[first:end].tolist()
        for index, (price, toll, bought, sold, _, buy, sell, _, aggressor, _) in enumerate(trades, first):
            for side, number, amount in ((BUY, buy, bought), (SELL, sell, sold)):
                if nemos.item(number) == self.nemo:
                    fill = {"order_id": self._name(number), "price": price / UNIT, "quantity": amount / UNIT}
                    if toll and side == aggressor:
                        fill["toll"] = toll / UNIT
                    if index in cancelled:
                        fill["cancelled"] = True
                    yield index, number, fill

    def own(self, numbers: Array) -> Array:
        numbers = numbers[numbers >= 0]
        return np.unique(numbers[self._exchange.market.books.orders["nemo"][numbers] == self.nemo])

    def place_of(self, number: int) -> Message:
        order, market = self._exchange.market.books.orders[number], self._exchange.market
        first, width, size = market.contracts[["first", "width", "size"]][order["contract"]].item()
        zone, side = (
            self._exchange.network.zones["zone"][int(order["zone"])],
            "sell" if order["side"] == SELL else "buy",
        )
        return {"zone": zone, "side": side, "period": first + 1, "periods": width, "block": size > 0}

    def state_of(self, number: int) -> Message:
        order = self._exchange.market.books.orders[number]
        price = (
            None
            if order["state"] == State.REJECTED
            else int(order["key"]) * (1 if order["side"] == SELL else -1) / UNIT
        )
        state = {
            "status": ORDER_STATUSES[order["state"] - 1],
            "price": price,
            "remaining": int(order["remaining"]) / UNIT,
        }
        return {"order_id": self._name(number), **self.place_of(number), **state}

    def _name(self, number: int) -> str:
        return self._market.names[number].partition("|")[0]
