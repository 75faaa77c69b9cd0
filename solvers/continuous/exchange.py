"""The market's state, and the calls into the kernel."""

import ctypes

import numpy as np
import polars as pl

from market.session import Session
from market.settings import Settings
from solvers.compiled.fallback import Fallback
from solvers.compiled.native import Array
from solvers.compiled.simplex import HighsFailed
from solvers.continuous.arrays import new_books, new_market, new_router
from solvers.continuous.constraints import Limits
from solvers.continuous.kernel.entry_point import Command, kernel_for
from solvers.continuous.kernel.layout import COUNTERS, ZONE
from solvers.continuous.network import Network
from solvers.continuous.queue import Queue
from solvers.continuous.units import MINUTE, whole


class Exchange:
    """`log_size` is how many trades there is room for. `taken_over` counts the events that a checkpoint had served."""

    taken_over = 0

    def __init__(self, session: Session, settings: Settings, log_size: int) -> None:
        counters = np.zeros(1, COUNTERS)
        self.session, self.settings, self.counters = session, settings, counters[0]
        self.network = network = Network(session, settings, counters, 4 * log_size)
        self.limits, zones = Limits(session, network), _zones(network, settings)
        self.lot, self.has_gaps = int(np.gcd.reduce(zones["volume_tick"])), bool(self.limits.rows["gap"].any())
        self.queue = queue = Queue(session, network, self._timetable(zones))
        for name, value in {
            "lot": self.lot,
            "contracts": len(queue.contracts),
            "near": self.limits.lag,
            "measured": -1,
            "has_coarse": network.grid.lag.max() > 1,
            "has_gaps": self.has_gaps,
            "has_tolls": network.grid.arcs["tolled"].any(),
            "has_losses": network.loss.any(),
            "has_tariffs": network.tariff.any(),
            "kept": np.prod(1 - network.loss.max(axis=(0, 2), initial=0)),
            "clock": ctypes.cast(ctypes.CDLL(None).clock_gettime, ctypes.c_void_p).value,
        }.items():
            self.counters[name] = value
        books, router = (
            new_books(queue.orders, len(queue.contracts), len(zones)),
            new_router(network.grid, self.limits.constraints),
        )
        self.market = new_market(queue.entries, queue.contracts, zones, len(queue.nemos), books, router, log_size)
        self.fallback, self._kernel = Fallback(router.program), kernel_for(self.market)

    @property
    def trades(self) -> Array:
        return self.market.trades[: self.counters["trades"]]

    def call_kernel(self, command: Command, first: int = 0, second: int = 0) -> None:
        try:
            self._kernel(self.market, int(command), int(first), int(second))
        except HighsFailed:
            raise self.fallback.failure from None

    def changed(self, first: int, end: int) -> None:
        """A limit or a level of these periods has been changed from outside the kernel."""
        self.counters["changes"] += 1
        self.network.grid.changed[first:end] = self.counters["changes"]
        self.call_kernel(Command.MARK_STALE, first, end - first)

    def _timetable(self, zones: Array) -> Array:
        events, network = self.session["events"], self.network
        delayed = events.select("time", "effective_at").filter(pl.col("effective_at") > pl.col("time"))
        times = [network.turning_points(), (network.starts[:, None] - np.unique(zones["lead"])).ravel()]
        if self.has_gaps:  # an expiry can then cross a book, which is matched once all have expired
            times.append(whole(events.filter(pl.col("valid_until") > pl.col("time"))["valid_until"]))
        return np.unique(np.concatenate([*times, whole(delayed["effective_at"])]))


def _zones(network: Network, settings: Settings) -> Array:
    zones = np.zeros(network.zones.height, ZONE)
    for name in ("min_price", "max_price"):
        zones[name] = whole(network.zones[name])
    for name in ("price_tick", "volume_tick"):
        zones[name] = np.maximum(whole(network.zones[name]), 1)
    zones["lead"] = whole(network.zones["gate_closure_minutes"] * MINUTE, round(settings.local_closure_min * MINUTE))
    zones["width"] = network.zone_widths
    return zones
