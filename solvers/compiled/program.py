"""A small linear program that compiled code builds, with choices between ranges where it is not convex.

Columns and rows are both variables, numbered as they are added: a row's value is the sum of its terms.
"""

from typing import NamedTuple

import numpy as np

from solvers.compiled.native import Array, compiled, inlined, record

UNBOUNDED = 1e7
TABLEAU_CELLS = 2**18  # a program with more is left to HiGHS

# After a solve, `dual` has each row's multiplier in the optimum's proof, or in the proof that there is no solution.
# `best` is the variable's value in the best solution that keeps to the choices, and `root` its first `dual`.
VARIABLE = record(f8="cost lower upper value dual best root", i4="place", i1="is_row")
TERM = record(f8="factor", i4="row column")
# One of the options of each choice must hold. A choice's options follow each other, and the first has their `count`.
OPTION = record(f8="lower upper", i4="variable count")
BRANCH = record(f8="lower upper", i4="choice variable tried")
SHAPE = record(f8="objective", i8="variables rows terms options warm solved gave_up highs")


class Program(NamedTuple):
    """`basic` is by the tableau's row and `resting` by its column. `work` has a row for each temporary vector."""

    shape: Array
    variables: Array
    terms: Array
    options: Array
    branches: Array
    tableau: Array
    basic: Array
    resting: Array
    nonzero: Array
    work: Array


class ProgramFull(Exception):
    """A program has more variables, terms or options than its arrays hold."""


def new_program(variables: int, terms: int, options: int) -> Program:
    """With room for so many. Memory that is not written to costs nothing."""
    given = (np.zeros(size, kind) for size, kind in ((variables, VARIABLE), (terms, TERM), (options, OPTION)))
    numbers = (np.zeros(variables, np.int64) for _ in range(3))
    branches, tableau = np.zeros(options, BRANCH), np.zeros(TABLEAU_CELLS)
    return Program(np.zeros(1, SHAPE), *given, branches, tableau, *numbers, np.zeros((3, variables)))  # type: ignore[call-arg]


@compiled
def clear(program: Program) -> None:
    shape = program.shape[0]
    shape.variables = shape.rows = shape.terms = shape.options = shape.warm = 0


@inlined
def add_column(program: Program, cost: float, lower: float, upper: float) -> int:
    shape = program.shape[0]
    if shape.variables == len(program.variables):
        raise ProgramFull
    variable = program.variables[shape.variables]
    variable.cost, variable.lower, variable.upper = cost, max(lower, -UNBOUNDED), min(upper, UNBOUNDED)
    variable.is_row = False
    shape.variables += 1
    return shape.variables - 1


@inlined
def add_row(program: Program, lower: float, upper: float) -> int:
    row = add_column(program, 0.0, lower, upper)
    program.variables[row].is_row = True
    program.shape[0].rows += 1
    return row


@inlined
def add_term(program: Program, row: int, column: int, factor: float) -> None:
    shape = program.shape[0]
    if shape.terms == len(program.terms):
        raise ProgramFull
    term = program.terms[shape.terms]
    term.row, term.column, term.factor = row, column, factor
    shape.terms += 1


@compiled
def add_option(program: Program, choice: int, variable: int, lower: float, upper: float) -> int:
    """Add to a choice, which must be the last, or begin one with -1. Returns the choice."""
    shape = program.shape[0]
    if shape.options == len(program.options):
        raise ProgramFull
    option, choice = program.options[shape.options], shape.options if choice < 0 else choice
    option.variable, option.lower, option.upper, option.count = variable, lower, upper, 0
    program.options[choice].count += 1
    shape.options += 1
    return choice
