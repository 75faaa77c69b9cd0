"""Take orders and their changes from the queue, first come first served."""

import time

from solvers.compiled.native import call_out, compiled
from solvers.continuous.kernel.books import head, insert, resize, withdraw
from solvers.continuous.kernel.crossed import uncross
from solvers.continuous.kernel.fills import roll_back
from solvers.continuous.kernel.layout import (
    ABSENT,
    BUY,
    ENDLESS,
    NOBODY,
    SELL,
    Action,
    Market,
    Refusal,
    Restriction,
    State,
)
from solvers.continuous.kernel.matching import could_fill, sweep

MOST_CLIPS = 10_000
_MONOTONIC = time.CLOCK_MONOTONIC


@compiled
def run(market: Market, end: int) -> None:
    """Go on from `counters.entry` up to `end`, or up to the first entry that is for Python."""
    counters, started = market.counters[0], _clock(market)
    while counters.entry < end and market.queue[counters.entry].action != Action.OPERATION:
        first, entry = counters.entry, market.queue[counters.entry]
        counters.now = entry.time
        if entry.action == Action.ADD:
            _add(market, first, entry.legs)
        else:
            entry.refusal = _change(market, first)
        if not entry.refusal:
            _sample_spread(market, entry.order)
        for leg in range(first, first + entry.legs):
            if market.queue[leg].order >= 0:
                contract = market.contracts[market.books.orders[market.queue[leg].order].contract]
                contract.edits += 1
                if counters.has_gaps:  # under a minimum stable flow, an order may fit where the one before it did not
                    contract.stale = counters.stale = True
        if counters.stale and entry.action != Action.EXPIRE:
            uncross(market, False)
        ended = _clock(market)
        for leg in range(first, first + entry.legs):
            market.nanoseconds[leg] = ended - started
        counters.entry, started = first + entry.legs, ended


@compiled
def follow_halts(market: Market) -> None:
    """Set aside the orders that are halted, and bring back the others with the time that they had."""
    for number in range(market.counters[0].orders):
        state = market.books.orders[number].state
        if state == State.RESTING and _is_halted(market, number):
            withdraw(market.books, number, State.HALTED)
        elif state == State.HALTED and not _is_halted(market, number) and _is_live(market, number):
            insert(market.books, number)


@compiled
def close_gates(market: Market) -> None:
    """Empty the books whose zone no longer trades their contract."""
    for contract in range(market.counters[0].contracts):
        for zone in range(len(market.zones)):
            if market.counters[0].now >= market.contracts[contract].start - market.zones[zone].lead:
                for side in range(2):
                    while head(market.books, contract, side, zone) != NOBODY:
                        withdraw(market.books, head(market.books, contract, side, zone), State.EXPIRED)


@compiled
def _clock(market: Market) -> int:
    moment = market.timespec
    call_out(market.counters[0].clock, _MONOTONIC, moment.ctypes.data)
    return moment[0] * 1_000_000_000 + moment[1]


@compiled
def _add(market: Market, first: int, legs: int) -> None:
    """One order, or a basket, which fills whole or not at all."""
    counters, queue, orders = market.counters[0], market.queue, market.books.orders
    trades, moves, refused, whole = counters.trades, counters.moves, False, True
    for leg in range(first, first + legs):
        queue[leg].refusal = queue[leg].refusal or _objection(market, leg)
        refused |= queue[leg].refusal != Refusal.NONE
    counters.orders += legs
    for leg in range(first, first + legs):
        entry, order = queue[leg], orders[queue[leg].order]
        if refused:
            order.state, entry.refusal = State.REJECTED, entry.refusal or Refusal.BASKET.value
            continue
        _take_terms(market, leg)
        counters.has_blocks |= market.contracts[order.contract].size > 0
        counters.saving = order.restriction == Restriction.FOK
        whole = whole and (not counters.saving or could_fill(market, entry.order, leg == first))
    for leg in range(first, first if refused else first + legs):
        if whole:
            counters.entry = leg
            _enter(market, queue[leg].order)
            whole = not counters.saving or orders[queue[leg].order].state == State.FILLED
    if not whole:
        roll_back(market, trades, moves)
        for leg in range(first, first + legs):
            orders[queue[leg].order].state = State.KILLED
    counters.saved = counters.saving = 0


