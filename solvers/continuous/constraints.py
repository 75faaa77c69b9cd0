"""Every constraint other than a line's own capacity, as a row of limits on a sum of levels.

    ramping         -ramp_down <= level in a period - level in the one before <= ramp_up
    line sets       -backward <= joint flow <= forward
    positions       min_position <= net position <= max_position
    stable flows    the level is zero, or at least the minimum either way
    flow-based      sum over zones of PTDF * flow-based position <= ram
    coarse lines    the flow changes by the same amount throughout one of the line's own periods

Levels include all earlier allocations. A trade may not take a row further beyond a limit that it already breaks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from market.session import Session
from market.terms import BY_PERIOD, ramp_arrays
from solvers.compiled.native import Array
from solvers.continuous.kernel.layout import ENDLESS, ROW, TERM, UNIT, Constraints, Grid
from solvers.continuous.network import Network


@dataclass(frozen=True)
class _Family:
    """A row for each of `periods`. With a `lag`, the same sum that many periods earlier is subtracted.

    The sum is a single `cell` if the kernel can hold the limits as bounds. Weights stay even at zero where `kept`.
    """

    kind: str
    subject: Any
    weights: Array
    periods: Array
    low: Any = -np.inf
    high: Any = np.inf
    gap: float = 0.0
    offset: Any = 0.0
    lag: int = 0
    cell: int = -1
    kept: Any = False


class Limits:
    """`labels` has the `kind`, `subject` and `period` of each row. `matrix` makes the rows of the flat levels."""

    def __init__(self, session: Session, network: Network) -> None:
        self._network = network
        families = [*_of_lines(session, network), *_of_zones(session, network), *_of_regions(session, network)]
        shape = 0, network.periods * network.cells
        labels = [pl.DataFrame(schema={"kind": pl.String, "subject": pl.String, "period": pl.Int64})]
        labels += [pl.DataFrame({"kind": f.kind, "subject": f.subject, "period": f.periods + 1}) for f in families]
        order = np.argsort(pl.concat(labels)["period"].to_numpy(), kind="stable")
        self.labels = pl.concat(labels)[order]
        self.matrix = sparse.vstack([sparse.csr_array(shape), *map(self._terms, families)], format="csr")[order]
        self.rows = np.zeros(len(order), ROW)
        for name in ("low", "high", "gap", "offset", "cell"):
            values = [np.broadcast_to(getattr(family, name), len(family.periods)) for family in families]
            self.rows[name] = np.concatenate([[], *values])[order]
        self.rows["start"], self.rows["end"] = self.matrix.indptr[:-1], self.matrix.indptr[1:]
        terms = np.zeros(self.matrix.nnz, TERM)
        terms["factor"], (terms["period"], terms["cell"]) = self.matrix.data, divmod(self.matrix.indices, network.cells)
        by_period = np.searchsorted(self.labels["period"].to_numpy() - 1, np.arange(network.periods + 1))
        self.constraints, self.lag = Constraints(self.rows, terms, by_period), max((f.lag for f in families), default=0)
        self.matrix.data = terms["factor"]
        self._numbers: dict[tuple[str, str], Array] = {}
        for family in families:
            _hold_as_bounds(family, network.grid)

    def values(self) -> Array:
        return self.matrix @ self._network.grid.level.ravel() / UNIT + self.rows["offset"]

    def headroom(self, values: Array, rows: Any = slice(None)) -> tuple[Array, Array]:
        """How far the rows that have these values may fall and rise, as a negative and a positive number."""
        return np.minimum(self.rows["low"][rows] - values, 0), np.maximum(self.rows["high"][rows] - values, 0)

    def find(self, kind: str, subject: str, span: slice) -> Array:
        if (kind, subject) not in self._numbers:
            own = (self.labels["kind"] == kind) & (self.labels["subject"] == subject)
            self._numbers[kind, subject] = np.flatnonzero(own.to_numpy())
        numbers, starts = self._numbers[kind, subject], self.constraints.by_period
        return numbers[(starts[span.start] <= numbers) & (numbers < starts[span.stop])]

    def set_factor(self, number: int, zone: int, factor: float) -> bool:
        """Give a zone another PTDF in an element's row. False if the zone is not of its region."""
        row, arcs, zones = self.rows[number], self._network.grid.arcs, self._network.zones.height
        terms, ptdf = self.constraints.terms[row["start"] : row["end"]], np.zeros(zones)
        of_zone, first = terms["cell"] >= len(arcs), len(arcs) + zones
        if first + zone not in terms["cell"]:
            return False
        ptdf[terms["cell"][of_zone] - first] = terms["factor"][of_zone]
        ptdf[zone] = factor
        terms["factor"] = np.concatenate([ptdf[arcs["start"]] - ptdf[arcs["end"]], 0 * ptdf, ptdf])[terms["cell"]]
        return True

    def binding(self, within: float) -> pl.DataFrame:
        """The limits that leave less than `within` MW one way or the other."""
        fall, rise = self.headroom(self.values())
        tight = pl.Series(np.minimum(-fall, rise) < within, dtype=pl.Boolean)
        return self.labels.filter(tight, pl.col("kind") != "coarse line").unique()

    def released(self, moves: Array, within: float) -> pl.DataFrame:
        """The ramps and position limits that were binding at the start or after some trade, and no longer are."""
        kinds = self.labels["kind"]
        numbers = np.flatnonzero((kinds.str.ends_with("ramp") | (kinds == "position")).to_numpy())
        if not len(numbers) or not len(moves):
            return self.labels.clear()
        changes = self.matrix[numbers].tocsc()[:, moves["period"] * self._network.cells + moves["cell"]].tocsr()
        row, move = np.repeat(numbers, np.diff(changes.indptr)), changes.indices
        step = changes.data * (moves["after"] - moves["before"])[move]
        so_far = np.cumsum(step)
        to_come = np.repeat(np.append(0, so_far)[changes.indptr[1:]], np.diff(changes.indptr)) - so_far + step
        # A trade's moves count together, so the states that stood are those before each one's first.
        trade = (moves["entry"].astype(np.int64) << 32 | moves["trade"].view(np.uint32))[move]
        first = (np.diff(trade, prepend=-1) != 0) | (np.diff(row, prepend=-1) != 0)
        row = row[first]
        fall, rise = self.headroom(self.values()[row] - to_come[first] / UNIT, row)
        was_tight = self.labels[np.unique(row[np.minimum(-fall, rise) < within])].unique()
        return was_tight.join(self.binding(within), on=self.labels.columns, how="anti")

    def _terms(self, family: _Family) -> Any:
        cells, count = self._network.cells, len(family.periods)
        weights = np.broadcast_to(family.weights, (count, cells))
        row, cell = np.nonzero((weights != 0) | family.kept)
        factor, place = weights[row, cell], family.periods[row] * cells + cell
        tied = (family.periods[row] >= family.lag) & (family.lag > 0)
        entries = np.append(factor, -factor[tied])
        places = np.append(row, row[tied]), np.append(place, place[tied] - family.lag * cells)
        return sparse.csr_array((entries, places), (count, self._network.periods * cells))


