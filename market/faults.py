"""What is wrong with an input, and where."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import polars as pl

LISTED_PER_RULE = 50


@dataclass(frozen=True)
class Fault:
    """One thing wrong in one place. `row` counts the file's data rows from 1, the header aside.

    One that stands for many has the `row` and `cause` of the others in `likewise`.
    """

    file: str
    cause: str
    row: int | None = None
    column: str | None = None
    likewise: pl.DataFrame | None = field(default=None, compare=False, repr=False)

    @property
    def table(self) -> str:
        return self.file.split("/")[0].split(".")[0].lower()

    def spelt_out(self) -> list["Fault"]:
        """One for each row that it stands for."""
        if self.likewise is None:
            return [self]
        own = Fault(self.file, self.cause.rpartition(" (and likewise")[0], self.row, self.column)
        return [own, *(Fault(self.file, cause, row, self.column) for row, cause in self.likewise.rows())]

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
        faults = [self.fault(row, column, text) for row, text in listed]
        if (rest := offenders.slice(len(listed))).height:
            counted = f"{faults[-1].cause} (and likewise in {rest.height:,} later rows)"
            likewise = offenders.select("row", cause.alias("cause")).slice(len(listed))
            faults[-1] = replace(faults[-1], cause=counted, likewise=likewise)
        return faults
