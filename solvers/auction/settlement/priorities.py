"""Priorities between energy and the balancing products.

On a tie, in this order: cross-zonal capacity goes to energy, and then to the products by their priority on the border;
a linked order goes to energy, and then to the products by their priority in the zone; demand is satisfied by priority;
nothing is substituted or shared that need not be. Where offers are short, linked orders follow the priority even at
a cost in surplus.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse

from market.transforms.rival_blocks import passed_over
from solvers.auction.model.build import Model
from solvers.auction.model.reserves import Reserves
from solvers.auction.numerics.arrays import Floats, Ints, Matrix, dot, in_rows, total
from solvers.auction.numerics.optimal_face import OptimalFace
from solvers.auction.relaxation.point import NodeSolver
from solvers.auction.settlement.candidate import Candidate

SHORT = 1e-6  # MW


def settle_priorities(model: Model, reserves: Reserves, optimal_face: OptimalFace) -> dict[str, bool]:
    """Narrow a face whose first variables are the program's columns. Says which rules had a choice to make."""
    rules = _rules(model, reserves, optimal_face.free[: len(model.program.cost)])
    return {rule: optimal_face.minimise(np.flatnonzero(cost), cost[cost != 0]) for rule, cost in rules.items()}


def preference(model: Model, reserves: Reserves, values: Floats) -> tuple[float, ...]:
    """Between selections of equal surplus, the lower is preferred."""
    return tuple(round(dot(cost, values), 5) for cost in _rules(model, reserves, np.ones(len(values), bool)).values())


def spread_evenly(model: Model, reserves: Reserves, optimal_face: OptimalFace) -> bool:
    """What is still open: unsatisfied demand in equal ratios, and exchanges of least squares."""
    demand, upper = np.unique(reserves.satisfied.indices), model.program.upper
    ways = reserves.exchanged, reserves.shared, reserves.allocated, reserves.substituted
    rest = np.unique(np.concatenate([matrix.indices for matrix in ways]))
    return optimal_face.approach(demand, 1 / upper[demand], upper[demand]) | optimal_face.approach(rest, 1, 0)


def follows_priority(model: Model, reserves: Reserves, values: Floats) -> bool:
    """No exclusive group serves a later product while an earlier one is short."""
    if model.rivals.is_empty():
        return True
    ratio = dict(zip(model.blocks.heads["block_id"], model.blocks.ratios(values), strict=True))
    cells = product(reserves.markets["market"], range(1, model.grid.periods + 1))
    satisfied = dict(zip(cells, reserves.satisfied @ values[: reserves.satisfied.shape[1]], strict=True))
    return not passed_over(model.rivals, ratio, satisfied, 1e3 * SHORT)


def serve_by_priority(model: Model, reserves: Reserves, relaxation: NodeSolver, candidate: Candidate) -> Candidate:
    """Move linked offers to the product that comes first, with all other orders as they are and no less satisfied."""
    program, lots, values = model.program, model.lots, candidate.point.values
    offers = lots.column[(lots.linked > 0) & np.isin(lots.zone, reserves.zone)]
    at_any_price = reserves.value >= model.grid.max_price[model.grid.node[reserves.zone]]
    needed = reserves.satisfied[np.flatnonzero(at_any_price)]
    demand = np.unique(needed.indices)
    if not len(offers) or (values[demand] >= program.upper[demand] - SHORT).all():
        return candidate
    free = np.zeros(len(values), bool)
    own = reserves.substituted, reserves.exchanged, reserves.shared, reserves.allocated, needed
    free[np.concatenate([offers, *(matrix.indices for matrix in own)])] = True
    optimal_face, activity = OptimalFace(mostly_determined=False), program.matrix @ values
    optimal_face.add(values, np.where(free, candidate.lower, values), np.where(free, candidate.upper, values))
    equal = program.row_lower == program.row_upper
    optimal_face.allow(
        program.matrix, *(np.where(equal, 0, bound - activity) for bound in (program.row_lower, program.row_upper))
    )
    _, way = np.unique(reserves.markets["direction"].to_numpy(), return_inverse=True)
    cell = (way[:, None] * model.grid.periods + np.arange(model.grid.periods)).ravel()
    optimal_face.allow(
        sparse.csr_array((np.ones(len(cell)), (cell, np.arange(len(cell))))) @ reserves.satisfied, 0, np.inf
    )
    worth = _by_column(model, reserves.satisfied, _worth(reserves))
    optimal_face.minimise(demand, -worth[demand])
    if dot(worth, optimal_face.values - values) <= SHORT:
        return candidate
    optimal_face.minimise(np.flatnonzero(free), program.cost[free])
    lower = candidate.lower.copy()
    # Floors on what gave way too, or a hair below the top, would leave the exact finish no room to converge.
    kept = demand[optimal_face.values[demand] >= values[demand] - SHORT]
    lower[kept] = np.where(
        optimal_face.values[kept] >= program.upper[kept] - 1e-7, program.upper[kept], optimal_face.values[kept]
    )
    repriced = np.flatnonzero(candidate.cost != program.cost)  # PUN orders
    relaxation.set_costs(repriced, candidate.cost[repriced])
    point = relaxation.solve(lower, candidate.upper)
    relaxation.set_costs(repriced, program.cost[repriced])
    return candidate if point is None else replace(candidate, lower=lower, point=point)


def _worth(reserves: Reserves) -> Floats:
    """By market: more for those that come first, and always above zero."""
    rank = reserves.markets["priority"].rank("dense").to_numpy().astype(float)
    return rank.max(initial=0) + 1 - rank


def _by_column(model: Model, rows: Matrix, weight: Floats | Ints | float = 1.0) -> Floats:
    """The sum over subjects and periods, with a weight for each subject."""
    periods = model.grid.periods
    weights = np.repeat(np.broadcast_to(weight, rows.shape[0] // periods), periods)
    return in_rows(rows.T, len(model.program.cost)) @ weights


def _rules(model: Model, reserves: Reserves, free: np.ndarray) -> dict[str, Floats]:
    """Each rule as a cost of the program's columns. Linked orders count only where two of them are free to move."""
    program, grid = model.program, model.grid
    together = abs(in_rows(model.links.T, len(free)).T).sign() @ sparse.diags_array(free * 1.0)
    of_market, node_worth = np.isin(grid.node_zone, reserves.zone), np.zeros(len(grid.names))
    node_worth[reserves.zone] = _worth(reserves)
    offers = program.exposure @ of_market > 0
    contested = together.T @ ((together.sum(axis=1) > 1) & (together @ offers > 0)) > 0
    priority = reserves.borders["priority"].rank("dense").to_numpy().astype(float)
    return {
        "capacity to energy": _by_column(model, reserves.allocated),
        "capacity by priority": _by_column(model, total(reserves.exchanged, reserves.shared), priority),
        "linked order to energy": -np.abs(program.energy) * (contested & ~offers),
        "linked order by priority": -(program.exposure @ node_worth[grid.node_zone]) * contested,
        "balancing demand by priority": -_by_column(model, reserves.satisfied, _worth(reserves)),
        "least substitution and sharing": _by_column(model, reserves.substituted) + _by_column(model, reserves.shared),
    }
