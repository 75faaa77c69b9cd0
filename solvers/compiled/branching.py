"""The best solution that keeps to a program's choices: depth first, and the nearest option first."""

from solvers.compiled.native import compiled
from solvers.compiled.program import Program
from solvers.compiled.simplex import solve

NO_SOLUTION, TOO_DEAR, BY_CHOICES, FOUND = range(4)
HELD = 1e-6
MOST_WORK = 50_000  # solves, of which one by HiGHS counts as 200


@compiled
def minimise(program: Program, cutoff: float, most_work: int) -> int:
    """`FOUND` leaves a solution that costs less than `cutoff` in `best`. Otherwise `root` has the proof, unless it is
    the choices that rule one out. A search that runs out of work is counted in `gave_up`.
    """
    shape, variables = program.shape[0], program.variables[: program.shape[0].variables]
    shape.solved += 1
    feasible = solve(program)
    for variable in variables:
        variable.root = variable.dual
    if not feasible or shape.objective >= cutoff:
        return TOO_DEAR if feasible else NO_SOLUTION
    outcome, depth = BY_CHOICES, 0
    while True:
        if feasible and shape.objective < cutoff:
            choice = _broken_choice(program)
            if choice < 0:
                outcome, cutoff = FOUND, shape.objective - 1e-9
                for variable in variables:
                    variable.best = min(max(variable.value, variable.lower), variable.upper)
            else:
                branch, depth = program.branches[depth], depth + 1
                branch.choice, branch.variable, branch.tried = choice, -1, 0
        while depth and not _take_next_option(program, depth - 1, most_work > 0):
            depth -= 1
        if not depth:
            shape.gave_up += most_work <= 0
            return outcome
        feasible = solve(program)
        most_work -= 1 if shape.warm else 200


@compiled
def _distance(program: Program, number: int) -> float:
    option = program.options[number]
    value = program.variables[option.variable].value
    return max(option.lower - value, value - option.upper, 0.0)


@compiled
def _broken_choice(program: Program) -> int:
    choice = 0
    while choice < program.shape[0].options:
        end, nearest = choice + program.options[choice].count, 1e300
        for number in range(choice, end):
            nearest = min(nearest, _distance(program, number))
        if nearest > HELD:
            return choice
        choice = end
    return -1


@compiled
def _take_next_option(program: Program, depth: int, may_go_on: bool) -> bool:
    """Gives the last option's variable its bounds back. `tried` has a bit for each option."""
    branch = program.branches[depth]
    if branch.variable >= 0:
        program.variables[branch.variable].lower, program.variables[branch.variable].upper = branch.lower, branch.upper
    chosen, nearest = -1, 1e300
    for index in range(program.options[branch.choice].count if may_go_on else 0):
        option, distance = program.options[branch.choice + index], _distance(program, branch.choice + index)
        variable = program.variables[option.variable]
        fits = max(variable.lower, option.lower) <= min(variable.upper, option.upper) + 1e-9
        if fits and not branch.tried >> index & 1 and distance < nearest:
            chosen, nearest = index, distance
    if chosen < 0:
        return False
    option = program.options[branch.choice + chosen]
    variable = program.variables[option.variable]
    branch.variable, branch.lower, branch.upper = option.variable, variable.lower, variable.upper
    branch.tried |= 1 << chosen
    variable.lower = min(max(branch.lower, option.lower), branch.upper)
    variable.upper = max(min(branch.upper, option.upper), branch.lower)
    return True
