"""What the lines and ramps leave free over the span of the pair at hand, and the cuts that are narrower than a lot."""

from solvers.compiled.native import compiled, inlined
from solvers.validation.continuous.walk.layout import MILLION, NONE, Walk

AHEAD, BACK = range(2)
LARGE_MW = 1e6
_DUST = 1e-7


@compiled
def network_changed(walk: Walk, first: int, end: int) -> None:
    walk.status[0].clock += 1
    for period in range(max(first - walk.status[0].near, 0), min(end + walk.status[0].near, len(walk.network.state))):
        walk.network.changed[period] = walk.status[0].clock


@compiled
def take_up(walk: Walk, contract: int) -> None:
    """The pairs that follow are of this contract."""
    pair, own = walk.pair[0], walk.contracts[contract]
    pair.first, pair.end, pair.span, pair.whole = own.first, own.end, own.span, own.size > 0
    span = walk.spans[own.span]
    if span.first != own.first or span.end != own.end:
        span.first, span.end, span.certificates = own.first, own.end, 0
        network_changed(walk, own.first, own.end)
    for period in range(own.first, own.end):
        span.seen = max(span.seen, walk.network.changed[period])


@compiled
def measure(walk: Walk) -> None:
    pair, network, status, room = walk.pair[0], walk.network, walk.status[0], walk.room
    name, width = (status.clock * 101 + pair.first) * 101 + pair.end, pair.end - pair.first
    if status.measured == name:
        return
    status.measured = name
    for offset in range(width):
        period = pair.first + offset
        for cell in range(room.shape[1]):
            now, most = network.state[period, cell], LARGE_MW * network.is_open[period, cell]
            room[offset, cell, AHEAD] = min(max(network.limits[period, cell, AHEAD] - now, 0.0), most)
            room[offset, cell, BACK] = min(max(network.limits[period, cell, BACK] + now, 0.0), most)
    for cell in range(room.shape[1] if status.near else 0):
        own = network.widths[cell]
        for way in range(2 if own else 0):
            most = 0.0
            for offset in range(width):
                most = min(room[offset, cell, way], most + _ramp_left(walk, pair.first + offset, cell, way))
                room[offset, cell, way] = most
            most = 0.0
            for offset in range(width - 1, -1, -1):
                most = min(room[offset, cell, way], most + _ramp_left(walk, pair.first + offset + 1, cell, 1 - way))
                room[offset, cell, way] = most
            if own > 1 and (pair.first % own or width % own):
                for offset in range(width):
                    room[offset, cell, way] = 0.0


@inlined
def _ramp_left(walk: Walk, period: int, cell: int, way: int) -> float:
    network, own = walk.network, walk.network.widths[cell]
    if period == len(network.state):
        return LARGE_MW
    if own > 1 and period % own:
        return 0.0
    step = network.state[period, cell] - (network.state[period - own, cell] if period >= own else 0.0)
    return max(network.ramps[period, cell, way] - (-step if way else step), 0.0)


@compiled
def within_reach(walk: Walk, seller: int, buyer: int) -> bool:
    """False if a cut narrower than a lot lies between them."""
    pair = walk.pair[0]
    if walk.searched[pair.span, seller] != walk.spans[pair.span].seen:
        walk.searched[pair.span, seller] = walk.spans[pair.span].seen
        measure(walk)
        for zone in range(len(walk.zones)):
            walk.reach[pair.span, seller, zone] = True
        lot = walk.status[0].lot / MILLION - _DUST
        for offset in range(pair.end - pair.first):
            if _spread(walk, offset, seller, NONE, lot, 0.0) < lot:
                _cut_off(walk, seller)
    return walk.reach[pair.span, seller, buyer]


@compiled
def _cut_off(walk: Walk, seller: int) -> None:
    for zone in range(len(walk.zones)):
        walk.reach[walk.pair[0].span, seller, zone] &= walk.search[0, zone] != NONE


@compiled
def _spread(walk: Walk, offset: int, seller: int, buyer: int, least: float, of_flows: float) -> float:
    """Search out from a zone over ways with `least` room, which leaves each zone's way in. Returns the room out."""
    network, via, waiting, count, done = walk.network, walk.search[0], walk.search[1], 1, 0
    for zone in range(len(via)):
        via[zone] = NONE
    via[seller], waiting[0], narrow = 0, seller, 0
    while done < count and (buyer == NONE or via[buyer] == NONE):
        zone, done = waiting[done], done + 1
        for index in range(network.fan[zone], network.fan[zone + 1]):
            line, way, onward = network.ways[index, 0], network.ways[index, 1], network.ways[index, 2]
            if via[onward] == NONE:
                room = walk.room[offset, line, way] - of_flows * walk.flows[offset, line] * (1 - 2 * way)
                if room >= least:
                    via[onward], waiting[count], count = index, onward, count + 1
                narrow += 0 < room < least
    leaving = 0.0
    for zone in waiting[: count if narrow else 0]:
        for index in range(network.fan[zone], network.fan[zone + 1]):
            if via[network.ways[index, 2]] == NONE:
                leaving += walk.room[offset, network.ways[index, 0], network.ways[index, 1]]
    return leaving


@compiled
def clear_flows(walk: Walk) -> None:
    for offset in range(walk.pair[0].end - walk.pair[0].first):
        for cell in range(walk.flows.shape[1]):
            walk.flows[offset, cell] = 0.0


@compiled
def send(walk: Walk, offset: int, seller: int, buyer: int, wanted: float) -> float:
    """Add to `flows` what the lines can carry of this in one period, without losses."""
    ways, via, sent = walk.network.ways, walk.search[0], 0.0
    while sent < wanted - _DUST:
        _spread(walk, offset, seller, buyer, _DUST, 1.0)
        if via[buyer] == NONE:
            break
        amount = wanted - sent
        for applying in range(2):
            zone = buyer
            while zone != seller:
                line, way, zone = ways[via[zone], 0], ways[via[zone], 1], ways[via[zone], 3]
                walk.flows[offset, line] += applying * amount * (1 - 2 * way)
                if not applying:
                    amount = min(amount, walk.room[offset, line, way] - walk.flows[offset, line] * (1 - 2 * way))
        sent += amount
    return sent


@compiled
def maximum_flow(walk: Walk, wanted: float) -> float:
    """Of the pair at hand, in its narrowest period, and within its zones' own limits."""
    pair, lines = walk.pair[0], len(walk.network.lines)
    measure(walk)
    clear_flows(walk)
    for offset in range(pair.end - pair.first):
        wanted = min(wanted, walk.room[offset, lines + pair.seller, AHEAD], walk.room[offset, lines + pair.buyer, BACK])
        sent = send(walk, offset, pair.seller, pair.buyer, wanted)
        if sent < min(wanted, walk.status[0].lot / MILLION) - _DUST:
            _cut_off(walk, pair.seller)
        wanted = sent
    return wanted
