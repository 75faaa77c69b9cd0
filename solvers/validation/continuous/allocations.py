"""Each allocation fits the capacity that was on offer when it was made, and carries exactly what was traded."""

from collections import defaultdict

import numpy as np

from solvers.validation.continuous.findings import Findings
from solvers.validation.continuous.grid import Grid
from solvers.validation.continuous.transfer_capacity import tolls

Moves = list[tuple[int, int, float]]  # line, period and change of flow
ROUNDING_MW = 1e-4


def allocate(
    grid: Grid,
    findings: Findings,
    place: str,
    moves: Moves,
    span: range,
    exports: dict[int, float] | None,
    price: float = 0.0,
) -> float:
    """Apply the moves, and return their toll in EUR an hour. `exports` is by zone, and None for an explicit right."""
    net: dict[tuple[int, int], float] = defaultdict(float)
    for line, period, change in moves:
        net[period, line] += change
    sums = grid.sums_around(span.start, span.stop) if grid.constrained else []
    before, toll = [each.of(grid.state) for each in sums], 0.0
    left: dict[tuple[int, int], float] = defaultdict(float)
    for (period, line), change in net.items():
        was, terms = float(grid.state[period, line]), grid.lines[line]
        now = grid.state[period, line] = was + change
        limit = grid.forward[period, line] if change > 0 else grid.backward[period, line]
        where = f"{place}, line {terms['line']}, period {period + 1}"
        if period not in span or not grid.is_open[period, line]:
            findings.add("capacity is allocated only on open lines, in the contract's periods", where)
        if abs(change) > 1e-9 and not (now if change > 0 else -now) <= limit + ROUNDING_MW:
            findings.add("an allocation stays within the capacity offered", where)
        ahead, back = max(now, 0) - max(was, 0), max(-now, 0) - max(-was, 0)
        (start, end), loss, loss_back = grid.ends[line], grid.loss[period, line], grid.loss_back[period, line]
        left[period, start] += ahead - (1 - loss_back) * back
        left[period, end] += back - (1 - loss) * ahead
        if loss or loss_back or grid.tariff[period, line]:
            parts = np.maximum([ahead, -ahead, back, -back], 0)
            toll += float(parts @ tolls(grid, price, slice(period, period + 1))[line])
    for zone, export in (exports or {}).items():
        grid.state[span.start : span.stop, len(grid.lines) + zone] += export
        for period in span:
            left[period, zone] -= export
    if exports is not None and any(abs(rest) > ROUNDING_MW for rest in left.values()):
        findings.add("flows carry what was traded, less losses, from seller to buyer", place)
    for each, was in zip(sums, before, strict=True):
        now = each.of(grid.state)
        value, moved = now + each.beside, abs(now - was) > ROUNDING_MW
        beyond = value > each.high + ROUNDING_MW if now > was else value < each.low - ROUNDING_MW
        if moved and (beyond or each.steady or ROUNDING_MW < np.abs(value) < each.least - ROUNDING_MW):
            findings.add(
                "an allocation keeps the allocation constraints", f"{place}, {each.name}, period {each.period + 1}"
            )
    return toll / len(span)
