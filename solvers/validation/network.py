"""The network: flows are within every limit, balance every zone, and earn the most that the prices allow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from market.terms import line_arrays, ramp_arrays
from market.transforms.co_optimisation import is_co_optimised
from solvers.validation.choices import Choices, Namer
from solvers.validation.flow_based import add_regions
from solvers.validation.ledger import Array, Ledger
from solvers.validation.reserves import Reserves


@dataclass(frozen=True)
class Network:
    """Numbers among the choices, by period: each zone's net `position` and its `flow_based` one (0 outside a region),
    and the `flows` forward and backward on each of the AC and DC `lines`, with whether they are `lossy`.
    """

    choices: Choices
    position: Array
    flow_based: Array
    lines: pl.DataFrame
    flows: Array
    burning: Array
    lossy: Array


@dataclass(frozen=True)
class _Lines:
    """By line and period. `ahead` and `back` number the whole flow in each direction among the choices."""

    terms: pl.DataFrame
    ahead: Array
    back: Array
    allocated: Array
    nominated: Array
    widths: Array
    burning: Array  # by zone and period: the ends of idle lines that would gain by running both ways
    losses: Array  # forward and backward


def check_network(ledger: Ledger) -> Network:
    choices, before = Choices(ledger), len(ledger.violations)
    position = choices.add(ledger.position, -np.inf, np.inf, -ledger.unclipped, 1)
    reserves = Reserves(ledger, choices) if is_co_optimised(ledger.session) else None
    lines = _add_lines(ledger, choices, reserves)
    start, end = lines.terms.select(ledger.zone_number("from_zone"), ledger.zone_number("to_zone")).to_numpy().T
    (keep, keep_back), lossy = 1 - lines.losses, lines.losses.sum(axis=0) > 0
    cell = np.arange(position.size).reshape(position.shape)
    exports = choices.matrix(
        position.size,
        (cell[start], lines.ahead, 1),
        (cell[end], lines.ahead, -keep),
        (cell[end], lines.back, 1),
        (cell[start], lines.back, -keep_back),
        *(reserves.exports if reserves else ()),
    )
    earlier = np.zeros(len(choices.values))
    earlier[lines.ahead], earlier[lines.back] = np.maximum(lines.allocated, 0), np.maximum(-lines.allocated, 0)
    given = ledger.grid(ledger.session.by_base_period("fixed_exchanges"), "export").ravel() - exports @ earlier
    zones, meshed = add_regions(
        ledger, choices, ledger.position - (exports @ choices.values + given).reshape(position.shape), reserves
    )
    exports.resize(position.size, len(choices.values))
    balance = choices.matrix(position.size, (cell, position, 1), (cell[zones], meshed, -1)) - exports
    choices.limit("orders and flows do not balance", balance, given, given, ledger.place)
    _limit_line_sets(ledger, choices, lines, reserves)
    _limit_positions(ledger, choices, position, reserves)
    if len(ledger.violations) == before:
        moved = choices.improvable()
        # A limit on net positions can make it pay to run an idle line both ways at any price. It cannot do that.
        while (both := moved[lines.ahead] & moved[lines.back] & lossy).any():
            choices.hold(np.append(lines.ahead[both], lines.back[both]))
            moved = choices.improvable()
        ledger.check("prices differ where the network has room", moved[position], ledger.place)
        if not moved[position].any():
            ledger.check(
                "a tariff is paid needlessly",
                moved[lines.ahead] | moved[lines.back],
                _namer("line", lines.terms, ledger),
            )
    flow_based = np.zeros_like(position)
    flow_based[zones] = meshed
    return Network(
        choices, position, flow_based, lines.terms, np.array([lines.ahead, lines.back]), lines.burning, lossy
    )


def _namer(key: str, subjects: pl.DataFrame, ledger: Ledger) -> Namer:
    return lambda index: (
        f"{key.replace('_', ' ')} {subjects[key][index // ledger.periods]}, period {index % ledger.periods + 1}"
    )


def _by_period(ledger: Ledger, table: str, key: str, subjects: pl.DataFrame, **defaults: Any) -> list[Array]:
    """Columns of a table by subject and period, each with its default where there is no value."""
    cells = subjects.join(pl.DataFrame({"period": range(1, ledger.periods + 1)}), how="cross")
    cells = cells.join(
        ledger.session.by_base_period(table).select(key, "period", *defaults), on=[key, "period"], how="left"
    )
    filled = cells.sort(key, "period").select(pl.col(name).fill_null(default) for name, default in defaults.items())
    return [column.to_numpy().reshape(-1, ledger.periods) for column in filled]


def _at_least_allocated(limit: Array, allocated: Array) -> Array:
    return np.where((limit >= 0) & (allocated > limit), allocated, limit)


def _add_lines(ledger: Ledger, choices: Choices, reserves: Reserves | None) -> _Lines:
    terms = ledger.session["lines"].filter(pl.col("kind") != "flow_based").sort("line")
    defaults = {
        "forward": pl.col("default_forward"),
        "backward": pl.col("default_backward"),
        "allocated": 0,
        "nominated": 0,
    }
    forward, backward, allocated, nominated = _by_period(ledger, "capacities", "line", terms, **defaults)
    high, low = _at_least_allocated(forward, allocated), -_at_least_allocated(backward, -allocated)
    whole, where, slack = ledger.flows(terms) + allocated, _namer("line", terms, ledger), ledger.volume_tolerance
    ledger.check("flow outside its capacity", (whole > high + slack) | (whole < low - slack), where)
    by_period = line_arrays(ledger.session, terms["line"], "tariff", "loss", "loss_backward")
    tariff, losses = by_period[0], by_period[1:]
    ledger.surplus -= float((tariff * (np.abs(whole) - np.abs(allocated))).sum()) * ledger.hours

    start, end = terms.select(ledger.zone_number("from_zone"), ledger.zone_number("to_zone")).to_numpy().T
    widths = np.maximum(ledger.widths[start], ledger.widths[end])
    first = np.arange(ledger.periods) // widths[:, None] * widths[:, None]
    receiving = [ledger.mean(ledger.unclipped, zone[:, None], first, widths[:, None]) for zone in (end, start)]
    both_ways = (losses * receiving).sum(axis=0) + 2 * tariff
    # Prices so low that losses pay would run a line both ways. It cannot, so there its direction is taken as given.
    held = both_ways < 0
    either_way = ~held & (np.abs(whole) <= slack)
    ahead = choices.add(
        np.maximum(whole, 0), np.maximum(low, 0), np.maximum(high, 0) * (either_way | (whole > 1e-6)), -tariff
    )
    back = choices.add(
        np.maximum(-whole, 0), np.maximum(-high, 0), np.maximum(-low, 0) * (either_way | (whole < -1e-6)), -tariff
    )
    cell = np.arange(whole.size).reshape(whole.shape)
    flow = choices.matrix(whole.size, (cell, ahead, 1), (cell, back, -1))
    for part in (ahead, back):
        choices.hold_steady("flow varies within the line's MTU", part, first, where)
    extremes = _extremes(flow, reserves, lambda own: own.along(terms["line"]))
    if reserves:
        carries = np.repeat(reserves.along(terms["line"]).any(axis=1), ledger.periods)
        bounds = np.where(carries, low.ravel(), -np.inf), np.where(carries, high.ravel(), np.inf)
        choices.limit_extremes("activated reserves would exceed the capacity", *extremes, *bounds, where)
        _check_reserved(ledger, choices, reserves, terms, high, -low)
    _limit_ramping(ledger, choices, "line", extremes, nominated, allocated + nominated, widths, terms, "initial_flow")
    idle = losses.any(axis=0) & (both_ways < ledger.price_tolerance) & (np.abs(whole) <= slack)
    # A ramp carries the direction that such a line was given into its other periods.
    idle |= (idle.any(axis=1) & np.isfinite(ramp_arrays(ledger.session, "lines", terms["line"])).any(axis=(0, 2)))[
        :, None
    ]
    burning = np.zeros(ledger.price.shape, bool)
    for zone in (start, end):
        np.logical_or.at(burning, zone, idle)
    return _Lines(terms, ahead, back, allocated, nominated, widths, burning, losses)


def _extremes(terms: Any, reserves: Reserves | None, weights: Callable[[Reserves], Array]) -> tuple[Any, Any]:
    """The highest and the lowest that activated reserves can make some terms."""
    if reserves is None:
        return terms, terms
    rise, fall = reserves.swing(weights(reserves))
    return terms + rise, terms - fall


def _check_reserved(
    ledger: Ledger, choices: Choices, reserves: Reserves, terms: pl.DataFrame, *capacities: Array
) -> None:
    where, reported = _namer("line", terms, ledger), ledger.result.tables.get("reserved_lines")
    for way, taken, capacity in zip(
        ("forward", "backward"), reserves.swing(reserves.along(terms["line"])), capacities, strict=True
    ):
        caps = [reserves.cap(own, line=name) for name, own in zip(terms["line"], capacity, strict=True)]
        choices.limit("reserves above their cap", taken, -np.inf, np.ravel(caps), where)
        if reported is not None:
            cells = terms.select("line").join(pl.DataFrame({"period": range(1, ledger.periods + 1)}), how="cross")
            said = cells.join(reported, on=["line", "period"], how="left").sort("line", "period")[way].fill_null(0)
            ledger.check(
                "reserved capacity misreported",
                np.abs(said.to_numpy() - taken @ choices.values) > ledger.volume_tolerance,
                where,
            )


def _limit_ramping(
    ledger: Ledger,
    choices: Choices,
    key: str,
    terms: tuple[Any, Any],
    added: Array,
    earlier: Array,
    widths: Array,
    subjects: pl.DataFrame,
    initial: str,
) -> None:
    """What ramps is `terms`, at either extreme, plus `added`. Of that, `earlier` was there and may break the ramp."""
    up, down = ramp_arrays(ledger.session, f"{key}s", subjects[key])
    start, period = subjects[initial].to_numpy()[:, None], np.arange(ledger.periods)
    applies = (period % widths[:, None] == 0) & ((period > 0) | ~np.isnan(start))
    previous = np.arange(added.size).reshape(added.shape) - widths[:, None]
    follows = (period >= widths[:, None]).ravel()

    def change(values: Array) -> Array:
        return values - np.where(period >= widths[:, None], values.ravel()[previous], np.nan_to_num(start))

    excused = change(earlier) * earlier.any(axis=1, keepdims=True)
    lower = np.where(applies, np.minimum(-down, excused), -np.inf)
    upper = np.where(applies, np.maximum(up, excused), np.inf)

    def steps(now: Any, before: Any) -> Any:
        return now - before[previous.ravel()].multiply(follows[:, None]).tocsr()

    rises = steps(*terms)
    falls = rises if terms[0] is terms[1] else steps(*terms[::-1])
    rule = f"ramping of a {'net position' if key == 'zone' else key.replace('_', ' ')} exceeded"
    choices.limit_extremes(
        rule,
        rises,
        falls,
        (lower - change(added)).ravel(),
        (upper - change(added)).ravel(),
        _namer(key, subjects, ledger),
    )
    if key == "zone":
        for way, sign, changes in (("up", 1, rises), ("down", -1, falls)):
            _limit_daily_ramp(ledger, choices, way, sign * changes, sign * change(added), sign * excused, applies)


def _limit_daily_ramp(
    ledger: Ledger, choices: Choices, way: str, changes: Any, known: Array, excused: Array, applies: Array
) -> None:
    """The changes one `way` are those of the choices plus the `known`. The earlier allocation made the `excused`."""
    limit, threshold = (ledger.zones[f"daily_ramp_{name}"].to_numpy() for name in (way, "threshold"))
    counted = applies & ~np.isnan(limit)[:, None]
    if not counted.any():
        return
    cell, zone = np.flatnonzero(counted), np.nonzero(counted)[0]
    room, rows = (threshold[:, None] - known)[counted], sparse.csr_array(changes[cell])
    beyond = choices.add(np.maximum(rows @ choices.values[: rows.shape[1]] - room, 0), 0, np.inf)
    rows.resize(len(cell), len(choices.values))
    rule, earlier = f"daily ramp {way} exceeded", (np.maximum(excused - threshold[:, None], 0) * counted).sum(axis=1)
    choices.limit(rule, rows - choices.matrix(len(cell), (np.arange(len(cell)), beyond, 1)), -np.inf, room, str)
    most = np.where(np.isnan(limit), np.inf, np.maximum(limit, earlier))
    choices.limit(
        rule, choices.matrix(len(limit), (zone, beyond, 1)), -np.inf, most, lambda z: f"zone {ledger.names[z]}"
    )


def _limit_line_sets(ledger: Ledger, choices: Choices, lines: _Lines, reserves: Reserves | None) -> None:
    sets = ledger.session["line_sets"].sort("line_set")
    if sets.is_empty():
        return
    members = ledger.session["line_set_members"].join(
        sets.with_row_index("set").select("line_set", "set"), on="line_set"
    )
    members = members.join(lines.terms.with_row_index("number").select("line", "number"), on="line")
    owner, line, sign = members.select("set", "number", "direction").to_numpy().T
    cell = np.arange(sets.height * ledger.periods).reshape(sets.height, -1)
    weights = np.zeros((sets.height, lines.terms.height))
    weights[owner, line] = sign
    flow = choices.matrix(
        cell.size, (cell[owner], lines.ahead[line], sign[:, None]), (cell[owner], lines.back[line], -sign[:, None])
    )
    allocated, nominated = weights @ lines.allocated, weights @ lines.nominated
    forward, backward = _by_period(ledger, "line_set_capacities", "line_set", sets, forward=np.inf, backward=np.inf)
    low, high = -_at_least_allocated(backward, -allocated), _at_least_allocated(forward, allocated)
    extremes = _extremes(flow, reserves, lambda own: weights @ own.along(lines.terms["line"]))
    choices.limit_extremes(
        "joint flow of a line set outside its limits",
        *extremes,
        low.ravel(),
        high.ravel(),
        _namer("line_set", sets, ledger),
    )
    widths = np.where(weights != 0, lines.widths, ledger.periods).min(axis=1)
    _limit_ramping(
        ledger, choices, "line_set", extremes, nominated, allocated + nominated, widths, sets, "initial_flow"
    )


def _limit_positions(ledger: Ledger, choices: Choices, position: Array, reserves: Reserves | None) -> None:
    defaults = {"min_position": -np.inf, "max_position": np.inf, "allocated": 0}
    lowest, highest, allocated = _by_period(ledger, "position_limits", "zone", ledger.zones, **defaults)
    low = -_at_least_allocated(-lowest, -allocated) - allocated
    high = _at_least_allocated(highest, allocated) - allocated
    terms = choices.matrix(position.size, (np.arange(position.size), position.ravel(), 1))
    zone = np.arange(len(position))[:, None]
    extremes = _extremes(terms, reserves, lambda own: (zone == own.ends()[0]) * 1 - (zone == own.ends()[1]))
    choices.limit_extremes("net position outside its limits", *extremes, low.ravel(), high.ravel(), ledger.place)
    first = np.arange(ledger.periods) // ledger.widths[:, None] * ledger.widths[:, None]
    choices.hold_steady("net position varies within the zone's MTU", position, first, ledger.place)
    _limit_ramping(
        ledger, choices, "zone", extremes, allocated, allocated, ledger.widths, ledger.zones, "initial_position"
    )
