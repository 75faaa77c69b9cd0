"""The simplex method on a dense tableau, for programs so small that HiGHS would spend its time setting up.

The tableau gives each basic variable as a sum of the resting ones. The dual method makes it feasible, taking no notice
of costs that point away from a variable's bound, and the primal method then follows those. Each answer is checked
against the program's own terms. What fails that check, or is too large, goes to HiGHS.
"""

from solvers.compiled.native import call_out, compiled, inlined
from solvers.compiled.program import Program

FEASIBLE, INFEASIBLE, UNDECIDED = range(3)
TOLERANCE, CHECKED = 1e-9, 1e-8
SMALLEST_PIVOT, OPTIMAL, NEGLIGIBLE = 1e-9, 1e-11, 1e-13
_REDUCED, _VALUES, _SUMS = range(3)


class HighsFailed(Exception):
    """Python raised an exception while compiled code was waiting for HiGHS."""


@compiled
def solve(program: Program) -> bool:
    """Whether there is a solution, whatever the choices. Bounds and costs may have changed since the last solve."""
    shape, outcome = program.shape[0], UNDECIDED
    if shape.rows * (shape.variables - shape.rows) <= len(program.tableau):
        if not shape.warm:
            _begin(program)
        outcome = _iterate(program)
    shape.warm = outcome != UNDECIDED
    if outcome == UNDECIDED:
        outcome = call_out(shape.highs, 0, program.shape.ctypes.data)
        if outcome == UNDECIDED:
            raise HighsFailed
    shape.objective = 0.0
    for number in range(shape.variables):
        shape.objective += program.variables[number].cost * program.variables[number].value
    return outcome == FEASIBLE


@compiled
def _begin(program: Program) -> None:
    shape, variables, tableau = program.shape[0], program.variables, program.tableau
    rows = columns = 0
    for number in range(shape.variables):
        variable = variables[number]
        variable.value = variable.upper if variable.cost < 0 else variable.lower if variable.cost > 0 else 0.0
        if variable.is_row:
            variable.place, program.basic[rows], rows = rows, number, rows + 1
        else:
            variable.place, program.resting[columns], columns = columns, number, columns + 1
    for cell in range(rows * columns):
        tableau[cell] = 0.0
    for term in program.terms[: shape.terms]:
        tableau[variables[term.row].place * columns + variables[term.column].place] += term.factor


@compiled
def _find_reduced_costs(program: Program) -> None:
    shape, variables, reduced = program.shape[0], program.variables, program.work[_REDUCED]
    width = shape.variables - shape.rows
    for column in range(width):
        reduced[column] = variables[program.resting[column]].cost
    for row in range(shape.rows):
        cost = variables[program.basic[row]].cost
        if cost:
            line = program.tableau[row * width : (row + 1) * width]
            for column in range(width):
                reduced[column] += cost * line[column]


@inlined
def _would_gain(program: Program, column: int) -> bool:
    variable, reduced = program.variables[program.resting[column]], program.work[_REDUCED, column]
    return (reduced < -OPTIMAL and variable.value < variable.upper) or (
        reduced > OPTIMAL and variable.value > variable.lower
    )


@compiled
def _find_basic_values(program: Program) -> None:
    shape, values, moved = program.shape[0], program.work[_VALUES], 0
    width = shape.variables - shape.rows
    for column in range(width):
        value = program.variables[program.resting[column]].value
        if value:
            program.nonzero[moved], values[moved], moved = column, value, moved + 1
    for row in range(shape.rows):
        total = 0.0
        for index in range(moved):
            total += program.tableau[row * width + program.nonzero[index]] * values[index]
        program.variables[program.basic[row]].value = total


@compiled
def _iterate(program: Program) -> int:
    shape, reduced = program.shape[0], program.work[_REDUCED]
    width, ignored = shape.variables - shape.rows, False
    _find_reduced_costs(program)
    for column in range(width):
        variable = program.variables[program.resting[column]]
        variable.value = min(max(variable.value, variable.lower), variable.upper)
        if _would_gain(program, column):
            reduced[column], ignored = 0.0, True
    _find_basic_values(program)
    for _ in range(3):  # values that were large on the way have left errors, so they are found again
        outcome = _dual_method(program)
        if outcome == FEASIBLE and ignored:
            _find_reduced_costs(program)
            outcome, ignored = _primal_method(program), False
        if outcome == INFEASIBLE or (outcome == FEASIBLE and _is_checked_optimum(program)):
            return outcome
        _find_basic_values(program)
    return UNDECIDED


@compiled
def _dual_method(program: Program) -> int:
    shape, variables = program.shape[0], program.variables
    for _ in range(100 + 5 * shape.variables):
        leaving, worst = -1, TOLERANCE
        for row in range(shape.rows):
            variable = variables[program.basic[row]]
            beyond = max(variable.lower - variable.value, variable.value - variable.upper)
            if beyond > worst:
                leaving, worst = row, beyond
        if leaving < 0:
            return FEASIBLE
        variable = variables[program.basic[leaving]]
        sign, count = 1.0 if variable.value < variable.lower else -1.0, _list_nonzero(program, leaving)
        entering = _ratio_test(program, leaving, sign, count)
        if entering < 0:
            return _checked_proof(program, leaving, sign)
        _pivot(program, leaving, entering, count, variable.lower if sign > 0 else variable.upper)
    return UNDECIDED


