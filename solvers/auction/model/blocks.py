"""Block orders.

    ratio is 0, or between min_ratio and 1
    a child's ratio <= each parent's ratio
    the ratios of an exclusive group sum to at most 1
    an accepted block, together with its descendants, makes no loss

A unit is what has one ratio: a block, a whole loop, or a flexible order in one of the periods that it may take.
"""

import hashlib
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl
from scipy import sparse

from market.session import Session
from solvers.auction.model.program import Builder
from solvers.auction.numerics.arrays import Floats, Ints, Matrix, sum_by

Priority = tuple[bool, datetime | None, bytes]


@dataclass(frozen=True)
class Blocks:
    """`heads` has a row for each block in name order. `profile` has one for each block, unit and period.

    `groups` has the units of each exclusive group and flexible order, `children` and `descendants` those
    of each unit. Units are the program's first decisions.
    `twins` are runs of decisions for blocks that differ only in their names, in order of priority.
    """

    heads: pl.DataFrame
    profile: pl.DataFrame
    column: Ints
    decision: Ints
    membership: Matrix
    groups: Matrix
    children: Matrix
    descendants: Matrix
    twins: list[Ints]

    def ratios(self, values: Floats) -> Floats:
        return self.membership @ values[self.column]


def add_blocks(builder: Builder, session: Session) -> Blocks:
    profile = _profile(builder, session)
    heads = session["blocks"].unique("block_id", keep="any").sort("block_id")
    unit, zone, first, width, megawatts, price = (
        profile[name].to_numpy() for name in ("unit", "z", "first", "width", "megawatts", "price")
    )
    units = profile.group_by("unit").agg(pl.col("min_ratio").max(), pl.col("name").first()).sort("unit")
    names, count = units["name"].to_list(), units.height
    cost, energy = sum_by(unit, megawatts * width * price, count), sum_by(unit, np.abs(megawatts) * width, count)
    sells = sum_by(unit, megawatts * width, count) >= 0
    column = builder.columns(count, 0, 1, cost, names.__getitem__, energy=np.where(sells, energy, -energy))
    builder.inject(column[unit], zone, first, width, megawatts)
    pairs = profile.select("block", "unit").unique().sort("block", "unit").to_numpy().T
    membership = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(heads.height, count))
    ratio = sparse.csr_array(
        (membership.data, column[membership.indices], membership.indptr), shape=(heads.height, builder.column_count)
    )
    number = {name: i for i, name in enumerate(heads["block_id"])}
    links = np.array([(number[c], number[p]) for c, p in session.links().iter_rows()], int).reshape(-1, 2)
    groups = _tie_together(builder, heads, ratio, links)[:, column]

    minimum = units["min_ratio"].to_numpy()
    shared = heads["exclusive_group"].is_not_null().to_numpy() & (heads["min_ratio"].to_numpy() < 1)
    simple = not shared[links].any() and len(set(links[:, 0])) == len(links) and heads["loop_id"].is_null().all()
    related = membership.T @ np.isin(np.arange(heads.height), links) > 0
    decision = builder.decide(column, names, minimum, regular=(membership.T @ shared == 0) & (simple | ~related))
    children = membership[links[:, 1]].T @ membership[links[:, 0]]
    family = _families(children)
    judged, term = family.nonzero()
    descendants = family - sparse.eye_array(count, format="csr")
    builder.require_profit(decision[judged], column[term], cost[term])
    return Blocks(
        heads,
        profile,
        column,
        decision,
        membership,
        groups,
        children,
        descendants,
        [decision[run] for run in _twins(profile, related)],
    )


def _profile(builder: Builder, session: Session) -> pl.DataFrame:
    grid, flexible, loop = builder.grid, pl.col("flexible"), pl.col("loop_id")
    rows = session["blocks"].with_columns(
        flexible=pl.col("period").is_null(), block=pl.col("block_id").rank("dense") - 1
    )
    choices = pl.int_ranges(1, grid.periods * grid.minutes // pl.col("mtu_minutes") + 1)
    offered = rows.filter(flexible).with_columns(period=choices).explode("period")
    name = (
        pl.when(loop.is_not_null())
        .then(pl.format("loop '{}'", loop))
        .when(flexible)
        .then(pl.format("block '{}' in period {}", "block_id", "period"))
        .otherwise(pl.format("block '{}'", "block_id"))
    )
    return (
        pl.concat([rows.filter(~flexible), offered])
        .with_columns(
            pl.col("block").cast(pl.Int64),
            **grid.span(),
            z=grid.index(),
            name=name,
            megawatts=pl.when(pl.col("side") == "sell").then("quantity").otherwise(-pl.col("quantity")),
        )
        .sort("block", "first")
        .with_row_index("place")
        .with_columns(unit=pl.col("place").min().over("name").rank("dense").cast(pl.Int64) - 1)
    )


def _tie_together(builder: Builder, heads: pl.DataFrame, ratio: Matrix, links: Ints) -> Matrix:
    """Returns the rows whose ratios sum to at most 1."""
    ids, (child, parent) = heads["block_id"].to_list(), links.T
    builder.constrain(ratio[child] - ratio[parent], -np.inf, 0, lambda i: f"the link of block '{ids[child[i]]}'")
    flexible = np.flatnonzero(heads["period"].is_null())
    builder.constrain(ratio[flexible], -np.inf, 1, lambda i: f"the single period of block '{ids[flexible[i]]}'")
    members = np.flatnonzero(heads["exclusive_group"].is_not_null())
    groups, group = np.unique(heads["exclusive_group"].drop_nulls().to_numpy(), return_inverse=True)
    grouping = sparse.csr_array((np.ones(len(members)), (group, members)), shape=(len(groups), heads.height))
    builder.constrain(grouping @ ratio, -np.inf, 1, lambda i: f"exclusive group '{groups[i]}'")
    return sparse.vstack([grouping @ ratio, ratio[flexible]], format="csr")


def _families(children: Matrix) -> Matrix:
    """For each unit, itself and its descendants, each once."""
    family = sparse.eye_array(children.shape[0], format="csr")
    while (grown := (family + family @ children).sign()).nnz > family.nnz:
        family = grown
    family = family.tocsr()
    family.sort_indices()
    return family


def priority_of(name: str, submitted: datetime | None) -> Priority:
    """Identical orders are taken by earliest `submitted_at`, then by a hash of the id."""
    return submitted is None, submitted, hashlib.sha256(name.encode()).digest()


def _twins(profile: pl.DataFrame, related: np.ndarray) -> list[list[int]]:
    """Runs of identical blocks, in order of priority."""
    plain = profile.filter(~pl.col("flexible"), pl.col("loop_id").is_null(), ~pl.lit(pl.Series(related)).gather("unit"))
    terms = ("z", "price", "min_ratio", "exclusive_group")
    blocks = plain.group_by("unit", "block_id", "submitted_at", *terms).agg("first", "width", "megawatts")
    blocks = blocks.filter(pl.struct(*terms).is_duplicated()).sort("unit")
    alike = defaultdict(list)
    for unit, name, submitted, *shape in blocks.iter_rows():
        alike[repr(shape)].append((priority_of(name, submitted), unit))
    return [[unit for _, unit in sorted(same)] for same in alike.values() if len(same) > 1]
