"""The part of the relaxation that could change near one answer, as a program for the interior-point method."""

import numpy as np

from solvers.auction.numerics.arrays import Flags, Floats, Ints
from solvers.auction.numerics.interior_point import BoxProgram
from solvers.auction.numerics.newton_system import NewtonSystem
from solvers.auction.relaxation.finish import Answer
from solvers.auction.relaxation.scaled_form import ScaledForm

# The corners of a curve that are kept, counted from the one at its price. Straight lines join them.
CORNERS = np.array([-(10**9), -60, -20, -8, *range(-4, 6), 9, 21, 61, 10**9])
TRUE_WITHIN = 4  # so many corners either way, those lines are the curve itself


class NearProgram:
    """Its variables are the columns that have room between `bounds`, the curves' segments, and the rows' slacks.

    Each curve is drawn around one `corner`.
    """

    def __init__(
        self, scaled: ScaledForm, system: NewtonSystem, cost: Floats, bounds: tuple[Floats, Floats], corner: Ints
    ) -> None:
        self._scaled, self._cost, self._bounds, self._corner = scaled, cost, bounds, corner
        form, books, curves, (lower, upper) = scaled.form, scaled.model.books, scaled.model.books.curves, bounds
        room = scaled.row_upper - scaled.row_lower
        columns, ranged = np.flatnonzero(upper > lower), np.flatnonzero(system.rows & (room > 0))
        corners = np.clip(corner[:, None] + CORNERS, curves.first[:, None], curves.last[:, None])
        book, piece = np.nonzero(np.diff(curves.quantity[corners]) > 0)
        start, end = corners[book, piece], corners[book, piece + 1]
        size, width = curves.quantity[end] - curves.quantity[start], books.width[book]
        count, unit, none = len(lower), form.unit[columns], np.zeros(len(ranged))
        column = np.concatenate([columns, count + book, count + len(books) + ranged])
        self._offset = np.concatenate([lower[columns] / unit, curves.quantity[start], scaled.row_lower[ranged]])
        self.program = BoxProgram(
            system,
            right=scaled.row_lower - form.matrix @ lower / form.row_size,
            key=np.concatenate([columns, count + start, count + len(curves.price) + ranged]),
            column=column,
            cost=np.concatenate([cost[columns] * unit, curves.price[start] * width, none]),
            curvature=np.concatenate([0 * unit, (curves.price[end] - curves.price[start]) * width / size, none]),
            length=np.concatenate([(upper - lower)[columns] / unit, size, room[ranged]]),
            share=np.append(scaled.share, np.ones(len(room)))[column],
        )

    @classmethod
    def around(
        cls, near: Answer, scaled: ScaledForm, cost: Floats, lower: Floats, upper: Floats, rows: Flags
    ) -> "NearProgram":
        books = scaled.model.books
        system = NewtonSystem(scaled.structure, rows, np.append(upper > lower, np.ones(len(books), bool)))
        return cls(scaled, system, cost, (lower, upper), _corner(scaled, near))

    def redrawn(self, near: Answer, within: int = TRUE_WITHIN) -> "NearProgram":
        """With each curve drawn `within` so many corners of the answer's price. The same program if all are."""
        now = _corner(self._scaled, near)
        if not (moved := np.abs(now - self._corner) > within).any():
            return self
        corner = np.where(moved, now, self._corner)
        return NearProgram(self._scaled, self.program.system, self._cost, self._bounds, corner)

    def start(self, near: Answer) -> tuple[Floats, Floats]:
        """An answer as this program's variables and duals."""
        form, program = self._scaled.form, self.program
        columns = np.append(np.clip(near.values, *self._bounds) / form.unit, near.quantities)
        levels = np.append(columns, self._scaled.structure.matrix @ columns)
        return np.clip(levels[program.column] - self._offset, 0, program.length), near.duals * form.row_size

    def answer(self, x: Floats, duals: Floats) -> Answer:
        form, (lower, upper), count = self._scaled.form, self._bounds, len(self._cost)
        sums, full = self.program.by_column(x)[0], self.program.by_column(x >= self.program.length)[0] > 0
        values = np.where(full[:count], upper, lower + sums[:count] * form.unit)
        quantities = np.minimum(sums[count:], self._scaled.model.books.curves.total)
        return Answer(values, quantities, form.signed(duals / form.row_size))


def _corner(scaled: ScaledForm, near: Answer) -> Ints:
    books = scaled.model.books
    return books.curves.corner_at(books.prices(near.duals[: scaled.model.grid.nodes]))
