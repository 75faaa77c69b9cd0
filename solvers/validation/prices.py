"""Prices lie within their limits, and a zone has one for each of its own periods."""

import numpy as np
import polars as pl

from solvers.validation.ledger import Ledger


def check_prices(ledger: Ledger) -> None:
    rows, tolerance = ledger.result["prices"], ledger.price_tolerance
    price = ledger.price = ledger.unclipped = ledger.grid(rows, "price")
    low, high = (ledger.zones[name].to_numpy()[:, None] for name in ("min_price", "max_price"))
    ledger.check("price outside its limits", (price < low - tolerance) | (price > high + tolerance), ledger.place)
    if ledger.has("prices", "price_unclipped"):
        ledger.unclipped = ledger.grid(
            rows.with_columns(pl.col("price_unclipped").fill_null(pl.col("price"))), "price_unclipped"
        )
        differs = ~(np.abs(np.clip(ledger.unclipped, low, high) - np.clip(price, low, high)) <= tolerance)
        ledger.check("price is not its unclipped value held to the limits", differs, ledger.place)
    opening = np.arange(ledger.periods) // ledger.widths[:, None] * ledger.widths[:, None]
    varies = np.abs(price - np.take_along_axis(price, opening, axis=1)) > tolerance
    ledger.check("price varies within the zone's MTU", varies, ledger.place)
