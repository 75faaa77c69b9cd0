"""Each allocation fits the capacity of its moment, carries exactly what was traded, and takes the cheapest route."""

from solvers.compiled.branching import FOUND
from solvers.compiled.native import compiled
from solvers.validation.continuous.walk.cuts import AHEAD, BACK, clear_flows, measure, network_changed
from solvers.validation.continuous.walk.layout import NONE, ROUNDING_MW, Rule, Walk, report
from solvers.validation.continuous.walk.programs import HOP, best_transfer, broken_sum, part_effects


@compiled
def allocate(walk: Walk, group: int, is_trade: bool) -> float:
    """Check and make a group of moves, for the pair at hand, whose sizes are what is sold and bought.

    An explicit right has no seller. Returns the toll in EUR an hour.
    """
    _read_moves(walk, group, True)
    toll = _check_lines(walk)
    broken = broken_sum(walk, 0, ROUNDING_MW)
    while broken != NONE:
        report(walk, Rule.CONSTRAINTS, broken, NONE)
        broken = broken_sum(walk, broken + 1, ROUNDING_MW)
    if is_trade and walk.pair[0].seller != walk.pair[0].buyer and (toll > 0 or _has_cheaper_circle(walk)):
        _check_route(walk, toll)
        _read_moves(walk, group, False)
    make_flows(walk)
    return toll


@compiled
def make_flows(walk: Walk) -> None:
    pair, status = walk.pair[0], walk.status[0]
    for offset in range(pair.end - pair.first):
        for cell in range(walk.flows.shape[1]):
            walk.network.state[pair.first + offset, cell] += walk.flows[offset, cell]
    network_changed(walk, pair.first, pair.end)
    if not status.saving:
        may_have_crossed(walk, pair.first, pair.end)


@compiled
def may_have_crossed(walk: Walk, first: int, end: int) -> None:
    status = walk.status[0]
    for contract in walk.contracts:
        if contract.first < end + status.near and first < contract.end + status.near:
            contract.crossing = status.crossing = True


@compiled
def _read_moves(walk: Walk, group: int, reporting: bool) -> None:
    pair, lines = walk.pair[0], len(walk.network.lines)
    clear_flows(walk)
    if group != NONE:
        walk.groups[group].used = True
        for move in walk.moves[walk.groups[group].start : walk.groups[group].end]:
            inside = pair.first <= move.period < pair.end
            if inside:
                walk.flows[move.period - pair.first, move.line] += move.flow
            if reporting and not (inside and walk.network.is_open[move.period, move.line]):
                report(walk, Rule.OPEN_LINES, move.line, move.period)
    for offset in range(pair.end - pair.first if pair.seller != NONE else 0):
        walk.flows[offset, lines + pair.seller] += pair.to_sell
        walk.flows[offset, lines + pair.buyer] -= pair.to_buy


@compiled
def _check_lines(walk: Walk) -> float:
    pair, network, left = walk.pair[0], walk.network, walk.balance
    total, balanced = 0.0, True
    for offset in range(pair.end - pair.first):
        period = pair.first + offset
        for zone in range(len(left)):
            left[zone] = -walk.flows[offset, len(network.lines) + zone]
        for line in range(len(network.lines)):
            change, was = walk.flows[offset, line], network.state[period, line]
            if abs(change) <= 1e-9:
                continue
            way = AHEAD if change > 0 else BACK
            if (was + change) * (1 - 2 * way) > network.limits[period, line, way] + ROUNDING_MW:
                report(walk, Rule.CAPACITY, line, period)
            for own in range(2):
                grown = max((was + change) * (1 - 2 * own), 0.0) - max(was * (1 - 2 * own), 0.0)
                _, at_start, at_end, toll = part_effects(walk, period, line, 2 * own + (grown < 0), pair.price)
                left[network.lines[line].start] += at_start * abs(grown)
                left[network.lines[line].end] += at_end * abs(grown)
                total += toll * abs(grown)
        for zone in range(len(left)):
            balanced &= abs(left[zone]) <= ROUNDING_MW
    if not balanced and pair.seller != NONE:
        report(walk, Rule.CARRIED, NONE, NONE)
    return total / (pair.end - pair.first)


@compiled
def _has_cheaper_circle(walk: Walk) -> bool:
    """Flows are the cheapest that the lines allow if no circle of changes lowers their cost."""
    lines, cost, least = walk.network.lines, walk.balance, walk.status[0].volume_tolerance
    measure(walk)
    for offset in range(walk.pair[0].end - walk.pair[0].first):
        for zone in range(len(cost)):
            cost[zone] = 0.0
        rounds, lowered = 0, True
        while lowered:
            rounds, lowered = rounds + 1, False
            if rounds > len(cost) + 1:
                return True
            for number in range(len(lines)):
                line = lines[number]
                for way in range(2):
                    used = walk.flows[offset, number] * (1 - 2 * way)
                    start, end = (line.start, line.end) if way == AHEAD else (line.end, line.start)
                    total = cost[start] + (line.cost + HOP) * (-1 if used < -least else 1)
                    if walk.room[offset, number, way] - used > least and total < cost[end] - 1e-9:
                        cost[end], lowered = total, True
    return False


@compiled
def _check_route(walk: Walk, toll: float) -> None:
    """The lowest toll comes first, then the lowest cost, and then the fewest lines."""
    pair, status, lines = walk.pair[0], walk.status[0], walk.network.lines
    width, of_routes, cost, hops = pair.end - pair.first, 1e-4 if status.tolls else 1.0, 0.0, 0.0
    for offset in range(width):
        for line in range(len(lines)):
            cost += abs(walk.flows[offset, line]) * lines[line].cost / width
            hops += abs(walk.flows[offset, line]) / width
    slack = 1e-6 * status.losses  # what is sold was rounded
    rounding = 1e-9 + (toll > 0) * 1e-5 * (1 + abs(pair.price) * status.losses + toll / pair.to_buy)
    ranges = pair.to_sell - slack, pair.to_sell + slack, pair.to_buy, pair.to_buy
    if (
        best_transfer(walk, ranges, (of_routes, 0.0, 0.0, 0.0), toll + of_routes * (cost + HOP * hops) + rounding)
        == FOUND
    ):
        for number in range(len(walk.zones) * width + 2, walk.program.shape[0].variables):
            column, amount = walk.columns[number], walk.program.variables[number].best / width
            toll, cost, hops = (
                toll - column.toll * amount,
                cost - column.cost * amount,
                hops - abs(column.sign) * amount,
            )
        cheaper = cost > status.volume_tolerance or (cost > -1e-9 and hops > status.volume_tolerance)
        if toll > 10 * rounding + 1e-6 or (toll > -rounding and cheaper):
            report(walk, Rule.ROUTE, NONE, NONE)
