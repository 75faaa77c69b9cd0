"""How far a price moves with more or less demand in its zone, from clearing the auction again."""

import polars as pl

from market.session import Session
from market.settings import Settings
from market.tables.inputs import CURVES
from market.tables.results import Result
from solvers.auction.clearing import clear
from solvers.auction.search.limits import Limits
from solvers.outcomes import NoResult

STEPS_MW = (100, 500, 1000)


def price_moves(
    session: Session, result: Result, zone: str, period: int, settings: Settings, seconds: float
) -> list[str]:
    """In words. Each search is stopped after so many `seconds`, if it has a result by then."""
    before, lines = _price(result, zone, period), []
    for side, words in (("buy", "more"), ("sell", "less")):
        for megawatts in STEPS_MW:
            try:
                again = clear(
                    _with_order(session, zone, period, side, megawatts), Limits.by_default(settings, seconds), settings
                )
            except NoResult as error:
                lines.append(f"  {megawatts:,} MW {words}: no result. {error}")
                continue
            price, taken, summary = _price(again, zone, period), again["curve_results"]["accepted"][-1], again.summary
            notes = [f"only {taken:,.1f} MW of it can be matched"] if taken < megawatts - 0.01 else []
            if summary.status != "optimal":
                notes.append(
                    f"approximate: up to {summary.upper_bound - summary.surplus:,.0f} EUR short of the optimum"
                )
            said = f"  {megawatts:,} MW {words}: {round(price - before, 2) + 0.0:+,.2f}, to {price:,.2f} EUR/MWh"
            lines.append(said + (f" ({'; '.join(notes)})" if notes else ""))
    unproved = ["  The result itself is not proved optimal, so a move is approximate."] * (
        result.summary.status != "optimal"
    )
    return [f"Cleared again with more or less demand at any price in {zone}, the price moves by:", *lines, *unproved]


def _price(result: Result, zone: str, period: int) -> float:
    return result["prices"].filter(zone=zone, period=period)["price"].item()


def _with_order(session: Session, zone: str, period: int, side: str, megawatts: float) -> Session:
    """A last order at the zone's price limit, for the zone's own MTU around the period."""
    own, curves = session["zones"].filter(zone=zone).row(0, named=True), session["curves"]
    order = {column.name: column.default for column in CURVES.columns} | {"row": curves.height + 1}
    order |= {
        "zone": zone,
        "side": side,
        "quantity": megawatts,
        "price": own["max_price" if side == "buy" else "min_price"],
    }
    order |= {
        "mtu_minutes": own["mtu_minutes"],
        "period": (period - 1) * session.header.mtu_minutes // own["mtu_minutes"] + 1,
    }
    order["hub"] = session["hubs"].filter(zone=zone)["hub"].min()
    return session.with_tables(curves=pl.concat([curves, pl.DataFrame([order], curves.schema)]))
