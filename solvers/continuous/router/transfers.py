"""Plan the capacity for one trade.

The maximum flow is the answer if it breaks no constraint and pays no toll. Otherwise a linear program decides:

    1. Find the lowest toll per MWh at which anything can be traded.
    2. Trade as much as fits at that toll, in whole lots.
    3. Send it over the routes of least cost, and among those over the fewest lines.
"""

from solvers.compiled.branching import FOUND, MOST_WORK, NO_SOLUTION, TOO_DEAR, minimise
from solvers.compiled.native import compiled
from solvers.compiled.program import UNBOUNDED, add_term
from solvers.continuous.kernel.layout import ENDLESS, SELL, UNIT, Router
from solvers.continuous.router.formulation import (
    add_constraints,
    add_lines,
    add_meaningful,
    add_plain_row,
    plan_solution,
)
from solvers.continuous.router.headroom import UNLIMITED_MW, measure, zone_room
from solvers.continuous.router.levels import drop_plan, plan
from solvers.continuous.router.proofs import (
    EAGERNESS,
    NO_WAY,
    NUDGE,
    TOLL,
    least_bought,
    look_at,
    remember_cut,
    remember_program,
)
from solvers.continuous.router.routes import push
from solvers.continuous.router.rows import ROUNDING_MW, keeps_rows


@compiled
def route_anew(router: Router) -> None:
    """For a transfer whose span has not been looked at."""
    transfer = router.transfer[0]
    look_at(router, transfer.slot, transfer.first, transfer.width)
    route(router)


@compiled
def route(router: Router) -> None:
    """Plan `router.transfer` and give it its amounts and its toll, which is endless if nothing fits its spread."""
    transfer, counters, arcs = router.transfer[0], router.grid.counters[0], len(router.grid.arcs)
    measure(router, transfer.first, transfer.width)
    drop_plan(router)
    transfer.toll = ENDLESS
    transfer.sold = transfer.bought = amount = _maximum_flow(router)
    if not amount:
        return
    if len(router.constraints.rows):
        for period in range(transfer.first, transfer.first + transfer.width):
            plan(router, period, arcs + transfer.seller, amount)
            plan(router, period, arcs + transfer.buyer, -amount)
    simple = not transfer.whole or transfer.to_sell == transfer.to_buy
    for step in router.steps[: counters.steps if counters.has_tolls else 0]:
        simple &= step.cell >= arcs or not router.grid.arcs[step.cell].tolled
    if simple and keeps_rows(router, transfer.first, transfer.width, 1e-9):
        transfer.toll = 0
        return
    near_mw = 1.0 * amount / UNIT
    while _solve(router, near_mw) and not keeps_rows(router, transfer.first, transfer.width, ROUNDING_MW):
        transfer.toll, near_mw = ENDLESS, near_mw * 8
        if near_mw > 1e12:
            return


@compiled
def _maximum_flow(router: Router) -> int:
    """The same amount in every period: all that the smaller order has, or else whole lots."""
    transfer, lot = router.transfer[0], router.grid.counters[0].lot
    amount, offset = min(transfer.to_sell, transfer.to_buy), 0
    room = min(
        zone_room(router, transfer.seller, transfer.width, True),
        zone_room(router, transfer.buyer, transfer.width, False),
    )
    if room < amount:
        amount = 0 if transfer.whole else room - room % lot
    while amount and offset < transfer.width:
        sent = push(router, transfer.first, offset, transfer.seller, transfer.buyer, amount, False)
        if sent < amount:
            amount = 0 if transfer.whole else sent - sent % lot
            if not amount:
                remember_cut(router, offset)
            elif offset or amount < sent:
                drop_plan(router)
                offset = 0
                continue
        offset += 1
    return amount


@compiled
def _solve(router: Router, near_mw: float) -> bool:
    transfer, counters, variables = router.transfer[0], router.grid.counters[0], router.program.variables
    sale, purchase = _formulate(router, near_mw)
    own, spread = sale if transfer.aggressor == SELL else purchase, transfer.spread / UNIT
    toll, is_first = min(spread, 1e5), True
    while is_first or toll > 1e-9:
        _set_costs(router, 1.0, NUDGE if counters.has_tolls else 10 * NUDGE)
        variables[own].cost -= toll if counters.has_tolls else 1.0
        variables[purchase].cost -= EAGERNESS
        outcome = minimise(router.program, 0.0 if is_first else 1e300, MOST_WORK)
        if outcome != FOUND:
            if is_first and (outcome == NO_SOLUTION or (outcome == TOO_DEAR and counters.has_tolls)):
                remember_program(router, NO_WAY if outcome == NO_SOLUTION else TOLL)
            return False
        asked, toll, is_first = toll, _tolls_paid(router) / variables[own].best, False
        if toll > spread + 5e-7:
            return False
        if transfer.whole or toll > asked - EAGERNESS:
            break
    if not _cheapest_route(router, sale, purchase, toll):
        return False
    plan_solution(router, transfer.first, transfer.width)
    transfer.toll = round(_tolls_paid(router) / variables[own].best * UNIT)
    transfer.sold = transfer.to_sell if transfer.whole else min(round(variables[sale].best * UNIT), transfer.to_sell)
    transfer.bought = (
        transfer.to_buy if transfer.whole else min(round(variables[purchase].best * UNIT), transfer.to_buy)
    )
    return True


