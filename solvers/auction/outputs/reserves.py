"""How the TSOs' demand was met, what that takes of the network, and its surplus."""

import numpy as np
import polars as pl

from market.tables.balancing import NO_BALANCING
from solvers.auction.model.activation import worst_flows
from solvers.auction.model.build import Model
from solvers.auction.model.reserves import Reserves
from solvers.auction.numerics.arrays import Floats, Ints, Matrix, tidy
from solvers.auction.settlement.solution import Solution
from solvers.frames import finished


class Outcome:
    """The reserves' values, by subject and period."""

    def __init__(self, model: Model, reserves: Reserves, solution: Solution) -> None:
        self._model, self._reserves, self._solution = model, reserves, solution
        self._satisfied, self._substituted = self._at(reserves.satisfied), self._at(reserves.substituted)
        self._exchanged, self._shared = self._at(reserves.exchanged), self._at(reserves.shared)
        self._provider, self._receiver = (self._number(reserves.borders[end]) for end in ("provider", "receiver"))

    def tables(self, positions: pl.DataFrame) -> dict[str, pl.DataFrame]:
        """`positions` is `net_positions` of the co-optimised session."""
        reserves, carried = self._reserves, self._exchanged + self._shared
        corridor = reserves.borders["corridor"].to_numpy()
        both_ways = np.zeros((reserves.corridors.height, carried.shape[1]))
        np.add.at(both_ways, corridor, carried)
        volumes = self._long(
            reserves.markets,
            satisfied=self._satisfied,
            unsatisfied=tidy(reserves.demand - self._satisfied, 1e-7),
            shared=self._by_market(self._receiver, self._shared),
            substituted=self._substituted,
            by_exchange_and_sharing=self._by_market(self._receiver, carried * (self._exchanged * self._shared > 0)),
            by_common_allocation=self._by_market(self._receiver, np.minimum(carried, both_ways[corridor] - carried)),
        )
        procured = positions.select("period", market="zone", procured="sold")
        lines = reserves.corridors.select("line").drop_nulls().unique(maintain_order=True)
        swings = np.array(
            [[self._at(way)[0] for way in self._model.lines[name].flow.swing or ()] for name in lines["line"]]
        )
        forward, backward = swings.reshape(-1, 2, carried.shape[1]).transpose(1, 0, 2)
        return finished(
            balancing_volumes=volumes.join(procured, on=["market", "period"]),
            balancing_exchanges=self._long(
                reserves.borders, exchanged=self._exchanged, shared=self._shared, allocated=carried
            ),
            reserved_lines=self._long(lines, forward=forward, backward=backward),
            **self._elements(carried),
        )

    def surplus(self) -> tuple[Floats, Floats]:
        """By market, in EUR: the TSO's surplus, and congestion income."""
        reserves, grid = self._reserves, self._model.grid
        price = self._solution.prices.published[grid.node[reserves.zone]]
        stand_in = reserves.markets["stand_in"]
        gain = (reserves.value - price) * self._satisfied + price * self._by_market(self._receiver, self._shared)
        gain += (price - price[self._number(stand_in)]) * self._substituted
        half = (price[self._receiver] - price[self._provider]) * self._exchanged / 2
        income = self._by_market(self._provider, half) + self._by_market(self._receiver, half)
        return gain.sum(axis=1) * grid.hours, income.sum(axis=1) * grid.hours

    def _elements(self, carried: Floats) -> dict[str, pl.DataFrame]:
        model, borders, duals = self._model, self._reserves.borders, self._solution.prices.duals
        by_product, margins = [NO_BALANCING["balancing_cnec_results"]], [NO_BALANCING["reserved_margins"]]
        for region in (region for region in model.regions if region.name in model.loadings):
            loading, flows = model.loadings[region.name], worst_flows(model.grid, region, borders)
            shadow_price, elements = -duals[region.rows], region.elements.with_columns(region=pl.lit(region.name))
            shadow_price[loading.capped] -= duals[loading.cap_rows]
            margins.append(elements.with_columns(reserved=tidy(loading.taken @ self._values(loading.taken), 1e-7)))
            for product, direction in borders.filter(region=region.name).select("product", "direction").unique().rows():
                own = ((borders["product"] == product) & (borders["direction"] == direction)).to_numpy()[:, None]
                by_product.append(
                    elements.with_columns(
                        product=pl.lit(product),
                        direction=pl.lit(direction),
                        allocated=tidy(flows @ (carried * own).ravel(), 1e-7),
                        shadow_price=tidy(np.maximum(shadow_price, 0), 2e-6),
                    )
                )
        return {
            "balancing_cnec_results": pl.concat(by_product, how="diagonal"),
            "reserved_margins": pl.concat(margins, how="diagonal"),
        }

    def _values(self, rows: Matrix) -> Floats:
        return self._solution.volumes.values[: rows.shape[1]]

    def _at(self, rows: Matrix) -> Floats:
        return tidy(rows @ self._values(rows), 1e-7).reshape(-1, self._model.grid.periods)

    def _number(self, markets: pl.Series) -> Ints:
        return self._reserves.markets["market"].search_sorted(markets).to_numpy().astype(np.int64)

    def _by_market(self, market: Ints, values: Floats) -> Floats:
        sums = np.zeros(self._satisfied.shape)
        np.add.at(sums, market, values)
        return sums

    def _long(self, subjects: pl.DataFrame, **columns: Floats) -> pl.DataFrame:
        periods = pl.DataFrame({"period": range(1, self._model.grid.periods + 1)})
        rows = subjects.join(periods, how="cross", maintain_order="left_right")
        return rows.with_columns(pl.Series(name, values.ravel()) for name, values in columns.items())
