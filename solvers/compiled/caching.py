"""Where machine code is kept, and how Python calls it."""

import atexit
import hashlib
import inspect
import pkgutil
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import event

from solvers.compiled.native import Function


def kept_on_disk(function: Function) -> Function:
    """For an entry into compiled code. numba reads its machine code only from a folder that it can write to.

    In a read-only installation that is the user's cache, or a temporary folder, with a copy of what was installed.
    """
    compile_it = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True)
    installed = Path(inspect.getfile(function)).with_name("__pycache__")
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


def version_of(*packages: str) -> int:
    """numba notices changes to an entry's own file alone, but it keys what it keeps by the variables that the entry
    closes over. So an entry closes over this hash of all the source that it calls.
    """
    folders = [folder for name in (__package__, *packages) for folder in import_module(name).__path__]
    names = [(folder, module.name) for folder in folders for module in pkgutil.iter_modules([folder])]
    source = b"".join(Path(folder, f"{name}.py").read_bytes() for folder, name in names)
    return int(hashlib.sha256(source).hexdigest()[:15], 16)


def bound(entry: Any, *arguments: Any) -> Callable[..., int]:
    """The entry's machine code for arguments of these types. Finding it anew would take most of a short call's time."""
    return cast(Callable[..., int], entry.compile(tuple(map(numba.typeof, arguments))))


@contextmanager
def telling(when_compiling: Callable[[], None]) -> Iterator[None]:
    """Calls it once, if there is no machine code to load."""

    class Notice(event.Listener):
        given = False

        def on_start(self, _: Any) -> None:
            if not self.given:
                self.given = True
                when_compiling()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield
