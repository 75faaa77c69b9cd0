"""The maximum flow between two zones within the measured headroom, at the least cost."""

from solvers.compiled.native import compiled, inlined
from solvers.continuous.kernel.layout import ENDLESS, Router
from solvers.continuous.router.levels import plan

COST, VIA, WAITING, QUEUED = range(4)


@compiled
def push(router: Router, first: int, offset: int, seller: int, buyer: int, wanted: int, any_route: bool) -> int:
    """Plan to send as much of `wanted` as fits in one period, beside what is planned, and return the amount.

    If that is less, `search[COST]` is endless for the zones beyond the narrowest cut.
    """
    arcs, via, sent = router.grid.arcs, router.search[VIA], 0
    while sent < wanted and _find_route(router, first, offset, seller, buyer, sent > 0 and not any_route):
        amount, zone = wanted - sent, buyer
        while zone != seller:
            arc = via[zone]
            zone = arcs[arc].start + arcs[arc].end - zone
            amount = min(amount, _way_on(router, first, offset, arc, zone)[0])
        zone = buyer
        while zone != seller:
            arc = via[zone]
            plan(router, first + offset, arc, amount if arcs[arc].end == zone else -amount)
            zone = arcs[arc].start + arcs[arc].end - zone
        sent += amount
    return sent


@inlined
def _way_on(router: Router, first: int, offset: int, arc: int, sender: int) -> tuple[int, int]:
    """The room out of a zone over an arc, and its cost. Taking back what is planned the other way saves that."""
    planned, room, cost = router.change[first + offset, arc], router.up[offset, arc], router.grid.arcs[arc].cost
    if router.grid.arcs[arc].start != sender:
        planned, room = -planned, router.down[offset, arc]
    return (-planned, -cost) if planned < 0 else (room - planned, cost)


@compiled
def _find_route(router: Router, first: int, offset: int, seller: int, buyer: int, with_savings: bool) -> bool:
    """Leaves the arc into each zone of the cheapest route in `search`."""
    grid, search = router.grid, router.search
    cost, via, waiting, queued = search[COST], search[VIA], search[WAITING], search[QUEUED]
    zones = len(cost)
    for zone in range(zones):
        cost[zone], queued[zone] = ENDLESS, 0
    cost[seller], waiting[0], front, back, count = 0, seller, 0, 1 % zones, 1
    while count:
        zone = waiting[front]
        front, count, queued[zone] = front + 1 if front + 1 < zones else 0, count - 1, 0
        for link in range(grid.fan[zone], grid.fan[zone + 1]):
            number = grid.links[link]
            onward = grid.arcs[number].start + grid.arcs[number].end - zone
            room, step = _way_on(router, first, offset, number, zone)
            total = cost[zone] + (step if with_savings else abs(step))
            if room <= 0 or total >= cost[onward] or (not with_savings and total >= cost[buyer]):
                continue
            cost[onward], via[onward] = total, number
            if not queued[onward]:
                waiting[back], queued[onward] = onward, 1
                back, count = back + 1 if back + 1 < zones else 0, count + 1
    return cost[buyer] < ENDLESS
