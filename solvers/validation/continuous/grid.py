"""The network as it stands at each moment of the audit. Times are microseconds, and periods count from 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import polars as pl

from market.calendar import day_start
from market.session import Session
from market.settings import Settings
from market.terms import BY_PERIOD, RAMPS, line_arrays, ramps
from market.timetable import moment
from solvers.compiled.native import Array
from solvers.validation.continuous.walk.layout import LINE, SUM, WEIGHT, Network

MINUTE = 60_000_000


def micro(time: datetime) -> int:
    return round(time.timestamp() * 1e6)


@dataclass
class Sum:
    """A limit on `weights` times a period's state, less the same `lag` periods earlier, plus `beside`.

    With `least`, the sum may also not end between zero and that. A `steady` sum may not change at all. Its `cells` are
    those that have a weight, unless they are given.
    """

    name: str
    period: int
    weights: Array
    low: float = -np.inf
    high: float = np.inf
    beside: float = 0.0
    lag: int = 0
    least: float = 0.0
    steady: bool = False
    cells: Array | None = None


class Grid:
    """A period's `state` is each line's flow, each zone's net position, and its flow-based position from auctions."""

    def __init__(self, session: Session, settings: Settings) -> None:
        header = self.header = session.header
        self.session, self.zones, self.lines = session, session["zones"].to_dicts(), session["lines"].to_dicts()
        self.zone = {zone["zone"]: number for number, zone in enumerate(self.zones)}
        self.line = {line["line"]: number for number, line in enumerate(self.lines)}
        self.ends = [(self.zone[line["from_zone"]], self.zone[line["to_zone"]]) for line in self.lines]
        self.starts = micro(day_start(header.delivery_day)) + np.arange(header.periods) * header.mtu_minutes * MINUTE
        self.state = np.zeros((header.periods, len(self.lines) + 2 * len(self.zones)))
        self.limits, self.ramps = np.full((2, header.periods, len(self.lines) + len(self.zones), 2), np.inf)
        self.forward, self.backward = np.moveaxis(self.limits[:, : len(self.lines)], 2, 0)
        self.forward[:] = self.backward[:] = -np.inf
        self.widths = np.zeros(self.limits.shape[1], np.int64)
        self.nominated = np.zeros_like(self.state)
        terms = line_arrays(session, list(self.line), "loss", "loss_backward", "tariff")
        self.terms = terms.T.copy()
        self._ramp_limits = {key: ramps(session, table) for table, (key, _) in BY_PERIOD.items()}
        for row in session.by_base_period("capacities").iter_rows(named=True):
            at = row["period"] - 1, self.line[row["line"]]
            self.forward[at], self.backward[at] = (
                -np.inf if row[w] is None else row[w] for w in ("forward", "backward")
            )
            self.state[at], self.nominated[at] = row["allocated"], row["nominated"]
        self.add_positions(session.by_base_period("position_limits"), "allocated", 0)
        self.add_positions(session.by_base_period("pre_existing_exchanges"), "position", 1)
        for region, period in session.by_base_period("flow_based").select("region", "period").unique().rows():
            for number, line in enumerate(self.lines):
                if line["kind"] == "flow_based" and self.zones[self.ends[number][0]]["region"] == region:
                    self.forward[period - 1, number] = self.backward[period - 1, number] = np.inf
        opening = moment(header.delivery_day, settings.cross_zonal_opening)
        self.opens = np.array([micro(line["gate_opening"] or opening) for line in self.lines], np.int64)
        self.closes = self.starts[:, None] - self._leads("lines", settings.cross_zonal_closure_min)
        self.zone_leads = self._leads("zones", settings.local_closure_min).tolist()
        pauses = session["suspensions"].to_dicts()
        self.pauses = {row["auction"]: (micro(row["switchover"]), micro(row["switchback"])) for row in pauses}
        self._first_paused = {row["auction"]: (row["first_period"] or 1) - 1 for row in pauses}
        self.halted, self.is_open = np.zeros(len(self.lines), bool), np.ones(self.limits.shape[:2], bool)
        self.sums: list[list[Sum]] = [[] for _ in range(header.periods)]
        self._line_sums()
        self._zone_sums()
        self.network = self._network()
        self.set_time(0)

    def set_time(self, now: int) -> None:
        is_open = self.is_open[:, : len(self.lines)]
        is_open[:] = (now >= self.opens) & (now < self.closes) & ~self.halted
        for name, (start, end) in self.pauses.items():
            if start <= now < end:
                is_open[self._first_paused[name] :] = False

    def add_positions(self, rows: pl.DataFrame, column: str, kind: int) -> None:
        for zone, period, value in rows.select("zone", "period", column).rows():
            self.state[period - 1, len(self.lines) + kind * len(self.zones) + self.zone[zone]] += value

    def take_over(self, auction: str) -> None:
        for _, _, line, period, flow in self.session["auction_flows"].filter(auction=auction).rows():
            self.state[period - 1, self.line[line]] += flow
        for kind, column in enumerate(("net_position", "flow_based_position")):
            self.add_positions(self.session["auction_positions"].filter(auction=auction), column, kind)

    def update(self, event: Mapping[str, Any], periods: range) -> None:
        if line := event.get("line"):
            for way, column in enumerate(("forward", "backward")):
                if event.get(column) is not None:
                    self.limits[periods.start : periods.stop, self.line[line], way] = event[column]
            return
        name = f"element {event['cnec']}" if event.get("cnec") else f"line set {event['line_set']}"
        for number in (number for period in periods for number in self._numbers.get((name, period), ())):
            own = self.network.sums[number]
            for column, limit, sign in (("forward", "high", 1), ("backward", "low", -1), ("ram", "high", 1)):
                if event.get(column) is not None:
                    own[limit] = sign * event[column]
            if event.get("ptdf") is not None:
                weights, ptdf = self.network.weights[own["start"] : own["end"]], np.zeros(self.state.shape[1])
                ptdf[weights["cell"]] = weights["factor"]
                ptdf[self.zone[event["zone"]] - len(self.zones)] = event["ptdf"]
                weights["factor"] = (ptdf[-len(self.zones) :] @ self._in_region)[weights["cell"]]

    def _network(self) -> Network:
        self.listed = listed = [each for sums in self.sums for each in sums]
        cells = [np.flatnonzero(each.weights) if each.cells is None else each.cells for each in listed]
        sums, weights = np.zeros(len(listed), SUM), np.zeros(sum(map(len, cells)), WEIGHT)
        for name in ("low", "high", "beside", "least", "period", "lag", "steady"):
            sums[name] = [getattr(each, name) for each in listed]
        sums["end"] = np.cumsum([len(own) for own in cells])
        sums["start"][1:], weights["cell"] = sums["end"][:-1], np.concatenate([[], *cells])
        weights["factor"] = np.concatenate([[], *(each.weights[own] for each, own in zip(listed, cells, strict=True))])
        self._numbers: dict[tuple[str, int], list[int]] = {}
        for number, each in enumerate(listed):
            self._numbers.setdefault((each.name, each.period), []).append(number)
        lines, costs = np.zeros(len(self.lines), LINE), np.array([line["linear_cost"] for line in self.lines])
        lines["start"], lines["end"] = np.reshape(self.ends, (-1, 2)).T
        lines["cost"], lines["tolled"] = costs / (costs.max(initial=0) or 1), self.terms.any(axis=(0, 2))
        ways = sorted(
            ((line, way, ends[1 - way], ends[way]) for line, ends in enumerate(self.ends) for way in (0, 1)),
            key=lambda way: way[3],
        )
        return Network(
            lines=lines,
            fan=np.searchsorted([way[3] for way in ways], np.arange(len(self.zones) + 1)),
            ways=np.array(ways, np.int64).reshape(-1, 4),
            state=self.state,
            is_open=self.is_open,
            limits=self.limits,
            ramps=self.ramps,
            widths=self.widths,
            terms=self.terms,
            sums=sums,
            weights=weights,
            first_sum=np.searchsorted(sums["period"], np.arange(self.header.periods + 1)),
            changed=np.ones(self.header.periods, np.int64),
        )

    def _leads(self, table: str, usual: float) -> Array:
        return (
            (self.session[table]["gate_closure_minutes"].cast(pl.Float64).fill_null(usual) * MINUTE)
            .cast(pl.Int64)
            .to_numpy()
        )

    def _width(self, zone: int) -> int:
        return int(self.zones[zone]["mtu_minutes"]) // self.header.mtu_minutes

    def _weights(self, cells: Any, factors: Any = 1) -> Array:
        weights = np.zeros(self.state.shape[1])
        weights[cells] = factors
        return weights

    def _ramps(self, key: str, terms: dict[str, Any], what: str, weights: Array, width: int) -> None:
        name, initial = f"{key.replace('_', ' ')} {terms[key]}", terms[f"initial_{what}"]
        up, down = self._ramp_limits[key].filter(pl.col(key) == terms[key]).select(RAMPS).to_numpy().T.tolist()
        nominated, least = self.nominated @ weights, terms[f"min_stable_{what}"]
        for period in range(0, self.header.periods, width):
            if min(up[period], down[period]) < np.inf and (period or initial is not None):
                beside = nominated[period] - (nominated[period - width] if period else initial)
                self.sums[period].append(
                    Sum(f"ramp of {name}", period, weights, -down[period], up[period], beside, width)
                )
                if key != "line_set":
                    self.widths[weights.argmax()] = width
                    self.ramps[period, weights.argmax()] = up[period] - beside, down[period] + beside
            if least:
                self.sums[period].append(
                    Sum(f"stable {what} of {name}", period, weights, beside=nominated[period], least=least)
                )

    def _line_sums(self) -> None:
        widths = [
            1 if line["kind"] == "flow_based" else max(map(self._width, ends))
            for line, ends in zip(self.lines, self.ends, strict=True)
        ]
        for number, line in enumerate(self.lines):
            name, weights = f"line {line['line']}", self._weights(number)
            self.widths[number] = widths[number] * (widths[number] > 1)
            self._ramps("line", line, "flow", weights, widths[number])
            for period in (period for period in range(self.header.periods) if period % widths[number]):
                self.sums[period].append(Sum(f"resolution of {name}", period, weights, lag=1, steady=True))
        limits = self.session.by_base_period("line_set_capacities")
        limits = limits.with_columns(pl.col("forward", "backward").fill_null(np.inf))
        for terms in self.session["line_sets"].to_dicts():
            members = self.session["line_set_members"].filter(line_set=terms["line_set"])
            numbers, name = [self.line[line] for line in members["line"]], f"line set {terms['line_set']}"
            weights = self._weights(numbers, members["direction"].to_numpy())
            self._ramps("line_set", terms, "flow", weights, min(widths[number] for number in numbers))
            own = limits.filter(line_set=terms["line_set"]).select("period", -pl.col("backward"), "forward")
            given = {period - 1: bounds for period, *bounds in own.rows()}
            for period, sums in enumerate(self.sums):
                sums.append(Sum(name, period, weights, *given.get(period, ())))

    def _zone_sums(self) -> None:
        count = len(self.lines)
        for number, zone in enumerate(self.zones):
            self._ramps("zone", zone, "position", self._weights(count + number), self._width(number))
        low, high = pl.col("min_position").fill_null(-np.inf), pl.col("max_position").fill_null(np.inf)
        for name, period, *bounds in (
            self.session.by_base_period("position_limits").select("zone", "period", low, high).rows()
        ):
            self.sums[period - 1].append(
                Sum(f"position of zone {name}", period - 1, self._weights(count + self.zone[name]), *bounds)
            )
            self.limits[period - 1, count + self.zone[name]] = bounds[1], -bounds[0]
        self._in_region = in_region = np.zeros((len(self.zones), self.state.shape[1]))
        in_region[:, -len(self.zones) :] = np.eye(len(self.zones))
        for number, (line, ends) in enumerate(zip(self.lines, self.ends, strict=True)):
            in_region[ends, number] = (1, -1) if line["kind"] == "flow_based" else 0
        for row in self.session.by_base_period("flow_based").iter_rows(named=True):
            weights = np.array([row.get(f"ptdf_{zone}", 0) for zone in self.zone]) @ in_region
            cells = np.flatnonzero(in_region[[zone["region"] == row["region"] for zone in self.zones]].any(axis=0))
            self.sums[row["period"] - 1].append(
                Sum(f"element {row['cnec']}", row["period"] - 1, weights, high=row["ram"], cells=cells)
            )
