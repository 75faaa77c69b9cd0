"""The lines, their capacities and gates, and the flows on them."""

import numpy as np
import polars as pl

from market.calendar import day_start
from market.session import Session
from market.settings import Settings
from market.terms import line_arrays
from market.timetable import moment
from solvers.compiled.native import Array
from solvers.continuous.kernel.layout import ABSENT, ARC, ENDLESS, MOVE, UNIT, Grid
from solvers.continuous.units import MINUTE, microseconds, whole

HOP = 1  # among routes of equal cost, the one with the fewest lines is cheapest
COST_STEPS = 10**9


class Network:
    """Zones and lines are numbered in name order. Arrays are by period, from 0, and then by line or cell.

    A line is closed until its gate opens, after it closes, while it is halted or suspended, and without a capacity.
    """

    def __init__(self, session: Session, settings: Settings, counters: Array, moves: int) -> None:
        header = session.header
        self.zones, self.periods = session["zones"].sort("zone"), header.periods
        self.zone_numbers = {name: number for number, name in enumerate(self.zones["zone"])}
        self.zone_widths = self.zones["mtu_minutes"].to_numpy() // header.mtu_minutes
        self.lines = session["lines"].sort("line").with_columns(meshed=pl.col("kind") == "flow_based")
        self.line_numbers = {name: number for number, name in enumerate(self.lines["line"])}
        self.cells = self.lines.height + 2 * self.zones.height
        self.starts = (
            microseconds(day_start(header.delivery_day)) + np.arange(self.periods) * header.mtu_minutes * MINUTE
        )
        terms = line_arrays(session, self.lines["line"], "loss", "loss_backward", "tariff").T
        self.loss, self.tariff = terms[..., :2], terms[..., 2]  # the loss is by direction too: forward, then backward
        self.halted = np.zeros(self.lines.height, bool)

        capacities = session.by_base_period("capacities")
        self.forward, self.backward = (self.by_line(capacities, way, ABSENT) for way in ("forward", "backward"))
        self._open_regions(session)
        self.opens = whole(
            self.lines["gate_opening"], microseconds(moment(header.delivery_day, settings.cross_zonal_opening))
        )
        lead = whole(self.lines["gate_closure_minutes"] * MINUTE, round(settings.cross_zonal_closure_min * MINUTE))
        self.closes = self.starts[:, None] - lead
        self.switchovers, self.switchbacks = (
            whole(session["suspensions"][end]) for end in ("switchover", "switchback")
        )
        self._paused = np.arange(1, self.periods + 1) >= whole(session["suspensions"]["first_period"], 1)[:, None]
        self.earlier = self.levels(
            capacities.select("line", "period", flow="allocated"),
            session.by_base_period("position_limits").select("zone", "period", net_position="allocated"),
            session.by_base_period("pre_existing_exchanges").select("zone", "period", flow_based_position="position"),
        )
        self.most = np.stack([self.forward, self.backward])  # the highest that each has been
        self.open = np.zeros(self.forward.shape, bool)
        self.grid = self._grid(counters, moves)

    def by_line(self, rows: pl.DataFrame, column: str, missing: int = 0) -> Array:
        return self._spread(rows, "line", self.line_numbers, column, missing)

    def levels(self, flows: pl.DataFrame, positions: pl.DataFrame, meshed: pl.DataFrame) -> Array:
        """By period and cell: the lines' flows, the zones' net positions, and their flow-based ones from auctions."""
        zones = ((positions, "net_position"), (meshed, "flow_based_position"))
        by_zone = [self._spread(rows, "zone", self.zone_numbers, column, 0) for rows, column in zones]
        return np.hstack([self.by_line(flows, "flow"), *by_zone])

    def taken_by(self, session: Session, auction: str) -> Array:
        positions = session["auction_positions"].filter(auction=auction)
        return self.levels(session["auction_flows"].filter(auction=auction), positions, positions)

    def turning_points(self) -> Array:
        """The times at which a line opens or closes by the timetable."""
        return np.unique(np.concatenate([self.opens, self.closes.ravel(), self.switchovers, self.switchbacks]))

    def follow_gates(self, now: int) -> Array:
        """Open and close the lines as they are now. Returns the periods in which that changes something."""
        suspended = self._paused[(self.switchovers <= now) & (now < self.switchbacks)].any(axis=0).reshape(-1, 1)
        before, self.open = self.open, (self.opens <= now) & (now < self.closes) & ~self.halted & ~suspended
        self.offer(slice(None), slice(self.lines.height))
        return np.flatnonzero((before != self.open).any(axis=1))

    def offer(self, periods: slice, lines: slice | int) -> None:
        """Give the kernel these capacities, as far as their lines are open."""
        is_open, forward, backward = (each[periods, lines] for each in (self.open, self.forward, self.backward))
        self.grid.high[periods, lines] = np.where(is_open & (forward != ABSENT), forward, -ENDLESS)
        self.grid.low[periods, lines] = np.where(is_open & (backward != ABSENT), -backward, ENDLESS)

    def _spread(self, rows: pl.DataFrame, key: str, numbers: dict[str, int], column: str, missing: int) -> Array:
        values = np.full((self.periods, len(numbers)), missing, np.int64)
        subject = rows[key].replace_strict(numbers, return_dtype=pl.Int64).cast(pl.Int64).to_numpy()
        values[rows["period"].to_numpy() - 1, subject] = whole(rows[column], missing)
        return values

    def _open_regions(self, session: Session) -> None:
        """A flow-based line has no limit of its own, in the periods for which its region has margins."""
        covered = session.by_base_period("flow_based").select("region", "period").unique()
        lines = self.lines.filter("meshed").join(self.zones.select("region", from_zone="zone"), on="from_zone")
        limits = self.by_line(lines.join(covered, on="region").with_columns(limit=1e9), "limit")
        self.forward, self.backward = (np.where(limits > 0, limits, own) for own in (self.forward, self.backward))

    def _grid(self, counters: Array, moves: int) -> Grid:
        arcs, zones = np.zeros(self.lines.height, ARC), self.zones.height
        for end, column in (("start", "from_zone"), ("end", "to_zone")):
            arcs[end] = [self.zone_numbers[zone] for zone in self.lines[column]]
        coarser = np.maximum(self.zone_widths[arcs["start"]], self.zone_widths[arcs["end"]])
        arcs["width"] = np.where(self.lines["meshed"].to_numpy(), 1, coarser)
        costs = self.lines["linear_cost"].to_numpy()
        arcs["cost"] = np.round(costs * min(UNIT, COST_STEPS / costs.max(initial=1))).astype(np.int64) * zones + HOP
        arcs["weight"] = arcs["cost"] / arcs["cost"].max(initial=1) + 1e-5
        arcs["tolled"] = self.loss.any(axis=(0, 2)) | self.tariff.any(axis=0)
        ends, endless = (
            np.concatenate([arcs["start"], arcs["end"]]),
            np.full((self.periods, len(arcs) + zones), ENDLESS),
        )
        closed = endless * np.repeat([-1, 1], [len(arcs), zones])
        return Grid(
            arcs=arcs,
            fan=np.searchsorted(np.sort(ends), np.arange(zones + 1)),
            links=np.tile(np.arange(len(arcs)), 2)[np.argsort(ends, kind="stable")],
            level=self.earlier.copy(),
            high=closed,
            low=-closed,
            rise=endless,
            fall=-endless,
            lag=np.append(arcs["width"] * (arcs["width"] > 1), np.zeros(zones, np.int64)),
            loss=self.loss.copy(),
            tariff=self.tariff.copy(),
            changed=np.zeros(self.periods, np.int64),
            moves=np.zeros(moves, MOVE),
            counters=counters,
        )
