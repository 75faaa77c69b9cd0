"""The linear form as the interior-point method takes it: all in MW, with a column for each book and each slack."""

import numpy as np
from scipy import sparse

from solvers.auction.model.build import Model
from solvers.auction.model.flow_based import Region
from solvers.auction.numerics.arrays import Floats, Ints, Matrix, in_rows
from solvers.auction.numerics.newton_system import DAY, FIRST, HOUR, PERIOD, Structure
from solvers.auction.relaxation.linear_form import LinearForm


class ScaledForm:
    """The `structure`'s columns are the form's, each counted in its `unit`, and then the books'.

    Its rows have finite limits. `share` is each column's weight in the barrier: a block weighs more than one period.
    """

    def __init__(self, model: Model, form: LinearForm) -> None:
        program, total = model.program, model.books.curves.total
        books = in_rows(model.books.injection.T, len(form.row_lower))
        matrix = sparse.hstack([form.matrix @ sparse.diags_array(form.unit), books], format="csr")
        matrix = (sparse.diags_array(1 / form.row_size) @ matrix).tocsr()
        self.model, self.form, self.structure, size = model, form, _structure(model, form, matrix), abs(matrix)

        lower, upper = form.bounds(program.lower, program.upper)
        lower, upper = np.append(lower / form.unit, 0 * total), np.append(upper / form.unit, total)
        middle, reach = matrix @ (lower + upper) / 2, size @ (upper - lower) / 2 + 1
        low, high = form.row_lower / form.row_size, form.row_upper / form.row_size
        self.row_lower = np.where(np.isinf(low), np.minimum(middle - reach, high - 1), low)
        self.row_upper = np.where(np.isinf(high), np.maximum(middle + reach, low + 1), high)
        of_orders = np.pad(form.transform.T @ program.energy != 0, (0, len(total)))
        self.share = np.sqrt(np.maximum(size[: program.nodes].sum(axis=0) * of_orders, 1))


def _structure(model: Model, form: LinearForm, matrix: Matrix) -> Structure:
    margins = [_margins(model, region) for region in model.regions]
    row_level, column_level = (_level(model, spans) for spans in _spans(model, matrix, margins))
    # Above balances of single periods, each coarser curve would be an unknown of its own.
    row_level[model.books.injection[model.books.width > 1].indices] = HOUR
    buses, feeds = _buses(model, matrix, form.row_size)
    feeding = abs(feeds).sum(axis=0) > 0
    column_level[feeding] = row_level[abs(matrix) @ ~feeding == 0] = PERIOD
    row_level[(row_level == PERIOD) & (np.diff(matrix.indptr) <= 3) & (form.row_lower < form.row_upper)] = FIRST
    return Structure(matrix, (row_level, column_level), margins, buses, feeds)


def _margins(model: Model, region: Region) -> tuple[Ints, Ints]:
    """The rows of a region's elements, with those of the caps on reserves, and their periods."""
    rows, period = region.rows, region.elements["period"].to_numpy() - 1
    if loading := model.loadings.get(region.name):
        return np.append(rows, loading.cap_rows), np.append(period, period[loading.capped])
    return rows, period


def _buses(model: Model, matrix: Matrix, row_size: Floats) -> tuple[Matrix, Matrix]:
    """Thousands of blocks tie the hours together, but they do so through no more than a bus for each zone and hour.

    Returns what each bus puts into the rows, and what each block that is flat within its hours puts into the buses.
    """
    grid = model.grid
    bus = grid.node_zone * grid.periods + grid.node_first * grid.minutes // 60
    _, first, bus = np.unique(bus, return_index=True, return_inverse=True)
    weight = row_size[first][bus] / row_size[: grid.nodes]
    buses = sparse.csr_array((weight, (np.arange(grid.nodes), bus)), (matrix.shape[0], len(first)))
    is_block = np.zeros(matrix.shape[1])
    is_block[model.blocks.column] = 1
    blocks = matrix[: grid.nodes] @ sparse.diags_array(is_block)
    flat = abs(blocks - buses[: grid.nodes] @ blocks[first]).sum(axis=0) < 1e-13
    return buses, blocks[first] @ sparse.diags_array(flat * 1.0)


def _spans(model: Model, matrix: Matrix, margins: list[tuple[Ints, Ints]]) -> tuple[Ints, Ints]:
    """The first and the last period of each row and each column. They spread from the balances and the margins."""
    grid, transposed = model.grid, matrix.T.tocsr()
    unknown = np.array([[grid.periods], [-1]])
    rows, columns = (np.tile(unknown, count) for count in matrix.shape)
    rows[:, : grid.nodes] = grid.node_first, grid.node_first + grid.node_width - 1
    for own, period in margins:
        rows[:, own] = period
    whole_day = model.program.decisions.column[model.complex_orders.decision]
    for _ in range(3):
        columns[:, columns[1] < 0] = _widest(transposed[columns[1] < 0], rows, unknown)
        columns[:, whole_day] = unknown  # a step's row belongs to the step's period
        rows[:, rows[1] < 0] = _widest(matrix[rows[1] < 0], columns, unknown)
    return rows, columns


def _widest(matrix: Matrix, spans: Ints, unknown: Ints) -> Ints:
    """For each row, the span that covers those of its columns."""
    widest, filled = np.tile(unknown, matrix.shape[0]), np.diff(matrix.indptr) > 0
    for end, extreme in enumerate((np.minimum, np.maximum)):
        widest[end, filled] = extreme.reduceat(spans[end, matrix.indices], matrix.indptr[:-1][filled])
    return widest


def _level(model: Model, spans: Ints) -> Ints:
    first, last = spans * model.grid.minutes
    return np.select([first == last, first // 60 == last // 60], [PERIOD, HOUR], DAY)
