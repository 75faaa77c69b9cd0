"""Invented traders on the demo market's network."""

import asyncio
import random
import time
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from coupling.service.days import ServedDay, Unavailable
from coupling.service.parties import NEMO, TSO, Party
from coupling.service.timetable import OpenDays
from expectations.contracts import admit
from formats.session_folder import write_session
from market.calendar import written
from market.demo.day_ahead import HUBS, ZONES, demo_header, demo_session
from market.demo.intraday import fair_price
from market.session import CONTINUOUS, Draft
from market.transforms.inheritance import inherit

PARTIES = (*(Party(name, NEMO) for name in HUBS), Party("DEMO_TSO", TSO))
PAUSE_S, OPENING_ORDERS, LIFETIME_US = 0.25, 400, 600_000_000


def write_networks(inbox: Path, today: date) -> None:
    for day in (today, today + timedelta(1)):
        if not (inbox / str(day)).exists():
            draft = inherit(Draft(demo_header(day, CONTINUOUS), {}), admit(demo_session(day)))
            write_session(inbox / ".new" / CONTINUOUS, draft.header, draft.tables)
            (inbox / ".new").rename(inbox / str(day))


async def trade(days: OpenDays) -> None:
    """Most orders are for the next few hours, and stay for ten minutes."""
    draw, opened = random.Random(), set[ServedDay]()
    while True:
        write_networks(days.inbox, days.today)
        for day in [day for day in days.served.values() if day.trading]:
            for nemo in PARTIES[:-1]:
                orders = _orders(day, draw, 1 if day in opened else OPENING_ORDERS)
                with suppress(Unavailable):
                    await day.submit(nemo, orders, time.perf_counter())
            opened.add(day)
        await asyncio.sleep(PAUSE_S)


def _orders(day: ServedDay, draw: random.Random, count: int) -> list[dict[str, Any]]:
    assert day.trading is not None
    starts = day.trading.market.exchange.network.starts[:: 60 // day.trading.session.header.mtu_minutes]
    hours, orders = [hour for hour, start in enumerate(starts.tolist(), 1) if start > day.now()], []
    for _ in range(count if hours else 0):
        hour, zone, sells = (
            hours[int(draw.expovariate(0.4)) % len(hours)],
            draw.choice(list(ZONES)),
            draw.random() < 0.5,
        )
        price = float(fair_price(zone, hour)) + draw.gauss(6, 6) * (1 if sells else -1)
        order = {"action": "add", "order_id": f"DEMO_{draw.getrandbits(48):012x}", "zone": zone, "period": hour}
        order |= {"mtu_minutes": 60, "side": "sell" if sells else "buy", "price": round(price, 2)}
        orders.append(
            order | {"quantity": round(draw.uniform(1, 25), 1), "valid_until": written(day.now() + LIFETIME_US)}
        )
    return orders
