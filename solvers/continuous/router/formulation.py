"""The network over the measured span, as a linear program in changes of MW.

The first rows balance each period and zone: what leaves, less what arrives, less what is sold, is zero. A lossy line
runs one way at a time, and stable flows stay out of their gaps: those are the program's choices.
"""

from solvers.compiled.native import compiled, inlined, record
from solvers.compiled.program import UNBOUNDED, add_column, add_option, add_row, add_term, clear
from solvers.continuous.kernel.layout import UNIT, Router
from solvers.continuous.router.headroom import GROW_AHEAD, GROW_BACK, SHRINK_AHEAD, SHRINK_BACK, part_room
from solvers.continuous.router.levels import drop_plan, plan
from solvers.continuous.router.rows import row_room, row_value, rows_around

# A column moves its cell by `direction`, pays `toll` and costs `weight` to route. A row's `subject` is its constraint.
MEANING = record(f8="direction toll weight", i8="subject")


@inlined
def part_terms(router: Router, period: int, arc: int, part: int, price: float) -> tuple[float, float, float, float]:
    """A part's direction, what it takes out of the arc's start and its end, and its toll at a price.

    The toll is what is lost, valued at that price, plus the tariff on a flow that grows. Netting earns no refund.
    """
    ahead, grows = part < GROW_BACK, part in (GROW_AHEAD, GROW_BACK)
    loss, direction = router.grid.loss[period, arc, 0 if ahead else 1], 1.0 if ahead == grows else -1.0
    toll = max(price * loss + router.grid.tariff[period, arc] if grows else -price * loss, 0.0)
    return direction, direction * (1.0 if ahead else 1 - loss), -direction * (1 - loss if ahead else 1.0), toll


@compiled
def add_meaningful(router: Router, upper: float, direction: float, toll: float, weight: float) -> int:
    column = add_column(router.program, 0.0, 0.0, upper)
    meaning = router.meaning[column]
    meaning.direction, meaning.toll, meaning.weight, meaning.subject = direction, toll, weight, -1
    return column


@compiled
def add_plain_row(router: Router, lower: float, upper: float) -> int:
    row = add_row(router.program, lower, upper)
    meaning = router.meaning[row]
    meaning.direction, meaning.toll, meaning.weight, meaning.subject = 0.0, 0.0, 0.0, -1
    return row


@compiled
def add_lines(router: Router, first: int, width: int, price: float, loses: bool) -> None:
    """Begin a program. Unless the network `loses`, its losses count as a toll alone."""
    program, arcs, zones = router.program, router.grid.arcs, router.search.shape[1]
    clear(program)
    for _ in range(width * zones):
        add_plain_row(router, 0.0, 0.0)
    for offset in range(width):
        for cell in range(len(arcs), router.columns.shape[1]):
            router.columns[offset, cell, 0] = router.columns[offset, cell, 1] = 0
        for number in range(len(arcs)):
            arc, start = arcs[number], program.shape[0].variables
            for part in range(0, 4, 1 if arc.tolled else 2):
                room = part_room(router, first, offset, number, part)
                if room:
                    direction, taken, given, toll = part_terms(router, first + offset, number, part, price)
                    column = add_meaningful(router, room, direction, toll, arc.weight)
                    router.meaning[column].subject = part
                    add_term(program, offset * zones + arc.start, column, taken if loses else direction)
                    add_term(program, offset * zones + arc.end, column, given if loses else -direction)
            router.columns[offset, number, 0], router.columns[offset, number, 1] = start, program.shape[0].variables
            losses = router.grid.loss[first + offset, number]
            if loses and losses[0] + losses[1]:
                _run_one_way(router, start, router.grid.level[first + offset, number] / UNIT)


@compiled
def _run_one_way(router: Router, start: int, flow: float) -> None:
    """A flow must shrink to zero before it grows the other way."""
    program, end, choice = router.program, router.program.shape[0].variables, -1
    rooms = 0
    for column in range(start, end):
        rooms |= 1 << router.meaning[column].subject
    if (flow > 0 or rooms >> GROW_AHEAD & 1) and (flow < 0 or rooms >> GROW_BACK & 1):
        for grow, shrink, now in (
            (GROW_AHEAD, SHRINK_AHEAD, max(flow, 0.0)),
            (GROW_BACK, SHRINK_BACK, max(-flow, 0.0)),
        ):
            row = add_plain_row(router, -UNBOUNDED, UNBOUNDED)
            for column in range(start, end):
                if router.meaning[column].subject in (grow, shrink):
                    add_term(program, row, column, 1.0 if router.meaning[column].subject == grow else -1.0)
            choice = add_option(program, choice, row, -UNBOUNDED, -now)


@compiled
def add_constraints(router: Router, first: int, width: int, near_mw: float, has_stable_flows: bool) -> None:
    """The rows that `near_mw` could bring to a limit. The others are to be checked afterwards."""
    program, terms = router.program, router.constraints.terms
    for number in rows_around(router, first, width):
        row, inside, largest = router.constraints.rows[number], 0, 0.0
        for term in terms[row.start : row.end]:
            if first <= term.period < first + width and term.cell < router.columns.shape[1]:
                span = router.columns[term.period - first, term.cell]
                inside, largest = inside + 1, max(largest, abs(term.factor) if span[1] > span[0] else 0.0)
        if not largest or (inside == 1 and 0 <= row.cell < len(router.grid.arcs)):
            continue
        value, gap = row_value(router, number), row.gap if has_stable_flows else 0.0
        fall, rise = row_room(router, number, value)
        if not gap and min(-fall, rise) > near_mw * largest:
            continue
        variable = add_plain_row(router, fall, rise)
        router.meaning[variable].subject = number
        for term in terms[row.start : row.end]:
            if term.factor and first <= term.period < first + width and term.cell < router.columns.shape[1]:
                span = router.columns[term.period - first, term.cell]
                for column in range(span[0], span[1]):
                    add_term(program, variable, column, term.factor * router.meaning[column].direction)
        if gap:
            choice = add_option(program, -1, variable, 0.0, 0.0)
            for lower, upper in ((-value, -value), (gap - value, UNBOUNDED), (-UNBOUNDED, -gap - value)):
                add_option(program, choice, variable, lower, upper)


@compiled
def plan_solution(router: Router, first: int, width: int) -> None:
    drop_plan(router)
    for offset in range(width):
        for cell in range(router.columns.shape[1]):
            change = 0.0
            for column in range(router.columns[offset, cell, 0], router.columns[offset, cell, 1]):
                change += router.meaning[column].direction * router.program.variables[column].best
            whole = round(change * UNIT)
            if whole:
                plan(router, first + offset, cell, whole)
