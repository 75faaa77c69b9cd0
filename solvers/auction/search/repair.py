"""The cheapest changes of selection that end every loss, by local search on the market's quadratic model."""

import numpy as np

from solvers.auction.numerics.arrays import Flags, Floats
from solvers.auction.search.response import Response

PENALTIES = (1.5, 4.0, 15.0, 100.0)  # for each EUR of loss; the low ones come first, so cheap relief is used first
CAUTION = 0.1  # the share of a predicted change in profit that an accepted order must be able to spare
MOST_CHANGES = 30


def repair(model: Response, kept: int, attempt: int) -> Flags:
    """Which of the model's decisions to accept. The one at `kept` stays as it is.

    After the first `attempt` it only rejects, only to lessen losses and ever more cautiously, so that it cannot dither.
    """
    ratio = model.ratio.round()
    if (_used(model, ratio) > model.headroom + 1e-6).any():
        ratio = np.floor(model.ratio + 1e-6)
    for penalty in PENALTIES:
        for _ in range(MOST_CHANGES):
            step = 1 - 2 * ratio
            gain, relief = _effects(model, ratio, step, CAUTION * (1 + attempt))
            barred = (model.rules * step > np.maximum(model.headroom - _used(model, ratio), 0)[:, None] + 1e-6).any(
                axis=0
            )
            worth = np.where(
                barred | ((attempt > 0) & ((relief <= 1e-6) | (step > 0))) | (model.decisions == kept),
                0,
                gain + penalty * relief,
            )
            if worth.max(initial=0) <= 1e-3:
                break
            ratio[worth.argmax()] += step[worth.argmax()]
    return ratio > 0


def _used(model: Response, ratio: Floats) -> Floats:
    return (model.rules * (ratio - model.ratio)).sum(axis=1)


def _effects(model: Response, ratio: Floats, step: Floats, caution: float) -> tuple[Floats, Floats]:
    """For each order's changing sides alone: the gain in surplus, and the fall in the accepted orders' losses."""

    def losses(margin: Floats, change: Floats) -> Floats:
        return np.maximum(caution * np.abs(change) - change - margin, 0)

    on, moved = np.flatnonzero(ratio), ratio - model.ratio
    change = (model.support * moved).sum(axis=1)
    after = losses(model.margin[on], change[on] + model.support[on].T * step[:, None])
    after[on, np.arange(len(on))] = 0
    newcomer = losses(model.margin, change + np.diag(model.support)) * (step > 0)
    gain = step * (model.profit - (model.impact * moved).sum(axis=1) - np.diag(model.impact) * step / 2)
    return gain, losses(model.margin, change)[on].sum() - after.sum(axis=1) - newcomer
