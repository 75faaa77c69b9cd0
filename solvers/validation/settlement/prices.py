"""The choice among the prices that fit the volumes: none past its limit needlessly, and all near their mid-points.

Prices cannot move further in some direction exactly if the market could take up that direction, read as megawatts, at
no cost: by orders at the money, and through a network that has room.
"""

import numpy as np
import polars as pl

from market.transforms.co_optimisation import is_co_optimised
from solvers.validation.ledger import Array, Ledger, signs
from solvers.validation.network import Network
from solvers.validation.settlement.trades import supply_of, with_room

STEP = 0.01  # EUR/MWh: prices that cannot move so far count as held


def check_capped_prices(ledger: Ledger, network: Network, orders: pl.DataFrame) -> None:
    excess = ledger.unclipped - ledger.price
    wanted = np.where(np.abs(excess) > 2 * STEP, -np.sign(excess), 0)
    if wanted.any():
        free = _could_move(ledger, network, _with_bids(ledger, orders), wanted) & (wanted != 0)
        ledger.check("nothing forces the unclipped price past its limit", free, ledger.place)


def check_mid_points(ledger: Ledger, network: Network, orders: pl.DataFrame) -> None:
    """Each interval is that of the finest orders in its period."""
    orders, (low, high) = _with_bids(ledger, orders), _limits(ledger)
    plain = orders.filter("alone", ~pl.col("pun"), pl.col("quantity") > 0)
    cell, order = supply_of(ledger, plain).nonzero()
    width, finest = plain["width"].to_numpy()[order], np.full(low.size, ledger.periods)
    np.minimum.at(finest, cell, width)
    cell, order = cell[width == finest[cell]], order[width == finest[cell]]
    sells, bid, offered, accepted = (plain[name].to_numpy()[order] for name in ("sells", "bid", "quantity", "accepted"))
    taken, left = accepted > 1e-6, accepted < offered - 1e-6
    least, most = low.ravel().copy(), high.ravel().copy()
    for extreme, bound, where in (
        (np.maximum, least, np.where(sells, taken, left)),
        (np.minimum, most, np.where(sells, left, taken)),
    ):
        extreme.at(bound, cell[where], bid[where])
    wanted = (least + most).reshape(low.shape) / 2 - ledger.price
    # Beside a capped price the coarser orders no longer say where the others may lie.
    capped = (np.abs(ledger.unclipped - ledger.price) > 1e-6).reshape(
        -1, ledger.periods * ledger.minutes // 60, 60 // ledger.minutes
    )
    wanted[np.repeat(capped.any(axis=(0, 2)), capped.shape[2])[None] | (np.abs(wanted) < 1e-4)] = 0
    if wanted.any():
        free = _could_move(ledger, network, orders, wanted) & (wanted != 0)
        ledger.check("prices are not the nearest to their mid-points", free, ledger.place)


def _limits(ledger: Ledger) -> tuple[Array, Array]:
    low, high = (
        np.repeat(ledger.zones[name].to_numpy()[:, None], ledger.periods, 1) for name in ("min_price", "max_price")
    )
    return low * 1.0, high * 1.0


def _with_bids(ledger: Ledger, orders: pl.DataFrame) -> pl.DataFrame:
    """`bid` is the price of the last accepted MW. The least room counts, as it does for the prices that fit."""
    start, accepted, offered = pl.col("price"), pl.col("accepted"), pl.col("quantity")
    bid = start + (pl.col("price_end").fill_null(start) - start) * (accepted / offered).fill_nan(0).clip(0, 1)
    room = {"can_fall": accepted > 1e-8, "can_rise": accepted < offered - 1e-8}
    return with_room(ledger, orders).with_columns(bid=bid, sells=pl.col("side") == "sell", **room)


def _could_move(ledger: Ledger, network: Network, orders: pl.DataFrame, wanted: Array) -> Array:
    """By zone and period: whether a price could take a step that brings the prices nearer to what is `wanted`."""
    mean = ledger.mean(ledger.unclipped, *ledger.spans(orders))
    near = orders.filter(
        np.abs(mean - orders["bid"].to_numpy()) <= 2 * STEP * orders["width"].to_numpy(), "alone", ~pl.col("pun")
    )
    (low, high), held = _limits(ledger), _held_by_other_orders(ledger, orders) | network.burning
    more, less = (held | (np.abs(ledger.price - limit) <= 2 * STEP) for limit in (high, low))
    left = network.choices.absorbing(
        network.position,
        wanted,
        supply_of(ledger, near),
        near["can_fall"].to_numpy(),
        near["can_rise"].to_numpy(),
        more,
        less,
        STEP,
    )
    first = np.arange(ledger.periods) // ledger.widths[:, None] * ledger.widths[:, None]
    return (
        np.abs(ledger.mean(left, np.arange(len(first))[:, None], first, ledger.widths[:, None]))
        > 2 * ledger.price_tolerance
    )


def _held_by_other_orders(ledger: Ledger, orders: pl.DataFrame) -> Array:
    """Where an order with conditions of its own may be what holds a price. The price is then taken as it is."""
    session, result = ledger.session, ledger.result
    # An order that is split at its published price would be wronged if a capped price beside it moved.
    published, unclipped = (ledger.mean(prices, *ledger.spans(orders)) for prices in (ledger.price, ledger.unclipped))
    split = (np.abs(published - orders["bid"].to_numpy()) <= ledger.price_tolerance) & (
        np.abs(published - unclipped) > STEP
    )
    split = pl.lit(pl.Series(split & (ledger.spans(orders)[2] > ledger.widths[orders["z"].to_numpy()])))
    rows = [orders.filter(~pl.col("alone") | pl.col("pun") | (split & pl.col("can_fall") & pl.col("can_rise")))]
    if session["complex_steps"].height:
        steps = session["complex_steps"].join(result["complex_step_results"], on="row")
        steps = steps.join(session["complex_orders"].select("order_id", "zone", "stop_periods"), on="order_id")
        rows.append(
            steps.filter((pl.sum("accepted").over("order_id") > 0) | (pl.col("period") <= pl.col("stop_periods")))
        )
    if session["blocks"].height:
        outcomes = result["block_results"].filter(pl.col("ratio") > 0)
        chosen = pl.col("period") if "period" in outcomes.columns else pl.lit(None, pl.Int64)
        blocks = session["blocks"].join(outcomes.select("block_id", chosen=chosen), on="block_id")
        blocks = blocks.with_columns(period=pl.coalesce("period", "chosen"))
        energy, tied = pl.col("quantity") * pl.col("mtu_minutes"), pl.concat(session.links().get_columns()).implode()
        paid = (ledger.mean(prices, *ledger.spans(blocks)) for prices in (ledger.price, ledger.unclipped))
        blocks = blocks.with_columns(
            margin=np.minimum(*(signs(blocks) * (each - blocks["price"].to_numpy()) for each in paid))
        )
        marginal = (pl.col("margin").dot(energy) <= 4 * STEP * energy.sum()).over("block_id")
        rivals = (pl.col("min_ratio") < 1) & pl.col("exclusive_group").is_not_null()
        rows.append(blocks.filter(marginal | rivals | pl.col("block_id").is_in(tied) | pl.col("loop_id").is_not_null()))
    held = sum(ledger.spread(*ledger.spans(each), np.ones(each.height)) for each in rows) > 0.5
    markets: list[str] = session["balancing_markets"]["market"].to_list() if is_co_optimised(session) else []
    return held | np.isin(ledger.names, markets)[:, None]
