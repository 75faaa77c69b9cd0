"""The pair at hand as a program: for each line and period, what the forward and the backward flow gain and lose."""

from solvers.compiled.branching import FOUND, MOST_WORK, minimise
from solvers.compiled.native import compiled, inlined
from solvers.compiled.program import UNBOUNDED, add_column, add_option, add_row, add_term, clear
from solvers.validation.continuous.walk.cuts import AHEAD, BACK, clear_flows, measure
from solvers.validation.continuous.walk.layout import NONE, Walk

GAINS, LOSES = range(2)  # a part is 2 * way + one of these
HOP = 1e-5  # of the dearest line's cost


@inlined
def part_room(walk: Walk, offset: int, line: int, part: int) -> float:
    way, flow = part >> 1, walk.network.state[walk.pair[0].first + offset, line] * walk.network.lines[line].tolled
    own = -flow if way == BACK else flow
    if part & 1 == LOSES:
        return min(walk.room[offset, line, 1 - way], max(own, 0.0))
    return max(walk.room[offset, line, way] - max(-own, 0.0), 0.0)


@inlined
def part_effects(walk: Walk, period: int, line: int, part: int, price: float) -> tuple[float, float, float, float]:
    """What a MW of a part adds to the flow and to the exports of the line's two zones, and its toll."""
    way, more = part >> 1, 1.0 - 2 * (part & 1)
    loss, tariff = walk.network.terms[period, line, way], walk.network.terms[period, line, 2]
    toll = max(more * loss * price + (tariff if more > 0 else 0.0), 0.0)
    return (more, more, -more * (1 - loss), toll) if way == AHEAD else (-more, -more * (1 - loss), more, toll)


@inlined
def sums_around(walk: Walk) -> range:
    network, pair = walk.network, walk.pair[0]
    return range(
        network.first_sum[pair.first], network.first_sum[min(pair.end + walk.status[0].near, len(network.state))]
    )


@inlined
def sum_value(walk: Walk, number: int) -> float:
    each, state = walk.network.sums[number], walk.network.state
    total = each.beside
    for index in range(each.start, each.end):
        weight = walk.network.weights[index]
        before = state[each.period - each.lag, weight.cell] if 0 < each.lag <= each.period else 0.0
        total += weight.factor * (state[each.period, weight.cell] - before)
    return total


@inlined
def sum_room(walk: Walk, number: int) -> tuple[float, float]:
    each, value = walk.network.sums[number], sum_value(walk, number)
    return (0.0, 0.0) if each.steady else (min(each.low - value, 0.0), max(each.high - value, 0.0))


@inlined
def sum_offset(walk: Walk, number: int, earlier: int) -> int:
    """Where in the span a sum's period lies, or the earlier one that it subtracts; `NONE` outside it."""
    each, pair = walk.network.sums[number], walk.pair[0]
    period = each.period - earlier * each.lag
    return period - pair.first if pair.first <= period < pair.end and (each.lag or not earlier) else NONE


@compiled
def broken_sum(walk: Walk, start: int, tolerance: float) -> int:
    """From `start` on, the first sum that `flows` would take beyond its limits or into its gap."""
    for number in range(max(start, sums_around(walk).start), sums_around(walk).stop):
        each, shift = walk.network.sums[number], 0.0
        for earlier in range(2):
            offset = sum_offset(walk, number, earlier)
            for index in range(each.start, each.start if offset == NONE else each.end):
                weight = walk.network.weights[index]
                shift += (1 - 2 * earlier) * weight.factor * walk.flows[offset, weight.cell]
        if abs(shift) > tolerance:
            value = sum_value(walk, number) + shift
            beyond = value > each.high + tolerance if shift > 0 else value < each.low - tolerance
            if beyond or each.steady or tolerance < abs(value) < each.least - tolerance:
                return number
    return NONE


@compiled
def best_transfer(
    walk: Walk, ranges: tuple[float, float, float, float], worth: tuple[float, float, float, float], cutoff: float
) -> int:
    """`ranges` are the least and the most that is sold, and that is bought. `worth` weighs the routes' costs, and has
    what a toll is raised by and what a MW sold and a MW bought earn. A solution is left in `flows`, exports too.
    """
    near_mw = 2 * ranges[2] + 5
    measure(walk)
    while True:
        _build(walk, ranges, worth, near_mw)
        outcome = minimise(walk.program, cutoff, MOST_WORK)
        if outcome != FOUND:
            return outcome
        clear_flows(walk)
        for offset in range(walk.pair[0].end - walk.pair[0].first):
            for cell in range(walk.column_ranges.shape[1]):
                for column in range(walk.column_ranges[offset, cell, 0], walk.column_ranges[offset, cell, 1]):
                    walk.flows[offset, cell] += walk.columns[column].sign * walk.program.variables[column].best
        if near_mw > 1e12 or broken_sum(walk, 0, 1e-5) == NONE:
            return outcome
        near_mw *= 10


