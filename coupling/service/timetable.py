"""Open each delivery day, keep its clock going, and let it go on the day after."""

import asyncio
import time
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from coupling.service.auctions import Auctions
from coupling.service.days import LOG, Clock, ServedDay
from formats.inbox import inbox_days, session_folders
from market.calendar import MARKET_TIME
from market.session import CONTINUOUS
from operation.alerting import send_pending
from operation.live.handover import Handover
from solvers.continuous.units import microseconds
from sql.store import Store

TICK_S, LOOK_S, RETRY_S, DAYS_AHEAD = 0.1, 1.0, 10.0, 7


def market_clock(start: datetime | None) -> Clock:
    if start is None:
        return lambda: time.time_ns() // 1000
    offset = microseconds(start) - time.monotonic_ns() // 1000
    return lambda: time.monotonic_ns() // 1000 + offset


class OpenDays:
    """With a `start`, the clock runs from that time, or from where a day's journal ends if that is later."""

    def __init__(self, inbox: Path, store: Store, start: datetime | None) -> None:
        self.inbox, self.store, self.clock, self._is_set = inbox, store, market_clock(start), start is not None
        self.served: dict[date, ServedDay] = {}
        self._by_name: dict[str, ServedDay] = {}
        self._tasks: dict[date, asyncio.Task[None]] = {}

    @property
    def today(self) -> date:
        return datetime.fromtimestamp(self.clock() / 1e6, UTC).astimezone(MARKET_TIME).date()

    async def named(self, name: str) -> ServedDay | None:
        if name not in self._by_name:
            await self.scan()
        return self._by_name.get(name)

    async def scan(self) -> None:
        wanted = [day for day in inbox_days(self.inbox) if -1 <= (day - self.today).days <= DAYS_AHEAD]
        for day in wanted:
            folder = session_folders(self.inbox, day).get(CONTINUOUS)
            if folder and day not in self.served and (day >= self.today or (folder / "events/journal.csv").exists()):
                served = ServedDay(Handover(self.store, self.inbox, day, folder), self.clock, self._is_set)
                self.served[day] = self._by_name[str(day)] = served
                self._tasks[day] = asyncio.create_task(_keep(served))
        for day in [day for day in self.served if day < self.today - timedelta(1)]:
            await self._let_go(day)

    async def keep_up(self) -> None:
        while True:
            await asyncio.sleep(LOOK_S)
            with suppress(OSError):
                await self.scan()
                await asyncio.to_thread(send_pending, self.store)

    async def close(self) -> None:
        for day in list(self.served):
            await self._let_go(day)

    async def _let_go(self, day: date) -> None:
        served = self.served.pop(day)
        del self._by_name[str(day)]
        self._tasks.pop(day).cancel()
        await served.idle()
        with suppress(OSError):
            await served.save_record()
        served.close()


async def _keep(day: ServedDay) -> None:
    auctions, failures = Auctions(day), 0
    while True:
        try:
            await auctions.look()
            await day.save_record()
        except Exception as error:  # a damaged result or a full disk must not stop the clock
            LOG.debug("looking after %s", day.handover.day, exc_info=True)
            day.tell(f"Its auctions and its record cannot be followed: {type(error).__name__}: {error}")
        failures = 0 if day.trading else failures + 1
        for _ in range(round(min(LOOK_S * 2 ** min(failures, 9), RETRY_S) / TICK_S)):
            day.follow_the_clock()
            await asyncio.sleep(TICK_S)