def _hold_as_bounds(family: _Family, grid: Grid) -> None:
    if family.cell >= 0:
        low, high = (grid.fall, grid.rise) if family.lag else (grid.low, grid.high)
        grid.lag[family.cell] = family.lag or grid.lag[family.cell]
        for bounds, limits, sign in ((low, family.low, -1), (high, family.high, 1)):
            room = np.floor(sign * (limits - family.offset) * UNIT + 1e-3)
            bounds[family.periods, family.cell] = sign * np.minimum(room, ENDLESS).astype(np.int64)


def _of_level(
    kind: str, subject: str, weights: Array, width: int, beside: Array, terms: tuple[Any, ...]
) -> Iterator[_Family]:
    """`beside` counts without being in the levels. `terms`: the ramps by period, initial value, stable minimum."""
    up, down, initial, least = terms
    periods = np.arange(0, len(beside), width)
    if least:
        yield _Family(f"stable {kind}", subject, weights, periods, gap=least, offset=beside[periods])
    offset = np.diff(beside[periods], prepend=initial or 0)
    limited = (np.isfinite(up) | np.isfinite(down))[periods] & ((periods > 0) | (initial is not None))
    if limited.any():
        periods, offset = periods[limited], offset[limited]
        limits, cell = (-down[periods], up[periods]), -1 if kind == "line set" else int(weights.argmax())
        yield _Family(f"{kind} ramp", subject, weights, periods, *limits, offset=offset, lag=width, cell=cell)


