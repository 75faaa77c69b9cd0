"""The maximum flow between two zones in one period, over the cheapest and then the shortest routes."""

from solvers.continuous.kernel.layout import ENDLESS, Grid, LogFull
from solvers.continuous.kernel.native import compiled

_COST, _VIA, _WAITING, _QUEUED = range(4)


@compiled
def push(grid: Grid, period: int, seller: int, buyer: int, wanted: int, first: int, width: int) -> int:
    """Send as much of `wanted` as fits, for a contract of `width` periods from `first`, and return the amount."""
    sent = 0
    while sent < wanted and _find_route(grid, period, seller, buyer, first, width):
        amount, zone = wanted - sent, buyer
        while zone != seller:
            arc = grid.search[_VIA, zone]
            zone = grid.arcs[arc].start + grid.arcs[arc].end - zone
            amount = min(amount, _headroom(grid, period, arc, zone))
        zone = buyer
        while zone != seller:
            arc = grid.search[_VIA, zone]
            move(grid, period, arc, amount if grid.arcs[arc].end == zone else -amount)
            zone = grid.arcs[arc].start + grid.arcs[arc].end - zone
        sent += amount
    return sent


@compiled
def move(grid: Grid, period: int, cell: int, change: int) -> None:
    """Change a level for the trade that is being made, and log it."""
    counters = grid.counters[0]
    if counters.moves == len(grid.moves):
        raise LogFull
    logged = grid.moves[counters.moves]
    counters.moves += 1
    logged.entry, logged.trade, logged.period, logged.cell = counters.entry, counters.trades, period, cell
    logged.before = grid.level[period, cell]
    logged.after = logged.before + change
    _set_level(grid, period, cell, logged.after)


@compiled
def undo_moves(grid: Grid, kept: int) -> None:
    counters = grid.counters[0]
    while counters.moves > kept:
        counters.moves -= 1
        logged = grid.moves[counters.moves]
        _set_level(grid, logged.period, logged.cell, logged.before)


@compiled
def _headroom(grid: Grid, period: int, arc: int, sender: int) -> int:
    """Negative where capacity was cut below what is allocated."""
    if grid.arcs[arc].start == sender:
        return grid.high[period, arc] - grid.level[period, arc]
    return grid.level[period, arc] - grid.low[period, arc]


@compiled
def _set_level(grid: Grid, period: int, cell: int, level: int) -> None:
    """A flow one way frees the other way. If that was full, whoever reached its sender now reaches further."""
    if cell < len(grid.arcs):
        arc, counters = grid.arcs[cell], grid.counters[0]
        sender, receiver = (arc.end, arc.start) if level > grid.level[period, cell] else (arc.start, arc.end)
        headroom = _headroom(grid, period, cell, sender)
        counters.opened |= headroom < counters.lot
        if headroom <= 0:
            reach = grid.reach[period]
            for zone in range(len(reach)):
                if reach[zone, sender]:
                    for onward in range(len(reach)):
                        reach[zone, onward] |= reach[receiver, onward]
    grid.level[period, cell] = level


@compiled
def _find_route(grid: Grid, period: int, seller: int, buyer: int, first: int, width: int) -> bool:
    """Leaves the arc into each zone of the route in `search`. A failure teaches `reach` who is cut off."""
    cost, via, waiting, queued = grid.search[_COST], grid.search[_VIA], grid.search[_WAITING], grid.search[_QUEUED]
    zones, passed_over = len(cost), False
    for zone in range(zones):
        cost[zone] = ENDLESS
    cost[seller], waiting[0], front, back = 0, seller, 0, 1 % zones
    count = 1
    while count:
        zone = waiting[front]
        front, count, queued[zone] = front + 1 if front + 1 < zones else 0, count - 1, 0
        for link in range(grid.fan[zone], grid.fan[zone + 1]):
            number = grid.links[link]
            arc = grid.arcs[number]
            onward, total = arc.start + arc.end - zone, cost[zone] + arc.cost
            if total >= min(cost[onward], cost[buyer]) or _headroom(grid, period, number, zone) <= 0:
                continue
            if arc.width > 1 and (first % arc.width or width % arc.width):
                passed_over = True
                continue
            cost[onward], via[onward] = total, number
            if not queued[onward]:
                waiting[back], queued[onward] = onward, 1
                back, count = back + 1 if back + 1 < zones else 0, count + 1
    if cost[buyer] == ENDLESS and not passed_over:
        reach = grid.reach[period]
        for onward in range(zones):
            reach[seller, onward] = cost[onward] < ENDLESS
        for zone in range(zones):
            if cost[zone] < ENDLESS:
                for onward in range(zones):
                    reach[zone, onward] &= reach[seller, onward]
    return cost[buyer] < ENDLESS
