"""Orders, groups and families that differ only in their names. Only how many of them are accepted matters.

Those that were submitted first are accepted first, and then those whose id has the lower SHA-256 hash.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator

import numpy as np
import polars as pl

from market.graph import islands
from solvers.auction.model.blocks import Blocks, Priority, priority_of
from solvers.auction.model.complex_orders import ComplexOrders
from solvers.auction.model.program import Program
from solvers.auction.numerics.arrays import Ints, Matrix

Copy = tuple[Hashable, Priority, list[int]]  # what it is, when its turn comes, and its decisions
_TERMS = ("zone", "side", "kind", "fixed_term", "variable_term", "gradient_up", "gradient_down")


def identical_sets(program: Program, blocks: Blocks, complex_orders: ComplexOrders) -> list[Ints]:
    """For each kind, a table of decisions: a row for each copy in order of priority, and a column for each role.

    Single blocks are left to `Blocks.twins`.
    """
    kinds = defaultdict(list)
    for kind, priority, decisions in (*_tied_blocks(program, blocks), *_complex_orders(complex_orders)):
        kinds[kind].append((priority, decisions))
    return [np.array([decisions for _, decisions in sorted(copies)]) for copies in kinds.values() if len(copies) > 1]


def _row(matrix: Matrix, row: int) -> Ints:
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]


def _tied_blocks(program: Program, blocks: Blocks) -> Iterator[Copy]:
    """Flexible orders, exclusive groups and families: whatever links and groups tie together."""
    count, groups = len(blocks.column), blocks.groups.tocoo()
    edges = [*zip(*blocks.children.nonzero(), strict=True), *zip(groups.col, groups.row + count, strict=True)]
    members: dict[int, list[int]] = defaultdict(list)
    for unit, first in islands(range(count + groups.shape[0]), edges).items():
        if unit < count:
            members[first].append(int(unit))
    costs = defaultdict(list)
    for units in members.values():
        costs[np.sort(program.cost[blocks.column[units]]).tobytes()].append(units)
    alike = [units for same in costs.values() if len(same) > 1 for units in same if len(units) > 1]
    if not alike:
        return
    of_blocks = [priority_of(*head) for head in blocks.heads.select("block_id", "submitted_at").rows()]
    owners, in_groups, children, injection = (
        blocks.membership.T.tocsr(),
        groups.T.tocsr(),
        blocks.children.tocsr(),
        program.injection,
    )

    def priority(unit: int) -> Priority:
        return min(of_blocks[block] for block in _row(owners, unit))

    def shape(unit: int) -> tuple[object, ...]:
        column = blocks.column[unit]
        entries = slice(*injection.indptr[column : column + 2])
        profile = injection.indices[entries].tolist(), injection.data[entries].tolist()
        return profile, program.cost[column], program.decisions.minimum[unit], len(_row(blocks.descendants, unit))

    for units in alike:
        units.sort(key=lambda unit: (shape(unit), priority(unit)))
        role = {unit: place for place, unit in enumerate(units)}
        links = [sorted(role[child] for child in _row(children, unit)) for unit in units]
        rows = {row for unit in units for row in _row(in_groups, unit)}
        rivals = sorted(sorted(role[unit] for unit in _row(blocks.groups, row)) for row in rows)
        yield repr(([shape(unit) for unit in units], links, rivals)), min(map(priority, units)), units


def _complex_orders(orders: ComplexOrders) -> Iterator[Copy]:
    heads = orders.heads.filter(pl.struct(_TERMS).is_duplicated(), ~pl.col("linked"))
    steps = orders.levels.join(heads.select("order"), on="order", maintain_order="left").group_by("order")
    shapes = heads.join(steps.agg("first", "width", "price", "quantity", "least", "stops"), on="order")
    for order, name, submitted, *shape in shapes.select(
        "order", "order_id", "submitted_at", *_TERMS, *shapes.columns[-6:]
    ).rows():
        yield repr(shape), priority_of(name, submitted), [int(orders.decision[order])]
