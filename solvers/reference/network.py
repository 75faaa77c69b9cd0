"""Lines, flow-based regions, allocation constraints, and the balance of every zone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import inf

from market.terms import RAMPS, line_terms, ramps
from solvers.reference.formulation import Expression, Formulation, LossyPeriod, Row
from solvers.reference.reserves import Reserves


@dataclass
class _Flow:
    """By base period: the whole flow, the parts of it and beside it that were there before the auction, and how
    far activated reserves can raise and lower it.
    """

    width: int
    whole: list[Expression]
    allocated: list[float]
    nominated: list[float]
    rise: list[Expression]
    fall: list[Expression]


def network(f: Formulation, reserves: Reserves) -> None:
    for row in f.rows("fixed_exchanges"):
        for t in f.span(row):
            f.exports[row["zone"], t] += row["export"]
    flows = {line["line"]: _line(f, line, reserves) for line in f.rows("lines", "line") if line["kind"] != "flow_based"}
    for line_set in f.rows("line_sets", "line_set"):
        _line_set(f, line_set, flows)
    for region in sorted({zone["region"] for zone in f.zones.values()} - {None}):
        _region(f, region, reserves)
    for name, zone in f.zones.items():
        _position(f, name, zone, reserves)
        for periods in f.spans(f.width(zone)):
            f.balances[name, periods[0]] = f.require(
                "balance", 0, f.supply[name, periods[0]] - f.exports[name, periods[0]], 0
            )


def _upper(limit: float | None, allocated: float) -> float | None:
    """A limit cut below the earlier allocation stops more flow, but forces none back."""
    return max(limit, allocated) if limit is not None and limit >= 0 else limit


def _lower(limit: float | None, allocated: float) -> float | None:
    return min(limit, allocated) if limit is not None and limit <= 0 else limit


def _negative(limit: float | None) -> float | None:
    return None if limit is None else -limit


def _line(f: Formulation, line: Row, reserves: Reserves) -> _Flow:
    """Received is (1 - loss) times sent, each MWh sent pays the tariff, and a lossy line runs one way at a time."""
    start, end, terms = line["from_zone"], line["to_zone"], line_terms(f.session).filter(line=line["line"]).to_dicts()
    default = {"forward": line["default_forward"], "backward": line["default_backward"], "allocated": 0, "nominated": 0}
    given = f.by_period("capacities", line=line["line"])
    flow = _Flow(max(f.width(f.zones[start]), f.width(f.zones[end])), [], [], [], [], [])
    for periods in f.spans(flow.width):
        rows = [given.get(t, default) for t in periods]
        earlier, now = rows[0]["allocated"], line | terms[periods[0]]
        keep, keep_back = 1 - now["loss"], 1 - now["loss_backward"]
        most = max(abs(row[name]) for row in rows for name in ("forward", "backward", "allocated"))
        ahead, back = f.variable("sent_forward", 0, most), f.variable("sent_backward", 0, most)
        if min(keep, keep_back) < 1:
            forwards = f.variable("runs_forwards", 0, 1, binary=True)
            one_way = (
                f.require("one_way", None, ahead - most * forwards, 0),
                f.require("one_way", None, back + most * forwards, most),
            )
            f.lossy.append(LossyPeriod(now, periods, ahead, back, forwards, one_way))
        more_ahead, more_back = ahead - max(earlier, 0), back - max(-earlier, 0)
        for t, row in zip(periods, rows, strict=True):
            rise, fall = (reserves.taken(t, partial(_along, line["line"], forward)) for forward in (True, False))
            low, high = _lower(-row["backward"], earlier), _upper(row["forward"], earlier)
            f.require("capacity", low, ahead - back - fall, None)
            f.require("capacity", None, ahead - back + rise, high)
            reserves.cap(rise, high or 0, line=line["line"])
            reserves.cap(fall, -(low or 0), line=line["line"])
            flow.rise.append(rise)
            flow.fall.append(fall)
            f.exports[start, t] += more_ahead - keep_back * more_back
            f.exports[end, t] += more_back - keep * more_ahead
            f.surplus -= now["tariff"] * (more_ahead + more_back) * f.hours
            flow.whole.append(ahead - back)
            flow.allocated.append(earlier)
            flow.nominated.append(row["nominated"])
    _ramping(f, terms, line["initial_flow"], flow)
    return flow


def _along(line: str, forward: bool, corridor: Row) -> float:
    return float(corridor["line"] == line and corridor["forward"] == forward)


def _between(
    f: Formulation, family: str, lower: float | None, lowest: Expression, highest: Expression, upper: float | None
) -> None:
    f.require(family, lower, lowest, None)
    f.require(family, None, highest, upper)


def _changes(f: Formulation, initial: float | None, flow: _Flow) -> Iterator[tuple[int, Expression, Expression, float]]:
    """Into each period that has one before it: the least and the largest change, and that of the earlier allocation."""
    earlier: list[Expression] = [initial, *(flow.allocated[t] + flow.nominated[t] for t in f.periods[:: flow.width])]
    total: list[Expression] = [initial, *(flow.whole[t] + flow.nominated[t] for t in f.periods[:: flow.width])]
    rise, fall = [0, *flow.rise[:: flow.width]], [0, *flow.fall[:: flow.width]]
    for step in range(1 if initial is not None else 2, len(total)):
        excused = earlier[step] - earlier[step - 1] if any(earlier[1:]) else 0
        change = total[step] - total[step - 1]
        yield (
            (step - 1) * flow.width,
            change - fall[step] - rise[step - 1],
            change + rise[step] + fall[step - 1],
            excused,
        )


def _ramping(f: Formulation, limits: list[Row], initial: float | None, flow: _Flow) -> None:
    """A ramp that the earlier allocation breaks on its own is relaxed just enough to allow it."""
    for t, least, largest, excused in _changes(f, initial, flow):
        up, down = (limits[t][name] if limits[t][name] < inf else None for name in RAMPS)
        _between(f, "ramping", _lower(_negative(down), excused), least, largest, _upper(up, excused))


def _daily_ramping(f: Formulation, zone: Row, position: _Flow) -> None:
    """The day's changes beyond the threshold sum to no more than the limit, or than the earlier allocation's do."""
    threshold = zone["daily_ramp_threshold"]
    for limit, sign in ((zone["daily_ramp_up"], 1), (zone["daily_ramp_down"], -1)):
        if limit is not None:
            used, used_earlier = 0, 0.0
            for _, least, largest, excused in _changes(f, zone["initial_position"], position):
                beyond = f.variable("beyond_the_threshold", 0, None)
                f.require("change_beyond_the_threshold", None, (largest if sign > 0 else -least) - beyond, threshold)
                used, used_earlier = used + beyond, used_earlier + max(sign * excused - threshold, 0)
            f.require("daily_ramp", None, used, max(limit, used_earlier))


def _line_set(f: Formulation, line_set: Row, flows: dict[str, _Flow]) -> None:
    members = [
        (flows[row["line"]], row["direction"])
        for row in f.rows("line_set_members")
        if row["line_set"] == line_set["line_set"]
    ]
    sums = (
        [sum(way * getattr(flow, part)[t] for flow, way in members) for t in f.periods]
        for part in ("whole", "allocated", "nominated")
    )
    swings = (
        [sum((flow.rise if way == sign else flow.fall)[t] for flow, way in members) for t in f.periods]
        for sign in (1, -1)
    )
    joint = _Flow(min(flow.width for flow, _ in members), *sums, *swings)
    for t, row in f.by_period("line_set_capacities", line_set=line_set["line_set"]).items():
        earlier = joint.allocated[t]
        low, high = _lower(_negative(row["backward"]), earlier), _upper(row["forward"], earlier)
        _between(f, "joint_limit", low, joint.whole[t] - joint.fall[t], joint.whole[t] + joint.rise[t], high)
    _ramping(
        f,
        ramps(f.session, "line_sets").filter(line_set=line_set["line_set"]).to_dicts(),
        line_set["initial_flow"],
        joint,
    )


def _position(f: Formulation, name: str, zone: Row, reserves: Reserves) -> None:
    """Limits and ramping of a net position, which is all that the zone exports."""
    limits = f.by_period("position_limits", zone=name)
    earlier = [limits[t]["allocated"] if t in limits else 0 for t in f.periods]
    rise = [reserves.taken(t, lambda corridor: float(corridor["start"] == name)) for t in f.periods]
    fall = [reserves.taken(t, lambda corridor: float(corridor["end"] == name)) for t in f.periods]
    whole = [f.exports[name, t] + earlier[t] for t in f.periods]
    position = _Flow(f.width(zone), whole, earlier, [0] * len(earlier), rise, fall)
    for t, row in limits.items():
        lowest, highest = _lower(row["min_position"], earlier[t]), _upper(row["max_position"], earlier[t])
        _between(f, "position_limit", lowest, whole[t] - fall[t], whole[t] + rise[t], highest)
    _ramping(f, ramps(f.session, "zones").filter(zone=name).to_dicts(), zone["initial_position"], position)
    _daily_ramping(f, zone, position)


def _region(f: Formulation, region: str, reserves: Reserves) -> None:
    """Positions sum to zero. They are a mix of a flow-based part and, by `share`, of long-term rights."""
    position = {}
    for name, zone in f.zones.items():
        for periods in f.spans(f.width(zone)) if zone["region"] == region else ():
            variable = f.variable("flow_based_position", None, None)
            for t in periods:
                position[name, t] = variable
                f.exports[name, t] += variable
    zones = sorted({name for name, _ in position})
    earlier = {name: f.by_period("pre_existing_exchanges", zone=name) for name in zones}
    elements = [row for row in f.rows("flow_based") if row["region"] == region]
    rights = [row for row in f.rows("long_term_allocations") if row["from_zone"] in zones and row["capacity"] > 0]
    for t in f.periods:
        f.require("region_balance", 0, sum(position[name, t] for name in zones), 0)
        flow_based, held = {name: position[name, t] for name in zones}, [row for row in rights if t in f.span(row)]
        share = f.variable("long_term_share", 0, 1) if held else 0
        for row in held:
            used = f.variable("long_term_exchange", 0, None)
            f.require("long_term_right", None, used - share * row["capacity"], 0)
            flow_based[row["from_zone"]] = flow_based[row["from_zone"]] - used
            flow_based[row["to_zone"]] = flow_based[row["to_zone"]] + used
        for row in (row for row in elements if t in f.span(row)):
            ptdf = {name: row[f"ptdf_{name}"] for name in zones if row.get(f"ptdf_{name}")}
            taken = sum(ptdf[name] * earlier[name][t]["position"] for name in ptdf if t in earlier[name])
            margin = max(row["ram"] - taken, 0) if row["ram"] >= 0 else row["ram"] - taken
            flow, worst = (
                sum(ptdf[name] * flow_based[name] for name in ptdf),
                reserves.taken(t, partial(_factor, region, ptdf)),
            )
            f.require("margin", None, flow + worst + share * margin, margin)
            reserves.cap(worst, margin, region=region)


def _factor(region: str, ptdf: dict[str, float], corridor: Row) -> float:
    return ptdf.get(corridor["start"], 0) - ptdf.get(corridor["end"], 0) if corridor["region"] == region else 0
