"""A first selection for a large session, from the first guess alone.

A dive takes half a dozen nodes, since each order that it rejects moves the prices and unsettles others. Here orders
are accepted only with a margin to spare. That gives up a little surplus, but the selection is usually valid as it is.
"""

import numpy as np

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags
from solvers.auction.relaxation.estimate import Guess, Pdhg
from solvers.auction.relaxation.interior import InteriorRelaxation
from solvers.auction.search.branches import Branch, read, within_the_rules
from solvers.auction.search.dive import dive, margins, turned
from solvers.auction.search.state import SearchState

MARGIN_EUR, MARGIN_SHARE = 2.0, 0.02  # for each MWh, or of the price, whichever is more
CAUTIONS = (1, 2, 4)
GUESSING, SETTLING, ROUNDING = 12, 6, 12  # rounds of the first guess
WHOLE = 0.02
LOW_EUR = 3.0


def start_cautiously(state: SearchState) -> None:
    """Begin the search, and look for its first solution. If orders lose in one selection, the next is more cautious."""
    model, method = state.model, Pdhg(state.model)
    method.run(GUESSING)
    guess = method.guess()
    relaxation, barred = InteriorRelaxation(model, guess), np.zeros(len(model.program.decisions), bool)
    state.begin(guess, relaxation)
    state.phase = "cautious start"
    for caution in CAUTIONS:
        branch = _selection(model, method, barred, caution)
        relaxation.start_from(method.guess())
        if (node := state.visit(branch, to_beat=-np.inf)) is None:
            break
        state.bound = min(state.bound, relaxation.bound_within(model.program.lower, model.program.upper))
        if not (losing := node.reading.on & (margins(state, node.point) < 0)).any():
            break
        barred |= losing
    if node is not None:
        dive(state, node if node.reading.fractional.any() else state.visit(turned(state, node)), "cautious start")
    relaxation.start_from(guess)


def _selection(model: Model, method: Pdhg, barred: Flags, caution: float) -> Branch:
    """No order that is `barred` is accepted. `caution` multiplies the margin."""
    program, grid = model.program, model.grid
    orders = np.flatnonzero(~program.decisions.direction)
    columns, prices = program.decisions.column[orders], method.guess().duals[: grid.nodes]
    volumes = program.offers(prices)[orders] @ program.exposure
    method.charge(columns, caution * volumes @ np.maximum(MARGIN_EUR, MARGIN_SHARE * np.abs(prices)))
    method.confine(columns, 0, ~barred[orders])
    method.run(SETTLING)
    # The largest are rounded first, so that smaller ones can make up for them. In the end no others may move.
    size = volumes.sum(axis=1)
    for left in range(ROUNDING, 0, -1):
        level = method.guess().values[columns]
        split = (level > WHOLE) & (level < 1 - WHOLE)
        rounded = ~split & (left <= ROUNDING // 2)
        if split.any():
            rounded |= split & (size >= np.quantile(size[split], 1 - max(left - 1, 1) ** -0.7))
        method.confine(columns[rounded], level[rounded].round(), level[rounded].round())
        method.run(1)
    return _as_branch(model, method.guess())


def _as_branch(model: Model, guess: Guess) -> Branch:
    """Where prices are so low that a lossy line might run both ways, it keeps the direction that it has."""
    program, direction = model.program, model.program.decisions.direction
    reading, level = read(program, Branch.open(len(direction)), guess.values), guess.values[program.decisions.column]
    on = within_the_rules(model.blocks, reading.on & (level > 0.5), level)
    gain = program.injection @ (guess.duals[: program.nodes] - LOW_EUR) - program.cost
    held = direction & ~reading.idle
    held[direction] &= gain[program.directions[0]] + gain[program.directions[1]] > 0
    return Branch(on | (held & (reading.level >= 0.5)), (~on & ~direction) | (held & (reading.level < 0.5)))