@compiled
def _primal_method(program: Program) -> int:
    shape, variables, reduced = program.shape[0], program.variables, program.work[_REDUCED]
    width = shape.variables - shape.rows
    for _ in range(100 + 5 * shape.variables):
        entering, steepest = -1, OPTIMAL
        for column in range(width):
            if abs(reduced[column]) > steepest and _would_gain(program, column):
                entering, steepest = column, abs(reduced[column])
        if entering < 0:
            return FEASIBLE
        moving, sign = variables[program.resting[entering]], 1.0 if reduced[entering] < 0 else -1.0
        end = moving.upper if sign > 0 else moving.lower
        leaving, bound, furthest = -1, 0.0, abs(end - moving.value)
        for row in range(shape.rows):
            slope = sign * program.tableau[row * width + entering]
            if abs(slope) > SMALLEST_PIVOT:
                variable = variables[program.basic[row]]
                room = variable.upper - variable.value if slope > 0 else variable.value - variable.lower
                if (max(room, 0.0) + 1e-11) / abs(slope) < furthest:
                    leaving, furthest = row, (max(room, 0.0) + 1e-11) / abs(slope)
                    bound = variable.upper if slope > 0 else variable.lower
        if leaving >= 0:
            _pivot(program, leaving, entering, _list_nonzero(program, leaving), bound)
            continue
        for row in range(shape.rows):
            variables[program.basic[row]].value += program.tableau[row * width + entering] * (end - moving.value)
        moving.value = end
    return UNDECIDED


@inlined
def _list_nonzero(program: Program, row: int) -> int:
    width = program.shape[0].variables - program.shape[0].rows
    line, nonzero, count = program.tableau[row * width : (row + 1) * width], program.nonzero, 0
    for column in range(width):
        nonzero[count] = column
        count += abs(line[column]) > NEGLIGIBLE
    return count


@compiled
def _ratio_test(program: Program, row: int, sign: float, count: int) -> int:
    """The column that moves the row towards its bound at the least cost."""
    width, reduced = program.shape[0].variables - program.shape[0].rows, program.work[_REDUCED]
    line, nonzero = program.tableau[row * width : (row + 1) * width], program.nonzero
    entering, least = -1, 1e300
    for column in nonzero[:count]:
        variable, slope = program.variables[program.resting[column]], sign * line[column]
        if slope > SMALLEST_PIVOT and variable.value < variable.upper:
            ratio = (max(reduced[column], 0.0) + NEGLIGIBLE) / slope
        elif slope < -SMALLEST_PIVOT and variable.value > variable.lower:
            ratio = (min(reduced[column], 0.0) - NEGLIGIBLE) / slope
        else:
            continue
        if ratio < least:
            entering, least = column, ratio
    return entering


@compiled
def _pivot(program: Program, row: int, column: int, count: int, bound: float) -> None:
    shape, variables, tableau = program.shape[0], program.variables, program.tableau
    width, nonzero, factors = shape.variables - shape.rows, program.nonzero[:count], program.work[_VALUES]
    line, reduced = tableau[row * width : (row + 1) * width], program.work[_REDUCED]
    leaving, entering, inverse = program.basic[row], program.resting[column], 1 / line[column]
    step = (bound - variables[leaving].value) * inverse
    line[column] = -1.0
    for index in range(count):
        factors[index] = line[nonzero[index]] = -line[nonzero[index]] * inverse
    touched, changed = program.nonzero[count:], 0
    for other in range(shape.rows):
        touched[changed] = other
        changed += abs(tableau[other * width + column]) > NEGLIGIBLE
    for other in touched[:changed]:
        start = other * width
        weight = tableau[start + column]
        if other != row:
            variables[program.basic[other]].value += weight * step
            tableau[start + column] = 0.0
            for index in range(count):
                tableau[start + nonzero[index]] += weight * factors[index]
    weight, reduced[column] = reduced[column], 0.0
    for index in range(count):
        reduced[nonzero[index]] += weight * factors[index]
    variables[leaving].value = bound
    variables[entering].value += step
    program.basic[row], program.resting[column] = entering, leaving


@compiled
def _is_checked_optimum(program: Program) -> bool:
    shape, variables, sums = program.shape[0], program.variables, program.work[_SUMS]
    for number in range(shape.variables):
        sums[number] = variables[number].dual = 0.0
    for term in program.terms[: shape.terms]:
        sums[term.row] += term.factor * variables[term.column].value
    for number in range(shape.variables):
        variable = variables[number]
        if variable.is_row and not abs(sums[number] - variable.value) <= CHECKED:
            return False
        if not variable.lower - CHECKED <= variable.value <= variable.upper + CHECKED:
            return False
    for column in range(shape.variables - shape.rows):
        variables[program.resting[column]].dual = program.work[_REDUCED, column]
    return True


@compiled
def _checked_proof(program: Program, row: int, sign: float) -> int:
    """The rows' multipliers weigh the variables in a sum that must be zero. If it cannot be, there is no solution."""
    shape, variables, sums = program.shape[0], program.variables, program.work[_SUMS]
    width = shape.variables - shape.rows
    for number in range(shape.variables):
        sums[number] = variables[number].dual = 0.0
    variables[program.basic[row]].dual = sign
    for column in range(width):
        variables[program.resting[column]].dual = -sign * program.tableau[row * width + column]
    for term in program.terms[: shape.terms]:
        sums[term.column] -= term.factor * variables[term.row].dual
    least = 0.0
    for number in range(shape.variables):
        variable = variables[number]
        weight = variable.dual if variable.is_row else sums[number]
        if abs(weight) > OPTIMAL:
            least += weight * (variable.lower if weight > 0 else variable.upper)
    return INFEASIBLE if least > 0 else UNDECIDED
