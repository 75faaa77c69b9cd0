"""Plan changes of the levels, make them, and take them back."""

from solvers.compiled.native import compiled, inlined
from solvers.continuous.kernel.layout import Grid, LogFull, Router


@inlined
def plan(router: Router, period: int, cell: int, change: int) -> None:
    counters = router.grid.counters[0]
    if counters.steps == len(router.steps):
        _merge_steps(router)
    step = router.steps[counters.steps]
    step.period, step.cell, step.change = period, cell, change
    router.change[period, cell] += change
    counters.steps += 1


@compiled
def drop_plan(router: Router) -> None:
    counters = router.grid.counters[0]
    for step in router.steps[: counters.steps]:
        router.change[step.period, step.cell] = 0
    counters.steps = 0


@compiled
def carry_out(router: Router, trade: int) -> bool:
    """Make the planned moves and log them. Returns whether one frees a direction that had less than a lot."""
    grid, counters, opened = router.grid, router.grid.counters[0], False
    if counters.moves + counters.steps > len(grid.moves):
        raise LogFull
    counters.changes += 1
    for step in router.steps[: counters.steps]:
        move, before = grid.moves[counters.moves], grid.level[step.period, step.cell]
        move.entry, move.trade, move.period, move.cell = counters.entry, trade, step.period, step.cell
        move.before, move.after = before, before + step.change
        limit = grid.low[step.period, step.cell] if step.change > 0 else grid.high[step.period, step.cell]
        opened |= (before - limit if step.change > 0 else limit - before) < counters.lot
        grid.level[step.period, step.cell], grid.changed[step.period] = move.after, counters.changes
        counters.moves += 1
    drop_plan(router)
    return opened


@compiled
def undo_moves(grid: Grid, kept: int) -> None:
    counters = grid.counters[0]
    counters.changes += 1
    while counters.moves > kept:
        counters.moves -= 1
        move = grid.moves[counters.moves]
        grid.level[move.period, move.cell], grid.changed[move.period] = move.before, counters.changes


@compiled
def _merge_steps(router: Router) -> None:
    """One step for each cell, which leaves room for more."""
    counters = router.grid.counters[0]
    counters.steps = 0
    for period in range(router.change.shape[0]):
        for cell in range(router.change.shape[1]):
            change = router.change[period, cell]
            if change:
                step = router.steps[counters.steps]
                step.period, step.cell, step.change = period, cell, change
                counters.steps += 1
