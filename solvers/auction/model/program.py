"""The linear part of the auction, and the builder that the families of orders and constraints write into.

The program minimises cost, the negative of surplus. Energy counts in MW times base periods, so that the dual of a
node's balance is its price in EUR/MWh. The first rows are the balances, one for each node:

    accepted sells - accepted buys - exports = fixed exports
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from solvers.auction.model.grid import Grid
from solvers.auction.numerics.arrays import Flags, Floats, Ints, Matrix, Values, sum_by

Namer = Callable[[int], str]


@dataclass(frozen=True)
class Names:
    """Words for rows or columns, made only when somebody asks."""

    parts: list[tuple[int, Namer]]

    def __getitem__(self, index: int | np.integer) -> str:
        start, namer = next(part for part in reversed(self.parts) if part[0] <= index)
        return namer(int(index) - start)


@dataclass(frozen=True)
class Decisions:
    """The yes-or-no choices. Each has a column: 0 if off, between `minimum` and 1 if on.

    A `bare` decision costs nothing itself and only switches other columns. A `direction` says which way a lossy
    line may flow. A `regular` one can be taken out of a valid selection without making another order's profit grow.
    """

    column: Ints
    minimum: Floats
    bare: Flags
    direction: Flags
    regular: Flags
    names: list[str]

    def __len__(self) -> int:
        return len(self.column)


@dataclass(frozen=True)
class Switches:
    """Columns that lie between `least` and `most` while their decision is `when_on` (or off), and are 0 otherwise."""

    column: Ints
    decision: Ints
    when_on: Flags
    least: Floats
    most: Floats


@dataclass(frozen=True)
class Conditions:
    """No accepted order makes a loss. For each decision that is on, over its terms:

    sum of column value * (the column's income at the prices - `cost`) >= 0
    """

    decision: Ints
    column: Ints
    cost: Floats


@dataclass(frozen=True)
class Program:
    """`energy` is what one unit of a column sells (above 0) or buys (below 0); it is 0 for the network's columns."""

    matrix: Matrix
    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    energy: Floats
    row_lower: Floats
    row_upper: Floats
    nodes: int
    decisions: Decisions
    switches: Switches
    conditions: Conditions
    column_names: Names
    row_names: Names

    @cached_property
    def injection(self) -> Matrix:
        """What each column (a row here) puts into each node. Times the prices, it is the column's income."""
        return self.matrix[: self.nodes].T.tocsr()

    @cached_property
    def exposure(self) -> Matrix:
        return abs(self.injection)

    @cached_property
    def transposed(self) -> Matrix:
        return self.matrix.T.tocsr()

    @cached_property
    def directions(self) -> tuple[Ints, Ints]:
        """The forward and the backward column of each direction decision."""
        switches = self.switches
        of_lines = self.decisions.direction[switches.decision]
        return switches.column[of_lines & switches.when_on], switches.column[of_lines & ~switches.when_on]

    def bounds(self, on: Flags, off: Flags) -> tuple[Floats, Floats]:
        """The columns' bounds with some decisions forced on and some forced off."""
        lower, upper, decisions, switches = self.lower.copy(), self.upper.copy(), self.decisions, self.switches
        lower[decisions.column[on]] = decisions.minimum[on]
        upper[decisions.column[off]] = 0
        enabled = np.where(switches.when_on, on[switches.decision], off[switches.decision])
        disabled = np.where(switches.when_on, off[switches.decision], on[switches.decision])
        lower[switches.column[enabled]] = switches.least[enabled]
        upper[switches.column[disabled]] = 0
        return lower, upper

    def profits(self, values: Floats, prices: Floats) -> Floats:
        """For each decision, the left side of its condition."""
        terms = self.conditions
        margin = (self.injection @ prices)[terms.column] - terms.cost
        return sum_by(terms.decision, values[terms.column] * margin, len(self.decisions))

    def wanted(self, prices: Floats) -> Floats:
        """The values that the orders' columns would take at these prices if every order were on."""
        values, switches = np.zeros(len(self.cost)), self.switches
        values[self.decisions.column] = 1
        in_the_money = (self.injection @ prices > self.cost)[switches.column]
        values[switches.column] = np.where(in_the_money, switches.most, switches.least) * switches.when_on
        return values

    def offers(self, prices: Floats) -> Matrix:
        """For each decision (a row), the `wanted` values of its own columns."""
        count, columns = len(self.decisions), np.append(self.decisions.column, self.switches.column)
        places = np.append(np.arange(count), self.switches.decision), columns
        return sparse.csr_array((self.wanted(prices)[columns], places), (count, len(self.cost)))

    def profits_alone(self, prices: Floats) -> Floats:
        """What each order would add to the surplus at these prices, whatever its family does."""
        return self.offers(prices) @ (self.injection @ prices - self.cost)

    def energies(self, values: Floats) -> Floats:
        """For each decision, the energy that its condition covers."""
        terms = self.conditions
        return sum_by(terms.decision, np.abs(values * self.energy)[terms.column], len(self.decisions))


class Builder:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.offset = grid, 0.0
        self.exports = np.zeros(grid.node.shape)
        self.in_books = np.zeros(grid.nodes)
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list)
        self._column_names, self._row_names = Names([]), Names([])
        self._decision_names: list[str] = []
        self._columns = self._rows = 0
        self.rows(grid.nodes, 0, 0, lambda node: f"the balance of {grid.describe(node)}")

    def _add(self, count: int, **values: Values) -> None:
        for name, value in values.items():
            self._parts[name].append(np.broadcast_to(value, count))

    def columns(self, count: int, lower: Values, upper: Values, cost: Values, name: Namer, energy: Values = 0) -> Ints:
        self._add(count, lower=lower, upper=upper, cost=cost, energy=energy)
        self._column_names.parts.append((self._columns, name))
        self._columns += count
        return np.arange(self._columns - count, self._columns)

    def rows(self, count: int, lower: Values, upper: Values, name: Namer) -> Ints:
        self._add(count, row_lower=lower, row_upper=upper)
        self._row_names.parts.append((self._rows, name))
        self._rows += count
        return np.arange(self._rows - count, self._rows)

    def entries(self, rows: Values, columns: Values, values: Values) -> None:
        rows, columns, values = (part.ravel() for part in np.broadcast_arrays(rows, columns, values))
        self._add(len(rows), entry_row=rows, entry_column=columns, entry_value=values)

    def constrain(self, terms: Matrix, lower: Values, upper: Values, name: Namer) -> Ints:
        """Rows from a matrix over the columns so far. Those that are unlimited both ways are left out."""
        lower, upper = (np.broadcast_to(bound, terms.shape[0]) for bound in (lower, upper))
        kept = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        rows, entries = self.rows(len(kept), lower[kept], upper[kept], lambda i: name(kept[i])), terms[kept].tocoo()
        self.entries(rows[entries.row], entries.col, entries.data)
        return rows

    def inject(self, columns: Ints, zone: Ints, first: Ints, width: Ints, megawatts: Values) -> None:
        """One unit of each column supplies `megawatts` to its zone throughout its span."""
        span, node = self.grid.covered(zone, first, width)
        self.entries(node, columns[span], np.broadcast_to(megawatts, len(zone))[span] * self.grid.node_width[node])

    def decide(self, columns: Ints, names: Sequence[str], minimum: Values = 1, **flags: Values) -> Ints:
        flags = {"bare": False, "direction": False, "regular": True} | flags
        self._add(len(columns), decision=columns, minimum=minimum, **flags)
        self._decision_names += names
        return np.arange(len(self._decision_names) - len(columns), len(self._decision_names))

    def switch(self, columns: Ints, decisions: Ints, most: Values, least: Values = 0, when_on: bool = True) -> None:
        self._add(len(columns), switched=columns, switch=decisions, when_on=when_on, least=least, most=most)

    def require_profit(self, decisions: Ints, columns: Ints, cost: Values) -> None:
        self._add(len(columns), judged=decisions, term=columns, term_cost=cost)

    def _all(self, dtype: type, *names: str) -> list[np.ndarray]:
        return [np.concatenate([np.empty(0, dtype), *self._parts[name]]).astype(dtype, copy=False) for name in names]

    def matrix(self) -> Matrix:
        (values,), places = self._all(float, "entry_value"), self._all(np.int32, "entry_row", "entry_column")
        matrix = sparse.csr_array((values, tuple(places)), shape=(self._rows, self._columns))
        matrix.eliminate_zeros()
        return matrix

    def most_exchanged(self) -> Floats:
        """For each node, the most that the books, the columns so far and the fixed exports could put in or take out."""
        (lower, upper, values), (row, column) = (
            self._all(float, "lower", "upper", "entry_value"),
            self._all(int, "entry_row", "entry_column"),
        )
        most = sum_by(row, np.abs(values) * np.maximum(-lower, upper)[column], self._rows)[: self.grid.nodes]
        return most + self.in_books + sum_by(self.grid.node.ravel(), np.abs(self.exports).ravel(), self.grid.nodes)

    @property
    def column_count(self) -> int:
        return self._columns

    def finish(self) -> Program:
        grid = self.grid
        cost, lower, upper, energy = self._all(float, "cost", "lower", "upper", "energy")
        row_lower, row_upper = self._all(float, "row_lower", "row_upper")
        row_lower[: grid.nodes] = row_upper[: grid.nodes] = sum_by(grid.node.ravel(), self.exports.ravel(), grid.nodes)
        decision, switched, switch, judged, term = self._all(int, "decision", "switched", "switch", "judged", "term")
        minimum, least, most, term_cost = self._all(float, "minimum", "least", "most", "term_cost")
        bare, direction, regular, when_on = self._all(bool, "bare", "direction", "regular", "when_on")
        return Program(
            self.matrix(),
            cost,
            self.offset,
            lower,
            upper,
            energy,
            row_lower,
            row_upper,
            grid.nodes,
            Decisions(decision, minimum, bare, direction, regular, self._decision_names),
            Switches(switched, switch, when_on, least, most),
            Conditions(judged, term, term_cost),
            self._column_names,
            self._row_names,
        )
