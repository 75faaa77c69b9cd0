"""The surplus of each zone: consumers, producers, congestion income, and trade with the outside."""

import numpy as np
import polars as pl

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Floats, Ints, sum_by
from solvers.auction.outputs.network import LineFlow
from solvers.auction.outputs.reserves import Outcome
from solvers.auction.settlement.solution import Solution


def zone_surplus(model: Model, solution: Solution, lines: list[LineFlow]) -> pl.DataFrame:
    grid, values = model.grid, solution.volumes.values
    prices, congestion = solution.prices.published[grid.node], np.zeros(len(grid.names))
    for line in lines:
        congestion[list(line.ends)] += line.income(prices, grid.hours).sum() / 2
    for region in model.regions:
        if region.apart:  # its zones share what its lines do not earn
            meshed = set(region.lines["line"])
            earned = sum(line.income(prices, grid.hours).sum() for line in lines if line.name in meshed)
            whole = -(prices[region.zones] * values[region.position]).sum() * grid.hours
            congestion[region.zones] += (whole - earned) / len(region.zones)
    consumers, producers = _order_surplus(model, solution).T * grid.hours
    if model.reserves:
        consumers[model.reserves.zone], congestion[model.reserves.zone] = Outcome(
            model, model.reserves, solution
        ).surplus()
    outside = -(prices * model.fixed_exports).sum(axis=1) * grid.hours
    columns = {
        "consumer_surplus": consumers,
        "producer_surplus": producers,
        "congestion_income": congestion,
        "outside_trade": outside,
    }
    return pl.DataFrame({"zone": grid.names, **columns, "surplus": consumers + producers + congestion + outside})


def _order_surplus(model: Model, solution: Solution) -> Floats:
    """By zone: the buyers' and the sellers' gain."""
    grid, program, books, lots, volumes = model.grid, model.program, model.books, model.lots, solution.volumes
    prices, gains = solution.prices.published, np.zeros(2 * len(grid.names))

    def add(zone: Ints, sells: np.ndarray, gain: Floats) -> None:
        gains[:] += sum_by(2 * zone + sells, gain, len(gains))

    orders, accepted = books.orders, volumes.accepted
    rise = (orders.high - orders.low) * accepted / np.maximum(orders.quantity, 1e-300) / 2
    seen = books.prices(prices)[orders.owner]
    margin = np.where(orders.sells, seen - orders.low, orders.high - seen) - rise
    add(books.zone[orders.owner], orders.sells, accepted * margin * books.width[orders.owner])

    gain = volumes.values * (program.injection @ prices - program.cost)
    add(lots.zone, lots.sells, gain[lots.column])
    complex_orders = model.complex_orders
    zone, sells = complex_orders.levels["z"].to_numpy(), complex_orders.levels["sign"].to_numpy() > 0
    add(zone, sells, gain[complex_orders.column])
    add(zone[complex_orders.stop_level], sells[complex_orders.stop_level], gain[complex_orders.stop_column])
    heads = complex_orders.heads.select(zone=grid.index(), sells=pl.col("side") == "sell")
    add(heads["zone"].to_numpy(), heads["sells"].to_numpy(), gain[program.decisions.column[complex_orders.decision]])

    names = ("z", "first", "width", "megawatts", "price", "unit")
    zone, first, width, megawatts, limit, unit = (model.blocks.profile[name].to_numpy() for name in names)
    span, node = grid.covered(zone, first, width)
    value = sum_by(span, prices[node] * grid.node_width[node], len(zone))
    add(zone, megawatts > 0, volumes.values[model.blocks.column[unit]] * megawatts * (value - limit * width))
    return gains.reshape(-1, 2)
