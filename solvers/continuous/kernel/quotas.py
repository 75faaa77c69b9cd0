"""Share out free capacity among the crossed books that compete for it, for the most surplus.

Within one base period and the lines' own capacities, trading the widest pair first is already optimal. Across
contracts it is not: a quarter-hour with a wide spread could take what a whole hour would use better. So one program
over the crossed books sets a quota for each, and the pairs then trade within those quotas.
"""

from solvers.compiled.branching import FOUND, minimise
from solvers.compiled.native import compiled, inlined
from solvers.compiled.program import add_option, add_term
from solvers.continuous.kernel.books import behind, best_key, head
from solvers.continuous.kernel.layout import BUY, ENDLESS, NOBODY, SELL, UNIT, Market
from solvers.continuous.router.formulation import (
    add_constraints,
    add_lines,
    add_meaningful,
    add_plain_row,
    plan_solution,
)
from solvers.continuous.router.headroom import UNLIMITED_MW, measure
from solvers.continuous.router.rows import ROUNDING_MW, keeps_rows

MOST_ORDERS = 200_000  # in one program
MOST_NODES = 2000


@compiled
def set_quotas(market: Market, by_operator: bool) -> bool:
    """For each group of matchable contracts that lie together. Returns whether any needed them.

    A trade's netting frees little, so only contracts that overlap are weighed, and none against itself.
    """
    counters, contracts = market.counters[0], market.contracts[: market.counters[0].contracts]
    weighed, end = False, 0
    while True:
        first = len(market.router.grid.level)
        for contract in contracts:
            if contract.gain >= 0 and contract.first >= end:
                first = min(first, contract.first)
        if first == len(market.router.grid.level):
            return weighed
        end, before, count, simple = first + 1, -1, 0, not len(market.router.constraints.rows)
        while end > before:
            before, count = end, 0
            for contract in contracts:
                if contract.gain >= 0 and first <= contract.first < before + counters.near * by_operator:
                    end, count = max(end, contract.first + contract.width), count + 1
        start, stop = first, end
        for number in range(len(contracts)):
            contract = contracts[number]
            if _is_rival(market, number, first, end):
                start, stop = min(start, contract.first), max(stop, contract.first + contract.width)
                simple &= contract.width == 1 and not contract.size
        if not simple and (count > 1 or by_operator):
            weighed |= _weigh(market, first, end, start, stop - start)


@compiled
def lift_quotas(market: Market) -> None:
    for number in range(market.counters[0].contracts):
        contract = market.contracts[number]
        if contract.weighed:
            contract.weighed, contract.stale = False, True
            for side in range(2):
                for book in market.books.shelves[number, side]:
                    book.quota = ENDLESS


@compiled
def _is_rival(market: Market, number: int, first: int, end: int) -> bool:
    """Whether a contract overlaps these periods, and its books are crossed."""
    contract = market.contracts[number]
    return (
        contract.first < end
        and first < contract.first + contract.width
        and best_key(market.books, number, SELL) + best_key(market.books, number, BUY) <= 0
    )


@compiled
def _weigh(market: Market, first: int, end: int, start: int, width: int) -> bool:
    """The program begins with a few orders of each book and the rows near their limits, and grows as it needs."""
    router, variables, lot = market.router, market.router.program.variables, market.counters[0].lot
    depth, near_mw = (4, 20.0) if width <= 8 else (32, 1e13)  # a long span is dear to solve twice
    measure(router, start, width)
    while True:
        orders = _formulate(market, first, end, start, width, depth)
        listed = router.program.shape[0].variables
        add_constraints(router, start, width, near_mw, False)
        given_up = router.program.shape[0].gave_up
        outcome = minimise(router.program, 1e300, MOST_NODES)
        router.program.shape[0].gave_up = given_up  # whatever it misses is still matched, pair by pair
        if outcome != FOUND:
            return False
        plan_solution(router, start, width)
        deeper = False
        for column in range(orders, listed):
            deeper |= router.meaning[column].weight < 0 and variables[column].best > variables[column].upper - 1e-7
        deeper &= 8 * (listed - orders) < MOST_ORDERS
        wider = near_mw < 1e12 and not market.counters[0].has_gaps and not keeps_rows(router, start, width, ROUNDING_MW)
        if not deeper and not wider:
            break
        depth, near_mw = depth * (8 if deeper else 1), near_mw * (8 if wider else 1)
    for number in range(market.counters[0].contracts):
        if _is_rival(market, number, first, end):
            market.contracts[number].weighed = market.contracts[number].stale = True
            for side in range(2):
                for book in market.books.shelves[number, side]:
                    book.quota = lot // 10_000
    for column in range(orders, listed):
        if not variables[column].is_row and router.meaning[column].subject >= 0:
            order = market.books.orders[router.meaning[column].subject]
            market.books.shelves[order.contract, order.side, order.zone].quota += round(variables[column].best * UNIT)
    return True


