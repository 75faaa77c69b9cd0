"""The state of continuous trading, as arrays that both Python and the compiled kernel can read.

Prices and quantities are whole millionths of a EUR/MWh and of a MW, so that sums are exact. Times are microseconds.
An order's `key` is its price if it sells and the negative if it buys: the lowest key is the best on either side, and
two orders cross when their keys sum to zero or less.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from solvers.compiled.native import Array, record
from solvers.compiled.program import Program

UNIT = 1_000_000
ABSENT = np.iinfo(np.int64).min
ENDLESS = 2**60
BUY, SELL = 0, 1
NOBODY = -1  # in place of an order's number
SLOTS, PROOFS_KEPT, PROOF_TERMS = 512, 24, 384  # spans that are remembered, proofs for each, and terms for each
MOST_CANDIDATES = 1024  # orders on one side of a contract that are tried at a time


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


# `legs` is the size of the basket that starts at this entry, and 1 for any other.
ENTRY = record(i8="time price quantity peak step valid_until", i4="order contract legs", i1="action refusal")
# In its book's tree, an order has two children and a parent, and the `total` that it and all below it have open.
ORDER = record(
    i8="key stamp remaining shown peak step valid_until total",
    i4="contract zone nemo left right parent",
    i1="side state restriction",
)
# A book is one side of one contract in one zone. The buy side's also sums the spreads seen between the two.
BOOK = record(i8="quota spreads samples", i4="root head")
# Blocks of each `size` are a contract of their own. `gain`, `toll`, `sell` and `buy` are its widest matchable pair's.
# `slot` is where its span is remembered, and `edits` counts the changes to its books.
CONTRACT = record(i8="start size gain toll sell buy edits", i4="first width slot", i1="stale halted weighed")
ZONE = record(i8="min_price max_price price_tick volume_tick lead", i4="width", i1="halted")
ARC = record(i8="cost", f8="weight", i4="start end width", i1="tolled")
# `cell` is the only cell of a row that the grid holds as a bound, and otherwise -1.
ROW = record(f8="low high gap offset", i8="start end cell")
TERM = record(f8="factor", i4="period cell")
STEP = record(i8="change", i4="period cell")
TRADE = record(i8="price toll bought sold", i4="entry buy sell contract", i1="aggressor uncrossed")
MOVE = record(i8="before after", i4="entry trade period cell")
# What a pair of orders asks of the network, then the answer. The toll is per MWh of the aggressor.
TRANSFER = record(i8="seller buyer first width slot to_sell to_buy whole aggressor price spread sold bought toll")
SPAN = record(i8="first width seen proofs")
PROOF = record(f8="slack price", i8="terms used", i1="kind")
PROOF_TERM = record(f8="weight", i4="subject part")
COUNTERS = record(
    f8="kept",
    i8="entry now stamp orders contracts trades moves steps saved saving lot stale changes measured near "
    "has_blocks has_coarse has_gaps has_tolls has_losses has_tariffs depth clock",
)


class Books(NamedTuple):
    """The shared order book. `shelves` and `best`, the key of each one's first order, are by contract, side, zone."""

    orders: Array
    shelves: Array
    best: Array


class Grid(NamedTuple):
    """The network by period and cell. The cells are the arcs' flows, then two positions for each zone.

    A `level` stays between `low` and `high`, and differs from that `lag` periods before by between `fall` and `rise`.
    `links[fan[z] : fan[z + 1]]` are the arcs at zone z. `changed` has, by period, the count of `changes` at its last.
    """

    arcs: Array
    fan: Array
    links: Array
    level: Array
    high: Array
    low: Array
    rise: Array
    fall: Array
    lag: Array
    loss: Array
    tariff: Array
    changed: Array
    moves: Array
    counters: Array


class Constraints(NamedTuple):
    """Limits on sums of levels. Those from `by_period[t]` up to the next have t as their last period."""

    rows: Array
    terms: Array
    by_period: Array


class Memory(NamedTuple):
    """By slot, what is known of a span. None of it changes a result.

    `reach[slot, word, a]` has a bit for each zone to which zone a may be able to send. A proof has a potential for
    each zone.
    """

    spans: Array
    ways: Array
    reach: Array
    proofs: Array
    potentials: Array
    proof_terms: Array


class Router(NamedTuple):
    """All that routing a transfer needs. Its plan is in `steps`, which `change` sums by period and cell.

    `up` and `down` are how far each cell may move, by period of the span that was `measured` last. `columns` has
    the range of the program's columns that move each of those, and `meaning` what each variable stands for.
    """

    grid: Grid
    constraints: Constraints
    memory: Memory
    program: Program
    transfer: Array
    steps: Array
    change: Array
    up: Array
    down: Array
    steps_left: Array
    search: Array
    columns: Array
    meaning: Array
    pull: Array


class Market(NamedTuple):
    queue: Array
    contracts: Array
    zones: Array
    halted_nemos: Array
    books: Books
    router: Router
    trades: Array
    saved_orders: Array
    saved_numbers: Array
    candidates: Array
    tolls: Array
    nanoseconds: Array
    timespec: Array
    counters: Array


class LogFull(Exception):
    """There are more trades or moves than their arrays hold."""
