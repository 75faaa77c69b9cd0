"""How far each flow and position may move over a span, and so which zones can reach which.

Given the periods before and after, a ramp is only an interval on its level. Inside a span it ties each period to the
next, and the intervals are those that remain possible. So they are exact for one period, and never too narrow.
"""

from solvers.compiled.native import Array, compiled, inlined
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
    if counters.near:
        _narrow_by_ramps(router, first, width)


@compiled
def _narrow_by_ramps(router: Router, first: int, width: int) -> None:
    """Forwards from the period before the span, and backwards from the one after it. Neither of those moves."""
    up, down, rise, fall, lag = router.up, router.down, router.steps_left[0], router.steps_left[1], router.grid.lag
    for offset in range(width + 1):
        _find_steps_left(router, first + offset, rise[offset], fall[offset])
    for cell in range(len(lag)):
        up[0, cell], down[0, cell] = min(up[0, cell], rise[0, cell]), min(down[0, cell], fall[0, cell])
    for offset in range(1, width):
        _narrow(up[offset], up[offset - 1], rise[offset])
        _narrow(down[offset], down[offset - 1], fall[offset])
    for cell in range(len(lag)):
        up[width - 1, cell] = min(up[width - 1, cell], fall[width, cell])
        down[width - 1, cell] = min(down[width - 1, cell], rise[width, cell])
    for offset in range(width - 2, -1, -1):
        _narrow(up[offset], up[offset + 1], fall[offset + 1])
        _narrow(down[offset], down[offset + 1], rise[offset + 1])
    for arc in range(len(router.grid.arcs) if router.grid.counters[0].has_coarse else 0):
        if lag[arc] > 1 and (first % lag[arc] or width % lag[arc]):
            for offset in range(width):
                up[offset, arc] = down[offset, arc] = 0


@inlined
def _narrow(room: Array, beside: Array, step: Array) -> None:
    for cell in range(len(room)):
        room[cell] = min(room[cell], beside[cell] + step[cell])


@inlined
def _find_steps_left(router: Router, period: int, rise: Array, fall: Array) -> None:
    """How much more each level may rise into a period, and fall. Inside one of a cell's own periods it is steady."""
    grid = router.grid
    if period == len(grid.level):
        for cell in range(len(rise)):
            rise[cell] = fall[cell] = ENDLESS
        return
    level, before, highest, lowest = grid.level[period], grid.level[period - 1], grid.rise[period], grid.fall[period]
    for cell in range(len(rise)):
        step = level[cell] - before[cell] * (period > 0)
        rise[cell], fall[cell] = max(highest[cell] - step, 0), max(step - lowest[cell], 0)
    for cell in range(len(rise) if grid.counters[0].has_coarse else 0):
        lag = grid.lag[cell]
        if lag > 1:
            step = level[cell] - (grid.level[period - lag, cell] if period >= lag else 0)
            rise[cell] = 0 if period % lag else max(highest[cell] - step, 0)
            fall[cell] = 0 if period % lag else max(step - lowest[cell], 0)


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
