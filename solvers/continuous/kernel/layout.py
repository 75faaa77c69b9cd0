"""The state of continuous trading, as arrays that both Python and the compiled kernel can read.

Prices and quantities are whole millionths of a EUR/MWh and of a MW, so that sums are exact. Times are microseconds.
An order's `key` is its price if it sells and the negative if it buys: the lowest key is the best on either side, and
two orders cross when their keys sum to zero or less.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray[Any, Any]

UNIT = 1_000_000
ABSENT = np.iinfo(np.int64).min
ENDLESS = 2**60
BUY, SELL = 0, 1
WIDEST_MTU = 4  # base periods in an hour, at most: how far a ramp ties one period to others


class Action(IntEnum):
    """The kernel carries out those before `OPERATION`, and leaves the rest to Python."""

    ADD = 0
    MODIFY = 1
    DELETE = 2
    HIBERNATE = 3
    ACTIVATE = 4
    EXPIRE = 5
    OPERATION = 6


class State(IntEnum):
    """An order is live from `RESTING` to `HALTED`."""

    PENDING = 0
    RESTING = 1
    HIBERNATED = 2
    HALTED = 3
    FILLED = 4
    DELETED = 5
    EXPIRED = 6
    KILLED = 7
    REJECTED = 8


class Restriction(IntEnum):
    NON = 0
    IOC = 1
    FOK = 2


class Refusal(IntEnum):
    NONE = 0
    GONE = 1
    UNCHANGED = 2
    GATE_CLOSED = 3
    HALTED = 4
    PRICE_LIMIT = 5
    PRICE_TICK = 6
    VOLUME_TICK = 7
    NO_QUANTITY = 8
    EXPIRED = 9
    TOO_FINE = 10
    ICEBERG = 11
    CLIPS = 12
    FIXED_TERMS = 13
    BASKET = 14
    NO_CAPACITY = 15
    NO_TRADE = 16
    DEADLINE = 17


def _record(**fields: str) -> np.dtype[Any]:
    return np.dtype([(name, kind) for kind, names in fields.items() for name in names.split()], align=True)


# `legs` is the size of the basket that starts at this entry, and 1 for any other.
ENTRY = _record(i8="time price quantity peak step valid_until", i4="order contract legs", i1="action refusal")
# `slot` is the order's place in its book's heap.
ORDER = _record(
    i8="key stamp remaining shown peak step valid_until", i4="contract zone nemo slot", i1="side state restriction"
)
# A book is one side of one contract in one zone. The buy side's also sums the spreads seen between the two.
BOOK = _record(i8="start size quota spreads samples")
# Blocks of each `size` are a contract of their own. The other i8 fields describe its widest matchable pair.
CONTRACT = _record(i8="start size gain toll seller buyer", i4="first width", i1="stale halted")
ZONE = _record(i8="min_price max_price price_tick volume_tick lead", i4="width", i1="halted")
ARC = _record(i8="cost", i4="start end width", i1="tolled")
ROW = _record(f8="low high gap offset", i8="start end")
TERM = _record(f8="factor", i4="period cell")
TRADE = _record(i8="price toll bought sold", i4="entry buy sell contract", i1="aggressor uncrossed")
MOVE = _record(i8="before after", i4="entry trade period cell")
# What a pair of orders asks of the network, then the answer. The toll is per MWh of the aggressor.
TRANSFER = _record(i8="seller buyer first width to_sell to_buy whole aggressor price spread sold bought toll")
COUNTERS = _record(
    i8="entry now stamp trades moves saved lot stale opened has_blocks has_gaps has_tolls viewing router clock"
)


class Books(NamedTuple):
    """The shared order book. `shelves` and `best`, the key of each one's first order, are by contract, side, zone."""

    orders: Array
    heap: Array
    shelves: Array
    best: Array


class Grid(NamedTuple):
    """Capacity by period and arc. `level` has the arcs' flows, then two positions for each zone.

    `links[fan[z] : fan[z + 1]]` are the arcs at zone z. `reach[t, a, b]` is false only if a cannot send to b.
    """

    arcs: Array
    fan: Array
    links: Array
    level: Array
    high: Array
    low: Array
    reach: Array
    search: Array
    moves: Array
    counters: Array


class Constraints(NamedTuple):
    """Limits on sums of levels. Those from `by_period[t]` up to the next have t as their last period."""

    rows: Array
    terms: Array
    by_period: Array
    change: Array
    transfer: Array


class Market(NamedTuple):
    queue: Array
    contracts: Array
    zones: Array
    halted_nemos: Array
    books: Books
    grid: Grid
    constraints: Constraints
    trades: Array
    saved_orders: Array
    saved_numbers: Array
    tolls: Array
    nanoseconds: Array
    timespec: Array
    counters: Array


class LogFull(Exception):
    """There are more trades or moves than their arrays hold."""


class RouterFailed(Exception):
    """Python raised an exception while the kernel was waiting for a route."""
