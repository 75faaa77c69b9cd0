"""NEMO trading hubs: their volumes, and the scheduled exchanges between them.

This is the only part of the auction that sees who sent an order, and it runs after the result is fixed.

The hubs of an area can all exchange with each other and with those of the areas next to it. Of the exchanges that
carry the areas' flows and balance every hub, take the least net financial exposure between clearing houses over the
day, then the least total flow, then the most even.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from market.session import Session
from solvers.auction.arrays import Floats, sum_by, terms, tidy, total
from solvers.auction.face import Face
from solvers.auction.model.grid import Grid
from solvers.auction.outputs.areas import AreaSchedule
from solvers.auction.simplex import SolverFailure

VOLUMES = ("sold", "bought", "unsold", "unbought")


def hub_volumes(
    session: Session, grid: Grid, tables: Mapping[str, pl.DataFrame]
) -> tuple[pl.DataFrame, dict[str, Floats]]:
    """The hubs, and each of `VOLUMES` as an array by hub and period."""
    orders = _orders(session, tables).with_columns(pl.col("hub").fill_null(pl.col("zone")))
    # Whole billionths of a MW add up to the same sum in any order.
    taken, offered = ((pl.col(name) * 1e9).round().cast(pl.Int128) for name in ("accepted", "quantity"))
    sums = orders.group_by("zone", "hub", "side", "period", "mtu_minutes").agg(taken.sum(), offered.sum())
    hubs = _hubs(session, sums.select("zone", "hub").unique())
    sums = sums.join(hubs.select("zone", "hub", "number"), on=["zone", "hub"])
    sums = (
        session.with_tables(sums=sums)
        .by_base_period("sums")
        .group_by("number", "side", "period")
        .agg(pl.sum("accepted", "quantity"))
    )
    volumes = {name: np.zeros((hubs.height, grid.periods)) for name in VOLUMES}
    for side, matched, unmatched in (("sell", "sold", "unsold"), ("buy", "bought", "unbought")):
        rows = sums.filter(side=side)
        place = rows["number"].to_numpy(), rows["period"].to_numpy() - 1
        volumes[matched][place] = rows["accepted"].cast(pl.Float64).to_numpy() / 1e9
        volumes[unmatched][place] = (rows["quantity"] - rows["accepted"]).cast(pl.Float64).to_numpy() / 1e9
    return hubs, volumes


def _orders(session: Session, tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Every order's offered and accepted MW. A rejected flexible order has no period, so it counts in none."""
    columns = ("zone", "hub", "side", "period", "mtu_minutes", "quantity", "accepted")
    curves = session["curves"].with_columns(tables["curve_results"]["accepted"])
    steps = session["complex_steps"].with_columns(tables["complex_step_results"]["accepted"])
    steps = steps.join(session["complex_orders"].select("order_id", "zone", "hub", "side"), on="order_id")
    blocks = session["blocks"].join(tables["block_results"].select("block_id", "ratio", chosen="period"), on="block_id")
    blocks = blocks.with_columns(period=pl.coalesce("period", "chosen"), accepted=pl.col("quantity") * pl.col("ratio"))
    return pl.concat([part.select(columns) for part in (curves, steps, blocks.drop_nulls("period"))])


def _hubs(session: Session, named: pl.DataFrame) -> pl.DataFrame:
    """The listed hubs, those that only orders name, and one for each area that would otherwise have none."""
    areas, listed = session.areas(), session["hubs"].drop("row")
    only_area = areas.unique("zone", keep="first").rename({"area": "only_area"})
    hubs = pl.concat([listed, named.join(listed, on=["zone", "hub"], how="anti")], how="diagonal").join(
        only_area, on="zone"
    )
    hubs = hubs.with_columns(area=pl.coalesce("area", "only_area")).drop("only_area")
    hubs = pl.concat([hubs, areas.join(hubs, on="area", how="anti").with_columns(hub="area")], how="diagonal")
    hubs = hubs.with_columns(nemo=pl.coalesce("nemo", "hub")).with_columns(
        clearing_house=pl.coalesce("clearing_house", "nemo")
    )
    return hubs.sort("zone", "hub").with_columns(number=pl.int_range(pl.len()))


