"""Optimisation models as files for other solvers."""

from pathlib import Path
from typing import Any


def write_program(path: Path, model: Any) -> None:
    """Write a Pyomo model as LP or MPS, by the suffix, with the formulation's own names for its parts."""
    path.parent.mkdir(parents=True, exist_ok=True)
    model.write(str(path), io_options={"symbolic_solver_labels": True})
