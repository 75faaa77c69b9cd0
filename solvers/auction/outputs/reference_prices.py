"""Reference prices: a region's curve orders cleared as one zone, with all else as it was cleared."""

from collections.abc import Callable

import numpy as np
import polars as pl

from market.session import Session
from market.tables.results import RESULT_TABLES
from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Floats
from solvers.auction.settlement.solution import Solution
from solvers.frames import by_period, rounded


def reference_prices(
    session: Session, model: Model, solution: Solution, clear: Callable[[Session], Floats]
) -> pl.DataFrame:
    """`clear` gives the prices of a session of one zone, by base period."""
    grid, books, lots, volumes = model.grid, model.books, model.lots, solution.volumes
    in_lots = np.zeros(len(volumes.values))
    in_lots[lots.column] = volumes.values[lots.column]
    supplied = books.injection.T @ (volumes.quantities - books.demand) + model.program.injection.T @ in_lots
    by_curves = (supplied / grid.node_width)[grid.node]
    parts = [pl.DataFrame(schema=RESULT_TABLES["reference_prices"].schema)]
    for name in grid.zones["reference_region"].drop_nulls().unique().sort():
        inside = (grid.zones["reference_region"] == name).fill_null(False)
        merged = _as_one_zone(session, name, grid.zones.filter(inside), by_curves[inside.to_numpy()].sum(axis=0))
        table = by_period("reference_region", [name], grid.periods, price=clear(merged))
        parts.append(rounded(table, "price", merged["zones"], "price_tick", zone="reference_region"))
    return pl.concat(parts)


def _as_one_zone(session: Session, name: str, zones: pl.DataFrame, export: Floats) -> Session:
    """The curves must export what they did, which holds the blocks and the outside exchanges as they were."""
    zone = zones.select(
        pl.col("mtu_minutes", "min_price", "^(price|volume)_(tick|rounding)$").min(),
        pl.col("max_price").max(),
        zone=pl.lit(name),
        share_curtailment=True,
    )
    curves = session["curves"].filter(pl.col("zone").is_in(zones["zone"].implode()))
    exchanges = by_period("zone", [name], len(export), export=export).with_columns(
        mtu_minutes=session.header.mtu_minutes
    )
    empty = {table: frame.clear() for table, frame in session.tables.items()}
    given = {"zones": zone, "curves": curves.with_columns(zone=pl.lit(name)), "fixed_exchanges": exchanges}
    filled = {table: pl.concat([empty[table], frame], how="diagonal_relaxed") for table, frame in given.items()}
    return Session(session.header, empty | filled)
