"""What the walk knows. Prices and orders' sizes are whole millionths, flows are MW, and periods count from 0."""

from enum import IntEnum
from typing import NamedTuple

from solvers.compiled.native import Array, compiled, record
from solvers.compiled.program import Program

MILLION, EMPTY, NEVER, NONE = 1_000_000, -(2**62), 2**61, -1
ADD, MODIFY, DELETE, HIBERNATE, ACTIVATE, OTHER = range(6)
ACCEPTED, GONE, GATE_CLOSED, HALTED, REFUSED = range(5)
RESTS, IOC, FOK = range(3)
SPANS, CERTIFICATES, CERTIFICATE_TERMS = 509, 32, 384
ROUNDING_MW = 1e-4


class Rule(IntEnum):
    GATES = 0
    GONE = 1
    BASKET_IN_PART = 2
    FOK_IN_PART = 3
    COULD_FILL = 4
    MATCHABLE = 5
    LIVE_PAIR = 6
    PRIORITY = 7
    PRICE = 8
    SIZE = 9
    NAMES = 10
    TOLL = 11
    OPEN_LINES = 12
    CAPACITY = 13
    CARRIED = 14
    CONSTRAINTS = 15
    ROUTE = 16


# `more` marks an event that the next one joins: in a basket, or as an update or halt at the same time.
EVENT = record(i8="time row price quantity peak step valid_until", i4="order contract", i1="action refusal more basket")
# `key` is the price of a sell and the negative price of a buy.
ORDER = record(
    i8="key stamp remaining shown peak step valid_until closure",
    i4="zone contract nemo",
    i1="sells restriction live in_book asleep",
)
CONTRACT = record(i8="size", i4="first end span", i1="crossing halted")
ZONE = record(i8="lowest highest", i1="halted")
EXPIRY = record(i8="time order")
FORK = record(i8="total", i4="low high bit")
TRADE = record(
    i8="number row time price toll sold bought",
    i4="sell buy sell_zone buy_zone first end group",
    i1="block sells_later uncrossed",
)
GROUP = record(i8="start end", i1="used")
MOVE = record(f8="flow", i4="line period")
LINE = record(f8="cost", i4="start end", i1="tolled")
SUM = record(f8="low high beside least", i4="period lag start end", i1="steady")
WEIGHT = record(f8="factor", i8="cell")
# The contract's zones, sizes and price, and the highest toll per MWh of the aggressor at which they must trade.
PAIR = record(f8="to_sell to_buy price margin", i8="seller buyer first end span whole sells_later")
SPAN = record(i8="first end seen certificates")
CERTIFICATE = record(f8="slack price", i8="terms seen used has_tolls")
TERM = record(f8="weight", i4="index part")
COLUMN = record(f8="sign toll cost", i8="index part")
FINDING = record(i8="row trade one other")
STATUS = record(
    f8="kept least price_tolerance volume_tolerance",
    i8="event expiry trade now row number stamp lot clock measured near forks free_fork crossing "
    "gaps tolls losses tariffs saving saved_orders saved_cells",
)


class Network(NamedTuple):
    """A period's `state` is each line's flow, each zone's net position, and its flow-based position from auctions.

    `limits` and `ramps` are by period, cell and way, where a ramp is on the state less that `widths` periods before.
    """

    lines: Array
    fan: Array
    ways: Array
    state: Array
    is_open: Array
    limits: Array
    ramps: Array
    widths: Array
    terms: Array
    sums: Array
    weights: Array
    first_sum: Array
    changed: Array


class Walk(NamedTuple):
    """`room` is by period of the span that was `measured` last, cell and way. `flows` is a change under test."""

    status: Array
    network: Network
    program: Program
    events: Array
    expiries: Array
    trades: Array
    groups: Array
    moves: Array
    orders: Array
    contracts: Array
    zones: Array
    halted_nemos: Array
    roots: Array
    heads: Array
    forks: Array
    pair: Array
    room: Array
    flows: Array
    balance: Array
    search: Array
    spans: Array
    reach: Array
    searched: Array
    certificates: Array
    potentials: Array
    certificate_terms: Array
    columns: Array
    column_ranges: Array
    saved_orders: Array
    saved_numbers: Array
    saved_state: Array
    counts: Array
    findings: Array


@compiled
def report(walk: Walk, rule: Rule, one: int, other: int) -> None:
    """At the present row or trade. What the two numbers are depends on the rule."""
    status, count = walk.status[0], walk.counts[rule.value]
    if count < walk.findings.shape[1]:
        finding = walk.findings[rule.value, count]
        finding.row, finding.trade, finding.one, finding.other = status.row, status.number, one, other
    walk.counts[rule.value] += 1
