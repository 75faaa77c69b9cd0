"""The quick way from a relaxed solution to a valid one. It proves nothing; the tree does that."""

from collections.abc import Iterator

import numpy as np

from solvers.auction.numerics.arrays import Flags, Floats, Ints, Matrix
from solvers.auction.relaxation.point import Point
from solvers.auction.search.branches import Branch
from solvers.auction.search.state import Node, SearchState, Verdict
from solvers.auction.settlement.prices import BURN_MARGIN

DIVE_DEPTH = 200
PATIENT_STEPS, LARGE_PATIENT_STEPS = 8, 3


def dive(state: SearchState, node: Node | None, name: str) -> bool:
    """Reject what is fractional or at a loss and solve again, until a selection is valid. True if it was better."""
    solutions = state.solutions
    with state.doing(name):
        for step in range(DIVE_DEPTH):
            if node is None or (branch := _next_branch(state, node, name, step)) is None:
                break
            node = state.visit(branch)
    state.note(name, None, None, state.solutions > solutions)
    return state.solutions > solutions


def _next_branch(state: SearchState, node: Node, name: str, step: int) -> Branch | None:
    blocks, direction = state.model.blocks, state.model.program.decisions.direction
    if node.reading.fractional.any():
        branch = rounded(state, node)
        if step >= LARGE_PATIENT_STEPS if state.is_large else step >= PATIENT_STEPS and state.best is None:
            # Keep new orders from coming in, so that a solution is not long in coming.
            branch = branch.forcing(branch.free & ~node.reading.on & ~direction, False)
        return branch
    if (verdict := state.consider(node, name)).valid:
        return None
    if step < 2 * PATIENT_STEPS and (branch := turned(state, node)) is not node.branch:
        return branch
    losing = _to_blame(state, node, verdict)
    losing[blocks.decision] |= (blocks.descendants.T @ losing[blocks.decision] > 0) & node.branch.on[blocks.decision]
    return node.branch.forcing(losing, False) if losing.any() else None


def turned(state: SearchState, node: Node) -> Branch:
    """Turn the lossy lines that are held one way, carry nothing, and would gain by running the other way alone."""
    program, wrong = state.model.program, np.zeros(len(node.branch.on), bool)
    ahead, back = ((program.transposed @ node.point.duals - program.cost)[way] for way in program.directions)
    ways = program.decisions.direction
    wrong[ways] = (np.where(node.branch.on[ways], back, ahead) > 1e-5) & (ahead + back <= BURN_MARGIN)
    wrong &= node.reading.idle & ~node.branch.free
    return Branch(node.branch.on ^ wrong, node.branch.off ^ wrong) if wrong.any() else node.branch


def rounded(state: SearchState, node: Node, boldly: bool = False) -> Branch:
    """Reject the fractional orders, but spare those that the going of their kin may make whole.

    A line that runs both ways keeps the stronger one.
    """
    reading, direction, blocks = node.reading, state.model.program.decisions.direction, state.model.blocks
    going, ratio = reading.fractional.copy(), node.point.values[blocks.column]
    fractional = reading.fractional[blocks.decision]
    for members in _rows(blocks.groups, blocks.groups @ fractional > 0):
        if reading.on[members].sum() > 1 and going[leader := members[ratio[members].argmax()]]:
            going[members[reading.on[members] & node.branch.free[members]]] = True
            going[leader] = False
    # Of a family that is fractional together, just the childless member that earns least goes; `boldly`, the largest.
    has_young = fractional & (blocks.children @ fractional > 0)
    if has_young.any():
        program = state.model.program
        worth = -np.abs(program.energy[blocks.column]) if boldly else program.profits_alone(node.point.prices)
        for members in _rows(blocks.descendants, has_young & (blocks.children.T @ fractional == 0)):
            young = members[fractional[members] & ~has_young[members]]
            going[young] = young == young[worth[young].argmin()]
        going[blocks.decision[has_young]] = False
    going = going if going.any() else reading.fractional
    return node.branch.forcing(going, False).forcing(going & direction & (reading.level >= 0.5), True)


def _rows(matrix: Matrix, wanted: Flags) -> Iterator[Ints]:
    return (matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]] for row in np.flatnonzero(wanted))


def losers(state: SearchState, node: Node) -> Flags:
    """The worst quarter of the accepted orders that lose at the node's prices. Their going may save the others."""
    margin = margins(state, node.point)
    return _worst_quarter(margin, node.reading.on & (margin < -1e-6))


def _to_blame(state: SearchState, node: Node, verdict: Verdict) -> Flags:
    """The orders to reject from a selection that is not valid. Until there is a solution, some always are."""
    margin, on = margins(state, verdict.point or node.point), node.reading.on
    losing = on & (margin < -1e-6)
    if losing.any():
        return _worst_quarter(margin, losing) if verdict.plain else losing
    return _worst_quarter(margin, on & (state.best is None))


def margins(state: SearchState, point: Point) -> Floats:
    """Each order's profit a MWh, at the point's prices or at those held to the limits, whichever is less."""
    program, grid = state.model.program, state.model.grid
    prices = point.prices, np.clip(point.prices, grid.min_price, grid.max_price)
    profit = np.minimum(*(program.profits(point.values, price) for price in prices))
    return profit / np.maximum(program.energies(point.values), 1e-9)


def _worst_quarter(margin: Floats, among: Flags) -> Flags:
    return among & (margin <= np.quantile(margin[among], 0.25)) if among.any() else among
