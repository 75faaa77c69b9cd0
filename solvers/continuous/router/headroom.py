"""How far each flow and position may move over a span, and so which zones can reach which.

Given the periods before and after, a ramp is only an interval on its level. Inside a span it ties each period to the
next, and the intervals are those that remain possible. So they are exact for one period, and never too narrow.
"""

from solvers.compiled.native import compiled, inlined
from solvers.continuous.kernel.layout import ENDLESS, UNIT, Router

GROW_AHEAD, SHRINK_AHEAD, GROW_BACK, SHRINK_BACK = range(4)
UNLIMITED_MW = 1e6


@compiled
def measure(router: Router, first: int, width: int) -> None:
    """Fill `up` and `down`, unless they are still those of this span."""
    grid, counters, up, down = router.grid, router.grid.counters[0], router.up, router.down
    name = (counters.changes * 128 + first) * 128 + width
    if counters.measured == name:
        return
    counters.measured, cells = name, len(grid.lag)
    for offset in range(width):
        level, high, low = grid.level[first + offset], grid.high[first + offset], grid.low[first + offset]
        ups, downs = up[offset], down[offset]
        for cell in range(cells):
            ups[cell], downs[cell] = max(high[cell] - level[cell], 0), max(level[cell] - low[cell], 0)
    for cell in range(cells if counters.near else 0):
        lag = grid.lag[cell]
        if lag:
            if lag > 1 and cell < len(grid.arcs) and (first % lag or width % lag):
                for offset in range(width):
                    up[offset, cell] = down[offset, cell] = 0
            else:
                _narrow_by_ramps(router, cell, first, width)


@inlined
def _narrow_by_ramps(router: Router, cell: int, first: int, width: int) -> None:
    up, down, highest, lowest = router.up, router.down, 0, 0
    for offset in range(width):
        rise, fall = _step_room(router, cell, first + offset)
        highest = up[offset, cell] = min(up[offset, cell], highest + rise)
        lowest = down[offset, cell] = min(down[offset, cell], lowest + fall)
    highest = lowest = 0
    for offset in range(width - 1, -1, -1):
        rise, fall = _step_room(router, cell, first + offset + 1)
        highest = up[offset, cell] = min(up[offset, cell], highest + fall)
        lowest = down[offset, cell] = min(down[offset, cell], lowest + rise)


@inlined
def _step_room(router: Router, cell: int, period: int) -> tuple[int, int]:
    """How much more the level may rise into a period, and fall. Inside one of the cell's own periods it is steady."""
    grid, lag = router.grid, router.grid.lag[cell]
    if period == len(grid.level):
        return ENDLESS, ENDLESS
    if lag > 1 and period % lag:
        return 0, 0
    step = grid.level[period, cell] - (grid.level[period - lag, cell] if period >= lag else 0)
    return max(grid.rise[period, cell] - step, 0), max(step - grid.fall[period, cell], 0)


@compiled
def zone_room(router: Router, zone: int, width: int, sells: bool) -> int:
    """What a zone may sell, or buy, in every period of the measured span."""
    room, least = router.up if sells else router.down, ENDLESS
    for offset in range(width):
        least = min(least, room[offset, len(router.grid.arcs) + zone])
    return least


@inlined
def part_room(router: Router, first: int, offset: int, arc: int, part: int) -> float:
    """In MW. A tolled line's flow has a forward and a backward part, and each can grow or shrink. Others only grow."""
    flow = router.grid.level[first + offset, arc] if router.grid.arcs[arc].tolled else 0
    if part in (GROW_AHEAD, SHRINK_BACK):
        room, against = router.up[offset, arc], max(-flow, 0)
    else:
        room, against = router.down[offset, arc], max(flow, 0)
    shrinks = min(against, room)
    return min((room - shrinks if part in (GROW_AHEAD, GROW_BACK) else shrinks) / UNIT, UNLIMITED_MW)


@inlined
def reaches(router: Router, slot: int, seller: int, buyer: int) -> bool:
    return router.memory.reach[slot, buyer >> 6, seller] >> (buyer & 63) & 1 == 1


@compiled
def find_reach(router: Router, slot: int, width: int, is_new: bool) -> None:
    """Over the arcs of the measured span. Those that are left out could not carry a lot even together."""
    grid, reach, lot = router.grid, router.memory.reach[slot], router.grid.counters[0].lot
    words, zones = reach.shape
    closure, least = router.search[:words], max(lot // max(len(grid.arcs), 1), 1)
    if _same_ways(router, slot, width, least) and not is_new:
        return
    for offset in range(width):
        for word in range(words):
            for zone in range(zones):
                closure[word, zone] = (zone >> 6 == word) << (zone & 63)
        for number in range(len(grid.arcs)):
            start, end = grid.arcs[number].start, grid.arcs[number].end
            closure[end >> 6, start] |= (router.up[offset, number] >= least) << (end & 63)
            closure[start >> 6, end] |= (router.down[offset, number] >= least) << (start & 63)
        for via in range(zones):
            leads, shift = closure[via >> 6], 63 - (via & 63)
            for word in range(words):
                bits, onward = closure[word], closure[word, via]
                for zone in range(zones):
                    bits[zone] |= onward & (leads[zone] << shift >> 63)
        for word in range(words):
            for zone in range(zones):
                reach[word, zone] = closure[word, zone] & (reach[word, zone] if offset else -1)


@compiled
def _same_ways(router: Router, slot: int, width: int, least: int) -> bool:
    """Whether the same directions are open as when the span's reach was last found. Only short spans are remembered."""
    ways, differences = router.memory.ways[slot], 0
    for offset in range(min(width, len(ways))):
        known, ups, downs = ways[offset], router.up[offset], router.down[offset]
        for arc in range(len(known)):
            now = 2 * (ups[arc] >= least) + (downs[arc] >= least)
            differences += known[arc] != now
            known[arc] = now
    return not differences and width <= len(ways)
