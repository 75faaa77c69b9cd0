"""The order books, as the events and the reported trades leave them.

Each book is a crit-bit tree over the bits of an order's key and stamp. A fork has a number from 0, and order n is ~n.
"""

from solvers.compiled.native import compiled, inlined
from solvers.validation.continuous.walk.layout import NEVER, NONE, Walk

BARE = 2**31 - 1  # the root of an empty book
MOST_COUNTED = 2**41


@inlined
def _bit(walk: Walk, number: int, bit: int) -> int:
    """Bits 64 and up are the key's, which is made positive."""
    order = walk.orders[number]
    return (order.key + NEVER) >> (bit - 64) & 1 if bit >= 64 else order.stamp >> bit & 1


@inlined
def _size(walk: Walk, node: int) -> int:
    return walk.forks[node].total if node >= 0 else min(walk.orders[~node].remaining, MOST_COUNTED)


@inlined
def _first(walk: Walk, node: int) -> int:
    while node >= 0:
        node = walk.forks[node].low
    return ~node


@inlined
def _towards(walk: Walk, node: int, number: int) -> int:
    fork = walk.forks[node]
    return fork.high if _bit(walk, number, fork.bit) else fork.low


@compiled
def _hang(walk: Walk, number: int, parent: int, node: int) -> None:
    """On the side of a fork on which an order belongs, or at the root of its book."""
    order = walk.orders[number]
    if parent == NONE:
        walk.roots[order.contract, order.sells, order.zone] = node
    elif _bit(walk, number, walk.forks[parent].bit):
        walk.forks[parent].high = node
    else:
        walk.forks[parent].low = node
    root = walk.roots[order.contract, order.sells, order.zone]
    walk.heads[order.contract, order.sells, order.zone] = NONE if root == BARE else _first(walk, root)


@compiled
def put(walk: Walk, number: int) -> None:
    order, status = walk.orders[number], walk.status[0]
    order.in_book, root = True, walk.roots[order.contract, order.sells, order.zone]
    if root == BARE:
        _hang(walk, number, NONE, ~number)
        return
    node = root
    while node >= 0:
        node = _towards(walk, node, number)
    nearest = walk.orders[~node]
    differing = (order.key + NEVER) ^ (nearest.key + NEVER) or order.stamp ^ nearest.stamp
    bit = 64 if order.key != nearest.key else 0
    while differing > 1:
        differing, bit = differing >> 1, bit + 1
    parent, node = NONE, root
    while node >= 0 and walk.forks[node].bit > bit:
        walk.forks[node].total += _size(walk, ~number)
        parent, node = node, _towards(walk, node, number)
    new = status.free_fork
    if new == NONE:
        new, status.forks = status.forks, status.forks + 1
    else:
        status.free_fork = walk.forks[new].low
    fork = walk.forks[new]
    fork.bit, fork.total = bit, _size(walk, node) + _size(walk, ~number)
    fork.low, fork.high = (node, ~number) if _bit(walk, number, bit) else (~number, node)
    _hang(walk, number, parent, new)


@compiled
def take(walk: Walk, number: int) -> bool:
    """Returns whether the order was in its book."""
    order = walk.orders[number]
    if not order.in_book:
        return False
    order.in_book, above, parent, node = False, NONE, NONE, walk.roots[order.contract, order.sells, order.zone]
    while node >= 0:
        walk.forks[node].total -= _size(walk, ~number)
        above, parent, node = parent, node, _towards(walk, node, number)
    if parent == NONE:
        _hang(walk, number, NONE, BARE)
    else:
        fork = walk.forks[parent]
        _hang(walk, number, above, fork.low + fork.high - node)
        fork.low, walk.status[0].free_fork = walk.status[0].free_fork, parent
    return True


@compiled
def open_up_to(walk: Walk, contract: int, sells: int, zone: int, key: int) -> int:
    """All that a book has left at this key or a lower one."""
    head, node, total = walk.heads[contract, sells, zone], walk.roots[contract, sells, zone], 0
    if head == NONE or walk.orders[head].key > key:
        return 0
    while node >= 0:
        fork = walk.forks[node]
        if walk.orders[_first(walk, fork.high)].key <= key:
            total, node = total + _size(walk, fork.low), fork.high
        else:
            node = fork.low
    return total + _size(walk, node)


@compiled
def next_in_line(walk: Walk, number: int, key: int) -> int:
    """Up to a key, the next order that could trade where this one cannot: under stable flows, a larger one."""
    order, later = walk.orders[number], number
    while walk.status[0].gaps:
        node, beside = walk.roots[order.contract, order.sells, order.zone], BARE
        while node >= 0:
            beside = beside if _bit(walk, later, walk.forks[node].bit) else walk.forks[node].high
            node = _towards(walk, node, later)
        if beside == BARE or walk.orders[_first(walk, beside)].key > key:
            break
        later = _first(walk, beside)
        if walk.orders[later].shown > order.shown:
            return later
    return NONE


@compiled
def restamp(walk: Walk, number: int) -> None:
    order = walk.orders[number]
    walk.status[0].stamp += 1
    order.stamp, order.shown = walk.status[0].stamp, min(order.remaining, order.peak or order.remaining)


@compiled
def fill(walk: Walk, number: int, amount: int) -> None:
    """Less than a lot lapses. An iceberg's next clip has a new stamp and its price step."""
    order, lot, rested = walk.orders[number], walk.status[0].lot, take(walk, number)
    order.remaining -= amount
    order.shown -= amount
    if order.remaining < lot:
        order.remaining, order.live = 0, False
        return
    if order.shown < lot:
        zone = walk.zones[order.zone]
        order.key = min(order.key + order.step, zone.highest if order.sells else -zone.lowest)
        restamp(walk, number)
    if rested:
        put(walk, number)