def hub_exchanges(hubs: pl.DataFrame, positions: Floats, schedule: AreaSchedule, prices: pl.DataFrame) -> pl.DataFrame:
    periods = positions.shape[1]
    borders = schedule.exchanges.with_columns(border=pl.int_range(pl.len()))
    days = pl.DataFrame({"period": range(1, periods + 1)})
    within = hubs.select(from_area="area", to_area="area").unique().join(days, how="cross")
    senders, receivers = (hubs.select(pl.all().name.prefix(end)) for end in ("from_", "to_"))
    routes = pl.concat([borders, within], how="diagonal").join(senders, on="from_area").join(receivers, on="to_area")
    routes = routes.filter(pl.col("from_number") != pl.col("to_number")).sort("from_number", "to_number", "period")
    if hubs["area"].is_unique().all():
        return routes
    keep = pl.when(pl.col("flow") > 1e-9).then(pl.col("flow_received") / pl.col("flow")).otherwise(1.0)
    routes = routes.join(
        prices.select("period", "price", to_zone="zone"), on=["to_zone", "period"], maintain_order="left"
    )
    routes = routes.with_columns(keep=keep)
    flow = tidy(_least_exposure(hubs, routes, positions, schedule), 1e-7)
    return routes.with_columns(flow=flow, flow_received=pl.col("keep") * pl.Series(flow))


def _least_exposure(hubs: pl.DataFrame, routes: pl.DataFrame, positions: Floats, schedule: AreaSchedule) -> Floats:
    periods, face = positions.shape[1], Face()
    sender, receiver, period, keep = (
        routes[name].to_numpy() for name in ("from_number", "to_number", "period", "keep")
    )
    flow = face.add(np.zeros(routes.height), 0, routes["flow"].fill_null(np.inf).to_numpy())
    areas, area = np.unique(hubs["area"].to_numpy(), return_inverse=True)
    leaving = np.array([schedule.outside[name] for name in areas])
    own = leaving[area].ravel()
    outside = face.add(np.zeros(own.size), np.minimum(own, 0), np.maximum(own, 0))

    crossing = routes["border"].is_not_null().to_numpy()
    border, count = routes["border"].drop_nulls().to_numpy(), positions.size
    places = [sender * periods + period - 1, receiver * periods + period - 1]
    balances = total(
        terms(places, flow, [np.ones(len(keep)), -keep], count), terms(np.arange(count), outside, 1, count)
    )
    carried = terms(border, flow[crossing], 1, schedule.exchanges.height)
    shared = terms((area[:, None] * periods + np.arange(periods)).ravel(), outside, 1, leaving.size)
    for rows, wanted in (
        (carried, schedule.exchanges["flow"].to_numpy()),
        (shared, leaving.ravel()),
        (balances, positions.ravel()),
    ):
        if not face.require(rows, wanted, wanted):
            raise SolverFailure("the hubs' positions do not fit the areas' exchanges")

    # What one clearing house owes another over the day, in thousands.
    _, house = np.unique(hubs["clearing_house"].to_numpy(), return_inverse=True)
    payee, payer = house[sender], house[receiver]
    pairs, pair = np.unique(np.minimum(payee, payer) * len(house) + np.maximum(payee, payer), return_inverse=True)
    value = np.sign(payer - payee) * keep * routes["price"].to_numpy() / 1000
    owed, rows = sum_by(pair, value * face.values[flow], len(pairs)), np.arange(len(pairs))
    debts = np.array([face.add(np.maximum(sign * owed, 0), 0, np.inf) for sign in (1, -1)])
    face.allow(total(terms(pair, flow, value, len(pairs)), terms(rows, debts, [[-1], [1]], len(pairs))), 0, 0)
    face.minimise(debts.ravel(), 1)
    face.minimise(flow, 1)
    face.approach(flow, 1, 0)
    return face.values[flow]
