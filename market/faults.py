"""What is wrong with an input, and where."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import polars as pl

LISTED_PER_RULE = 50


@dataclass(frozen=True)
class Fault:
    """One thing wrong in one place. `row` counts the file's data rows from 1, the header aside."""

    file: str
    cause: str
    row: int | None = None
    column: str | None = None

    @property
    def table(self) -> str:
        return self.file.split("/")[0].split(".")[0].lower()

    def __str__(self) -> str:
        place = [self.file, self.row and f"row {self.row}", self.column and f"column {self.column}"]
        return f"{', '.join(part for part in place if part)}: {self.cause}"


class BadInput(Exception):
    """Input that cannot be used, with every fault found in it."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = sorted(faults, key=lambda fault: (fault.file, fault.row or 0))
        super().__init__(self.faults)

    def __str__(self) -> str:
        count = f"{len(self.faults)} fault{'s' if len(self.faults) != 1 else ''}"
        return "\n".join([f"The input has {count}:", *(f"  {fault}" for fault in self.faults)])


@dataclass(frozen=True)
class Origin:
    """The files that a table came from, in reading order, with the number of rows of each."""

    table: str
    files: list[tuple[str, int]] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.files[0][0] if len(self.files) == 1 else self.table

    def fault(self, row: int, column: str | None, cause: str) -> Fault:
        """A fault at a row of the whole table, placed in the file that holds that row."""
        for file, height in self.files:
            if row <= height:
                return Fault(file, cause, row, column)
            row -= height
        return Fault(self.table, cause, row, column)

    def faults(self, offenders: pl.DataFrame, column: str | None, cause: pl.Expr) -> list[Fault]:
        """A fault for each offending row. A mistake repeated down a whole file is listed in part, then counted."""
        listed = offenders.head(LISTED_PER_RULE + 1).select("row", cause.alias("cause")).rows()
        if offenders.height > len(listed):
            row, text = listed[-1]
            listed[-1] = row, f"{text} (and likewise in {offenders.height - len(listed):,} later rows)"
        return [self.fault(row, column, text) for row, text in listed]
