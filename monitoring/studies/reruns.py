"""The indicators that take real re-runs: the gain of T more minutes, and repeatability (Annex 3 Articles 7(2), 8)."""

from datetime import date

import polars as pl

from market.session import AUCTIONS, Session
from market.settings import Settings
from market.tables.results import Result
from operation.solving import solve_again
from solvers.auction.clearing import clear
from solvers.auction.search.limits import Limits
from sql.indicators.daily import put_reruns
from sql.store import Outcome, Store


def rerun_day(store: Store, day: date) -> dict[str, dict[str, float]]:
    """For each auction of the day that is published. The figures are stored with that result."""
    found = {}
    for made in filter(None, (store.published(day, name, "result") for name in AUCTIONS)):
        source, settings = store.provenance(made)
        found[made.session] = rerun(store.load_session(source), settings, store.load_result(made))
        put_reruns(store, made, found[made.session])
    return found


def rerun(session: Session, settings: Settings, first: Result) -> dict[str, float]:
    timings = first.summary.timings_s
    longer = clear(
        session, Limits(time_s=timings["total"] + 60 * settings.extension_min), settings, None, timings["reading"]
    )
    before, again = (_outcome(session, each) for each in (first, solve_again(session, settings, first)))
    prices, quantities = (
        float((old - new).abs().to_numpy().max(initial=0)) for old, new in zip(before, again, strict=True)
    )
    gain = longer.summary.surplus - first.summary.surplus
    return {"extended_surplus_gain": gain, "price_repeatability": prices, "quantity_repeatability": quantities}


def _outcome(session: Session, result: Outcome) -> tuple[pl.Series, pl.Series]:
    blocks = session["blocks"].join(
        result["block_results"].select("block_id", "ratio"), on="block_id", maintain_order="left"
    )
    accepted = [
        result["curve_results"]["accepted"],
        result["complex_step_results"]["accepted"],
        blocks["quantity"] * blocks["ratio"],
    ]
    return result["prices"]["price"], pl.concat(accepted)
