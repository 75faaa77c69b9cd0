"""What became of each order, and the zones' prices and volumes."""

import numpy as np
import polars as pl

from market.session import Session
from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags, Floats, Ints, sum_by, tidy
from solvers.auction.settlement.solution import Solution
from solvers.frames import by_period, finished, rounded

IN_THE_MONEY = 1e-5  # EUR/MWh


def order_tables(session: Session, model: Model, solution: Solution) -> dict[str, pl.DataFrame]:
    grid, prices = model.grid, solution.prices
    table = by_period(
        "zone", grid.names, grid.periods, price=prices.published[grid.node], price_unclipped=prices.unclipped[grid.node]
    )
    return finished(
        prices=rounded(table, "price", grid.zones, "price_tick"),
        net_positions=rounded(_positions(model, solution), "net_position", grid.zones, "volume_tick"),
        curve_results=_curve_results(session["curves"].height, model, solution),
        block_results=_block_results(model, solution),
        complex_results=_complex_results(model, solution),
        complex_step_results=_step_results(model, solution),
        pun_prices=_pun_prices(model, solution),
    )


def lot_orders_accepted(model: Model, solution: Solution) -> Floats:
    lots = model.lots
    return lots.orders.quantity * (solution.volumes.values[lots.column] / lots.quantity)[lots.orders.owner]


def _curve_results(count: int, model: Model, solution: Solution) -> pl.DataFrame:
    accepted = np.zeros(count)
    accepted[model.books.orders.row] = solution.volumes.accepted
    accepted[model.lots.orders.row] = lot_orders_accepted(model, solution)
    return pl.DataFrame({"row": np.arange(1, count + 1), "accepted": tidy(accepted, 1e-7)})


def _positions(model: Model, solution: Solution) -> pl.DataFrame:
    grid, program, books, lots, volumes = model.grid, model.program, model.books, model.lots, solution.volumes
    ordered, unserved = np.where(program.energy != 0, volumes.values, 0), np.zeros(len(volumes.values))
    ordered[model.blocks.column] = 0  # a loop's column nets its two sides, so blocks are counted by their rows
    zone, first, width, megawatts, unit = (
        model.blocks.profile[c].to_numpy() for c in ("z", "first", "width", "megawatts", "unit")
    )
    row, node = grid.covered(zone, first, width)
    of_blocks = (megawatts * volumes.values[model.blocks.column[unit]])[row] * grid.node_width[node]
    unserved[lots.column] = (lots.quantity - volumes.values[lots.column]) * lots.price_taking

    def in_nodes(values: Floats, selling: bool) -> Floats:
        return (program.injection * (1 if selling else -1)).maximum(0).T @ values

    def traded(selling: bool) -> Floats:
        by_book = sum_by(books.orders.owner, volumes.accepted * (books.orders.sells == selling), len(books))
        by_block = sum_by(node, np.maximum(of_blocks if selling else -of_blocks, 0), grid.nodes)
        return in_nodes(ordered, selling) + by_block + books.injection.T @ by_book

    sold, bought = traded(True), traded(False)
    columns = {"net_position": sold - bought, "sold": sold, "bought": bought}
    columns |= {"curtailed_demand": in_nodes(unserved, False), "curtailed_supply": in_nodes(unserved, True)}
    by_zone = {name: tidy(energy / grid.node_width, 1e-7)[grid.node] for name, energy in columns.items()}
    return by_period("zone", grid.names, grid.periods, **by_zone)


def _status(accepted: Flags, margin: Floats) -> np.ndarray:
    return np.where(accepted, "accepted", np.where(margin > IN_THE_MONEY, "paradoxically_rejected", "rejected"))


def _block_results(model: Model, solution: Solution) -> pl.DataFrame:
    """A flexible order is shown in its chosen period or, if it is rejected, judged in its best."""
    blocks, program = model.blocks, model.program
    profit = (program.injection @ solution.prices.published - program.cost)[blocks.column]
    margin = profit / np.maximum(np.abs(program.energy[blocks.column]), 1e-9)
    ratio = tidy(solution.volumes.values[blocks.column], 1e-9)
    pairs: tuple[Ints, Ints] = blocks.membership.nonzero()
    block, unit = pairs
    order = np.lexsort((-margin[unit], -ratio[unit], block))
    shown = unit[order][np.searchsorted(block[order], np.arange(blocks.heads.height))]
    rows = blocks.profile.filter(pl.col("unit") == pl.lit(pl.Series(shown)).gather("block"))
    energy = (
        sum_by(rows["block"].to_numpy(), (rows["quantity"] * rows["width"]).to_numpy(), len(shown)) * model.grid.hours
    )
    accepted, first = ratio[shown] > 0, rows.unique("block", keep="first", maintain_order=True)
    return first.select(
        "block_id",
        ratio=ratio[shown],
        status=pl.Series(_status(accepted, margin[shown]), dtype=pl.String),
        period=pl.when("flexible", pl.Series(accepted)).then("period"),
        delta_price=margin[shown],
        volume=np.where(accepted, ratio[shown], 1) * energy,
    )


def _complex_results(model: Model, solution: Solution) -> pl.DataFrame:
    program, orders, prices = model.program, model.complex_orders, solution.prices.published
    actual, wanted = solution.volumes.values.copy(), program.wanted(prices)
    actual[program.decisions.column[orders.decision]] = 1
    active = (solution.on & (program.energies(actual) > 1e-7))[orders.decision]
    profit = np.where(active, *(program.profits(values, prices)[orders.decision] for values in (actual, wanted)))
    energy = np.where(active, *(program.energies(values)[orders.decision] for values in (actual, wanted)))
    margin = np.divide(profit, energy, out=np.full(len(energy), np.nan), where=energy > 1e-7)
    columns = {
        "status": pl.Series(_status(active, margin), dtype=pl.String),
        "delta_price": pl.Series(margin, nan_to_null=True),
    }
    return orders.heads.select("order_id", **columns, volume=energy * model.grid.hours)


def _step_results(model: Model, solution: Solution) -> pl.DataFrame:
    orders = model.complex_orders
    offered = orders.levels["quantity"].to_numpy()
    share = np.divide(orders.accepted(solution.volumes.values), offered, out=np.zeros(len(offered)), where=offered > 0)
    accepted = orders.steps["quantity"].to_numpy() * share[orders.steps["level"].to_numpy()]
    return orders.steps.select("row", accepted=tidy(accepted, 1e-7))


def _pun_prices(model: Model, solution: Solution) -> pl.DataFrame:
    lots, periods = model.lots, model.grid.periods
    columns, first, width = lots.column[lots.pun], lots.first[lots.pun], 60 // model.grid.minutes
    accepted = solution.volumes.values[columns]
    price = model.program.exposure[columns] @ solution.prices.published / width
    volume, value = (
        np.repeat(sum_by(first // width, amount, periods // width), width) for amount in (accepted, accepted * price)
    )
    taken = np.flatnonzero(volume > 1e-6)
    return pl.DataFrame({"period": taken + 1, "price": tidy(value[taken] / volume[taken], 2e-6)})
