"""An invented market that supplies any delivery day. The same day always gets the same input.

Three zones form a flow-based region, with a hydro zone and an island behind DC cables and a sunny zone behind an AC
border. Load, wind and sun follow the seasons, and the order books grow from year to year.
"""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from market.calendar import MARKET_TIME, period_start
from market.session import Draft, Header

QUARTER_HOURS_FROM = date(2025, 10, 1)
HUBS = ("DEMO_ALPHA", "DEMO_BETA")
REGION = "DEMO_CORE"


@dataclass(frozen=True)
class _Zone:
    peak_mw: float
    thermal_price: float
    wind: float
    sun: float
    region: str | None = None


ZONES = {
    "DEMO_CENTRE": _Zone(14_000, 95, 0.30, 0.35, REGION),
    "DEMO_EAST": _Zone(7_000, 115, 0.12, 0.20, REGION),
    "DEMO_WEST": _Zone(11_000, 70, 0.20, 0.15, REGION),
    "DEMO_NORTH": _Zone(6_000, 45, 0.25, 0.02),
    "DEMO_SOUTH": _Zone(8_000, 110, 0.10, 0.55),
    "DEMO_ISLE": _Zone(1_500, 130, 0.45, 0.05),
}
MESHED = (("DEMO_CENTRE", "DEMO_EAST"), ("DEMO_CENTRE", "DEMO_WEST"), ("DEMO_EAST", "DEMO_WEST"))
RATED: tuple[tuple[str, str, float, dict[str, Any]], ...] = (
    ("DEMO_NORTH", "DEMO_CENTRE", 1400, {"kind": "dc", "loss": 0.03, "ramp_up": 600.0, "ramp_down": 600.0}),
    ("DEMO_WEST", "DEMO_ISLE", 500, {"kind": "dc", "tariff": 0.5}),
    ("DEMO_WEST", "DEMO_SOUTH", 1800, {"kind": "ac"}),
)


def demo_header(day: date, session: str) -> Header:
    return Header(day, session, 15 if day >= QUARTER_HOURS_FROM else 60, demo=True)


def growth(day: date) -> float:
    """The size of the order books, as a share of that at the start of 2025."""
    return float(np.clip(1.08 ** ((day - date(2025, 1, 1)).days / 365), 0.4, 2.5))


def demo_session(day: date) -> Draft:
    """The invented day-ahead session of a delivery day."""
    market = _Day(day)
    zones = [{"zone": name, "region": zone.region, "reference_region": zone.region} for name, zone in ZONES.items()]
    tables = {"zones": pl.DataFrame(zones), "curves": market.curves(), "blocks": market.blocks()}
    return Draft(market.header, tables | market.complex_orders() | market.lines() | {"flow_based": market.flow_based()})


