"""The TSOs' demand for balancing capacity, and the ways in which it can be met.

See `market.transforms.co_optimisation` for markets.

    accepted offers = satisfied demand - shared in + exchanged out - exchanged in +- substituted
    shared in + shared out <= satisfied demand: a TSO shares only what it holds, and each MW once
    a corridor's allocation = exchanged + shared; a common one is at least that of each of its two directions
    min_procured - unsatisfied demand <= accepted offers of a set of zones <= max_procured

Every matrix here has a row for each subject and base period, and the program's columns.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from market.session import Session
from solvers.auction.model.program import Builder
from solvers.auction.model.ramping import Series
from solvers.auction.numerics.arrays import Floats, Ints, Matrix, Values, terms, total


@dataclass(frozen=True)
class Reserves:
    """`zone` numbers the markets in the grid. `demand` and `value` are by market and period."""

    markets: pl.DataFrame
    borders: pl.DataFrame
    corridors: pl.DataFrame
    zone: Ints
    demand: Floats
    value: Floats
    satisfied: Matrix
    substituted: Matrix
    exchanged: Matrix
    shared: Matrix
    allocated: Matrix

    def taken(self, corridors: pl.Expr) -> Matrix:
        """By period: the allocation of the corridors that a condition picks."""
        picked = self.corridors.select(corridors.fill_null(False)).to_numpy().T
        return summed(picked, self.allocated, self.demand.shape[1])

    def swing(self, rising: pl.Expr, falling: pl.Expr) -> Series:
        """Nothing on schedule, but what activation on these corridors can add and take away."""
        periods = self.demand.shape[1]
        return Series(sparse.csr_array((periods, 0)), np.zeros(periods), (self.taken(rising), self.taken(falling)))

    def on_line(self, name: str) -> Series:
        own = pl.col("line") == name
        return self.swing(own & pl.col("forward"), own & ~pl.col("forward"))

    def of_zone(self, name: str) -> Series:
        return self.swing(pl.col("start") == name, pl.col("end") == name)


def summed(weights: Matrix, rows: Matrix, periods: int) -> Matrix:
    """Weighted sums of subjects, period by period."""
    return sparse.kron(sparse.csr_array(weights, dtype=float), sparse.eye_array(periods), format="csr") @ rows


def add_reserves(builder: Builder, session: Session) -> Reserves:
    grid, markets, borders = builder.grid, session["balancing_markets"], session["balancing_borders"]
    names, periods, count = markets["market"], grid.periods, markets.height
    zone = markets.select(grid.index("market")).to_series().to_numpy()

    def number(rows: pl.DataFrame, column: str) -> Ints:
        return np.searchsorted(zone, rows.select(grid.index(column)).to_series().to_numpy())

    def by_market(column: str, missing: float) -> Floats:
        rows, values = session["balancing_demand"], np.full((count, periods), missing)
        values[number(rows, "market"), rows["period"].to_numpy() - 1] = rows[column].fill_null(missing).to_numpy()
        return values

    def incidence(market: Ints) -> Matrix:
        return sparse.csr_array((np.ones(len(market)), (market, np.arange(len(market)))), (count, len(market)))

    demand, value, width = by_market("quantity", 0.0), by_market("price", 0.0), grid.width[zone]
    satisfied = _columns(builder, width, demand, -value, "the demand of " + names)
    may_shift = markets["substitution"].to_numpy()[:, None]
    substituted = _columns(builder, width, demand * may_shift, 0, "the substitution of " + names)
    better = number(markets, "stand_in")

    provider, receiver = number(borders, "provider"), number(borders, "receiver")
    span, ample = np.maximum(width[provider], width[receiver]), np.full(periods, 2 * demand.sum(axis=0).max() + 1)
    ways = "'" + borders["provider"] + "' to '" + borders["receiver"] + "'"
    most = np.minimum(borders["max_exchange"].fill_null(np.inf).to_numpy()[:, None], ample)
    exchanged = _columns(builder, span, most, 0, "the exchange from " + ways)
    most = np.minimum(borders["max_sharing"].to_numpy()[:, None], ample)
    shared = _columns(builder, span, most, 0, "the sharing from " + ways)

    giving, getting = incidence(provider), incidence(receiver)
    shared_in = summed(getting, shared, periods)
    shifted = summed(incidence(better) - sparse.eye_array(count), substituted, periods)
    procured = total(satisfied, -shared_in, summed(giving - getting, exchanged, periods), shifted)
    entries = procured.tocoo()
    builder.entries(grid.node[zone].ravel()[entries.row], entries.col, -entries.data)
    sharing = summed(giving + getting, shared, periods)
    holds = np.where(np.diff(sharing.indptr), 0, np.inf)
    limit(builder, total(sharing, -satisfied), holds, "the reserves that can be shared in " + names)
    limit(builder, shared_in, by_market("max_shared", np.inf), "the limit on sharing in " + names)

    corridors = borders.unique("corridor", keep="first", maintain_order=True)
    common, corridor = borders["common"].to_numpy(), borders["corridor"].to_numpy()
    within = sparse.csr_array(
        (np.ones(len(corridor)), (np.arange(len(corridor)), corridor)), (len(corridor), corridors.height)
    )
    first, carried = np.unique(corridor, return_index=True)[1], total(exchanged, shared)
    joint = _columns(builder, span[first], np.outer(common[first], 2 * ample), 0, "the allocation from " + ways[first])
    uncovered = total(carried, -summed(within, joint, periods))
    limit(builder, uncovered, np.repeat(np.where(common, 0, np.inf), periods), "the common allocation from " + ways)
    allocated = total(joint, summed(within.T @ sparse.diags_array(~common * 1.0), carried, periods))

    rows = session["balancing_limits"]
    _limit_procurement(builder, rows, number(rows, "market"), procured, satisfied, demand)
    return Reserves(
        markets, borders, corridors, zone, demand, value, satisfied, substituted, exchanged, shared, allocated
    )


def _columns(builder: Builder, width: Ints, upper: Floats, cost: Values, names: pl.Series) -> Matrix:
    """A column for each subject and each of its own periods in which it may be above zero."""
    periods = builder.grid.periods
    opens = (np.arange(periods) % width[:, None] == 0) & (upper > 0)
    subject, period = np.nonzero(opens)
    costs = np.broadcast_to(cost, upper.shape)[opens] * width[subject]
    columns = builder.columns(
        len(subject), 0, upper[opens], costs, lambda i: f"{names[int(subject[i])]} in period {period[i] + 1}"
    )
    cells = np.flatnonzero(upper > 0)
    return terms(cells, columns[np.cumsum(opens)[cells] - 1], 1, upper.size)


def limit(builder: Builder, rows: Matrix, upper: Floats, names: pl.Series) -> Ints:
    """Rows that have no entry are left out."""
    periods, upper = builder.grid.periods, np.where(np.diff(rows.indptr), np.ravel(upper), np.inf)
    return builder.constrain(rows, -np.inf, upper, lambda i: f"{names[int(i) // periods]} in period {i % periods + 1}")


def _limit_procurement(
    builder: Builder, rows: pl.DataFrame, market: Ints, procured: Matrix, satisfied: Matrix, demand: Floats
) -> None:
    heads = rows.unique("limit", keep="first", maintain_order=True)
    places = rows["limit"].to_numpy(), market * builder.grid.periods + rows["period"].to_numpy() - 1
    members = sparse.csr_array((np.ones(rows.height), places), (heads.height, demand.size))

    def name(i: int) -> str:
        return f"the limit on procurement in '{heads['zone_set'][int(i)]}' in period {heads['period'][int(i)]}"

    least, most = (
        heads["min_procured"].fill_null(-np.inf).to_numpy(),
        heads["max_procured"].fill_null(np.inf).to_numpy(),
    )
    builder.constrain(members @ procured, -np.inf, most, name)
    builder.constrain(
        members @ total(satisfied, -procured), -np.inf, np.maximum(members @ demand.ravel() - least, 0), name
    )
