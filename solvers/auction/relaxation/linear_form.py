"""The program with its decisions relaxed, written so that few rows and columns matter at any one time.

A switched column x of decision u becomes `least * u + z`, or `most * u - z` if it is expected to be accepted in full,
with 0 <= z <= (most - least) * u. A complex order then weighs like a block, and the z and its row are needed only for
the steps near the money.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from solvers.auction.model.program import Program
from solvers.auction.numerics.arrays import Flags, Floats, Ints, Matrix


@dataclass(frozen=True)
class LinearForm:
    """`transform` takes this form's columns to the program's. The program's rows come first, then the switches'."""

    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    transform: Matrix
    switched: Ints
    span: Floats

    @cached_property
    def transposed(self) -> Matrix:
        return self.matrix.T.tocsr()

    @cached_property
    def size(self) -> Matrix:
        return abs(self.matrix)

    @cached_property
    def unit(self) -> Floats:
        """How much of each column moves its weightiest row by one: for a block, the ratio that is one MW."""
        return 1 / _largest(abs(self.transposed))

    @cached_property
    def row_size(self) -> Floats:
        """The most that one `unit` of any column moves each row."""
        return _largest(self.size @ sparse.diags_array(self.unit))

    def headroom(self, values: Floats) -> Floats:
        """How far each row is from its nearer limit, in MW of the column that gets it there soonest."""
        activity = self.matrix @ values
        return np.minimum(self.row_upper - activity, activity - self.row_lower) / self.row_size

    def signed(self, duals: Floats) -> Floats:
        """Duals without the traces of a sign that their row cannot have."""
        return np.where(((duals > 0) & np.isinf(self.row_lower)) | ((duals < 0) & np.isinf(self.row_upper)), 0, duals)

    def bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """This form's bounds, for bounds on the program's columns."""
        lower, upper = lower.copy(), upper.copy()
        lower[self.switched] = 0
        upper[self.switched] = np.where(upper[self.switched] > 0, self.span, 0)
        return lower, upper


def linear_form(program: Program, expected_full: Flags | None = None) -> LinearForm:
    switches, decisions, count = program.switches, program.decisions, len(program.cost)
    owner, bare = decisions.column[switches.decision], decisions.bare[switches.decision]
    full = np.zeros(len(owner), bool) if expected_full is None else expected_full & ~bare & switches.when_on
    sign = np.ones(count)
    sign[switches.column[full]] = -1
    carried = sparse.csr_array(
        (np.where(full, switches.most, switches.least), (switches.column, owner)), (count, count)
    )
    transform = (sparse.diags_array(sign) + carried).tocsr()

    # A bare decision that only ever enables columns needs no rows: bounds do all that it does.
    span = switches.most - switches.least
    two_sided = np.isin(switches.decision, switches.decision[~switches.when_on])
    tied = np.flatnonzero((span > 0) & (~bare | two_sided))
    when_on, rows = switches.when_on[tied], np.tile(np.arange(len(tied)), 2)
    values = np.concatenate([np.ones(len(tied)), np.where(when_on, -span[tied], span[tied])])
    ties = sparse.csr_array((values, (rows, np.concatenate([switches.column[tied], owner[tied]]))), (len(tied), count))
    return LinearForm(
        sparse.vstack([program.matrix @ transform, ties], format="csr"),
        np.concatenate([program.row_lower, np.full(len(tied), -np.inf)]),
        np.concatenate([program.row_upper, np.where(when_on, 0, span[tied])]),
        transform,
        switches.column,
        span,
    )


def _largest(size: Matrix) -> Floats:
    """Each row's largest entry; 1 for an empty row."""
    largest, filled = np.zeros(size.shape[0]), np.diff(size.indptr) > 0
    largest[filled] = np.maximum.reduceat(size.data, size.indptr[:-1][filled])
    return np.where(largest > 0, largest, 1)