class _Day:
    def __init__(self, day: date) -> None:
        self.header = demo_header(day, "SDAC")
        self._random = np.random.default_rng(day.toordinal())
        self._periods = np.arange(1, self.header.periods + 1)
        self._hours = round(self.header.periods * self.header.hours)
        starts = [period_start(day, int(p), self.header.mtu_minutes).astimezone(MARKET_TIME) for p in self._periods]
        clock = np.array([start.hour + start.minute / 60 for start in starts]) + self.header.hours / 2
        winter = np.cos(2 * np.pi * (day.timetuple().tm_yday - 15) / 365)
        self._growth = growth(day)
        peaks = 0.16 * np.exp(-(((clock - 9) / 3) ** 2)) + 0.24 * np.exp(-(((clock - 19) / 2.5) ** 2))
        self._load = (0.66 + peaks) * (1 + 0.1 * winter) * (0.88 if day.weekday() >= 5 else 1)
        daylight = np.clip(np.cos(np.minimum(np.abs(clock - 13) / (6 - 2 * winter), 1) * np.pi / 2), 0, None)
        self._sun = daylight**2 * (0.65 - 0.35 * winter) * self._growth**0.5
        self._wind = self._random.gamma(4, 0.22) * (1 + 0.3 * winter) * (1 + 0.25 * np.sin(clock / 4 + day.toordinal()))

    def curves(self) -> pl.DataFrame:
        random, parts, shape = self._random, [], (self.header.periods, round(16 * self._growth))
        few = shape[0], max(shape[1] // 4, 2)
        for name, zone in ZONES.items():
            load, green = zone.peak_mw * self._load, zone.peak_mw * (zone.wind * self._wind + zone.sun * self._sun)
            spread = np.linspace(-0.8, 0.8, shape[1]) + random.normal(0, 0.03, shape)
            parts += [
                self._ladder(name, "sell", green, random.normal(-5, 12, few)),
                self._ladder(
                    name, "sell", np.full(len(load), 1.05 * zone.peak_mw), zone.thermal_price * np.exp(spread)
                ),
                self._ladder(name, "buy", 0.25 * load, zone.thermal_price * random.lognormal(0, 0.7, few) - 10),
                self._ladder(name, "buy", 0.8 * load, np.full((len(load), 2), 4000.0)),
            ]
        return pl.concat(parts)

    def _ladder(self, zone: str, side: str, volume: np.ndarray, prices: np.ndarray) -> pl.DataFrame:
        """Orders for every period. In the flow-based region, sells run linearly up to the next one's price."""
        prices = np.sort(prices.clip(-400, 4000), axis=1).round(2)
        ends = np.column_stack([prices[:, 1:], prices[:, -1:]]) if side == "sell" and ZONES[zone].region else prices
        quantity = self._random.dirichlet(np.full(prices.shape[1], 8), len(prices)) * volume[:, None]
        columns = {"price": prices, "price_end": np.where(ends > prices, ends, np.nan), "quantity": quantity.round(1)}
        orders = pl.DataFrame({name: values.ravel() for name, values in columns.items()}, nan_to_null=True)
        hubs = self._random.choice(HUBS if ZONES[zone].region else HUBS[:1], orders.height)
        periods = self._periods.repeat(prices.shape[1])
        return orders.with_columns(zone=pl.lit(zone), side=pl.lit(side), period=periods, hub=pl.Series(hubs))

    def blocks(self) -> pl.DataFrame:
        random, rows = self._random, []
        for number in range(round(5 * self._growth)):
            zone, side = str(random.choice(list(ZONES)[:5])), "sell" if random.random() < 0.75 else "buy"
            for member in range(3):
                length = int(random.choice([2, 4, 8, 12]))
                first = int(random.integers(1, self._hours - length + 2))
                block = {
                    "block_id": f"DEMO_B{number + 1}{'abc'[member]}",
                    "zone": zone,
                    "side": side,
                    "price": round(ZONES[zone].thermal_price * random.lognormal(-0.15, 0.3), 2),
                    "quantity": round(random.uniform(20, 200), 1),
                    "mtu_minutes": 60,
                    "min_ratio": 0.5 if number % 3 == 2 and member == 0 else 1.0,
                    "parent_id": f"DEMO_B{number + 1}a" if number % 3 == 0 and member else None,
                    "exclusive_group": f"DEMO_G{number + 1}" if number % 3 == 1 else None,
                    "hub": HUBS[0],
                }
                rows += [block | {"period": hour} for hour in range(first, first + length)]
        return pl.DataFrame(rows, infer_schema_length=None)

    def complex_orders(self) -> dict[str, pl.DataFrame]:
        heads, steps = [], []
        for number in range(max(round(3 * self._growth), 1)):
            name, size = f"DEMO_C{number + 1}", self._random.uniform(80, 250)
            price = ZONES["DEMO_SOUTH"].thermal_price * self._random.lognormal(-0.35, 0.2)
            order = {"order_id": name, "zone": "DEMO_SOUTH", "side": "sell", "kind": "scalable", "hub": HUBS[0]}
            heads.append(order | {"fixed_term": float(round(size * self._random.uniform(20, 150)))})
            for markup, share, must_run in ((1.0, 0.4, True), (1.2, 0.6, False)):
                quantity = round(size * share, 1)
                step = {"price": round(price * markup, 2), "quantity": quantity, "min_quantity": quantity * must_run}
                steps += [step | {"order_id": name, "period": int(period)} for period in self._periods]
        return {"complex_orders": pl.DataFrame(heads), "complex_steps": pl.DataFrame(steps)}

    def lines(self) -> dict[str, pl.DataFrame]:
        lines, capacities = [], []
        for start, end, megawatts, terms in (*RATED, *((*ends, 0, {"kind": "flow_based"}) for ends in MESHED)):
            name = f"{start}-{end.removeprefix('DEMO_')}"
            lines.append({"line": name, "from_zone": start, "to_zone": end, **terms})
            forward, backward = (megawatts * self._random.uniform(0.8, 1, 2)).round()
            offered = {"line": name, "mtu_minutes": 60, "forward": forward, "backward": backward}
            capacities += [offered | {"period": hour + 1} for hour in range(self._hours if megawatts else 0)]
        return {"lines": pl.DataFrame(lines), "capacities": pl.DataFrame(capacities)}

    def flow_based(self) -> pl.DataFrame:
        """Each border in both directions, under a DC load flow of the triangle."""
        members = [name for name, zone in ZONES.items() if zone.region]
        incidence = np.array([[(name == start) - (name == end) for name in members] for start, end in MESHED], float)
        rows = []
        for hour in range(1, self._hours + 1):
            weighted = incidence * self._random.uniform(0.8, 1.2, (len(MESHED), 1))
            for (start, end), factors in zip(MESHED, weighted @ np.linalg.pinv(incidence.T @ weighted), strict=True):
                for sign, cnec in ((1, f"{start} to {end}"), (-1, f"{end} to {start}")):
                    element = {"region": REGION, "period": hour, "mtu_minutes": 60, "cnec": cnec}
                    ptdfs = {f"ptdf_{name}": round(sign * f, 4) for name, f in zip(members, factors, strict=True)}
                    rows.append(element | {"ram": float(round(self._random.uniform(900, 1500)))} | ptdfs)
        return pl.DataFrame(rows)
