"""The linear system behind each step of the interior-point method, for the changes in the columns and in the duals:

    matrix' @ duals - columns / weight = slope
    matrix @ columns + give * duals = missing

Most columns touch a few rows of one place in the day, and are folded into them. The margins are many dense rows on few
columns, and are folded into those. What is left goes to `Fronts`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from solvers.auction.numerics.arrays import Flags, Floats, Ints, Matrix, Values, spread
from solvers.auction.numerics.frontal import Fronts

FIRST, PERIOD, HOUR, DAY = -1, 0, 1, 2  # levels. What is `FIRST` belongs to a period too.


@dataclass(frozen=True)
class _Margins:
    """One region's margins as dense matrices, by period, column and row. Padding points at the first of each."""

    rows: Ints
    columns: Ints
    factors: Floats
    pairs: Flags


class Structure:
    """A matrix, and the level in the day of each row and column: the lowest are eliminated first.

    `margins` has, for each region, its rows and their periods. They must be inequalities. Some columns have their
    entries in the balances as `buses @ feeds`. Each bus is then a row and a column of its own, which follow the others.
    `others` has a row for each of all those columns, with its entries outside the margins.
    """

    def __init__(
        self, matrix: Matrix, levels: tuple[Ints, Ints], margins: list[tuple[Ints, Ints]], buses: Matrix, feeds: Matrix
    ) -> None:
        self.matrix, self.transposed, self.feeds = matrix, matrix.T.tocsr(), abs(feeds)
        self.buses = count = feeds.shape[0]
        self.row_level = np.pad(levels[0], (0, count), constant_values=HOUR)
        self.column_level = np.pad(levels[1], (0, count), constant_values=DAY)
        is_margin = np.zeros(matrix.shape[0], bool)
        for rows, _ in margins:
            is_margin[rows] = True
        self.is_margin, self.margins = np.pad(is_margin, (0, count)), matrix[is_margin]
        self.margins.resize(is_margin.sum(), len(self.column_level))
        self.loading = np.bincount(self.margins.indices, minlength=len(self.column_level)) > 0
        direct = sparse.diags_array(~is_margin * 1.0) @ matrix - buses @ feeds
        direct = direct.multiply(abs(direct) > 1e-13)
        self.others = sparse.block_array([[direct, buses], [feeds, -sparse.eye_array(count)]]).T.tocsr()
        self._regions = [_dense(matrix, rows, period) for rows, period in margins if len(rows)]
        pairs = [
            np.array(np.broadcast_arrays(each.columns[:, :, None], each.columns[:, None]))[:, each.pairs]
            for each in self._regions
        ]
        self.pairs: Ints = np.hstack([np.empty((2, 0), np.int64), *pairs])

    def folded_margins(self, stiffness: Floats) -> list[Floats]:
        """The entries that the margins put at the `pairs` of columns, for a stiffness of each row."""
        return [
            -((each.factors * stiffness[each.rows][:, None]) @ each.factors.mT)[each.pairs] for each in self._regions
        ]


def _dense(matrix: Matrix, rows: Ints, period: Ints) -> _Margins:
    order = np.argsort(period, kind="stable")
    period, row_place = spread(np.unique(period, return_counts=True)[1])
    entries, periods = matrix[rows[order]], period[-1] + 1
    by_period = sparse.csr_array((np.ones(len(rows)), (period, np.arange(len(rows))))) @ abs(entries)
    by_period.sort_indices()
    own_period, column_place = spread(np.diff(by_period.indptr))
    table, columns = (np.zeros((periods, place.max(initial=0) + 1), np.int64) for place in (row_place, column_place))
    table[period, row_place], columns[own_period, column_place] = rows[order], by_period.indices
    place = np.empty((periods, matrix.shape[1]), np.int16)
    place[own_period, by_period.indices] = column_place
    row, factors = spread(np.diff(entries.indptr))[0], np.zeros((*columns.shape, table.shape[1]))
    factors[period[row], place[period[row], entries.indices], row_place[row]] = entries.data
    real = np.arange(columns.shape[1]) < np.diff(by_period.indptr)[:, None]
    return _Margins(table, columns, factors, np.tril(real[:, :, None] & real[:, None]))


class NewtonSystem:
    """For some of a structure's `rows` and `columns`; the others do not change. Every margin must be among the rows."""

    def __init__(self, structure: Structure, rows: Flags, columns: Flags) -> None:
        self.structure, self.rows = structure, rows
        fed = structure.feeds @ columns > 0
        rows = np.append(rows, fed) & ~structure.is_margin
        height, moving = len(rows), np.flatnonzero(np.append(columns, fed) | structure.loading)
        entries = structure.others[moving][:, rows].tocoo()
        column, row, value = moving[entries.row], np.flatnonzero(rows)[entries.col], entries.data
        # A column that reaches into rows of lower levels would make their fronts one. It stays an unknown.
        kept = structure.loading.copy()
        kept[column[np.maximum(structure.row_level[row], PERIOD) < structure.column_level[column]]] = True
        stage = np.append(2 * structure.row_level + 1, 2 * structure.column_level)
        unknowns = np.flatnonzero(np.append(rows, kept))
        unknowns = unknowns[np.argsort(stage[unknowns], kind="stable")]
        number = np.empty(len(stage), np.int64)
        number[unknowns] = np.arange(len(unknowns))
        self._unknowns, self._kept = unknowns, kept

        folded = np.flatnonzero(~kept[column])
        later, offset = spread(spread(np.bincount(column[folded]))[1] + 1)
        earlier, later = folded[later - offset], folded[later]
        self._folded = column[later], value[earlier] * value[later]
        self._given = value[kept[column]]
        pairs: list[Values] = [
            [unknowns, unknowns],
            [row[kept[column]], height + column[kept[column]]],
            [row[earlier], row[later]],
            height + structure.pairs,
        ]
        ends = number[np.hstack(pairs)]
        self._fronts = Fronts(stage[unknowns], ends.max(axis=0), ends.min(axis=0))

    def factorise(self, weight: Floats, give: Floats) -> bool:
        """False if rounding has spoilt it. A column of weight 0 does not change."""
        buses = self.structure.buses
        weight, give = (
            np.pad(weight, (0, buses), constant_values=1e30),
            np.pad(give, (0, buses), constant_values=give.min()),
        )
        self._weight, self._give = np.maximum(weight, 1e-30), give
        diagonal = np.append(give, -1 / self._weight)[self._unknowns]
        values = diagonal, self._given, weight[self._folded[0]] * self._folded[1]
        return self._fronts.factorise(np.concatenate([*values, *self.structure.folded_margins(1 / give)]))

    def solve(self, slope: Floats, missing: Floats) -> tuple[Floats, Floats]:
        """The changes in the columns, over their weights, and those in the duals."""
        structure, kept, is_margin = self.structure, self._kept, self.structure.is_margin
        height, width = len(missing), len(slope)
        slope, missing = np.pad(slope, (0, structure.buses)), np.pad(missing, (0, structure.buses))
        give, direct = self._give[is_margin], np.where(kept, 0, self._weight * slope)
        right = missing + structure.others.T @ direct, slope - structure.margins.T @ (missing[is_margin] / give)
        solution = np.zeros(len(missing) + len(slope))
        solution[self._unknowns] = self._fronts.solve(np.concatenate(right)[self._unknowns])
        duals, columns = solution[: len(missing)], solution[len(missing) :]
        pull = np.where(kept, columns / self._weight, structure.others @ duals - slope)
        duals[is_margin] = (missing[is_margin] - structure.margins @ columns) / give
        return pull[:width], duals[:height]
