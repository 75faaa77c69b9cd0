"""Zones and periods as array indices.

A node is one zone in one of its own periods. It has one balance and one price. Zones are numbered in name order,
so that nothing depends on the order of the input rows.
"""

import numpy as np
import polars as pl

from market.session import Session
from solvers.auction.numerics.arrays import Floats, Ints, spread


class Grid:
    def __init__(self, session: Session) -> None:
        self.zones = session["zones"].sort("zone")
        self.names: list[str] = self.zones["zone"].to_list()
        self.minutes = session.header.mtu_minutes
        self.hours = session.header.hours
        self.periods = session.header.periods
        self.width: Ints = self.zones["mtu_minutes"].to_numpy() // self.minutes
        self.node_zone, own_period = spread(self.periods // self.width)
        self.node_width = self.width[self.node_zone]
        self.node_first = own_period * self.node_width
        self.nodes = len(self.node_zone)
        self.node: Ints = np.repeat(np.arange(self.nodes), self.node_width).reshape(-1, self.periods)
        self.min_price: Floats = self.zones["min_price"].to_numpy()[self.node_zone]
        self.max_price: Floats = self.zones["max_price"].to_numpy()[self.node_zone]

    def index(self, column: str = "zone") -> pl.Expr:
        """The number of the zone that a column names."""
        return pl.col(column).cast(pl.Enum(self.names)).to_physical().cast(pl.Int64)

    def span(self) -> dict[str, pl.Expr]:
        """A row's `first` base period, from 0, and its `width` in base periods."""
        width = pl.col("mtu_minutes") // self.minutes
        return {"first": (pl.col("period") - 1) * width, "width": width}

    def covered(self, zone: Ints, first: Ints, width: Ints) -> tuple[Ints, Ints]:
        """Every pair of a span and a node inside it."""
        span, offset = spread(width // self.width[zone])
        return span, self.node[zone, first][span] + offset

    def by_zone(self, rows: pl.DataFrame, column: str) -> Floats:
        """Rows that count in base periods, summed into a zone by period array."""
        values = np.zeros(self.node.shape)
        zone, period, value = rows.select(self.index(), "period", column).sort("zone", "period", column)
        np.add.at(values, (zone.to_numpy(), period.to_numpy() - 1), value.to_numpy())
        return values

    def describe(self, node: int) -> str:
        return f"zone '{self.names[self.node_zone[node]]}' in period {self.node_first[node] + 1}"