@compiled
def _change(market: Market, index: int) -> int:
    entry, books = market.queue[index], market.books
    if entry.order < 0 or not _is_live(market, entry.order):
        return Refusal.GONE.value
    order = books.orders[entry.order]
    asleep = order.state == State.HIBERNATED
    if entry.action == Action.DELETE:
        withdraw(books, entry.order, State.DELETED)
    elif entry.action == Action.EXPIRE or (entry.action == Action.ACTIVATE and not asleep):
        return Refusal.UNCHANGED.value
    elif entry.action == Action.HIBERNATE:
        withdraw(books, entry.order, State.HIBERNATED)
    elif entry.refusal or _objection(market, index):
        return entry.refusal or _objection(market, index)
    else:
        new_price = entry.price != ABSENT and entry.price != (order.key if order.side == SELL else -order.key)
        more = entry.quantity > order.remaining or (order.peak > 0 and entry.peak > order.peak)
        resized = entry.contract >= 0 and entry.contract != order.contract
        anew = entry.action == Action.ACTIVATE or (not asleep and (new_price or more or resized))
        if anew:
            withdraw(books, entry.order, State.PENDING)
        _take_terms(market, index)
        if anew:
            _enter(market, entry.order)
    return Refusal.NONE.value


@compiled
def _take_terms(market: Market, index: int) -> None:
    """Cells that are absent stay as they were."""
    entry = market.queue[index]
    order = market.books.orders[entry.order]
    if entry.price != ABSENT:
        order.key = entry.price if order.side == SELL else -entry.price
    if entry.quantity != ABSENT:
        resize(market.books, entry.order, entry.quantity)
        market.contracts[order.contract].edits += 1
        order.contract = entry.contract
    if entry.peak != ABSENT:
        order.peak = entry.peak
    if entry.step != ABSENT:
        order.step = abs(entry.step)
    if entry.valid_until != ABSENT:
        order.valid_until = entry.valid_until
    order.shown = min(order.shown, order.remaining, order.peak or ENDLESS)


@compiled
def _enter(market: Market, number: int) -> None:
    """The order takes a new time, trades what it can, and rests if it may."""
    counters, order = market.counters[0], market.books.orders[number]
    counters.stamp += 1
    order.stamp, order.shown = counters.stamp, min(order.remaining, order.peak or ENDLESS)
    sweep(market, number)
    if order.remaining and order.restriction == Restriction.NON:
        insert(market.books, number)
    elif order.remaining:
        order.state = State.KILLED


@compiled
def _sample_spread(market: Market, number: int) -> None:
    order = market.books.orders[number]
    ask, bid = market.books.best[order.contract, SELL, order.zone], market.books.best[order.contract, BUY, order.zone]
    if ask < ENDLESS and bid < ENDLESS:
        book = market.books.shelves[order.contract, BUY, order.zone]
        book.spreads += ask + bid
        book.samples += 1


@compiled
def _is_live(market: Market, number: int) -> bool:
    """Also ends an order whose time is up."""
    order = market.books.orders[number]
    if not State.RESTING <= order.state <= State.HALTED:
        return False
    if market.counters[0].now >= min(order.valid_until, _gate_closure(market, number)):
        withdraw(market.books, number, State.EXPIRED)
    return order.state != State.EXPIRED


@compiled
def _gate_closure(market: Market, number: int) -> int:
    order = market.books.orders[number]
    return market.contracts[order.contract].start - market.zones[order.zone].lead


@compiled
def _is_halted(market: Market, number: int) -> bool:
    order = market.books.orders[number]
    return (market.zones[order.zone].halted | market.contracts[order.contract].halted) > 0 or market.halted_nemos[
        order.nemo
    ]


@compiled
def _objection(market: Market, index: int) -> int:
    """Why the market would reject an order or a change to one."""
    entry = market.queue[index]
    order = market.books.orders[entry.order]
    zone, contract = market.zones[order.zone], market.contracts[order.contract]
    peak = order.peak if entry.peak == ABSENT else entry.peak
    refusal = Refusal.NONE
    if entry.time >= _gate_closure(market, entry.order):
        refusal = Refusal.GATE_CLOSED
    elif _is_halted(market, entry.order):
        refusal = Refusal.HALTED
    elif zone.width > 1 and (contract.first % zone.width or contract.width % zone.width):
        refusal = Refusal.TOO_FINE
    elif entry.price != ABSENT and not zone.min_price <= entry.price <= zone.max_price:
        refusal = Refusal.PRICE_LIMIT
    elif _off_tick(entry.price, zone.price_tick) or _off_tick(entry.step, zone.price_tick):
        refusal = Refusal.PRICE_TICK
    elif entry.quantity == 0 or entry.peak == 0:
        refusal = Refusal.NO_QUANTITY
    elif _off_tick(entry.quantity, zone.volume_tick) or _off_tick(entry.peak, zone.volume_tick):
        refusal = Refusal.VOLUME_TICK
    elif entry.valid_until != ABSENT and entry.valid_until <= entry.time:
        refusal = Refusal.EXPIRED
    elif peak and (contract.size or order.restriction != Restriction.NON):
        refusal = Refusal.ICEBERG
    elif peak and (order.remaining if entry.quantity == ABSENT else entry.quantity) // peak > MOST_CLIPS:
        refusal = Refusal.CLIPS
    return refusal.value


@compiled
def _off_tick(value: int, tick: int) -> bool:
    return value != ABSENT and value % tick != 0
