"""The baseline: one LP with a column for every curve order, solved by HiGHS with its default options.

It is only a relaxation: blocks may be split, linear orders stand at their mean price, and no prices are checked. It
prints the seconds for reading the files and solving. Building the matrix is not counted, which favours the baseline.
"""

import sys
import time
from pathlib import Path

import highspy
import numpy as np
import polars as pl
from scipy import sparse

from expectations.contracts import admit
from formats.session_folder import read_session
from solvers.auction.model.build import build_model
from solvers.auction.numerics.arrays import in_rows
from solvers.auction.relaxation.linear_form import linear_form


def main(folder: Path) -> None:
    started = time.perf_counter()
    for path in folder.glob("*.csv"):
        pl.read_csv(path, infer_schema_length=10_000, ignore_errors=True)
    reading = time.perf_counter() - started

    model = build_model(admit(read_session(folder)))
    program, books, orders = model.program, model.books, model.books.orders
    form = linear_form(program)
    lower, upper = form.bounds(program.lower, program.upper)
    matrix = sparse.hstack([form.matrix, in_rows(books.injection[orders.owner].T, len(form.row_lower))], format="csc")
    cost = np.append(form.transform.T @ program.cost, (orders.low + orders.high) / 2 * books.width[orders.owner])
    lp, none = highspy.Highs(), np.empty(0, np.int32)
    lp.silent()
    lp.addRows(len(form.row_lower), form.row_lower, form.row_upper, 0, none, none, np.empty(0))
    bounds = np.append(lower, 0 * orders.quantity), np.append(upper, orders.quantity)
    lp.addCols(len(cost), cost, *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    started = time.perf_counter()
    lp.run()
    if lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise SystemExit(f"the baseline ended as {lp.getModelStatus()}")
    print(reading + time.perf_counter() - started)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
