"""Curve orders are accepted in the money and rejected out of it. PUN orders are judged against the PUN."""

import numpy as np
import polars as pl

from market.transforms.co_optimisation import is_co_optimised, linked_complex_orders
from solvers.validation.ledger import Array, Ledger, signs
from solvers.validation.orders.links import check_links


def check_curves(ledger: Ledger) -> pl.DataFrame:
    """Returns the orders with what is `accepted`, and whether each is `price_taking`, follows the zonal price `alone`,
    and is a step that is `tied` with that price.
    """
    orders = ledger.session["curves"]
    if orders.is_empty():
        return orders.with_columns(accepted=0.0, price_taking=False, alone=True, tied=False)
    accepted = ledger.result["curve_results"].sort("row")["accepted"].to_numpy()
    spans, sign, slack = ledger.spans(orders), signs(orders), ledger.volume_tolerance
    start, offered, pun = orders["price"].to_numpy(), orders["quantity"].to_numpy(), orders["pun"].to_numpy()
    rise = orders["price_end"].fill_null(orders["price"]).to_numpy() - start
    low, high = (ledger.zones[name].to_numpy()[spans[0]] for name in ("min_price", "max_price"))
    price, capped = ledger.mean(ledger.price, *spans), np.abs(ledger.unclipped - ledger.price) > ledger.price_tolerance
    beside_a_cap = ledger.mean(capped, *spans) > 0 if capped.any() else np.zeros(len(pun), bool)
    excused = beside_a_cap & (spans[2] > ledger.widths[spans[0]])  # such an order may be rejected in the money

    def bid_at(megawatts: Array) -> Array:
        return start + rise * np.clip(megawatts / np.maximum(offered, 1e-12), 0, 1)

    def row(index: int) -> str:
        return f"row {index + 1}"

    unmet = (accepted < offered - slack) & ~(excused & ~pun)
    if pun.any():
        starved = pun & (price >= high - ledger.price_tolerance)
        price[pun] = _pun(ledger, tuple(part[pun] for part in spans), accepted[pun], start[pun])
        unmet &= ~starved
    ledger.check("curve volume outside [0, quantity]", (accepted < -slack) | (accepted > offered + slack), row)
    losing = (accepted > slack) & (sign * (price - bid_at(accepted - slack)) < -ledger.price_tolerance)
    alone = np.ones(orders.height, bool)
    if is_co_optimised(ledger.session):
        linked = (orders["linked"] > 0).to_numpy()
        if not linked_complex_orders(ledger.session):  # or else they are checked together with those
            check_links(ledger, orders.filter(linked), accepted[linked])
        losing, unmet = losing & ~linked, unmet & ~linked
        alone = ~linked & ~orders["zone"].is_in(ledger.session["balancing_markets"]["market"].implode()).to_numpy()
    ledger.check("curve order accepted out of the money", losing, row)
    ledger.check(
        "curve order rejected in the money",
        unmet & (sign * (price - bid_at(accepted + slack)) > ledger.price_tolerance),
        row,
    )
    ledger.book(spans, sign, accepted, (start + bid_at(accepted)) / 2)

    taking = (rise == 0) & (start == np.where(sign > 0, low, high))
    tied = (rise == 0) & (np.abs(price - start) <= 1e-7) & (offered > 0) & alone & ~beside_a_cap
    return orders.with_columns(accepted=accepted, price_taking=taking & alone, alone=alone, tied=tied)


def _pun(ledger: Ledger, spans: tuple[Array, ...], accepted: Array, bid: Array) -> Array:
    """The PUN of each PUN order's hour. With nothing accepted there is none, and the dearest zone stands in for it."""
    first, zonal = spans[1], ledger.mean(ledger.price, *spans)
    volume, value = np.bincount(first, accepted, ledger.periods), np.bincount(first, accepted * zonal, ledger.periods)
    pun = np.full(ledger.periods, -np.inf)
    np.maximum.at(pun, first, zonal)
    np.divide(value, volume, out=pun, where=volume > 1e-6)
    if ledger.has("pun_prices", "price"):
        rows = ledger.result["pun_prices"].filter(pl.col("period").is_between(1, ledger.periods))
        hour = (rows["period"].to_numpy() - 1) // spans[2][0] * spans[2][0]
        wrong = (np.abs(rows["price"].to_numpy() - pun[hour]) > ledger.price_tolerance) & (
            volume[hour] > ledger.volume_tolerance
        )
        ledger.check_rows("PUN is not the weighted mean of the zonal prices", rows.filter(wrong), "period")
    # A trace of volume would give a PUN made of rounding noise.
    return np.where(
        ((volume > 1e-6) & (volume <= ledger.volume_tolerance))[first], np.maximum(bid, pun[first]), pun[first]
    )
