"""Flows, margins, shadow prices and congestion income."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from market.tables.results import RESULT_TABLES
from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Floats, tidy
from solvers.auction.settlement.solution import Solution
from solvers.frames import by_period, finished, rounded


@dataclass(frozen=True)
class LineFlow:
    """By base period. `exports` has a row for each end: what the line takes out of that zone."""

    name: str
    ends: tuple[int, int]
    flow: Floats
    exports: Floats
    received: Floats
    tariffs: Floats
    remaining: Floats

    def income(self, prices: Floats, hours: float) -> Floats:
        return -((prices[list(self.ends)] * self.exports).sum(axis=0) + self.tariffs) * hours


def line_flows(model: Model, solution: Solution) -> list[LineFlow]:
    values, flows = solution.volumes.values, []
    for name, line in model.lines.items():
        flow = tidy(line.flow.at(values), 1e-7)
        whole, exports = flow + line.allocated, tidy(np.array([export.at(values) for export in line.exports]), 1e-7)
        tariffs = line.tariff * (np.abs(whole) - np.abs(line.allocated))
        remaining = np.array([line.high - whole, whole - line.low])
        if line.flow.swing:
            remaining = tidy(remaining - [way @ values[: way.shape[1]] for way in line.flow.swing], 1e-7)
        flows.append(LineFlow(name, line.ends, flow, exports, exports[0] - exports[1] - flow, tariffs, remaining))
    for region in model.regions:
        for name, start, end in region.lines.select("line", "start", "end").rows():
            flow = tidy(solution.volumes.meshed[name], 1e-7)
            flows.append(
                LineFlow(
                    name, (start, end), flow, np.array([flow, -flow]), flow, 0 * flow, np.full((2, len(flow)), np.nan)
                )
            )
    return flows


def network_tables(model: Model, solution: Solution) -> dict[str, pl.DataFrame]:
    grid, lines = model.grid, line_flows(model, solution)
    prices = solution.prices.published[grid.node]
    flows = by_period(
        "line",
        [line.name for line in lines],
        grid.periods,
        flow=np.array([line.flow for line in lines]),
        flow_received=np.array([line.received for line in lines]),
        remaining_forward=np.array([line.remaining[0] for line in lines]),
        remaining_backward=np.array([line.remaining[1] for line in lines]),
        congestion_income=np.array([line.income(prices, grid.hours) for line in lines]),
    )
    senders = {line.name: grid.names[line.ends[0]] for line in lines}
    flows = flows.with_columns(zone=pl.col("line").replace_strict(senders, return_dtype=pl.String))
    return finished(flows=rounded(flows, "flow", grid.zones, "volume_tick"), cnec_results=_elements(model, solution))


def _elements(model: Model, solution: Solution) -> pl.DataFrame:
    parts = [pl.DataFrame(schema=RESULT_TABLES["cnec_results"].schema)]
    for region in model.regions:
        positions = solution.volumes.values[region.position].T[region.elements["period"].to_numpy() - 1]
        flow = (region.ptdf * positions).sum(axis=1)
        shadow_price = tidy(np.maximum(-solution.prices.duals[region.rows], 0), 2e-6)
        loading = model.loadings.get(region.name)
        reserved = loading.taken @ solution.volumes.values[: loading.taken.shape[1]] if loading else 0
        columns = {
            "flow": tidy(flow, 1e-7),
            "remaining_margin": tidy(region.margin - flow - reserved, 1e-7),
            "shadow_price": shadow_price,
        }
        parts.append(region.elements.with_columns(region=pl.lit(region.name), **columns))
    return pl.concat(parts, how="diagonal")
