"""Names and idioms for the numpy arrays that the solver works on."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Values = Any  # an array, or a scalar that stands for one
Matrix = Any  # a scipy sparse array


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """For counts [2, 3]: the owners [0, 0, 1, 1, 1] and the offsets [0, 1, 0, 1, 2]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def sum_by(group: Ints, values: Values, size: int) -> Floats:
    """Sums in the order given, so they do not depend on threads."""
    return np.bincount(group, values, size).astype(np.float64, copy=False)


def dot(left: Floats, right: Floats | Ints) -> float:
    """A scalar product that, unlike BLAS's, does not depend on the number of threads."""
    return float((left * right).sum())


def run_starts(*keys: NDArray[Any]) -> Flags:
    """True at the first of each run of equal keys."""
    starts = np.zeros(len(keys[0]), bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts


def terms(rows: Values, variables: Values, weights: Values, count: int) -> Matrix:
    """A matrix of `count` rows from its entries, as wide as its last variable needs."""
    rows, variables, weights = (part.ravel() for part in np.broadcast_arrays(rows, variables, weights))
    return sparse.csr_array((weights.astype(float), (rows, variables)), (count, int(variables.max(initial=-1)) + 1))


def total(*parts: Matrix) -> Matrix:
    """The sum of matrices of different widths."""
    width = max(part.shape[1] for part in parts)
    widened = [
        sparse.csr_array((p.data, p.indices, p.indptr), (p.shape[0], width)) for p in map(sparse.csr_array, parts)
    ]
    return sum(widened[1:], widened[0])


def in_rows(balances: Matrix, count: int) -> Matrix:
    """A matrix over the nodes' balances, extended by empty rows to `count`."""
    matrix = sparse.csr_array(balances, copy=True)
    matrix.resize(count, matrix.shape[1])
    return matrix


def factorised(matrix: Matrix) -> Callable[[Floats], Floats]:
    """A solver for a symmetric matrix that is definite or quasi-definite, and so needs no pivoting."""
    if matrix.shape[0] <= 60:  # importing SuperLU would take longer than the rest of a small auction
        return partial(np.linalg.solve, matrix.toarray())
    from scipy.sparse.linalg import splu

    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve


def tidy(values: Floats, noise: float) -> Floats:
    """Remove the solvers' noise from values that lie within `noise` of a number with four decimals."""
    rounded = np.round(values, 4)
    return np.where(np.abs(values - rounded) <= noise, rounded, values) + 0.0
