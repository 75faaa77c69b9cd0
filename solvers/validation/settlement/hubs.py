"""The last rule for the exchanges between hubs: the largest flow inside each area is as small as it can be."""

import numpy as np
import polars as pl
from scipy import sparse

from solvers.validation.choices import Choices
from solvers.validation.ledger import Array, Ledger


def check_hub_flows(ledger: Ledger) -> None:
    """Could the hubs of an area serve each other more evenly, with every total and every debt as it is?"""
    if not all(name in ledger.result.tables for name in ("hub_positions", "hub_exchanges")):
        return
    routes = _routes(ledger)
    if routes.is_empty():
        return

    def number(*keys: pl.Expr | str) -> Array:
        return routes.select(pl.struct(keys).rank("dense") - 1).to_series().to_numpy().astype(int)

    choices, place, rows = Choices(ledger), number("area", "period"), np.arange(routes.height)
    flow = choices.add(routes["flow"].to_numpy(), 0, np.inf)
    highest = np.zeros(place.max() + 1)
    np.maximum.at(highest, place, routes["flow"].to_numpy())
    largest = choices.add(highest, 0, np.inf, -1)
    choices.limit("", choices.matrix(len(rows), (rows, flow, 1), (rows, largest[place], -1)), -np.inf, 0, str)
    payee, payer = pl.col("house"), pl.col("house_to")
    owed = routes.select(pl.col("price") / 100 * ((payee < payer).cast(int) - (payee > payer).cast(int))).to_series()
    moves = choices.moves()
    for group, weight in (
        (number("area", "period", "hub"), 1.0),
        (number("area", "period", "hub_to"), 1.0),
        (number(pl.min_horizontal(payee, payer), pl.max_horizontal(payer, payee)), owed.to_numpy()),
    ):
        weights = np.broadcast_to(weight, len(flow))
        moves = moves.keeping(sparse.csr_array((weights, (group, flow)), (group.max() + 1, len(choices.values))))
    change = moves.best(choices.gain, np.where(choices.gain, 0, 1e-4))
    uneven = routes.filter(change[largest[place]] < -1e-3).unique(["area", "period"], maintain_order=True)
    ledger.check_rows("the flows between the hubs of an area are not evened out", uneven, "area", "period")


def _routes(ledger: Ledger) -> pl.DataFrame:
    """From each hub that sends inside its area to each that receives there, if there are several of both."""
    listed = ledger.session["hubs"].select("zone", "hub", house=pl.coalesce("clearing_house", "nemo"))
    hubs = (
        ledger.result["hub_positions"]
        .select("zone", "hub", "area")
        .unique()
        .join(listed, on=["zone", "hub"], how="left")
    )
    hubs = hubs.with_columns(pl.coalesce("house", "hub"))
    flows = ledger.result["hub_exchanges"].filter(pl.col("from_zone") == pl.col("to_zone"), pl.col("flow") > 0)
    flows = flows.select("period", "flow", zone="from_zone", hub="from_hub", hub_to="to_hub")
    flows = flows.join(hubs, on=["zone", "hub"]).join(
        hubs.rename({"hub": "hub_to", "house": "house_to"}), on=["zone", "area", "hub_to"]
    )
    place = ["zone", "area", "period"]
    flows = flows.filter(pl.all_horizontal(pl.col("hub", "hub_to").n_unique().over(place) > 1))
    senders, receivers = (flows.select(*place, f"hub{end}", f"house{end}").unique() for end in ("", "_to"))
    return (
        senders.join(receivers, on=place)
        .filter(pl.col("hub") != pl.col("hub_to"))
        .join(flows.select(*place, "hub", "hub_to", "flow"), on=[*place, "hub", "hub_to"], how="left")
        .join(ledger.result["prices"].select("zone", "period", "price"), on=["zone", "period"])
        .with_columns(pl.col("flow").fill_null(0))
        .sort(*place, "hub", "hub_to")
    )
