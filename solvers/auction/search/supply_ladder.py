"""How much an area must supply if its prices lie above a given one, and can supply if they lie below it.

An area is a few nodes that plain lines join. If exactly its nodes have prices above some level, every such line runs
into it at full capacity, and each of its orders does what that price asks. If that is more than the area takes, its
prices cannot be so high. Whatever does not simply follow one node's price counts with its extremes.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags, Floats, Ints, Matrix, sum_by

MOST_JOINED = 4  # nodes, since every subset of them is an area
LEVELS, MOST_CELLS = 48, 2_000_000


@dataclass(frozen=True)
class Supply:
    """By area and level: the `excess` with every complex order inactive, and what each one `adds` (the first axis)."""

    excess: Floats
    adds: Floats


class Areas:
    """The areas around the minimum income orders. Their `members` count in `nodes`.

    First comes each node alone, whatever its lines do. `holding` says which of the others a node lies in.
    """

    def __init__(self, model: Model) -> None:
        self._model, program, orders = model, model.program, model.complex_orders
        steps = orders.column[orders.has_minimum_income[orders.levels["order"].to_numpy()]]
        self._plain = np.diff(program.transposed.indptr) == np.diff(program.injection.indptr)
        links = np.flatnonzero(
            self._plain
            & (np.diff(program.injection.indptr) == 2)
            & (program.injection.sum(axis=1) == 0)
            & (program.cost == 0)
            & ~np.isin(np.arange(len(program.cost)), np.append(program.switches.column, program.decisions.column))
            & (program.energy == 0)
        )
        self.nodes, self.cluster, links = _clusters(program.exposure, links, program.exposure[steps].sum(axis=0) > 0)
        joined = [np.flatnonzero(self.cluster == cluster) for cluster in range(self.cluster.max() + 1)]
        sets: list[tuple[int, ...]] = [(node,) for node in range(len(self.nodes))]
        sets += [
            part for nodes in joined for size in range(len(nodes)) for part in combinations(nodes.tolist(), size + 1)
        ]
        places = np.repeat(np.arange(len(sets)), [len(part) for part in sets]), np.concatenate(sets)
        self.members = sparse.csr_array((np.ones(len(places[0])), places))
        self.holding = self.members[len(self.nodes) :].T.tocsr()

        crossing = self.members @ program.injection[links][:, self.nodes].T
        into, out_of, low, high = crossing.maximum(0), crossing.minimum(0), program.lower[links], program.upper[links]
        least, most = into @ low + out_of @ high, into @ high + out_of @ low
        alone = np.arange(len(sets)) < len(self.nodes)
        self._imports = {True: np.where(alone, least, most), False: np.where(alone, most, least)}
        self._list_columns(links)

    def _list_columns(self, links: Ints) -> None:
        """Each column's part in each node: its least and most, and the price at which it goes from one to the other."""
        program, orders, lots = self._model.program, self._model.complex_orders, self._model.lots
        entries = program.injection[:, self.nodes].tocoo()
        kept = ~np.isin(entries.row, links)
        column, self._node, size = entries.row[kept], entries.col[kept], entries.data[kept]
        on = np.zeros(len(program.decisions), bool)
        on[orders.decision] = True
        ends = size * program.bounds(on, on & False)[0][column], size * program.upper[column]
        self._least, self._most = np.minimum(*ends), np.maximum(*ends)
        follows = np.zeros(len(program.cost), bool)
        follows[np.concatenate([orders.column, orders.stop_column, lots.column[~lots.pun]])] = True
        follows &= self._plain & (np.diff(program.injection.indptr) == 1)
        self._price = np.where(follows[column], program.cost[column] / size, np.nan)
        order, of_level = np.full(len(program.cost), -1), orders.levels["order"].to_numpy()
        order[orders.column], order[orders.stop_column] = of_level, of_level[orders.stop_level]
        self._order, self._stops = order[column], np.isin(column, orders.stop_column)

    def levels(self, low: Floats, high: Floats) -> Floats:
        """By node: prices from `low` to `high` at which something changes. The nodes of a cluster have the same."""
        curves, (book, node) = self._model.books.curves, self._own_books()
        count = np.clip(MOST_CELLS // (self.members.shape[0] * self._model.complex_orders.heads.height), 8, LEVELS)
        levels = []
        for cluster in range(self.cluster.max() + 1):
            own = self.cluster == cluster
            ends = low[own].min(), high[own].max()
            corners = [curves.price[curves.start[each] : curves.start[each + 1]] for each in book[own[node]]]
            prices = np.concatenate([ends, *corners, self._price[own[self._node]]])
            prices = np.unique(prices[(prices >= ends[0]) & (prices <= ends[1])])
            levels.append(prices[np.linspace(0, len(prices) - 1, count).round().astype(int)])
        return np.array(levels)[self.cluster]

    def _own_books(self) -> tuple[Ints, Ints]:
        """The books that see the price of one of the nodes alone, and that node."""
        injection = self._model.books.injection
        entries = injection[:, self.nodes].tocoo()
        own = np.diff(injection.indptr)[entries.row] == 1
        return entries.row[own], entries.col[own]

    def supply(self, levels: Floats, above: bool) -> Supply:
        """The least at prices `above` each level, or else the most at prices below it."""
        model, (book, node) = self._model, self._own_books()
        books, inactive = model.books, self._summed(levels, above, above, (self._order < 0) | self._stops)
        excess = inactive.sum(axis=2) - model.program.row_lower[self.nodes, None]
        asked = np.repeat(book, levels.shape[1]), levels[node].ravel()
        excess[node] += books.curves.quantity_at(*asked, above).reshape(levels[node].shape) * books.width[book, None]
        if not above:
            coarse = np.where(np.isin(books.all, book), 0, books.curves.total)
            excess += (books.injection.T @ coarse)[self.nodes, None]
        adds = self.active(levels, above, above) - inactive[..., :-1]
        by_area = self.members @ adds.reshape(len(adds), -1)
        by_order = np.moveaxis(by_area.reshape(-1, *adds.shape[1:]), 2, 0).copy()
        return Supply(self.members @ excess + self._imports[above][:, None], by_order)

    def active(self, levels: Floats, above: bool, least: bool) -> Floats:
        """By node, level and complex order: its `least` or most supply, just `above` or below the level."""
        return self._summed(levels, above, least, (self._order >= 0) & ~self._stops)[..., :-1]

    def _summed(self, levels: Floats, above: bool, least: bool, among: Flags) -> Floats:
        node, price, low, high = (part[among] for part in (self._node, self._price, self._least, self._most))
        nodes, count = levels.shape
        turns = (levels[node] < price[:, None] if above else levels[node] <= price[:, None]).sum(axis=1)
        turns[np.isnan(price)] = count if least else 0
        shape = nodes, count + 1, self._model.complex_orders.heads.height + 1
        cells = np.ravel_multi_index(
            (np.tile(node, 2), np.append(0 * turns, turns), np.tile(self._order[among], 2)), shape, mode="wrap"
        )
        return sum_by(cells, np.append(low, high - low), int(np.prod(shape))).reshape(shape).cumsum(axis=1)[:, :-1]


def _clusters(exposure: Matrix, links: Ints, wanted: Flags) -> tuple[Ints, Ints, Ints]:
    """The nodes that count, their clusters, and the links inside those. A cluster that is too large sheds the nodes
    that are not wanted, and then falls apart.
    """
    for kept in (wanted, wanted & False, wanted):
        _, cluster = connected_components(exposure[links].T @ exposure[links], directed=False)
        shed = (np.bincount(cluster)[cluster] > MOST_JOINED) & ~kept
        links = links[exposure[links] @ shed == 0]
    nodes = np.flatnonzero(np.isin(cluster, cluster[wanted]))
    return nodes, np.unique(cluster[nodes], return_inverse=True)[1], links[exposure[links][:, nodes].sum(axis=1) > 0]