@compiled
def _note(walk: Walk, variable: int, sign: float, toll: float, cost: float, index: int) -> int:
    column = walk.columns[variable]
    column.sign, column.toll, column.cost, column.index = sign, toll, cost, index
    return variable


@compiled
def _row(walk: Walk, lower: float, upper: float, index: int) -> int:
    return _note(walk, add_row(walk.program, lower, upper), 0.0, 0.0, 0.0, index)


@compiled
def _build(
    walk: Walk, ranges: tuple[float, float, float, float], worth: tuple[float, float, float, float], near_mw: float
) -> None:
    """The first rows are each period's and zone's exports over the lines, less what it sells."""
    pair, program, lines, zones = walk.pair[0], walk.program, walk.network.lines, len(walk.zones)
    width = pair.end - pair.first
    clear(program)
    for _ in range(width * zones):
        _row(walk, 0.0, 0.0, NONE)
    sold = _note(walk, add_column(program, -worth[2], ranges[0], ranges[1]), 1.0, 0.0, 0.0, NONE)
    bought = _note(walk, add_column(program, -worth[3], ranges[2], ranges[3]), -1.0, 0.0, 0.0, NONE)
    for offset in range(width):
        places = walk.column_ranges[offset]
        for zone in range(zones):
            places[len(lines) + zone, 0] = places[len(lines) + zone, 1] = 0
        for column, zone in ((sold, pair.seller), (bought, pair.buyer)):
            add_term(program, offset * zones + zone, column, -walk.columns[column].sign)
            places[len(lines) + zone, 0], places[len(lines) + zone, 1] = column, column + 1
        for number in range(len(lines)):
            line, places[number, 0] = lines[number], program.shape[0].variables
            for part in range(0, 4, 2 - line.tolled):
                room = part_room(walk, offset, number, part)
                if room > 0:
                    sign, at_start, at_end, toll = part_effects(walk, pair.first + offset, number, part, pair.price)
                    cost = (toll + worth[1] * (toll > 0) + worth[0] * (line.cost + HOP)) / width
                    column = _note(walk, add_column(program, cost, 0.0, room), sign, toll, line.cost, NONE)
                    walk.columns[column].part = part
                    add_term(program, offset * zones + line.start, column, at_start)
                    add_term(program, offset * zones + line.end, column, at_end)
            places[number, 1] = program.shape[0].variables
            if (
                walk.network.terms[pair.first + offset, number, AHEAD]
                + walk.network.terms[pair.first + offset, number, BACK]
            ):
                _one_way(walk, offset, number)
    for way in range(2 * walk.status[0].losses):  # no more is lost or saved than over a route of every line
        row = _row(walk, 0.0, UNBOUNDED, NONE)
        add_term(program, row, sold + way, 1.0)
        add_term(program, row, bought - way, -walk.status[0].kept)
    for number in sums_around(walk):
        _add_sum(walk, number, near_mw)


@compiled
def _one_way(walk: Walk, offset: int, line: int) -> None:
    """The forward flow or the backward flow ends at zero."""
    flow, choice, places = walk.network.state[walk.pair[0].first + offset, line], NONE, walk.column_ranges[offset, line]
    for way in range(2):
        row = _row(walk, -UNBOUNDED, UNBOUNDED, NONE)
        for column in range(places[0], places[1]):
            if walk.columns[column].part >> 1 == way:
                add_term(walk.program, row, column, 1.0 - 2 * (walk.columns[column].part & 1))
        choice = add_option(walk.program, choice, row, -UNBOUNDED, -max(-flow if way == BACK else flow, 0.0))


@compiled
def _add_sum(walk: Walk, number: int, near_mw: float) -> None:
    each, program, largest = walk.network.sums[number], walk.program, 0.0
    if max(sum_offset(walk, number, 0), sum_offset(walk, number, 1)) == NONE:
        return
    weights = walk.network.weights[each.start : each.end]
    is_bound = len(weights) == 1 and weights[0].cell < len(walk.network.lines) and each.lag > 0
    if is_bound and min(sum_offset(walk, number, 0), sum_offset(walk, number, 1)) == NONE:
        return
    for weight in weights:
        largest = max(largest, abs(weight.factor))
    lower, upper = sum_room(walk, number)
    if not each.least and min(-lower, upper) > near_mw * largest:
        return
    row = _row(walk, lower, upper, number)
    for earlier in range(2):
        offset = sum_offset(walk, number, earlier)
        for weight in weights[: 0 if offset == NONE else len(weights)]:
            if weight.cell < walk.column_ranges.shape[1]:
                for column in range(
                    walk.column_ranges[offset, weight.cell, 0], walk.column_ranges[offset, weight.cell, 1]
                ):
                    add_term(program, row, column, (1 - 2 * earlier) * weight.factor * walk.columns[column].sign)
    if each.least:
        value = sum_value(walk, number)
        choice = add_option(program, NONE, row, each.least - value, UNBOUNDED)
        add_option(program, choice, row, -UNBOUNDED, -each.least - value)
        add_option(program, choice, row, -value, -value)
        add_option(program, choice, row, 0.0, 0.0)
