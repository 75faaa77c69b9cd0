"""Allocate the capacity for one trade.

The maximum flow within the lines' own capacities is the answer if it breaks no other constraint and pays no loss or
tariff. Otherwise it is taken back, and the linear program of `transfers` decides.
"""

from solvers.continuous.kernel.layout import ENDLESS, UNIT, WIDEST_MTU, Constraints, Grid, RouterFailed
from solvers.continuous.kernel.native import call_out, compiled
from solvers.continuous.kernel.routing import move, push, undo_moves

ROUNDING_MW = 1e-5


@compiled
def allocate(grid: Grid, constraints: Constraints, allowance: int) -> bool:
    """Carry out `constraints.transfer` if its toll is within the allowance. The toll is endless if nothing fits."""
    transfer, counters = constraints.transfer[0], grid.counters[0]
    kept = counters.moves
    transfer.sold = transfer.bought = _maximum_flow(grid, constraints)
    transfer.toll = 0 if transfer.bought else ENDLESS
    if not transfer.bought:
        return False
    if len(constraints.rows):
        for period in range(transfer.first, transfer.first + transfer.width):
            move(grid, period, len(grid.arcs) + transfer.seller, transfer.sold)
            move(grid, period, len(grid.arcs) + transfer.buyer, -transfer.bought)
    if _is_toll_free(grid, kept) and (not len(constraints.rows) or _keeps_constraints(grid, constraints, kept)):
        return True
    undo_moves(grid, kept)
    if call_out(counters.router, 0, constraints.transfer.ctypes.data):
        raise RouterFailed
    for period in range(transfer.first, transfer.first + transfer.width):
        for cell in range(grid.level.shape[1]):
            if constraints.change[period, cell] and transfer.toll <= allowance:
                move(grid, period, cell, constraints.change[period, cell])
            constraints.change[period, cell] = 0
    return transfer.toll <= allowance


@compiled
def _maximum_flow(grid: Grid, constraints: Constraints) -> int:
    """The same amount in every period: all that the smaller order has, or else whole lots."""
    transfer, counters = constraints.transfer[0], grid.counters[0]
    amount, kept, period = min(transfer.to_sell, transfer.to_buy), counters.moves, transfer.first
    while amount and period < transfer.first + transfer.width:
        sent = push(grid, period, transfer.seller, transfer.buyer, amount, transfer.first, transfer.width)
        if sent < amount:
            amount = 0 if transfer.whole else sent - sent % counters.lot
            if period > transfer.first or amount < sent:
                undo_moves(grid, kept)
                period = transfer.first
                continue
        period += 1
    return amount


@compiled
def _is_toll_free(grid: Grid, since: int) -> bool:
    for number in range(since, grid.counters[0].moves):
        cell = grid.moves[number].cell
        if cell < len(grid.arcs) and grid.arcs[cell].tolled:
            return False
    return True


@compiled
def _keeps_constraints(grid: Grid, constraints: Constraints, since: int) -> bool:
    """A limit that is already broken may not be broken further, and a sum that changes must not end in its gap."""
    transfer, change, moves = constraints.transfer[0], constraints.change, grid.counters[0].moves
    for number in range(since, moves):
        logged = grid.moves[number]
        change[logged.period, logged.cell] += logged.after - logged.before
    end = min(transfer.first + transfer.width + WIDEST_MTU, len(grid.level))
    kept = True
    for number in range(constraints.by_period[transfer.first], constraints.by_period[end]):
        row = constraints.rows[number]
        value, shift = row.offset, 0.0
        for index in range(row.start, row.end):
            term = constraints.terms[index]
            value += term.factor * grid.level[term.period, term.cell] / UNIT
            shift += term.factor * change[term.period, term.cell] / UNIT
        beyond = (shift > 1e-9 and value > row.high + 1e-9) or (shift < -1e-9 and value < row.low - 1e-9)
        if beyond or (abs(shift) > ROUNDING_MW and ROUNDING_MW < abs(value) < row.gap - ROUNDING_MW):
            kept = False
            break
    for number in range(since, moves):
        change[grid.moves[number].period, grid.moves[number].cell] = 0
    return kept
