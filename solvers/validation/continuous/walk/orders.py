"""Follow the events on orders, and their expiries."""

from solvers.compiled.native import compiled
from solvers.validation.continuous.walk import layout
from solvers.validation.continuous.walk.books import put, restamp, take
from solvers.validation.continuous.walk.failures import could_have_filled
from solvers.validation.continuous.walk.layout import EMPTY, FOK, NONE, RESTS, Rule, Walk, report
from solvers.validation.continuous.walk.trades import better_than, follow, settle


@compiled
def follow_orders(walk: Walk, until: int) -> None:
    """Up to the next event of another kind, or to the timetable's next time. Expiries at that time come before it."""
    status, first = walk.status[0], walk.status[0].event
    while status.event < len(walk.events) and walk.events[status.event].time < until:
        event = walk.events[status.event]
        _expire(walk, event.time, NONE)
        status.now, status.row = event.time, event.row
        if event.action == layout.OTHER:
            return
        if event.action == layout.ADD:
            _add(walk)
        else:
            _change(walk)
        status.event += 1
        if not event.more:
            if event.action == layout.ADD and walk.orders[event.order].restriction == FOK:
                _check_whole(walk, first, status.event)
            settle(walk)
            first = status.event
    _expire(walk, until, until)
    status.now, status.row = until, NONE


@compiled
def follow_halts(walk: Walk) -> None:
    for number in range(len(walk.orders)):
        order = walk.orders[number]
        if order.live and _is_halted(walk, number):
            take(walk, number)
        elif order.live and not order.in_book and not order.asleep:
            put(walk, number)


@compiled
def _expire(walk: Walk, until: int, unsettled: int) -> None:
    status, expiries = walk.status[0], walk.expiries
    while status.expiry < len(expiries) and expiries[status.expiry].time <= until:
        status.now, status.row, number = expiries[status.expiry].time, NONE, expiries[status.expiry].order
        if walk.orders[number].live and status.now >= min(walk.orders[number].valid_until, walk.orders[number].closure):
            _remove(walk, number)
        status.expiry += 1
        if status.now != unsettled and (status.expiry == len(expiries) or expiries[status.expiry].time > status.now):
            settle(walk)


@compiled
def _is_halted(walk: Walk, number: int) -> bool:
    order = walk.orders[number]
    return walk.zones[order.zone].halted + walk.contracts[order.contract].halted + walk.halted_nemos[order.nemo] > 0


@compiled
def _touch(walk: Walk, number: int) -> None:
    """Under a minimum stable flow, any change of a book can make a pair matchable."""
    if walk.status[0].gaps:
        walk.contracts[walk.orders[number].contract].crossing = walk.status[0].crossing = True


@compiled
def _remove(walk: Walk, number: int) -> None:
    take(walk, number)
    walk.orders[number].live = False
    _touch(walk, number)


@compiled
def _is_admitted(walk: Walk) -> bool:
    event = walk.events[walk.status[0].event]
    closed, halted = event.time >= walk.orders[event.order].closure, _is_halted(walk, event.order)
    without_cause = (event.refusal == layout.GATE_CLOSED and not closed) or (
        event.refusal == layout.HALTED and not halted
    )
    if without_cause or (not event.refusal and (closed or halted)):
        report(walk, Rule.GATES, NONE, NONE)
    return not event.refusal


@compiled
def _add(walk: Walk) -> None:
    if _is_admitted(walk):
        walk.orders[walk.events[walk.status[0].event].order].live = True
        _take_terms(walk)
        _enter(walk)


@compiled
def _change(walk: Walk) -> None:
    event = walk.events[walk.status[0].event]
    order, is_gone = walk.orders[event.order], event.order == NONE or not walk.orders[event.order].live
    if is_gone != (event.refusal == layout.GONE):
        report(walk, Rule.GONE, NONE, NONE)
    if is_gone or (event.refusal and event.action in (layout.DELETE, layout.HIBERNATE)):
        return
    _touch(walk, event.order)
    if event.action == layout.DELETE:
        _remove(walk, event.order)
    elif event.action == layout.HIBERNATE:
        take(walk, event.order)
        order.asleep = True
    elif _is_admitted(walk):
        more = event.quantity > order.remaining or (order.peak > 0 and event.peak > order.peak)
        resized = event.quantity != EMPTY and event.contract != order.contract
        repriced = event.price != EMPTY and event.price != (order.key if order.sells else -order.key)
        anew, rested = (
            event.action == layout.ACTIVATE or (not order.asleep and (more or resized or repriced)),
            take(walk, event.order),
        )
        _take_terms(walk)
        if anew:
            order.asleep = False
            _enter(walk)
        elif rested:
            put(walk, event.order)


@compiled
def _take_terms(walk: Walk) -> None:
    event = walk.events[walk.status[0].event]
    order = walk.orders[event.order]
    if event.price != EMPTY:
        order.key = event.price if order.sells else -event.price
    if event.quantity != EMPTY:
        order.remaining, order.contract = event.quantity, event.contract
    order.peak = event.peak if event.peak > 0 else order.peak
    order.step = order.step if event.step == EMPTY else abs(event.step)
    order.valid_until = order.valid_until if event.valid_until == EMPTY else event.valid_until
    order.shown = min(order.shown, order.remaining, order.peak or order.remaining)


@compiled
def _enter(walk: Walk) -> None:
    number = walk.events[walk.status[0].event].order
    order = walk.orders[number]
    restamp(walk, number)
    follow(walk, number)
    _touch(walk, number)
    if order.remaining and order.restriction != FOK:
        rival = better_than(walk, number, -order.key, NONE)
        if rival != NONE:
            report(walk, Rule.MATCHABLE, number, rival)
    if order.remaining and order.restriction == RESTS:
        put(walk, number)
    else:
        order.live = False


@compiled
def _check_whole(walk: Walk, first: int, end: int) -> None:
    """A FOK order, or the orders of a basket."""
    refused = filled = untouched = 0
    for event in walk.events[first:end]:
        remaining = walk.orders[event.order].remaining
        refused, filled = refused + (event.refusal > 0), filled + (not event.refusal and remaining == 0)
        untouched += event.refusal > 0 or remaining == event.quantity
    if filled + untouched < end - first:
        report(walk, Rule.FOK_IN_PART, NONE, NONE)
    elif filled and untouched:
        report(walk, Rule.BASKET_IN_PART, NONE, NONE)
    elif not filled and not refused and could_have_filled(walk, first, end):
        report(walk, Rule.COULD_FILL, NONE, NONE)
