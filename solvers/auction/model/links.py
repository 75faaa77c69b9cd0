"""Linked divisible orders, each a lot of its own, and steps of complex orders: sum of weight * accepted MW <= limit."""

import numpy as np
import polars as pl
from scipy import sparse

from market.session import Session
from market.transforms.co_optimisation import linked_steps
from solvers.auction.model.blocks import Blocks
from solvers.auction.model.books import Lots
from solvers.auction.model.complex_orders import ComplexOrders
from solvers.auction.model.program import Builder
from solvers.auction.numerics.arrays import Matrix


def add_links(
    builder: Builder, session: Session, lots: Lots, blocks: Blocks, complex_orders: ComplexOrders | None = None
) -> Matrix:
    """Returns the links' rows, and below them those of the exclusive groups."""
    columns = pl.DataFrame({"linked": lots.linked, "column": lots.column})
    members = session["order_links"].join(columns, on="linked", maintain_order="left")
    if complex_orders:
        levels = complex_orders.levels.select("order_id", "period", column=complex_orders.column)
        stops = levels[complex_orders.stop_level].with_columns(column=complex_orders.stop_column)
        members = pl.concat([members, linked_steps(session, pl.concat([levels, stops]))], how="diagonal")
        members = members.sort("link", maintain_order=True)
    heads = members.unique("link", keep="first", maintain_order=True)
    places = members["link"].rle_id().to_numpy(), members["column"].to_numpy()
    rows = sparse.csr_array((members["weight"].to_numpy(), places), (heads.height, builder.column_count))
    builder.constrain(rows, -np.inf, heads["limit"].to_numpy(), lambda i: f"link '{heads['link'][int(i)]}'")
    groups = blocks.groups.tocoo()
    exclusive = sparse.csr_array(
        (groups.data, (groups.row, blocks.column[groups.col])), (groups.shape[0], rows.shape[1])
    )
    return sparse.vstack([rows, exclusive], format="csr")
