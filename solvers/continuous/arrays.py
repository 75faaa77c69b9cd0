"""The kernel's arrays, at the sizes that a network and a queue need. Memory that is not written to costs nothing."""

from typing import Any

import numpy as np

from solvers.compiled.native import Array
from solvers.compiled.program import new_program
from solvers.continuous.kernel import layout
from solvers.continuous.kernel.layout import ENDLESS, MOST_CANDIDATES, NOBODY, PROOF_TERMS, PROOFS_KEPT, SLOTS
from solvers.continuous.kernel.quotas import MOST_ORDERS
from solvers.continuous.router.formulation import MEANING


def new_books(orders: Array, contracts: int, zones: int) -> layout.Books:
    shelves = np.zeros((contracts, 2, zones), layout.BOOK)
    shelves["quota"], shelves["root"], shelves["head"] = ENDLESS, NOBODY, NOBODY
    return layout.Books(orders, shelves, np.full(shelves.shape, ENDLESS))


def new_router(grid: layout.Grid, constraints: layout.Constraints) -> layout.Router:
    (periods, cells), zones, rows = grid.high.shape, len(grid.fan) - 1, len(constraints.rows)
    words, orders = (zones + 63) // 64, MOST_ORDERS
    variables = 12 * periods * cells + 2 * rows + 2 * orders  # a crossed book's orders take half at most
    program = new_program(
        variables, 32 * periods * cells + 8 * len(constraints.terms) + 8 * orders, 2 * variables + 4 * rows
    )
    memory = layout.Memory(
        spans=np.zeros(SLOTS, layout.SPAN),
        ways=np.zeros((SLOTS, 4, len(grid.arcs)), np.int64),
        reach=np.zeros((SLOTS, words, zones), np.int64),
        proofs=np.zeros((SLOTS, PROOFS_KEPT), layout.PROOF),
        potentials=np.zeros((SLOTS, zones, PROOFS_KEPT)),
        proof_terms=np.zeros((SLOTS, PROOFS_KEPT, PROOF_TERMS), layout.PROOF_TERM),
    )
    return layout.Router(
        grid=grid,
        constraints=constraints,
        memory=memory,
        program=program,
        transfer=np.zeros(1, layout.TRANSFER),
        steps=np.zeros(4 * grid.level.size, layout.STEP),
        change=np.zeros_like(grid.level),
        up=np.zeros((periods, cells), np.int64),
        down=np.zeros((periods, cells), np.int64),
        steps_left=np.zeros((2, periods + 1, cells), np.int64),
        search=np.zeros((max(4, words), zones), np.int64),
        columns=np.zeros((periods, cells, 2), np.int64),
        meaning=np.zeros(variables, MEANING),
        pull=np.zeros((periods, cells)),
    )


def new_market(
    entries: Array, contracts: Array, zones: Array, nemos: int, books: layout.Books, router: layout.Router, trades: int
) -> layout.Market:
    candidates = max(MOST_CANDIDATES, len(zones)) if router.constraints.rows["gap"].any() else len(zones) + 1
    return layout.Market(
        queue=entries,
        contracts=contracts,
        zones=zones,
        halted_nemos=np.zeros(nemos, bool),
        books=books,
        router=router,
        trades=np.zeros(trades, layout.TRADE),
        saved_orders=np.zeros(trades, layout.ORDER),
        saved_numbers=np.zeros(trades, np.int32),
        candidates=np.zeros((2, candidates), np.int64),
        tolls=np.zeros((candidates, candidates), np.int64),
        nanoseconds=np.zeros(len(entries), np.int64),
        timespec=np.zeros(2, np.int64),
        counters=router.grid.counters,
    )


def empty_market() -> layout.Market:
    """It has the types of any other."""

    def empty(kind: Any = np.int64, dimensions: int = 1) -> Array:
        return np.zeros((2,) * dimensions, kind)

    numbers, table, given = empty(), empty(dimensions=2), (layout.ENTRY, layout.CONTRACT, layout.ZONE)
    terms = empty(float, 3), empty(float, 2), numbers, empty(layout.MOVE), empty(layout.COUNTERS)
    grid = layout.Grid(empty(layout.ARC), numbers, numbers, table, table, table, table, table, numbers, *terms)
    router = new_router(grid, layout.Constraints(empty(layout.ROW), empty(layout.TERM), numbers))
    entries, contracts, zones = map(empty, given)
    return new_market(entries, contracts, zones, 1, new_books(empty(layout.ORDER), 1, 1), router, 1)
