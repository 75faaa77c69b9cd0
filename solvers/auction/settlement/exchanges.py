"""Scheduled exchanges between zones: with net positions fixed, the flows of least linear plus quadratic cost.

Where its lines leave a region in pieces, they carry all but what each piece as a whole exchanges with the others.
"""

import numpy as np

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Floats, Ints, Matrix, terms, total
from solvers.auction.numerics.optimal_face import OptimalFace

LEAST_QUADRATIC_COST = 1e-6  # makes the flows unique where a line has none


def schedule_exchanges(model: Model, optimal_face: OptimalFace) -> tuple[dict[str, Floats], bool]:
    """Settle the flows in a face whose first variables are the program's columns.

    Returns the flows on the flow-based lines, and whether there was anything to choose.
    """
    parts, ties = [], []
    for line in model.lines.values():
        ahead, back = line.forward, line.backward
        if back is None:
            flow = ahead[optimal_face.free[ahead]]
            ahead, back = _directions(optimal_face, optimal_face.values[flow])
            ties.append(np.array([flow, ahead, back]))
        parts.append((np.append(ahead, back), line.terms, line.width))
    if ties:
        flows = np.hstack(ties)
        optimal_face.allow(terms(np.arange(flows.shape[1]), flows, [[1], [-1], [1]], flows.shape[1]), 0, 0)

    meshed = {}
    for region in model.regions:
        if region.lines.is_empty():
            continue
        rows = np.arange(region.position.size).reshape(region.position.shape)
        balance: list[Matrix] = [terms(rows, region.position, -1, rows.size)]
        ends = np.searchsorted(region.zones, region.lines.select("start", "end").to_numpy())
        incidence = np.array([np.bincount(pair, [1, -1], len(region.zones)) for pair in ends], float)
        positions = optimal_face.values[region.position]
        start = np.linalg.pinv(incidence.T) @ positions
        for line_terms, (sender, receiver), flow in zip(region.lines.iter_rows(named=True), ends, start, strict=True):
            ahead, back = meshed[line_terms["line"]] = _directions(optimal_face, flow)
            both = np.array([ahead, back])
            balance += [
                terms(rows[zone], both, [[sign], [-sign]], rows.size) for zone, sign in ((sender, 1), (receiver, -1))
            ]
            parts.append((both.ravel(), line_terms, 1))
        if region.apart:
            unrouted = np.array(_directions(optimal_face, (positions - incidence.T @ start).ravel()))
            balance.append(terms(rows.ravel(), unrouted, [[1], [-1]], rows.size))
        optimal_face.allow(total(*balance), 0, 0)
        if region.apart:
            optimal_face.minimise(unrouted.ravel(), 1)

    chosen = False
    if parts:
        sizes = [len(variables) for variables, _, _ in parts]
        linear = np.repeat([line["linear_cost"] for _, line, _ in parts], sizes)
        quadratic = np.repeat([max(line["quadratic_cost"], LEAST_QUADRATIC_COST) for _, line, _ in parts], sizes)
        width = np.repeat([width for _, _, width in parts], sizes)
        variables = np.concatenate([variables for variables, _, _ in parts])
        chosen = optimal_face.approach(variables, quadratic * width, -linear / (2 * quadratic))
    return {
        name: optimal_face.values[ahead] - optimal_face.values[back] for name, (ahead, back) in meshed.items()
    }, chosen


def _directions(optimal_face: OptimalFace, flow: Floats) -> tuple[Ints, Ints]:
    return optimal_face.add(np.maximum(flow, 0), 0, np.inf), optimal_face.add(np.maximum(-flow, 0), 0, np.inf)