def _with_terms(session: Session, table: str, what: str) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Each line, line set or zone in name order, with the `terms` of its level."""
    key = BY_PERIOD[table][0]
    rows = session[table].select(key, f"initial_{what}", f"min_stable_{what}").sort(key)
    for (name, *rest), up, down in zip(rows.rows(), *ramp_arrays(session, table, rows[key]), strict=True):
        yield name, (up, down, *rest)


def _by_period(rows: pl.DataFrame, column: str, periods: int, missing: float) -> Array:
    values = np.full(periods, missing)
    values[rows["period"].to_numpy() - 1] = rows[column].fill_null(missing).to_numpy()
    return values


def _of_lines(session: Session, network: Network) -> Iterator[_Family]:
    unit, day, widths = np.eye(network.cells), np.arange(network.periods), network.grid.arcs["width"]
    nominated = network.by_line(session.by_base_period("capacities"), "nominated") / UNIT
    for number, (name, terms) in enumerate(_with_terms(session, "lines", "flow")):
        width = int(widths[number])
        yield from _of_level("line", name, unit[number], width, nominated[:, number], terms)
        if width > 1:  # limits that are always broken, so that the difference can move neither way
            yield _Family("coarse line", name, unit[number], day[day % width > 0], np.inf, -np.inf, lag=1)
    capacities = session.by_base_period("line_set_capacities")
    for name, terms in _with_terms(session, "line_sets", "flow"):
        members, weights = session["line_set_members"].filter(line_set=name), np.zeros(network.cells)
        numbers = [network.line_numbers[line] for line in members["line"]]
        weights[numbers] = members["direction"].to_numpy()
        beside = nominated @ weights[: len(widths)]
        yield from _of_level("line set", name, weights, int(widths[numbers].min()), beside, terms)
        low, high = (
            _by_period(capacities.filter(line_set=name), way, len(day), np.inf) for way in ("backward", "forward")
        )
        yield _Family("line set", name, weights, day, -low, high)


def _of_zones(session: Session, network: Network) -> Iterator[_Family]:
    unit, limits = np.eye(network.cells)[network.lines.height :], session.by_base_period("position_limits")
    for number, (name, terms) in enumerate(_with_terms(session, "zones", "position")):
        width = int(network.zone_widths[number])
        yield from _of_level("position", name, unit[number], width, np.zeros(network.periods), terms)
        if limits.height and (own := limits.filter(zone=name)).height:
            low, high = own["min_position"].fill_null(-np.inf), own["max_position"].fill_null(np.inf)
            periods, cell = own["period"].to_numpy() - 1, network.lines.height + number
            yield _Family("position", name, unit[number], periods, low.to_numpy(), high.to_numpy(), cell=cell)


def _of_regions(session: Session, network: Network) -> Iterator[_Family]:
    elements, arcs = session.by_base_period("flow_based").sort("region", "cnec", "period"), network.grid.arcs
    if elements.height:
        ptdf = np.zeros((elements.height, network.zones.height))
        for zone, number in network.zone_numbers.items():
            if f"ptdf_{zone}" in elements.columns:
                ptdf[:, number] = elements[f"ptdf_{zone}"].to_numpy()
        of_lines = (ptdf[:, arcs["start"]] - ptdf[:, arcs["end"]]) * network.lines["meshed"].to_numpy()
        weights, periods = np.hstack([of_lines, 0 * ptdf, ptdf]), elements["period"].to_numpy() - 1
        inside = elements["region"].to_numpy()[:, None] == network.zones["region"].to_numpy()
        kept = np.hstack([inside[:, arcs["start"]] & network.lines["meshed"].to_numpy(), inside & False, inside])
        yield _Family("cnec", elements["cnec"], weights, periods, high=elements["ram"].to_numpy(), kept=kept)
