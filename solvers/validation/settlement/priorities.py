"""Rules that take something from one party, and so decide whether a result is valid: merit orders and curtailment.

Each is tested by a trade: could orders change places, within the network's limits, so that the rule is better served?
"""

import numpy as np
import polars as pl

from solvers.validation.ledger import Array, Ledger
from solvers.validation.network import Network
from solvers.validation.settlement.trades import Trades, sums, with_room

RATIO = 1e-3  # curtailment ratios this close count as equal
UNEQUAL = "curtailment is not shared equally"
OWN_PERIOD = pl.col("width") == pl.col("zone_width")


def check_ties(ledger: Ledger, network: Network, orders: pl.DataFrame) -> None:
    """`orders` are the curve orders, as `check_curves` returns them."""
    slack, merit = ledger.volume_tolerance, pl.col("merit_order")
    _check_merit(ledger, network, _placed(ledger, orders.filter("tied", merit.is_not_null() | pl.col("price_taking"))))
    if orders.filter("price_taking", ~pl.col("pun"), pl.col("accepted") < pl.col("quantity") - slack).is_empty():
        return
    orders = _placed(ledger, orders.filter("alone"))
    tied = orders.filter("tied", ~pl.col("pun"))
    _check_least_curtailment(ledger, network, tied)
    for side in ("sell", "buy"):
        takers = _takers(ledger, orders, side)
        _check_own_orders_first(ledger, network, takers)
        _check_swaps(ledger, network, UNEQUAL, _unequal(ledger, takers.filter("tied")))
        if not ledger.violations:
            _check_sharing_in_regions(ledger, network, takers, orders)


def _placed(ledger: Ledger, orders: pl.DataFrame) -> pl.DataFrame:
    orders = with_room(ledger, orders)
    return orders.with_columns(
        zone_width=ledger.widths[orders["z"].to_numpy()], hour=pl.col("first") * ledger.minutes // 60
    )


def _check_merit(ledger: Ledger, network: Network, orders: pl.DataFrame) -> None:
    merit, book = pl.col("merit_order"), ("zone", "period", "mtu_minutes", "side", "price", "pun")
    overtaken = pl.col("can_rise") & (merit < merit.filter("can_fall").max().over(book))
    ledger.check_rows("merit order not followed", orders.filter(overtaken), "row")
    for _, rivals in orders.filter(OWN_PERIOD, ~pl.col("pun"), ~pl.col("price_taking")).group_by(
        "side", maintain_order=True
    ):
        ranked = rivals.with_columns(gain=-merit.rank("dense").over("first").cast(pl.Float64))
        _check_swaps(ledger, network, "merit order not followed across zones", ranked)


def _check_least_curtailment(ledger: Ledger, network: Network, tied: pl.DataFrame) -> None:
    """Could a price taker get more, and none less?"""
    tied = tied.with_columns(pl.col("can_fall") & ~pl.col("price_taking"))
    if tied.filter("price_taking", "can_rise").height:
        gain = (tied["price_taking"] * tied["width"]).to_numpy()
        Trades(ledger, network, tied).check("price takers are curtailed needlessly", gain * 1.0)


def _takers(ledger: Ledger, orders: pl.DataFrame, side: str) -> pl.DataFrame:
    """One side's price takers of each zone and period, with their curtailment `ratio`.

    `short` is what they would lack if their zone served them alone. Orders of several periods could have been
    accepted otherwise, which makes it anything from `least_short` to `most_short`.
    """
    sign, slack = 1 if side == "buy" else -1, ledger.volume_tolerance
    taking = pl.col("price_taking") & (pl.col("side") == side) & ~pl.col("pun")

    def spread(rows: pl.DataFrame, megawatts: pl.Expr) -> Array:
        return ledger.spread(*ledger.spans(rows), rows.select(megawatts.cast(pl.Float64)).to_series().to_numpy())

    accepted, left = pl.col("accepted"), pl.col("quantity") - pl.col("accepted")
    could_help = pl.when(pl.col("side") == side).then(accepted).otherwise(left)
    others, coarser = orders.filter(~taking), orders.filter(~taking, ~OWN_PERIOD)
    exported = sign * (ledger.position - ledger.grid(ledger.session.by_base_period("fixed_exchanges"), "export"))
    offered, curtailed = (spread(orders.filter(taking), amount) for amount in (pl.col("quantity"), left))
    divisible = _divisible(ledger)
    least_short = curtailed - exported - spread(others, could_help) - divisible
    most_short = least_short + spread(coarser, pl.col("quantity")) + 2 * divisible
    takers = orders.filter(taking, OWN_PERIOD).group_by(
        "side", "z", "first", "width", "hour", "tied", maintain_order=True
    )
    rows = takers.agg(accepted.sum(), left=left.sum())
    place = rows["z"].to_numpy(), rows["first"].to_numpy()
    return rows.with_columns(
        can_fall=accepted > slack,
        can_rise=pl.col("left") > slack,
        curtailed=curtailed[place],
        ratio=curtailed[place] / np.maximum(offered[place], 1e-12),
        least_short=least_short[place],
        most_short=most_short[place],
        shares=ledger.zones["share_curtailment"].to_numpy()[place[0]],
    )


