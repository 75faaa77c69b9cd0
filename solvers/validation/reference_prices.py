"""At a reference price, the region's curve orders would in sum deliver what they do deliver at the zonal prices."""

import numpy as np
import polars as pl

from solvers.validation.ledger import Array, Ledger, signs


def check_reference_prices(ledger: Ledger) -> None:
    if "reference_prices" not in ledger.result.tables or ledger.session["curves"].is_empty():
        return
    orders = ledger.session["curves"].with_columns(ledger.result["curve_results"].sort("row")["accepted"])
    for name in ledger.zones["reference_region"].drop_nulls().unique().sort():
        rows = ledger.result["reference_prices"].filter(reference_region=name).sort("period")
        if rows["period"].to_list() != list(range(1, ledger.periods + 1)) or rows["price"].has_nulls():
            ledger.check("reference prices are incomplete", True, [f"region {name}"].__getitem__)
            continue
        own = orders.filter(pl.col("zone").is_in(ledger.zones.filter(reference_region=name)["zone"].implode()))
        if own.height:
            wrong = _out_of_reach(ledger, own, rows["price"].to_numpy(), ledger.zones.filter(reference_region=name))
            ledger.check_rows(
                "reference price does not clear its region", rows.filter(wrong), "reference_region", "period"
            )


def _out_of_reach(ledger: Ledger, orders: pl.DataFrame, prices: Array, zones: pl.DataFrame) -> Array:
    """By period: whether the delivered volume lies outside what the orders supply at about these prices."""
    spans, sign = ledger.spans(orders), signs(orders)
    start, offered, pun = (orders[name].to_numpy() for name in ("price", "quantity", "pun"))
    length = np.abs(orders["price_end"].fill_null(orders["price"]).to_numpy() - start)
    price = ledger.mean(np.tile(prices, (len(ledger.names), 1)), *spans)
    # Beside a price at its limit, a coarser order follows the price that was cut, which is not published.
    low, high, finest = zones.select(pl.min("min_price"), pl.max("max_price"), pl.min("mtu_minutes")).row(0)
    at_limit = np.tile((prices <= low) | (prices >= high), (len(ledger.names), 1))
    unknown = (ledger.mean(at_limit, *spans) > 0) & (spans[2] * ledger.minutes > finest)

    def net(megawatts: Array) -> Array:
        return ledger.spread(*spans, sign * megawatts).sum(axis=0)

    def supplied(shift: float) -> Array:
        share = np.clip(sign * (price + shift - start) / np.maximum(length, 1e-9), 0, 1)
        return net(offered * np.where(pun | unknown, sign * shift > 0, share))

    delivered, slack = net(orders["accepted"].to_numpy()), ledger.volume_tolerance
    return (delivered < supplied(-ledger.price_tolerance) - slack) | (
        delivered > supplied(ledger.price_tolerance) + slack
    )
