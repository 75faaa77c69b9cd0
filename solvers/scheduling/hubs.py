"""NEMO trading hubs, and the scheduled exchanges between them.

The hubs of an area can all exchange with each other and with those of the areas next to it. Of the exchanges that
carry the areas' flows and balance every hub, take the least net financial exposure between clearing houses over the
day, then the least total flow, then the least largest flow inside each area.
"""

import numpy as np
import polars as pl

from market.session import Session
from solvers.auction.numerics.arrays import Floats, Ints, sum_by, terms, tidy, total
from solvers.auction.numerics.optimal_face import OptimalFace
from solvers.scheduling.areas import AreaSchedule


def every_hub(session: Session, named: pl.DataFrame) -> pl.DataFrame:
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
    return hubs.sort("zone", "hub").with_columns(
        shipper=pl.coalesce("shipper", "clearing_house"), number=pl.int_range(pl.len())
    )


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


def _even_start(routes: pl.DataFrame, positions: Floats, area: Ints, outside: Floats) -> Floats:
    """Flows that fit: each border is split evenly, and within an area the long hubs serve the short ones pro rata."""
    sender, receiver, period, keep = (
        routes[name].to_numpy() for name in ("from_number", "to_number", "period", "keep")
    )
    flow = routes.select((pl.col("flow") / pl.len().over("border")).fill_null(0)).to_series().to_numpy()
    left = positions - outside
    np.add.at(left, (sender, period - 1), -flow)
    np.add.at(left, (receiver, period - 1), flow * keep)
    long, short = np.maximum(left, 0), np.maximum(-left, 0)
    in_area = np.zeros((area.max() + 1, positions.shape[1]))
    np.add.at(in_area, area, long)
    inside = (
        long[sender, period - 1] * short[receiver, period - 1] / np.maximum(in_area[area[sender], period - 1], 1e-9)
    )
    return np.where(routes["border"].is_null(), inside, flow)


def _least_exposure(hubs: pl.DataFrame, routes: pl.DataFrame, positions: Floats, schedule: AreaSchedule) -> Floats:
    periods, count, optimal_face = positions.shape[1], positions.size, OptimalFace(mostly_determined=False)
    sender, receiver, period, keep = (
        routes[name].to_numpy() for name in ("from_number", "to_number", "period", "keep")
    )
    areas, area = np.unique(hubs["area"].to_numpy(), return_inverse=True)
    leaving = np.array([schedule.outside[name] for name in areas])[area]
    even = leaving / np.bincount(area)[area, None]
    flow = optimal_face.add(_even_start(routes, positions, area, even), 0, routes["flow"].fill_null(np.inf).to_numpy())
    outside = optimal_face.add(even.ravel(), np.minimum(leaving, 0).ravel(), np.maximum(leaving, 0).ravel())

    crossing, border = routes["border"].is_not_null().to_numpy(), routes["border"].drop_nulls().to_numpy()
    optimal_face.allow(terms(border, flow[crossing], 1, schedule.exchanges.height), 0, 0)
    optimal_face.allow(
        terms((area[:, None] * periods + np.arange(periods)).ravel(), outside, 1, len(areas) * periods), 0, 0
    )
    places = [sender * periods + period - 1, receiver * periods + period - 1]
    optimal_face.allow(
        total(terms(places, flow, [np.ones(len(keep)), -keep], count), terms(np.arange(count), outside, 1, count)), 0, 0
    )

    # What one clearing house owes another over the day, in thousands.
    _, house = np.unique(hubs["clearing_house"].to_numpy(), return_inverse=True)
    payee, payer = house[sender], house[receiver]
    pairs, pair = np.unique(np.minimum(payee, payer) * len(house) + np.maximum(payee, payer), return_inverse=True)
    value = np.sign(payer - payee) * keep * routes["price"].to_numpy() / 1000
    owed, rows = sum_by(pair, value * optimal_face.values[flow], len(pairs)), np.arange(len(pairs))
    debts = np.array([optimal_face.add(np.maximum(sign * owed, 0), 0, np.inf) for sign in (1, -1)])
    optimal_face.allow(total(terms(pair, flow, value, len(pairs)), terms(rows, debts, [[-1], [1]], len(pairs))), 0, 0)
    optimal_face.minimise(debts.ravel(), 1)
    optimal_face.minimise(flow, 1)
    _even_out(optimal_face, flow[~crossing], (area[sender] * periods + period)[~crossing])
    return optimal_face.values[flow]


def _even_out(optimal_face: OptimalFace, flow: Ints, place: Ints) -> None:
    """`place` is each flow's area and period. Where no flow can change, there is nothing to do."""
    counted = np.isin(place, place[optimal_face.free[flow]]) & (
        optimal_face.free[flow] | (optimal_face.values[flow] > 0)
    )
    if not counted.any():
        return
    flow, place, rows = flow[counted], np.unique(place[counted], return_inverse=True)[1], np.arange(counted.sum())
    now, highest = optimal_face.values[flow], np.zeros(place.max() + 1)
    np.maximum.at(highest, place, now)
    largest = optimal_face.add(highest, 0, np.inf)
    optimal_face.allow(terms(rows, [flow, largest[place]], [[1], [-1]], len(rows)), -np.inf, highest[place] - now)
    optimal_face.minimise(largest, 1)