def _divisible(ledger: Ledger) -> Array:
    """By zone and period: the MW of complex orders and of blocks that can be accepted in part."""
    session = ledger.session
    steps = session["complex_steps"].join(session["complex_orders"].select("order_id", "zone"), on="order_id")
    parts = steps, session["blocks"].filter(pl.col("min_ratio") < 1).drop_nulls("period")
    return np.sum([ledger.spread(*ledger.spans(rows), rows["quantity"].to_numpy()) for rows in parts], axis=0)


def _check_own_orders_first(ledger: Ledger, network: Network, takers: pl.DataFrame) -> None:
    slack, curtailed = ledger.volume_tolerance, pl.col("curtailed")
    on_its_own = ~pl.col("shares") | (pl.col("most_short") < -slack)
    wronged = pl.col("can_rise") & on_its_own & (curtailed > pl.col("most_short").clip(0) + slack)
    helped = pl.col("can_fall") & (curtailed < pl.col("least_short") - slack) & (curtailed > slack)
    swap = takers.filter("tied").with_columns(can_rise=wronged, can_fall=helped, gain=wronged * 1.0)
    _check_swaps(ledger, network, "a zone is curtailed while it serves others", swap)


def _unequal(ledger: Ledger, takers: pl.DataFrame) -> pl.DataFrame:
    """The zones that pool their shortage. The worst off in each period may get more, and the better off less."""
    ratio, pool = pl.col("ratio"), takers.filter("shares", pl.col("least_short") > ledger.volume_tolerance)
    worst = pl.col("can_rise") & (ratio >= ratio.max().over("first") - 1e-9)
    better_off = pl.col("can_fall") & (ratio < ratio.max().over("first") - RATIO)
    return pool.with_columns(can_rise=worst, can_fall=better_off, gain=worst * 1.0)


def _check_sharing_in_regions(ledger: Ledger, network: Network, takers: pl.DataFrame, orders: pl.DataFrame) -> None:
    """Among flow-based zones equal ratios come before surplus, so any curve order of the hour may give way.

    A zone's own orders come first even so: together the zones that share are curtailed by no more than they are short.
    """
    meshed = ledger.zones["region"].is_not_null().to_numpy()[takers["z"].to_numpy()]
    beyond = (pl.col("curtailed") - pl.col("least_short").clip(0)).dot("width").over("hour")
    no_allowance = {
        *takers.filter("shares", pl.col("most_short") > 0).filter(beyond > -ledger.volume_tolerance)["hour"],
        *orders.filter("price_taking", ~OWN_PERIOD)["hour"],
    }
    others = (
        orders.filter(OWN_PERIOD, ~pl.col("price_taking"), ~pl.col("pun"))
        .group_by("side", "z", "first", "width", "hour", maintain_order=True)
        .agg(pl.col("can_fall", "can_rise").any(), gain=0.0)
    )
    for (_, hour), pool in _unequal(ledger, takers.filter(meshed)).group_by("first", "hour", maintain_order=True):
        if pool["can_rise"].any():
            rows = pl.concat([pool, others.filter(hour=hour)], how="diagonal_relaxed")
            trades = Trades(ledger, network, rows, free_of_cost=False)
            trades.hold(network.flows[:, :, np.arange(ledger.periods) * ledger.minutes // 60 != hour])
            trades.hold(network.flows[:, network.lossy])  # their directions are given
            if hour in no_allowance:
                trades.keep(np.pad(pool["width"].to_numpy() * 1.0, (0, rows.height - pool.height))[None], may_rise=True)
            trades.check(UNEQUAL, rows["gain"].to_numpy())


def _check_swaps(ledger: Ledger, network: Network, rule: str, orders: pl.DataFrame) -> None:
    """In each period the orders' total stays, and the rule is served no worse."""
    gain = pl.col("gain")
    orders = orders.filter((gain.filter("can_rise").max() > gain.filter("can_fall").min()).over("first"))
    if orders.height:
        first, width, worth = (orders[name].to_numpy() for name in ("first", "width", "gain"))
        trades = Trades(ledger, network, orders)
        trades.keep(sums(first, width))
        trades.keep(sums(first, width * worth), may_rise=True)
        trades.check(rule, width * worth)