@compiled
def _formulate(router: Router, near_mw: float) -> tuple[int, int]:
    """Returns the columns of what is sold and what is bought."""
    transfer, counters, program = router.transfer[0], router.grid.counters[0], router.program
    first, width, zones, lot = transfer.first, transfer.width, router.search.shape[1], counters.lot / UNIT
    add_lines(router, first, width, transfer.price / UNIT, True)
    sale = add_meaningful(router, min(transfer.to_sell / UNIT, UNLIMITED_MW), 1.0, 0.0, 0.0)
    purchase = add_meaningful(router, min(transfer.to_buy / UNIT, UNLIMITED_MW), -1.0, 0.0, 0.0)
    for column, zone in ((sale, transfer.seller), (purchase, transfer.buyer)):
        variable, direction = program.variables[column], router.meaning[column].direction
        if transfer.whole:
            variable.lower = variable.upper - (ROUNDING_MW / 2 if counters.has_losses else 0.0)
        for offset in range(width):
            add_term(program, offset * zones + zone, column, -direction)
            span = router.columns[offset, len(router.grid.arcs) + zone]
            span[0], span[1] = column, column + 1
    if not transfer.whole:
        small = counters.has_losses and transfer.to_sell < 2 * counters.lot
        program.variables[purchase].lower = least_bought(router) if not small else lot / 2
        if small and transfer.to_buy >= 2 * counters.lot:
            program.variables[sale].lower, program.variables[purchase].lower = lot, least_bought(router)
    if counters.has_losses:  # no route loses or saves more than one over every line would. More takes flows in circles.
        for less, more in ((sale, purchase), (purchase, sale)):
            row = add_plain_row(router, -UNBOUNDED, 0.0)
            add_term(program, row, less, counters.kept)
            add_term(program, row, more, -1.0)
    add_constraints(router, first, width, near_mw, True)
    return sale, purchase


@compiled
def _cheapest_route(router: Router, sale: int, purchase: int, toll: float) -> bool:
    """For all that the seller or the buyer has, or else for whole lots."""
    transfer, counters, program = router.transfer[0], router.grid.counters[0], router.program
    sold, bought, lot = program.variables[sale].best, program.variables[purchase].best, counters.lot / UNIT
    own, spread = sale if transfer.aggressor == SELL else purchase, transfer.spread / UNIT + 5e-7
    if transfer.whole and counters.has_losses:  # where no rounding is needed, its slack would buy traces of flow
        least = program.variables[purchase].lower
        for column in (sale, purchase):
            program.variables[column].lower = program.variables[column].upper
        if _route_within(router, own, toll, spread):
            return True
        program.variables[purchase].lower = least
    all_bought = bought > transfer.to_buy / UNIT - 1e-7
    held, amount = program.variables[purchase], bought
    if transfer.whole or (sold > transfer.to_sell / UNIT - 1e-7 and not all_bought):
        held, amount, bought = program.variables[sale], sold, sold
    elif not all_bought and bought > lot:
        amount = min(int(bought / lot + 1e-6) * lot, bought)
    while True:
        held.lower = held.upper = amount
        is_cut = counters.has_losses and amount < bought  # the cut must not cost the order its rank
        if _route_within(router, own, toll, min(spread, toll + EAGERNESS / 2) if is_cut else spread):
            return True
        # The cut to whole lots does not suit a stable flow. With losses there may be no whole lots that do.
        if is_cut:
            amount = bought
            continue
        _set_costs(router, 0.0, 10 * NUDGE)
        held.lower, held.upper, held.cost = lot, amount - lot, -1.0
        if counters.has_losses or held.upper < lot - 1e-9 or minimise(program, 1e300, MOST_WORK) != FOUND:
            return False
        amount = int(held.best / lot + 1e-6) * lot


@compiled
def _route_within(router: Router, own: int, toll: float, most: float) -> bool:
    """Whether the best route pays at most this toll for each MW of the `own` column."""
    program, has_tolls = router.program, router.grid.counters[0].has_tolls
    for attempt in range(1 + has_tolls):  # for a few lots, a shorter route could outweigh a toll
        _set_costs(router, 1.0, NUDGE if attempt else 1e-4 if has_tolls else 1.0)
        program.variables[own].cost = -toll
        if minimise(program, 1e300, MOST_WORK) != FOUND:
            return False
        if _tolls_paid(router) <= most * program.variables[own].best:
            return True
    return False


@compiled
def _set_costs(router: Router, of_tolls: float, of_routes: float) -> None:
    width = router.transfer[0].width
    for number in range(router.program.shape[0].variables):
        meaning = router.meaning[number]
        router.program.variables[number].cost = (of_tolls * meaning.toll + of_routes * meaning.weight) / width


@compiled
def _tolls_paid(router: Router) -> float:
    total = 0.0
    for number in range(router.program.shape[0].variables):
        total += router.meaning[number].toll * router.program.variables[number].best
    return total / router.transfer[0].width
