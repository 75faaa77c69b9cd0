"""Where the kernel's machine code is kept."""

import atexit
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import cast

import numba

from solvers.continuous.kernel.native import Function


def kept_on_disk(function: Function) -> Function:
    """For the kernel's entry. numba reads its machine code only from a folder that it can write to.

    In a read-only installation that is the user's cache, or a temporary folder, with a copy of what was installed.
    """
    compile_it = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True)
    installed = Path(__file__).with_name("__pycache__")
    try:
        entry = compile_it(function)
    except RuntimeError:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, tempfile.mkdtemp()
        atexit.register(shutil.rmtree, numba.config.CACHE_DIR, ignore_errors=True)
        entry, numba.config.CACHE_DIR = compile_it(function), usual
    cache = Path(entry.stats.cache_path)
    if not any(cache.glob("*.nbi")):
        with suppress(OSError):
            for file in sorted(installed.glob("*.nb[ci]"), key=lambda path: path.suffix):
                shutil.copyfile(file, cache / file.name)
    return cast(Function, entry)
