"""A small auction clears in less time than Python takes to start and stop. These shorten that."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

SMALL_SESSION_BYTES = 2_000_000


def tune_process() -> None:
    """Call it before numpy is imported."""
    # The sparse solves are too small to gain from threads, which on a busy machine stall them for seconds.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage, and nothing is worth collecting at the exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def tune_for(session: Path | None) -> None:
    """On small tables, handing each operation to polars' other threads takes longer than doing it.

    Without a folder, the input is the demo market's.
    """
    if (
        "polars" not in sys.modules
        and sum(p.stat().st_size for p in (session.rglob("*") if session else ()) if p.is_file()) < SMALL_SESSION_BYTES
    ):
        os.environ.setdefault("POLARS_MAX_THREADS", "1")


class _NoPandas:
    @staticmethod
    def find_spec(name: str, *_: Any) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("No module named 'pandas'", name=name)


@contextmanager
def without_pandas() -> Iterator[None]:
    """pandera imports pandas whenever it is installed, which takes as long as clearing a day. Its polars side works
    without, so inside this block pandas appears to be absent.
    """
    finder: Any = _NoPandas
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
