"""The market's state, and the calls into the kernel."""

import ctypes

import numpy as np

from market.session import Session
from market.settings import Settings
from solvers.continuous.batch import quotas
from solvers.continuous.constraints import Limits
from solvers.continuous.kernel.entry_point import Command, call_kernel
from solvers.continuous.kernel.layout import (
    COUNTERS,
    ENDLESS,
    ORDER,
    TRADE,
    UNIT,
    WIDEST_MTU,
    ZONE,
    Array,
    Market,
    RouterFailed,
)
from solvers.continuous.network import Network
from solvers.continuous.queue import Queue
from solvers.continuous.router import Router
from solvers.continuous.units import MINUTE, whole


class Exchange:
    """`log_size` is how many trades there is room for. Memory that is not written to costs nothing."""

    def __init__(self, session: Session, settings: Settings, log_size: int) -> None:
        counters = np.zeros(1, COUNTERS)
        self.session, self.settings, self.counters = session, settings, counters[0]
        self.network = network = Network(session, settings, counters, 4 * log_size)
        self.limits, zones = Limits(session, network), _zones(network, settings)
        self.lot = int(np.gcd.reduce(zones["volume_tick"]))
        delayed = session["events"].select("time", "effective_at").drop_nulls()
        closures = (network.starts[:, None] - np.unique(zones["lead"])).ravel()
        timetable = np.unique(np.concatenate([network.turning_points(), closures, whole(delayed["effective_at"])]))
        if self.limits.rows["gap"].any():  # an expiry can then cross a book, which is matched once all have expired
            timetable = np.union1d(timetable, whole(session["events"]["valid_until"].drop_nulls()))
        self.queue = queue = Queue(session, network, timetable)
        self.router = Router(network, self.limits, self.lot / UNIT)
        self.counters["lot"], self.counters["router"] = self.lot, self.router.address
        self.counters["has_blocks"], self.counters["has_gaps"] = (
            queue.contracts["size"].any(),
            self.limits.rows["gap"].any(),
        )
        self.counters["has_tolls"] = network.grid.arcs["tolled"].any()
        self.counters["clock"] = ctypes.cast(ctypes.CDLL(None).clock_gettime, ctypes.c_void_p).value
        self.market = Market(
            queue=queue.entries,
            contracts=queue.contracts,
            zones=zones,
            halted_nemos=np.zeros(len(queue.nemos), bool),
            books=queue.books,
            grid=network.grid,
            constraints=self.limits.constraints,
            trades=np.zeros(log_size, TRADE),
            saved_orders=np.zeros(log_size, ORDER),
            saved_numbers=np.zeros(log_size, np.int32),
            tolls=np.zeros((len(zones), len(zones)), np.int64),
            nanoseconds=np.zeros(len(queue.entries), np.int64),
            timespec=np.zeros(2, np.int64),
            counters=counters,
        )

    @property
    def trades(self) -> Array:
        return self.market.trades[: self.counters["trades"]]

    def call_kernel(self, command: Command, first: int = 0, second: int = 0) -> None:
        try:
            call_kernel(self.market, command, first, second)
        except RouterFailed:
            assert self.router.failure is not None
            raise self.router.failure from None

    def loosened(self, periods: Array) -> None:
        """There may be more capacity in these periods than the kernel has learnt."""
        self.router.forget()
        if periods.any():
            self.network.grid.reach[periods] = True
            contracts, before = self.market.contracts, np.append(0, periods.cumsum())
            first = np.maximum(contracts["first"] - WIDEST_MTU, 0)
            end = np.minimum(contracts["first"] + contracts["width"] + WIDEST_MTU, len(periods))
            contracts["stale"] |= before[end] > before[first]

    def uncross(self) -> None:
        contracts, shelves = self.market.contracts, self.market.books.shelves
        if not contracts["stale"].any():
            return
        self.call_kernel(Command.SURVEY)
        if not (contracts["gain"] >= 0).any():
            return
        if plan := quotas(self.market, self.network, self.limits):
            rivals, amounts = plan
            shelves["quota"][rivals], contracts["stale"][rivals] = amounts, True
            self.call_kernel(Command.UNCROSS)
            shelves["quota"], contracts["stale"][rivals] = ENDLESS, True
        self.call_kernel(Command.UNCROSS)


def _zones(network: Network, settings: Settings) -> Array:
    zones = np.zeros(network.zones.height, ZONE)
    for name in ("min_price", "max_price"):
        zones[name] = whole(network.zones[name])
    for name in ("price_tick", "volume_tick"):
        zones[name] = np.maximum(whole(network.zones[name]), 1)
    zones["lead"] = whole(network.zones["gate_closure_minutes"] * MINUTE, round(settings.local_closure_min * MINUTE))
    zones["width"] = network.zone_widths
    return zones
