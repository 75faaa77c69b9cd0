"""Keep a served day in step with its auctions and its files.

An auction's flows are taken over at its switchback. If it has input but no result by then, nobody knows what it has
allocated, so the service halts every line until the result is published, or until a TSO resumes them.
"""

import asyncio
import time

from coupling.service.days import ServedDay, Trading
from coupling.service.parties import TSO, Party
from market.session import DAY_AHEAD
from sql.store import Ref

OPERATOR = Party("the market operator", TSO)


class Auctions:
    def __init__(self, day: ServedDay) -> None:
        self._day, day.before_stamping = day, self._hold_if_due
        self._missing: dict[str, int] = {}  # when each auction without a result is due
        self._tried: dict[str, Ref] = {}

    async def look(self) -> None:
        day, trading = self._day, self._day.trading
        if trading:
            results = day.handover.results(trading.session.header)
            new = {name for name in {*results, *trading.results} if results.get(name) != trading.results.get(name)}
            if day.others_files() != day.files or (
                new and results != self._tried and not await self._took_over(trading, results, new)
            ):
                self._tried = results
                await day.open()
        else:
            await day.open()
        if trading := day.trading:
            due = _due_times(trading)
            self._missing = {
                name: due[name] for name in day.handover.expected() if name in due and name not in trading.results
            }
            if all(at > trading.time + 1 for at in self._missing.values()) and (lines := _lines_held(trading)):
                self._send("resume", lines, day.now())

    async def _took_over(self, trading: Trading, results: dict[str, Ref], new: set[str]) -> bool:
        """An intraday auction's first result joins the running market, if no capacity has been allocated without it."""
        day, (name, *others) = self._day, new
        if others or name == DAY_AHEAD or name in trading.results:
            return False
        session = await asyncio.to_thread(day.handover.with_result, trading.session, results[name])
        market = trading.market
        is_over = market.exchange.counters["now"] >= _due_times(trading)[name]
        if day.trading is not trading or (is_over and not market.exchange.network.halted.all()):
            return False
        market.operations.auctions[name] = change = market.exchange.network.taken_by(session, name)
        if is_over:
            market.operations.take_over(change)
        trading.session, trading.results = session, results
        await asyncio.to_thread(day.handover.leave_copies, session, {name: results[name]})
        return True

    def _hold_if_due(self, now: int) -> None:
        trading = self._day.trading
        for name, due in self._missing.items():
            if trading and trading.time < due <= now:
                network = trading.market.exchange.network
                lines = [line for line, halted in zip(network.line_numbers, network.halted, strict=True) if not halted]
                self._send("halt", lines, due - 1, name)
                self._day.tell(f"{name} has no result, so every line is halted until it has, or a TSO resumes them.")

    def _send(self, action: str, lines: list[str], at: int, auction: str = "") -> None:
        assert self._day.trading is not None
        prefix = f"{auction or action} {self._day.trading.admission.sequence}"
        events = [{"action": action, "line": line, "event_id": f"{prefix} {n}"} for n, line in enumerate(lines)]
        self._day.enqueue(OPERATOR, events, at, time.perf_counter())[1].add_done_callback(lambda done: done.exception())


def _due_times(trading: Trading) -> dict[str, int]:
    network = trading.market.exchange.network
    due = dict(zip(trading.market.operations.auctions, network.switchbacks.tolist(), strict=True))
    return due | ({DAY_AHEAD: int(network.opens.min())} if len(network.opens) else {})


def _lines_held(trading: Trading) -> list[str]:
    """Those whose last halt is the service's own."""
    network, events = trading.market.exchange.network, trading.market.operations.events.values()
    if not network.halted.any():
        return []
    last = {event["line"]: event["party"] for event in events if event["action"] == "halt"}
    return [
        line for line, number in network.line_numbers.items() if network.halted[number] and last[line] == OPERATOR.name
    ]
