"""Put the families together."""

from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from market.session import Session
from market.transforms.co_optimisation import is_co_optimised
from market.transforms.rival_blocks import rival_blocks
from solvers.auction.model.activation import Loading, keep_headroom
from solvers.auction.model.blocks import Blocks, add_blocks
from solvers.auction.model.books import Books, Lots, add_curve_orders
from solvers.auction.model.complex_orders import ComplexOrders, add_complex_orders
from solvers.auction.model.flow_based import Region, add_regions
from solvers.auction.model.grid import Grid
from solvers.auction.model.identical import identical_sets
from solvers.auction.model.limits import add_line_sets, add_position_limits
from solvers.auction.model.lines import Line, add_lines
from solvers.auction.model.links import add_links
from solvers.auction.model.program import Builder, Program
from solvers.auction.model.reserves import Reserves, add_reserves
from solvers.auction.numerics.arrays import Floats, Ints, Matrix, dot


@dataclass(frozen=True)
class Model:
    """A session as curves and a program, with the maps that lead back to its orders and lines."""

    grid: Grid
    program: Program
    books: Books
    lots: Lots
    blocks: Blocks
    complex_orders: ComplexOrders
    lines: dict[str, Line]
    regions: list[Region]
    fixed_exports: Floats
    reserves: Reserves | None = None
    links: Matrix = None  # rows that tie orders together: links and exclusive groups. Only with `reserves`.
    loadings: dict[str, Loading] = field(default_factory=dict)
    rivals: pl.DataFrame = field(default_factory=pl.DataFrame)

    @cached_property
    def has_income_conditions(self) -> bool:
        return "mic" in self.complex_orders.heads["kind"]

    @cached_property
    def identical(self) -> list[Ints]:
        return identical_sets(self.program, self.blocks, self.complex_orders)

    def surplus(self, values: Floats, quantities: Floats) -> float:
        """In EUR, for the program's columns at `values` and the books at `quantities`."""
        return self.in_euros(dot(self.program.cost, values) + self.books.cost(quantities))

    def in_euros(self, cost: float) -> float:
        return float(-(cost + self.program.offset) * self.grid.hours) + 0.0


def build_model(session: Session) -> Model:
    grid = Grid(session)
    builder = Builder(grid)
    fixed_exports = grid.by_zone(session.by_base_period("fixed_exchanges"), "export")
    builder.exports += fixed_exports
    books, lots = add_curve_orders(builder, session)
    blocks, complex_orders = add_blocks(builder, session), add_complex_orders(builder, session)
    reserves = add_reserves(builder, session) if is_co_optimised(session) else None
    lines, regions = add_lines(builder, session, reserves), add_regions(builder, session)
    add_line_sets(builder, session, lines)
    add_position_limits(builder, session, lines, regions, fixed_exports, reserves)
    parts = books, lots, blocks, complex_orders, lines, regions, fixed_exports
    if reserves is None:
        return Model(grid, builder.finish(), *parts)
    links, loadings = (
        add_links(builder, session, lots, blocks, complex_orders),
        keep_headroom(builder, session, reserves, lines, regions),
    )
    return Model(grid, builder.finish(), *parts, reserves, links, loadings, rival_blocks(session))
