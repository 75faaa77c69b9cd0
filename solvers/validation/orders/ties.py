"""Tie rules that take something from one party: merit order numbers and curtailment.

Each is tested by a swap within one period: could orders at the same price trade places, at no cost in surplus and
within the network's limits, so that the rule is better served?
"""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy import sparse

from solvers.validation.ledger import Array, Ledger
from solvers.validation.network import Network

RATIO = 1e-3  # curtailment ratios this close count as equal


def check_ties(ledger: Ledger, network: Network, at_the_money: pl.DataFrame) -> None:
    slack, accepted, offered = ledger.volume_tolerance, pl.col("accepted"), pl.col("quantity")
    orders = at_the_money.with_columns(can_fall=accepted > slack, can_rise=accepted < offered - slack)
    if not orders["can_rise"].any():
        return
    merit, book = pl.col("merit_order"), ("zone", "period", "mtu_minutes", "side", "price", "pun")
    overtaken = pl.col("can_rise") & (merit < merit.filter("can_fall").max().over(book))
    ledger.check_rows("merit order not followed", orders.filter(overtaken), "row")
    zone, first, width = ledger.spans(orders)
    orders = orders.with_columns(z=zone, first=first).filter(width == ledger.widths[zone], ~pl.col("pun"))
    ranked = orders.filter(~pl.col("price_taking")).with_columns(
        gain=-merit.rank("dense").over("side", "first").cast(pl.Float64)
    )
    by_zone = (
        orders.filter("price_taking")
        .group_by("side", "first", "z", "price", maintain_order=True)
        .agg(accepted.sum(), offered.sum())
    )
    coarser = at_the_money.filter("price_taking", width != ledger.widths[zone]).height > 0
    for side in ("sell", "buy"):
        _check_swaps(ledger, network, "merit order not followed across zones", side, ranked.filter(side=side))
        if not coarser and side in by_zone["side"]:
            _check_curtailment(ledger, network, side, by_zone.filter(side=side))


def _check_curtailment(ledger: Ledger, network: Network, side: str, takers: pl.DataFrame) -> None:
    zone, first, accepted, offered = (takers[name].to_numpy() for name in ("z", "first", "accepted", "quantity"))
    fixed = ledger.grid(ledger.session.by_base_period("fixed_exchanges"), "export")
    given = (ledger.position - fixed)[zone, first] * (1 if side == "buy" else -1)
    curtailed, slack = offered - accepted, ledger.volume_tolerance
    shares = ledger.zones["share_curtailment"].to_numpy()[zone]
    pooled = shares & (curtailed > given + slack) & (curtailed > slack)
    wronged = (curtailed > slack) & (given > slack) & (~shares | (curtailed < given - slack))
    helped = (given < -slack) & (accepted > slack) & (curtailed > slack)
    swap = takers.with_columns(can_rise=wronged, can_fall=helped, gain=wronged * 1.0)
    _check_swaps(ledger, network, "a zone is curtailed while it serves others", side, swap)
    ratio, highest = curtailed / (offered + _coarser_takers(ledger, side)[zone, first]), np.zeros(ledger.periods)
    np.maximum.at(highest, first[pooled], ratio[pooled])
    worst = pooled & (ratio >= highest[first] - 1e-9)
    better_off = pooled & (ratio < highest[first] - RATIO) & (accepted > slack)
    swap = takers.with_columns(can_rise=worst, can_fall=better_off, gain=worst * 1.0)
    _check_swaps(ledger, network, "curtailment is not shared equally", side, swap)


def _coarser_takers(ledger: Ledger, side: str) -> Array:
    """By zone and period. They count in the ratio, although their mean price keeps them from being curtailed."""
    zones = ledger.zones.select("zone", own="mtu_minutes", limit="max_price" if side == "buy" else "min_price")
    orders = ledger.session["curves"].join(zones, on="zone")
    at_limit = (pl.col("price") == pl.col("limit")) & (
        pl.col("price_end").fill_null(pl.col("price")) == pl.col("limit")
    )
    orders = orders.filter(at_limit, pl.col("mtu_minutes") > pl.col("own"), side=side)
    return ledger.spread(*ledger.spans(orders), orders["quantity"].to_numpy())


def _check_swaps(ledger: Ledger, network: Network, rule: str, side: str, orders: pl.DataFrame) -> None:
    """The orders join the network's choices, and each zone's position changes only by its own.

    In each period their total stays, and the rule is served no worse.
    """
    gain = pl.col("gain")
    orders = orders.filter((gain.filter("can_rise").max() > gain.filter("can_fall").min()).over("first"))
    if orders.is_empty():
        return
    moves, position, count = network.choices.moves(), network.position, orders.height
    zone, first, size = orders["z"].to_numpy(), orders["first"].to_numpy(), len(moves.can_rise)
    order, offset = np.nonzero(np.arange(4) < ledger.widths[zone][:, None])
    cell, sign = zone[order] * ledger.periods + first[order] + offset, 1 if side == "sell" else -1
    supplied = sparse.csr_array((np.full(len(cell), -sign), (cell, order)), (position.size, count))
    moved = sparse.csr_array(
        (np.ones(position.size), (np.arange(position.size), position.ravel())), (position.size, size)
    )
    by_period = sparse.csr_array((ledger.widths[zone] * 1.0, (first, np.arange(count))), (ledger.periods, count))
    rows = [
        [moves.limits, None],
        [moved, supplied],
        [None, by_period],
        [None, by_period * orders["gain"].to_numpy()],
        [network.choices.gain[None, :], None],
    ]
    held: Array = np.zeros(position.size + ledger.periods, bool)
    swaps = replace(
        moves,
        can_fall=np.append(moves.can_fall, orders["can_fall"]),
        can_rise=np.append(moves.can_rise, orders["can_rise"]),
        limits=sparse.block_array(
            [[None if part is None else sparse.csr_array(part) for part in row] for row in rows], format="csr"
        ),
        may_fall=np.concatenate([moves.may_fall, held, np.zeros(ledger.periods + 1, bool)]),
        may_rise=np.concatenate([moves.may_rise, held, np.ones(ledger.periods + 1, bool)]),
    )
    change = swaps.best(
        np.append(np.zeros(size), orders["gain"].to_numpy() * ledger.widths[zone]), np.repeat([0, 1e-3], [size, count])
    )
    ledger.check(rule, change[size:] > 1e-3, lambda index: ledger.place(zone[index] * ledger.periods + first[index]))
