"""Whether a day is plausible beside the days before it."""

from collections.abc import Mapping, Sequence

import polars as pl

from expectations.suites import Finding, Range, run_suite
from market.session import CONTINUOUS, Session
from market.settings import Settings

Profile = dict[str, float]
PRICE = "mean price"


def profile(session: Session, result: Mapping[str, pl.DataFrame]) -> Profile:
    """A few figures of a day, which do not depend on its length or resolution."""
    hubs, periods = result["hub_positions"], session.header.periods
    offered = hubs.group_by("zone").agg(
        supply=(pl.sum("sold") + pl.sum("unsold")) / periods, demand=(pl.sum("bought") + pl.sum("unbought")) / periods
    )
    if session.header.session == CONTINUOUS:
        figures = {f"{side} in all zones": offered[side].sum() for side in ("supply", "demand")}
    else:
        figures = {
            f"{side} in zone {zone}": mw
            for side in ("supply", "demand")
            for zone, mw in offered.select("zone", side).rows()
        }
        figures |= {
            f"{PRICE} in zone {zone}": price
            for zone, price in result["prices"].group_by("zone").agg(pl.mean("price")).rows()
        }
    capacities = session.by_base_period("capacities")
    figures["capacity of all lines"] = (capacities["forward"] + capacities["backward"]).sum() / periods
    return {name: round(float(value), 2) for name, value in figures.items()}


def expect_like_history(today: Profile, earlier: Sequence[Profile], settings: Settings) -> list[Finding]:
    """Nothing is expected of a figure that too few earlier days have."""
    rows = []
    for name, value in sorted(today.items()):
        if len(seen := [day[name] for day in earlier if name in day]) >= settings.history_least_days:
            low, high, is_price = min(seen), max(seen), name.startswith(PRICE)
            place = f"{name} ({value:,.0f}, after {low:,.0f} to {high:,.0f})"
            factor = 1.0 if is_price else max((value + 1) / (max(high, 0) + 1), (low + 1) / (max(value, 0) + 1))
            rows.append((place, factor, max(value - high, low - value) * is_price))
    if not rows:
        return []
    factor, margin = settings.history_factor, settings.history_price_margin
    ranges = (
        Range("factor", None, factor, f"volumes are within a factor of {factor:g} of the recent days'"),
        Range("margin", None, margin, f"mean prices are within {margin:g} EUR/MWh of the recent days'"),
    )
    return run_suite("history", pl.DataFrame(rows, ["place", "factor", "margin"], orient="row"), ranges)
