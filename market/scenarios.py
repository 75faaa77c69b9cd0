"""A scenario: changes to the tables of a stored auction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from market.faults import BadInput, Fault
from market.session import Draft, Session
from market.tables.events import INPUT_TABLES
from market.transforms.merging_zones import Tables, merged

# The rows that cannot stand without a row of another table, and go when it is dropped.
_DEPENDENTS = {
    ("lines", "line"): ("capacities", "line_set_members", "area_lines", "balancing_caps", "balancing_borders"),
    ("line_sets", "line_set"): ("line_set_members", "line_set_capacities"),
    ("complex_orders", "order_id"): ("complex_steps",),
    ("blocks", "block_id"): ("block_links",),
}


@dataclass(frozen=True)
class Change:
    """One of: `add`, `scale` and `set` by column, or `drop`, in the rows `where`; rows to `append`; zones to `merge`.

    A list of numbers in place of one is swept. `append` has the `file` and `file_row` of each row.
    """

    table: str = ""
    where: Mapping[str, list[Any]] = field(default_factory=dict)
    add: Mapping[str, Any] = field(default_factory=dict)
    scale: Mapping[str, Any] = field(default_factory=dict)
    set: Mapping[str, Any] = field(default_factory=dict)
    drop: bool = False
    append: pl.DataFrame | None = None
    merge: Sequence[str] = ()

    @property
    def sweeps(self) -> dict[str, list[float]]:
        edits = {"add": self.add, "scale": self.scale, "set": self.set}
        return {f"{how} {name}": each for how, own in edits.items() for name, each in own.items() if type(each) is list}

    def at(self, value: float | None) -> "Change":
        def fixed(edits: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value if type(each) is list else each for name, each in edits.items()}

        return replace(self, add=fixed(self.add), scale=fixed(self.scale), set=fixed(self.set))

    def __str__(self) -> str:
        if self.merge:
            return f"Merge {', '.join(self.merge)} into one zone."
        if self.append is not None:
            return f"Add the {self.append.height:,} rows of {self.append['file'][0]} to {self.table}."
        where = " and ".join(f"{name} is {' or '.join(map(str, values))}" for name, values in self.where.items())
        edits = [f"add {value} to {name}" for name, value in self.add.items()]
        edits += [f"multiply {name} by {value}" for name, value in self.scale.items()]
        edits += [f"set {name} to {value}" for name, value in self.set.items()]
        return f"In {self.table}{f', where {where}' if where else ''}: {', '.join(edits) or 'drop the rows'}."


@dataclass(frozen=True)
class Scenario:
    """`label` names its file in faults."""

    name: str
    changes: Sequence[Change]
    label: str = "scenario"

    @property
    def sweep(self) -> tuple[str, list[float]] | None:
        """What is swept, and over which values."""
        found = {name: values for change in self.changes for name, values in change.sweeps.items()}
        return (", ".join(found), next(iter(found.values()))) if found else None

    @property
    def successors(self) -> dict[str, str]:
        """For each zone that is merged away, the zone that it ends up in."""
        names: dict[str, str] = {}
        for first, *others in (change.merge for change in self.changes if change.merge):
            names = {old: first if new in others else new for old, new in names.items()} | dict.fromkeys(others, first)
        return names


@dataclass(frozen=True)
class Changed:
    """`unmatched` has the cause for each change, by its number, that found no row."""

    draft: Draft
    unmatched: dict[int, str]

    def located(self, fault: Fault) -> Fault:
        """A fault in a row that was appended is in the file that it came from."""
        rows = self.draft.tables.get(fault.file, pl.DataFrame())
        if fault.row and "file" in rows.columns and (file := rows["file"][fault.row - 1]):
            return replace(fault, file=file, row=rows["file_row"][fault.row - 1])
        return fault


def changed(session: Session, scenario: Scenario, value: float | None = None) -> Changed:
    """The changes in turn, with `value` for what is swept. No contract has seen the outcome."""
    tables, unmatched = {name: session[name].drop("row") for name in INPUT_TABLES}, {}
    for number, change in enumerate(scenario.changes, 1):
        try:
            tables = _merging(tables, change.merge) if change.merge else _edited(tables, change.at(value))
        except LookupError as error:
            unmatched[number] = error.args[0]
        except ValueError as error:
            raise BadInput([Fault(scenario.label, f"change {number}: {error}")]) from None
    for (table, key), dependents in _DEPENDENTS.items():
        gone = session[table].join(tables[table], on=key, how="anti")[key].implode()
        tables |= {name: tables[name].filter(~pl.col(key).is_in(gone).fill_null(False)) for name in dependents}
    return Changed(Draft(session.header, {name: rows for name, rows in tables.items() if rows.height}), unmatched)


def _merging(tables: Tables, zones: Sequence[str]) -> Tables:
    if unknown := [zone for zone in zones if zone not in tables["zones"]["zone"]]:
        raise LookupError(f"there is no zone '{unknown[0]}'; there are {', '.join(tables['zones']['zone'])[:300]}")
    return merged(tables, zones)


def _edited(tables: Tables, change: Change) -> Tables:
    rows = tables[change.table]
    if change.append is not None:
        return tables | {change.table: pl.concat([rows, change.append], how="diagonal_relaxed")}
    named = [*change.where, *change.add, *change.scale, *change.set]
    rows = rows.with_columns(pl.lit(0.0).alias(name) for name in dict.fromkeys(named) if name not in rows.columns)
    for name, values in change.where.items():
        # A period that a short day lacks is no slip, but a name that the table lacks is.
        if rows.schema[name] == pl.String and (absent := [value for value in values if value not in rows[name]]):
            raise LookupError(f"no row of {change.table} has {name} = {absent[0]!r}")
    chosen = pl.all_horizontal(True, *(pl.col(name).is_in(values) for name, values in change.where.items())).fill_null(
        False
    )
    if not (matched := rows.filter(chosen)).height:
        raise LookupError(f"it matches no row of {change.table}")
    if empty := [name for name in (*change.add, *change.scale) if not matched[name].count()]:
        raise LookupError(f"{empty[0]} is empty in every row that it matches; use set")
    if change.drop:
        return tables | {change.table: rows.filter(~chosen)}
    new = {name: pl.col(name) + value for name, value in change.add.items()}
    new |= {name: pl.col(name) * value for name, value in change.scale.items()}
    new |= {name: pl.lit(value) for name, value in change.set.items()}
    edits = (
        pl.when(chosen).then(value).otherwise(name).cast(rows.schema[name]).alias(name) for name, value in new.items()
    )
    return tables | {change.table: rows.with_columns(edits)}
