"""The validator's books: prices, what the accepted orders add up to, and the violations so far."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from market.session import Session
from market.settings import Settings
from market.tables.results import Result
from solvers.validation.verdict import EXAMPLES, Violation

Array = np.ndarray[Any, Any]


class Ledger:
    """Arrays are by zone, in name order, and base period."""

    def __init__(self, session: Session, result: Result, settings: Settings) -> None:
        self.session, self.result = session, result
        self.price_tolerance, self.volume_tolerance = settings.price_tolerance, settings.volume_tolerance
        self.zones = session["zones"].sort("zone")
        self.names: list[str] = self.zones["zone"].to_list()
        self.periods = session.header.periods
        self.hours = session.header.hours
        self.minutes = session.header.mtu_minutes
        self.widths = self.zones["mtu_minutes"].to_numpy() // self.minutes
        self.sold, self.bought = np.zeros((2, len(self.names), self.periods))
        self.price = self.unclipped = self.sold.copy()
        self.surplus = 0.0
        self.violations: list[Violation] = []
        self.conventions: list[tuple[str, Any, Callable[[int], str]]] = []  # checks that count only if strict

    @property
    def position(self) -> Array:
        return self.sold - self.bought

    def check(self, rule: str, broken: Array | bool, where: Callable[[int], str]) -> None:
        """`where` names a place from its index in the flattened `broken`."""
        places = np.flatnonzero(broken)
        if len(places):
            self.violations.append(Violation(rule, len(places), tuple(where(int(i)) for i in places[:EXAMPLES])))

    def check_rows(self, rule: str, offenders: pl.DataFrame, *keys: str) -> None:
        rows = offenders.select(keys)
        self.check(
            rule,
            np.ones(rows.height, bool),
            lambda i: ", ".join(f"{k} {v}" for k, v in rows.row(i, named=True).items()),
        )

    def place(self, index: int) -> str:
        return f"zone {self.names[index // self.periods]}, period {index % self.periods + 1}"

    def zone_number(self, column: str = "zone") -> pl.Expr:
        return pl.col(column).cast(pl.Enum(self.names)).to_physical().cast(pl.Int64)

    def spans(self, rows: pl.DataFrame) -> tuple[Array, Array, Array]:
        """Each row's zone, first base period from 0, and length in base periods."""
        width = rows["mtu_minutes"].to_numpy() // self.minutes
        return rows.select(self.zone_number()).to_series().to_numpy(), (rows["period"].to_numpy() - 1) * width, width

    def mean(self, prices: Array, zone: Array, first: Array, width: Array) -> Array:
        running = np.pad(prices.cumsum(axis=1), ((0, 0), (1, 0)))
        return (running[zone, first + width] - running[zone, first]) / width

    def spread(self, zone: Array, first: Array, width: Array, megawatts: Array) -> Array:
        """MW over spans, summed by zone and period."""
        size, start = len(self.names) * (self.periods + 1), zone * (self.periods + 1) + first
        change = np.bincount(start, megawatts, size) - np.bincount(start + width, megawatts, size)
        return change.reshape(-1, self.periods + 1).cumsum(axis=1)[:, :-1]

    def book(self, spans: tuple[Array, Array, Array], sign: Array, accepted: Array, bid: Array) -> None:
        """Enter accepted MW at their mean bid price. `sign` is 1 for a sell and -1 for a buy."""
        self.sold += self.spread(*spans, accepted * (sign > 0))
        self.bought += self.spread(*spans, accepted * (sign < 0))
        self.surplus -= float((sign * accepted * bid * spans[2]).sum()) * self.hours

    def grid(self, rows: pl.DataFrame, column: str) -> Array:
        """Rows that count in base periods, summed by zone and period."""
        zone, period = rows.select(self.zone_number(), pl.col("period") - 1).to_numpy().T
        sums = np.bincount(zone * self.periods + period, rows[column].to_numpy(), self.sold.size)
        return sums.reshape(self.sold.shape).astype(float)

    def flows(self, lines: pl.DataFrame) -> Array:
        """The result's flows by line and period, for lines in name order."""
        if lines.is_empty():
            return np.empty((0, self.periods))
        rows = self.result["flows"].join(lines.select("line"), on="line").sort("line", "period")
        return rows["flow"].to_numpy().reshape(-1, self.periods)

    def has(self, table: str, column: str) -> bool:
        """Whether the result gives an optional column."""
        frame = self.result.tables.get(table)
        return frame is not None and column in frame.columns and frame[column].null_count() < frame.height


def signs(rows: pl.DataFrame) -> Array:
    return np.where((rows["side"] == "sell").to_numpy(), 1, -1)
