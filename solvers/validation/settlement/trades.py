"""Small changes in some curve orders, together with the changes in the network that carry them."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from solvers.validation.ledger import Array, Ledger, signs
from solvers.validation.network import Network


def with_room(ledger: Ledger, orders: pl.DataFrame) -> pl.DataFrame:
    """The orders with their zone `z`, `first` period and `width`, and whether each `can_fall` and `can_rise`."""
    (zone, first, width), slack, accepted = ledger.spans(orders), ledger.volume_tolerance, pl.col("accepted")
    room = {"can_fall": accepted > slack, "can_rise": accepted < pl.col("quantity") - slack}
    return orders.with_columns(z=zone, first=first, width=width, **room)


def supply_of(ledger: Ledger, orders: pl.DataFrame) -> Any:
    """By zone and period, and by order: what one MW more of the order supplies."""
    zone, first, width = (orders[name].to_numpy() for name in ("z", "first", "width"))
    order, offset = np.nonzero(np.arange(4) < width[:, None])
    cell = zone[order] * ledger.periods + first[order] + offset
    return sparse.csr_array((signs(orders)[order] * 1.0, (cell, order)), (ledger.sold.size, orders.height))


def sums(group: Array, weight: Array) -> Any:
    """A row for each group, which weighs its orders."""
    row = np.unique(group, return_inverse=True)[1]
    return sparse.csr_array((weight * 1.0, (row, np.arange(len(row)))))


class Trades:
    """Each zone's position changes only by its own orders. The variables are the network's, and then the orders'."""

    def __init__(self, ledger: Ledger, network: Network, orders: pl.DataFrame, free_of_cost: bool = True) -> None:
        """Changes that are `free_of_cost` must not lower the network's income, and so not the surplus."""
        self._ledger, self._orders, moves = ledger, orders, network.choices.moves()
        self._size, self._lossy = len(moves.can_rise), network.flows[:, network.lossy]
        cells = np.arange(network.position.size)
        moved = sparse.csr_array((np.ones(len(cells)), (cells, network.position.ravel())), (len(cells), self._size))
        self.moves = replace(
            moves,
            can_fall=np.append(moves.can_fall, orders["can_fall"]),
            can_rise=np.append(moves.can_rise, orders["can_rise"]),
            limits=sparse.hstack(
                [moves.limits, sparse.csr_array((moves.limits.shape[0], orders.height))], format="csr"
            ),
        ).keeping(sparse.hstack([moved, -supply_of(ledger, orders)]))
        if free_of_cost:
            self.moves = self.moves.keeping(np.pad(network.choices.gain, (0, orders.height))[None], may_rise=True)

    def keep(self, rows: Any, may_rise: bool = False) -> None:
        """These sums over the orders stay as they are, or do not fall."""
        self.moves = self.moves.keeping(sparse.hstack([sparse.csr_array((rows.shape[0], self._size)), rows]), may_rise)

    def hold(self, choices: Array) -> None:
        self.moves.can_fall[choices] = self.moves.can_rise[choices] = False

    def check(self, rule: str, gain: Array, friction: Any = 1e-3) -> None:
        """The rule is broken if some change gains, after `friction` on each MW of an order."""
        padded = [np.pad(np.broadcast_to(part, len(gain)), (self._size, 0)) for part in (gain, friction)]
        change = self.moves.best(*padded)
        while (both := (change[self._lossy] > 1e-6).all(axis=0)).any():  # no line burns energy by running both ways
            self.hold(self._lossy[:, both])
            change = self.moves.best(*padded)
        orders, change = self._orders, change[self._size :]
        cell = orders["z"].to_numpy() * self._ledger.periods + orders["first"].to_numpy()
        broken = np.isin(
            np.arange(self._ledger.sold.size),
            cell[change * gain > 1e-3] if (change * gain > 1e-3).any() else cell[change > 1e-3],
        )
        self._ledger.check(rule, broken, self._ledger.place)
