"""Decisions that have no bearing on each other."""

import numpy as np
from scipy import sparse

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags, in_rows, terms, total


def independent_parts(model: Model) -> list[Flags]:
    """The decisions of each part that no order, line or limit joins to another, the smallest first."""
    program, books, lots = model.program, model.books, model.lots
    decisions, switches, count = program.decisions, program.switches, len(program.cost)
    if len(decisions) < 2:
        return [np.ones(len(decisions), bool)]
    movable = sparse.diags_array((program.upper > program.lower) * 1.0)
    links = [
        total(
            abs(program.matrix) @ movable,
            in_rows(books.injection.T, len(program.row_lower)) @ terms(books.all, count + books.all, 1, len(books)),
        ),
        terms(
            np.arange(len(switches.column)),
            [switches.column, decisions.column[switches.decision]],
            1,
            len(switches.column),
        ),
        terms(lots.first[lots.pun], lots.column[lots.pun], 1, model.grid.periods),
    ]
    joined = sparse.vstack([in_rows(each.T, count + len(books)).T for each in links])
    label = sparse.csgraph.connected_components(sparse.block_array([[None, joined.T], [joined, None]]), directed=False)[
        1
    ]
    part = np.unique(label[decisions.column], return_inverse=True)[1]
    return [part == each for each in np.argsort(np.bincount(part), kind="stable")]
