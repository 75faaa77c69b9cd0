"""These fail if numba changes the internals that solvers/compiled/native.py relies on."""

import ctypes
import re
from typing import NamedTuple

import numba
import numpy as np

from solvers.compiled.native import by_reference, call_out, compiled
from tests.conftest import sources


class Inner(NamedTuple):
    cells: np.ndarray


class Outer(NamedTuple):
    other: np.ndarray
    inner: Inner


def test_a_function_is_compiled_once_and_writes_through_a_reference():
    @compiled
    def add(state, amount):
        state.inner.cells[0] += amount

    @numba.njit
    def run(state, narrow):
        reference = by_reference(state)
        add(reference, 1)
        add(reference, 20)
        add(reference, narrow)

    state = Outer(np.zeros(1), Inner(np.zeros(1, np.int64)))
    run(state, np.int32(300))
    assert (state.inner.cells[0], state.other[0]) == (321, 0)
    assert len(add.signatures) == 1
    assert "NRT_incref" not in str(add.overloads[add.signatures[0]].library._get_module_for_linking())


def test_compiled_code_calls_out_to_python():
    callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_void_p)(lambda number, place: number + place)
    address = ctypes.cast(callback, ctypes.c_void_p).value
    assert numba.njit(lambda at: call_out(at, 40, np.uintp(2)))(address) == 42


def test_no_other_module_imports_numbas_internals():
    private = r"from (llvmlite|numba\.core)(?! import event$)"
    assert [name for name, text in sources() if re.search(private, text, re.M)] == ["solvers/compiled/native.py"]
