"""Curve orders: accepted in full when in the money, rejected when out of it, and split at the money.

Most go into the books' curves. Price-taking, PUN and linked orders follow rules of their own, so they are columns of
the program instead: one for each lot of orders that have the same span, side, price and merit order number.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from market.session import Session
from market.transforms.co_optimisation import is_co_optimised
from solvers.auction.model.curves import Curves
from solvers.auction.model.grid import Grid
from solvers.auction.model.program import Builder
from solvers.auction.numerics.arrays import Flags, Floats, Ints, Matrix, run_starts, sum_by

NO_MERIT = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Orders:
    """Curve orders in a canonical order, by `owner` (a book or a lot) and price. `row` counts from 0."""

    row: Ints
    owner: Ints
    sells: Flags
    low: Floats
    high: Floats
    quantity: Floats
    merit: Ints


@dataclass(frozen=True)
class Books:
    """`injection` is what one MW of each book (a row) puts into each node; `demand` is the sum of its buy orders."""

    zone: Ints
    first: Ints
    width: Ints
    demand: Floats
    injection: Matrix
    orders: Orders
    curves: Curves

    def __len__(self) -> int:
        return len(self.zone)

    @property
    def all(self) -> Ints:
        return np.arange(len(self.zone))

    def prices(self, node_prices: Floats) -> Floats:
        """The mean price that each book sees."""
        return self.injection @ node_prices / self.width

    def cost(self, quantity: Floats) -> float:
        return float((self.curves.cost(self.all, quantity) * self.width).sum())


@dataclass(frozen=True)
class Lots:
    """The lots' columns, in accepted MW. `linked` is 0, or the number of a linked order."""

    column: Ints
    zone: Ints
    first: Ints
    width: Ints
    sells: Flags
    price: Floats
    quantity: Floats
    merit: Ints
    pun: Flags
    price_taking: Flags
    linked: Ints
    orders: Orders


def add_curve_orders(builder: Builder, session: Session) -> tuple[Books, Lots]:
    grid, price, end = builder.grid, pl.col("price"), pl.col("price_end").fill_null(pl.col("price"))
    floor, cap = (pl.lit(grid.zones[name]).gather(pl.col("zone")) for name in ("min_price", "max_price"))
    co_optimised = is_co_optimised(session)
    of_energy = (
        ~pl.col("zone").is_in(session["balancing_markets"]["market"].implode()) if co_optimised else pl.lit(True)
    )
    orders = (
        session["curves"]
        .filter(pl.col("quantity") > 0)
        .select(
            "quantity",
            "pun",
            linked=pl.col("linked") if co_optimised else pl.lit(0, pl.Int64),
            of_energy=of_energy,
            row=pl.col("row") - 1,
            zone=grid.index(),
            **grid.span(),
            sells=pl.col("side") == "sell",
            low=pl.min_horizontal(price, end) + 0.0,
            high=pl.max_horizontal(price, end) + 0.0,
            merit=pl.col("merit_order").fill_null(NO_MERIT),
        )
        .with_columns(
            span=(pl.col("zone") * grid.periods + pl.col("first")) * 8 + pl.col("width"),
            price_taking=pl.when("sells").then(pl.col("high") <= floor).otherwise(pl.col("low") >= cap)
            & pl.col("of_energy")
            & (pl.col("linked") == 0),
        )
    )
    apart = pl.col("price_taking") | pl.col("pun") | (pl.col("linked") > 0)
    books = _books(builder, orders.filter(~apart).sort("span", "low", "high", "sells", "merit", "quantity"))
    return books, _lots(
        builder, orders.filter(apart).sort("span", "pun", "sells", "low", "merit", "linked", "quantity")
    )


def _grouped(frame: pl.DataFrame, *keys: str) -> tuple[Orders, pl.DataFrame]:
    """The orders with their owners numbered, and the first order of each owner."""
    starts = run_starts(*(frame[key].to_numpy() for key in keys))
    row, *rest = (frame[name].to_numpy() for name in ("row", "sells", "low", "high", "quantity", "merit"))
    return Orders(row, np.cumsum(starts) - 1, *rest), frame.filter(starts)


def _books(builder: Builder, frame: pl.DataFrame) -> Books:
    grid: Grid = builder.grid
    orders, heads = _grouped(frame, "span")
    zone, first, width = (heads[name].to_numpy() for name in ("zone", "first", "width"))
    book, node = grid.covered(zone, first, width)
    injection = sparse.csr_array((grid.node_width[node].astype(float), (book, node)), shape=(len(zone), grid.nodes))
    bought = np.where(orders.sells, 0, orders.quantity)
    demand = sum_by(orders.owner, bought, len(zone))
    builder.exports += (injection.T @ demand / grid.node_width)[grid.node]
    builder.offset -= float((bought * (orders.low + orders.high) / 2 * width[orders.owner]).sum())
    curves = Curves(len(zone), orders.owner, orders.low, orders.high, orders.quantity)
    builder.in_books += injection.T @ curves.total
    return Books(zone, first, width, demand, injection, orders, curves)


def _lots(builder: Builder, frame: pl.DataFrame) -> Lots:
    orders, heads = _grouped(frame, "span", "pun", "sells", "low", "merit", "linked")
    zone, first, width, sells, price = (heads[name].to_numpy() for name in ("zone", "first", "width", "sells", "low"))
    quantity, sign = sum_by(orders.owner, orders.quantity, len(zone)), np.where(sells, 1, -1)

    def name(lot: int) -> str:
        place = builder.grid.describe(builder.grid.node[zone[lot], first[lot]])
        return f"the {'sell' if sells[lot] else 'buy'} orders at {price[lot]:g} of {place}"

    column = builder.columns(len(zone), 0, quantity, sign * price * width, name, energy=sign * width)
    builder.inject(column, zone, first, width, sign)
    merit, pun, taking, linked = (heads[name].to_numpy() for name in ("merit", "pun", "price_taking", "linked"))
    return Lots(column, zone, first, width, sells, price, quantity, merit, pun, taking, linked, orders)
