"""The invented market's intraday input: three auctions and a day of continuous trading.

None of these sessions has a network of its own. Each trades on what the day-ahead auction's has left.
"""

from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from market.calendar import period_start
from market.demo.day_ahead import HUBS, RATED, ZONES, demo_header, growth
from market.session import CONTINUOUS, SESSION_NAMES, Draft, Header
from market.tables.events import EVENTS
from market.transforms.delivery_window import own_periods


def demo_intraday(day: date, session: str) -> Draft:
    header, random = demo_header(day, session), np.random.default_rng([day.toordinal(), SESSION_NAMES.index(session)])
    if session == CONTINUOUS:
        return Draft(header, {"events": _Trading(header, random).events()})
    return Draft(header, {"curves": _curves(header, random), "blocks": _blocks(header, random)})


def fair_price(zone: str, hour: Any) -> Any:
    return (0.5 * ZONES[zone].thermal_price + 40) * (1 + 0.2 * np.sin((hour - 13) / 24 * 4 * np.pi - np.pi / 2))


def _hub(zone: str, random: np.random.Generator, count: int | None = None) -> Any:
    return random.choice(HUBS if ZONES[zone].region else HUBS[:1], count)


def _curves(header: Header, random: np.random.Generator) -> pl.DataFrame:
    period, parts = np.repeat(own_periods(header), max(round(3 * growth(header.delivery_day)), 2)), []
    for name, zone in ZONES.items():
        surprise = random.normal(0, 6)
        for side, sign in (("sell", 1), ("buy", -1)):
            price = fair_price(name, period * header.hours) + surprise + sign * random.normal(4, 12, len(period))
            quantity = random.uniform(0.001, 0.01, len(period)) * zone.peak_mw
            orders = {"period": period, "price": price.round(2), "quantity": quantity.round(1)}
            parts.append(pl.DataFrame(orders | {"zone": name, "side": side, "hub": _hub(name, random, len(period))}))
    return pl.concat(parts)


def _blocks(header: Header, random: np.random.Generator) -> pl.DataFrame:
    rows = []
    for number, zone in enumerate(list(ZONES)[:3], 1):
        first = int(random.integers(14, 21))
        block: dict[str, Any] = {
            "block_id": f"DEMO_{header.session}_B{number}",
            "zone": zone,
            "side": "sell",
            "hub": HUBS[0],
        }
        block |= {"price": round(fair_price(zone, first) + random.normal(-3, 8), 2), "quantity": 15.0}
        rows += [block | {"mtu_minutes": 60, "period": hour} for hour in range(first, first + 3)]
    return pl.DataFrame(rows)


class _Trading:
    def __init__(self, header: Header, random: np.random.Generator) -> None:
        self._header, self._random = header, random
        self._rows: list[dict[str, Any]] = []

    def events(self) -> pl.DataFrame:
        hours = round(self._header.periods * self._header.hours)
        for number in range(round(200 * growth(self._header.delivery_day))):
            self._order(f"DEMO_{number + 1}", int(self._random.integers(1, hours + 1)))
        start, end, megawatts, _ = RATED[-1]
        evening = {"line": f"{start}-{end.removeprefix('DEMO_')}", "period": 19, "mtu_minutes": 60}
        when = period_start(self._header.delivery_day, 13, 60)
        self._rows += [
            {"time": when, "action": "capacity", "forward": megawatts + 50.0, "backward": megawatts + 50.0} | evening,
            {"time": when, "action": "request", "order_id": "DEMO_R1", "direction": "forward", "quantity": 20.0}
            | evening,
        ]
        return pl.DataFrame(self._rows, EVENTS.schema).sort("time", maintain_order=True)

    def _order(self, name: str, hour: int) -> None:
        random, header = self._random, self._header
        zone, side, draw = str(random.choice(list(ZONES))), str(random.choice(["buy", "sell"])), random.random()
        minutes = header.mtu_minutes if random.random() < 0.25 else 60
        delivery = period_start(header.delivery_day, hour, 60)
        time = delivery - timedelta(seconds=round(min(300 + random.exponential(10_000), 30_000)))
        price = round(fair_price(zone, hour) + (1 if side == "sell" else -1) * random.normal(0, 9), 2)
        order = {"time": time, "action": "add", "order_id": name, "zone": zone, "side": side, "price": price}
        order |= {"period": (hour - 1) * 60 // minutes + 1, "mtu_minutes": minutes, "hub": str(_hub(zone, random))}
        order |= {"quantity": round(random.uniform(1, 40), 1), "peak": 10.0 if draw < 0.08 else None}
        self._rows.append(order | {"restriction": "IOC" if draw > 0.92 else "FOK" if draw > 0.88 else None})
        later = {"time": time + timedelta(seconds=round(1 + random.exponential(1800))), "order_id": name}
        if 0.2 < draw < 0.4:
            self._rows.append(later | {"action": "modify", "price": round(price + (-3 if side == "sell" else 3), 2)})
        elif 0.4 < draw < 0.6:
            self._rows.append(later | {"action": "delete"})