@compiled
def _formulate(market: Market, first: int, end: int, start: int, width: int, depth: int) -> int:
    """Returns the first variable after the network's. The last order of a book that has more has a weight of -1."""
    router, program, books, zones = market.router, market.router.program, market.books, len(market.zones)
    total = rivals = 0.0
    for number in range(market.counters[0].contracts):
        if _is_rival(market, number, first, end):
            total, rivals = total + _middle(market, number), rivals + 1
    add_lines(router, start, width, total / rivals, False)
    for column in range(program.shape[0].variables):
        program.variables[column].cost = router.meaning[column].toll + 1e-7 * router.meaning[column].weight
    _add_positions(market, start, width)
    orders = program.shape[0].variables
    for number in range(market.counters[0].contracts):
        if not _is_rival(market, number, first, end) or _is_nearly_full(market):
            continue
        contract, even, middle = market.contracts[number], add_plain_row(router, 0.0, 0.0), _middle(market, number)
        for side in range(2):
            limit, sign = -best_key(books, number, 1 - side), 1.0 if side == SELL else -1.0
            for zone in range(zones):
                following, count = head(books, number, side, zone), 0
                while (
                    following != NOBODY
                    and books.orders[following].key <= limit
                    and count < depth
                    and not _is_nearly_full(market)
                ):
                    order, count = books.orders[following], count + 1
                    size = min((order.shown if order.step else order.remaining) / UNIT, UNLIMITED_MW)
                    column = add_meaningful(router, size, sign, 0.0, 0.0)
                    program.variables[column].cost = (order.key / UNIT - sign * middle) * contract.width
                    router.meaning[column].subject = following
                    add_term(program, even, column, sign)
                    for offset in range(contract.first - start, contract.first - start + contract.width):
                        position = router.columns[offset, len(router.grid.arcs) + zone]
                        add_term(program, position[1] if position[1] else offset * zones + zone, column, -sign)
                    if contract.size:
                        add_option(program, add_option(program, -1, column, 0.0, 0.0), column, size, size)
                    following = behind(books.orders, following)
                    if count == depth and following != NOBODY and books.orders[following].key <= limit:
                        router.meaning[column].weight = -1.0
    return orders


@compiled
def _middle(market: Market, number: int) -> float:
    """A contract's sales equal its purchases, so prices may be counted from here. The simplex then starts nearer."""
    return (best_key(market.books, number, SELL) - best_key(market.books, number, BUY)) / 2 / UNIT


@compiled
def _add_positions(market: Market, start: int, width: int) -> None:
    """A zone with limits has a column for its position, and after it the row that its orders go in."""
    router, grid, zones = market.router, market.router.grid, len(market.zones)
    for zone in range(zones):
        cell = len(grid.arcs) + zone
        for offset in range(width):
            period = start + offset
            if grid.lag[cell] or grid.high[period, cell] < ENDLESS or grid.low[period, cell] > -ENDLESS:
                column = add_meaningful(router, UNLIMITED_MW, 1.0, 0.0, 0.0)
                router.program.variables[column].lower = -UNLIMITED_MW
                router.columns[offset, cell, 0], router.columns[offset, cell, 1] = column, column + 1
                add_term(router.program, offset * zones + zone, column, -1.0)
                add_term(router.program, add_plain_row(router, 0.0, 0.0), column, 1.0)


@inlined
def _is_nearly_full(market: Market) -> bool:
    program = market.router.program
    return 2 * program.shape[0].variables > len(program.variables) or 2 * program.shape[0].terms > len(program.terms)
