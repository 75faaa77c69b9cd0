"""The constraints' rows: their values, and whether a plan keeps them.

A limit that is already broken may not be broken further, and a sum that changes must not end in its gap.
"""

from solvers.compiled.native import compiled, inlined
from solvers.continuous.kernel.layout import UNIT, Router

ROUNDING_MW = 1e-5


@inlined
def rows_around(router: Router, first: int, width: int) -> range:
    """Those that a change in the span can move, and some more."""
    end = min(first + width + router.grid.counters[0].near, len(router.grid.level))
    return range(router.constraints.by_period[first], router.constraints.by_period[end])


@inlined
def row_value(router: Router, number: int) -> float:
    row, total = router.constraints.rows[number], 0.0
    for index in range(row.start, row.end):
        term = router.constraints.terms[index]
        total += term.factor * router.grid.level[term.period, term.cell]
    return total / UNIT + row.offset


@inlined
def row_room(router: Router, number: int, value: float) -> tuple[float, float]:
    """How far a row with this value may fall and rise, as a negative and a positive number."""
    row = router.constraints.rows[number]
    return min(row.low - value, 0.0), max(row.high - value, 0.0)


@compiled
def keeps_rows(router: Router, first: int, width: int, tolerance: float) -> bool:
    for number in rows_around(router, first, width):
        row, shift = router.constraints.rows[number], 0.0
        for index in range(row.start, row.end):
            term = router.constraints.terms[index]
            shift += term.factor * router.change[term.period, term.cell]
        shift /= UNIT
        if abs(shift) > tolerance:
            value = row_value(router, number)
            fall, rise = row_room(router, number, value)
            in_gap = abs(shift) > ROUNDING_MW and ROUNDING_MW < abs(value + shift) < row.gap - ROUNDING_MW
            if in_gap or not fall - tolerance <= shift <= rise + tolerance:
                return False
    return True
