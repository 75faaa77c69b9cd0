"""Share out new capacity among the crossed books that compete for it, for the most surplus.

Within one base period and the lines' own capacities, trading the widest pair first is already optimal. Across
contracts it is not: a quarter-hour with a wide spread could take what a whole hour would use better. So one program
over all the crossed books sets a quota for each, and the pairs then trade within those quotas.
"""

import numpy as np
from scipy import sparse

from solvers.auction.numerics.simplex import Simplex
from solvers.continuous.constraints import Limits
from solvers.continuous.kernel.layout import BUY, SELL, UNIT, Array, Market
from solvers.continuous.network import Network
from solvers.continuous.transfers import UNLIMITED_MW

MOST_NODES = 2000


def quotas(market: Market, network: Network, limits: Limits) -> tuple[Array, Array] | None:
    """The contracts that compete, with the amount for each of their books; None if there is nothing to weigh."""
    contracts, best = market.contracts, market.books.best
    covers = _covering(contracts, network.periods)
    contested = covers[:, contracts["gain"] >= 0].any(axis=1)
    crossed = best[:, SELL].min(axis=1) + best[:, BUY].min(axis=1) <= 0
    rivals = np.flatnonzero(crossed & covers[contested].any(axis=0))
    if not len(rivals) or (
        contracts["width"][rivals].max() == 1 and not len(limits.rows) and not contracts["size"][rivals].any()
    ):
        return None
    orders = market.books.orders[np.concatenate([_crossing(market, contract) for contract in rivals.tolist()])]
    fills = _best_fills(orders, contracts, network, limits)
    if fills is None:
        return None
    planned, lot = np.zeros((len(rivals), *best.shape[1:])), market.counters["lot"][0]
    np.add.at(planned, (np.searchsorted(rivals, orders["contract"]), orders["side"], orders["zone"]), fills * UNIT)
    return rivals, np.floor(planned / lot + 1e-4).astype(np.int64) * lot


def _covering(contracts: Array, periods: int) -> Array:
    period = np.arange(periods)[:, None]
    return (period >= contracts["first"]) & (period < contracts["first"] + contracts["width"])


def _crossing(market: Market, contract: int) -> Array:
    """The resting orders that cross some order of the other side, in an order that does not depend on the heaps."""
    books, shelves = market.books, market.books.shelves[contract]
    resting = books.heap[shelves["start"].min() : (shelves["start"] + shelves["size"]).max()]
    sizes, starts = shelves["size"].ravel(), shelves["start"].ravel() - shelves["start"].min()
    resting = np.sort(resting[np.repeat(starts - sizes.cumsum() + sizes, sizes) + np.arange(sizes.sum())])
    orders = books.orders[resting]
    return resting[orders["key"] + books.best[contract].min(axis=1)[1 - orders["side"]] <= 0]


def _best_fills(orders: Array, contracts: Array, network: Network, limits: Limits) -> Array | None:
    """Columns are the orders, then each line in each period, forward and backward. Losses count as a cost only."""
    grid, zones, own = network.grid, network.zones.height, contracts[orders["contract"]]
    arcs, sign = grid.arcs, np.where(orders["side"] == SELL, 1.0, -1.0)
    when, order = np.nonzero(_covering(own, network.periods))
    period, arc, way = (axis.ravel() for axis in np.meshgrid(np.unique(when), np.arange(len(arcs)), [1, -1]))
    flow, columns = len(orders) + np.arange(len(arc)), len(orders) + len(arc)
    size = np.where(orders["step"] > 0, orders["shown"], orders["remaining"]) / UNIT
    scale = np.where(own["size"] > 0, size, 1)

    def matrix(height: int, values: Array, rows: Array, places: Array) -> sparse.csr_array:
        return sparse.csr_array((values.astype(float), (rows, places)), (height, columns))

    cells, nodes, injected = network.periods * network.cells, network.periods * zones, (sign * scale)[order]
    changes = matrix(cells, way, period * network.cells + arc, flow)
    changes += matrix(cells, injected, when * network.cells + len(arcs) + orders["zone"][order], order)
    balance = matrix(nodes, injected, when * zones + orders["zone"][order], order)
    balance += matrix(nodes, -way, period * zones + arcs["start"][arc], flow)
    balance += matrix(nodes, way, period * zones + arcs["end"][arc], flow)
    each_contract = matrix(len(contracts), sign * scale, orders["contract"], np.arange(len(orders)))
    fall, rise = limits.headroom(limits.values())
    even = np.zeros(nodes + len(contracts))

    level = grid.level[period, arc]
    headroom = np.where(way > 0, grid.high[period, arc] - level, level - grid.low[period, arc]) / UNIT
    toll = network.tariff[period, arc] + network.loss[period, arc, (way < 0) * 1] * np.abs(orders["key"]).mean() / UNIT
    program = Simplex(
        sparse.vstack([limits.matrix @ changes, balance, each_contract]),
        np.append(orders["key"] / UNIT * own["width"] * scale, toll * (way * level >= 0)),
        np.zeros(columns),
        np.append(size / scale, np.clip(headroom, 0, UNLIMITED_MW)),
        np.append(fall, even),
        np.append(rise, even),
    )
    program.highs.setOptionValue("presolve", "on")
    if len(blocks := np.flatnonzero(own["size"]).astype(np.int32)):
        program.highs.changeColsIntegrality(len(blocks), blocks, np.ones(len(blocks), np.uint8))
        for option, value in (("solver", "choose"), ("mip_max_nodes", MOST_NODES), ("mip_rel_gap", 0.0)):
            program.highs.setOptionValue(option, value)
    program.highs.run()
    solution = program.highs.getSolution()
    return np.array(solution.col_value[: len(orders)]) * scale if solution.value_valid else None
