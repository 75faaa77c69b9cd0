"""How a table is defined. Readers, contracts, the store and the reference pages all derive from these definitions."""

from dataclasses import dataclass
from typing import Any

import polars as pl

TEXT, NUMBER, INTEGER, FLAG, MOMENT = pl.String(), pl.Float64(), pl.Int64(), pl.Boolean(), pl.Datetime("us", "UTC")


@dataclass(frozen=True)
class Column:
    """A column. An optional one may be absent or have empty cells, which then take `default`."""

    name: str
    dtype: pl.DataType
    doc: str
    optional: bool = False
    default: Any = None
    nullable: bool = False
    choices: tuple[Any, ...] = ()
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    below: float | None = None


@dataclass(frozen=True)
class Table:
    """A table. `key` is unique where it is filled; `family` stands for any number of columns with its prefix."""

    name: str
    doc: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    family: Column | None = None

    @property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.columns})

    def column(self, name: str) -> Column | None:
        if self.family and name.startswith(self.family.name):
            return self.family
        return next((column for column in self.columns if column.name == name), None)

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The frame with exactly this table's columns, in their order and types."""
        return frame.select(pl.col(column.name).cast(column.dtype) for column in self.columns)


def optional(name: str, dtype: pl.DataType, doc: str, default: Any = None, **limits: Any) -> Column:
    return Column(name, dtype, doc, optional=True, default=default, **limits)


DELIVERY_START = optional("delivery_start", MOMENT, "In place of `period`: when it starts.")
