"""A FOK order or a basket that failed could not have been filled.

Its orders are traded here, by price and time, and everything is put back afterwards. Where tolls or stable flows could
have led the matching another way, only a clear case counts.
"""

from solvers.compiled.native import compiled
from solvers.validation.continuous.walk.allocations import make_flows
from solvers.validation.continuous.walk.books import MOST_COUNTED, fill, open_up_to, put, take
from solvers.validation.continuous.walk.cuts import (
    clear_flows,
    maximum_flow,
    measure,
    network_changed,
    send,
    take_up,
    within_reach,
)
from solvers.validation.continuous.walk.layout import MILLION, NONE, Walk
from solvers.validation.continuous.walk.matchable import describe, find_transfer, is_certified

_UNCLEAR = -1


@compiled
def could_have_filled(walk: Walk, first: int, end: int) -> bool:
    """The orders of these events, none of which has traded."""
    for event in range(first, end):
        if not _might_fill(walk, walk.events[event].order, event == first):
            return False
    return _fills(walk, first, end, True) or (
        walk.status[0].tolls + walk.status[0].gaps > 0 and _fills(walk, first, end, False)
    )


@compiled
def _might_fill(walk: Walk, number: int, within_capacity: bool) -> bool:
    order, status = walk.orders[number], walk.status[0]
    needed, sizes, total = min(order.remaining - status.lot + 1, MOST_COUNTED), walk.search[2], 0
    for zone in range(len(sizes)):
        sizes[zone] = open_up_to(walk, order.contract, 1 - order.sells, zone, -order.key)
        total += sizes[zone]
    if total < needed or sizes[order.zone] >= needed or not within_capacity:
        return total >= needed
    take_up(walk, order.contract)
    measure(walk)
    clear_flows(walk)
    for offset in range(walk.pair[0].end - walk.pair[0].first):
        lacking = (needed - sizes[order.zone]) / MILLION
        for zone in range(len(sizes)):
            if zone != order.zone:
                seller, buyer = (order.zone + 0, zone) if order.sells else (zone, order.zone + 0)
                lacking -= send(walk, offset, seller, buyer, min(sizes[zone] / MILLION, lacking))
        if lacking > 5e-7:
            return False
    return True


@compiled
def _fills(walk: Walk, first: int, end: int, abroad: bool) -> bool:
    status, state, earliest, latest = walk.status[0], walk.network.state, len(walk.network.state), 0
    for event in walk.events[first:end]:
        contract = walk.contracts[walk.orders[event.order].contract]
        earliest, latest = min(earliest, contract.first), max(latest, contract.end)
    for period in range(earliest, latest):
        for cell in range(state.shape[1]):
            walk.saved_state[period, cell] = state[period, cell]
    status.saving, filled = True, True
    for event in walk.events[first:end]:
        filled = filled and _sweep(walk, event.order, abroad)
    while status.saved_orders:
        status.saved_orders -= 1
        number = walk.saved_numbers[status.saved_orders]
        take(walk, number)
        walk.orders[number] = walk.saved_orders[status.saved_orders]
        if walk.orders[number].in_book:
            put(walk, number)
    for period in range(earliest, latest):
        for cell in range(state.shape[1]):
            state[period, cell] = walk.saved_state[period, cell]
    network_changed(walk, earliest, latest)
    status.saving = False
    return filled


@compiled
def _save(walk: Walk, number: int) -> None:
    status = walk.status[0]
    walk.saved_numbers[status.saved_orders] = number
    walk.saved_orders[status.saved_orders] = walk.orders[number]
    status.saved_orders += 1


@compiled
def _sweep(walk: Walk, number: int, abroad: bool) -> bool:
    order, status, passed = walk.orders[number], walk.status[0], walk.search[2]
    if status.saved_orders + 2 > len(walk.saved_numbers):
        return False
    _save(walk, number)
    at_home = open_up_to(walk, order.contract, 1 - order.sells, order.zone, -order.key) >= order.remaining
    if (
        abroad and status.losses and not at_home and not walk.contracts[order.contract].size
    ):  # it must fill with some to spare
        order.remaining = int(order.remaining / status.kept) + status.lot
    order.shown = order.remaining
    while order.remaining and status.saved_orders < len(walk.saved_numbers):
        take_up(walk, order.contract)
        for zone in range(len(passed)):
            passed[zone] = not abroad and zone != order.zone
        own = other = 0
        rival = _first_rival(walk, number)
        while rival != NONE and not own:
            own, other = _trade(walk, number, rival)
            passed[walk.orders[rival].zone] = True
            rival = rival if own else _first_rival(walk, number)
        if own <= 0:
            return False
        _save(walk, rival)
        fill(walk, rival, other)
        fill(walk, number, own)
    return order.remaining == 0


@compiled
def _first_rival(walk: Walk, number: int) -> int:
    order, best, rank = walk.orders[number], NONE, (-walk.orders[number].key + 1, 0)
    for zone in range(len(walk.zones)):
        head = walk.heads[order.contract, 1 - order.sells, zone]
        if head != NONE and not walk.search[2, zone] and (walk.orders[head].key, walk.orders[head].stamp) < rank:
            best, rank = head, (walk.orders[head].key, walk.orders[head].stamp)
    return best


@compiled
def _trade(walk: Walk, number: int, rival: int) -> tuple[int, int]:
    """What the incoming order and the resting one trade, with the flows made."""
    order, other, pair, status = walk.orders[number], walk.orders[rival], walk.pair[0], walk.status[0]
    if order.zone == other.zone:
        return min(order.shown, other.shown), min(order.shown, other.shown)
    describe(walk, number, rival, -order.key - other.key)
    lot, wanted, lines = status.lot / MILLION, min(pair.to_sell, pair.to_buy), len(walk.network.lines)
    least = wanted if pair.whole else lot
    if not within_reach(walk, pair.seller, pair.buyer) or is_certified(walk, least):
        return 0, 0
    by_lines = maximum_flow(walk, wanted)
    if by_lines < least - 1e-7:
        return 0, 0
    if not find_transfer(walk, (pair.to_sell * pair.whole, pair.to_sell, least, pair.to_buy), 1e-4):
        return (_UNCLEAR if status.gaps else 0), 0
    sold, bought = walk.flows[0, lines + pair.seller], -walk.flows[0, lines + pair.buyer]
    if sold < pair.to_sell - 1e-7 and bought < pair.to_buy - 1e-7:
        lots = int(bought / lot + 1e-6) * lot
        if status.gaps or (status.tolls and max(sold, bought) < by_lines - 1e-6):
            return _UNCLEAR, 0
        if not find_transfer(walk, (0.0, pair.to_sell, lots, lots), 1e-4):
            return _UNCLEAR, 0
        sold, bought = walk.flows[0, lines + pair.seller], lots
    make_flows(walk)
    amounts = round(sold * MILLION), round(bought * MILLION)
    return amounts if order.sells else (amounts[1], amounts[0])
