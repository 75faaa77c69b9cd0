"""Add what was imported to a session folder.

Orders, flow-based domains and fixed exchanges go to a file for each sender, which a second import replaces. Zones,
lines, capacities and what was published are merged row by row, the newer values winning.
"""

import re
from dataclasses import replace
from pathlib import Path

import polars as pl

from formats.parsing.tables import find_table, read_table
from formats.publication import folder_name
from formats.published import PUBLISHED_FOLDER, PUBLISHED_TABLES
from formats.publishers.delivery import Delivery
from formats.publishers.omie import ONE_ZONE
from formats.result_folder import write_table
from formats.session_folder import HEADER_FILE, read_header, read_session, write_header
from market.faults import BadInput, Fault
from market.session import Header, by_base_period
from market.tables.inputs import CAPACITIES, LINES, ZONES
from market.tables.schema import Table

_BY_SENDER = ("curves", "blocks", "complex_orders", "complex_steps", "events", "flow_based", "fixed_exchanges")
_PUBLISHED = ("prices", "net_positions", "exchanges")


def own_table(folder: Path, table: Table) -> pl.DataFrame:
    """A table that an import may rewrite, which is safe only if all of it can be read."""
    reading = read_table(folder, table) if folder.is_dir() else None
    if reading is None:
        return pl.DataFrame(schema={column.name: column.dtype for column in table.columns if not column.optional})
    if reading.frame is None or reading.faults or reading.warnings:
        raise BadInput(
            [
                *reading.faults,
                *(replace(each, cause=f"{each.cause}; an import would lose that") for each in reading.warnings),
            ]
        )
    return reading.frame


class Merger:
    """Nothing is written before `write`, so an import that is refused leaves the folder as it was."""

    def __init__(self, folder: Path, header: Header) -> None:
        self._folder, self.notes = folder, list[str]()
        self._before = read_header(folder) if (folder / HEADER_FILE).exists() else None
        self._header, self._units = (
            self._before or header,
            (set[int](), set[int]()),
        )  # of input, and of what was published
        self._senders: dict[tuple[str, str], pl.DataFrame] = {}
        self._tables: dict[str, pl.DataFrame] = {}

    def add(self, delivery: Delivery) -> None:
        self.notes += [note for note in delivery.notes if note not in self.notes]
        for name, rows in sorted(delivery.tables.items(), key=lambda item: item[0] != "zones"):
            if "mtu_minutes" in rows and (name not in _PUBLISHED or not self._before):
                self._units[name in _PUBLISHED].update(rows["mtu_minutes"].drop_nulls().unique())
            if name in _BY_SENDER:
                self._senders[name, delivery.sender] = rows
            elif name == "zones":
                self._add_zones(rows)
            elif name in ("borders", "exchanges"):
                self._add_directions(name, rows)
            else:
                self._overlay(PUBLISHED_TABLES[name], rows, ["zone"])

    def write(self) -> dict[str, int]:
        """Returns each file that was written, with its rows."""
        header = self._final_header()
        for name in self._tables:
            home = self._folder / PUBLISHED_FOLDER if name in PUBLISHED_TABLES else self._folder
            if home.is_dir() and (others := [path for path in find_table(home, name) if path.name != f"{name}.csv"]):
                raise BadInput([Fault(others[0].name, f"an import can add to {name} only as the one file {name}.csv")])
        files = {
            f"{PUBLISHED_FOLDER}/" * (name in PUBLISHED_TABLES) + f"{name}.csv": rows
            for name, rows in self._tables.items()
        }
        for (name, sender), rows in self._senders.items():
            files[f"{name}/{sender if re.fullmatch('[A-Za-z0-9_-]{1,40}', sender) else folder_name(sender)}.csv"] = rows
        if self._before is None:
            write_header(self._folder, header)
        elif header != self._before:
            text = (self._folder / HEADER_FILE).read_text(encoding="utf-8-sig")
            (self._folder / HEADER_FILE).write_text(
                re.sub(r"(?m)^(\s*mtu_minutes\s*=\s*)\d+", rf"\g<1>{header.mtu_minutes}", text), encoding="utf-8"
            )
        for name, rows in files.items():
            self._write(self._folder / name, rows)
        capacities = self._tables.get("capacities", pl.DataFrame(schema=CAPACITIES.schema))
        for line in (
            capacities.filter(pl.col("forward").is_null() | pl.col("backward").is_null())["line"].unique().sort()
        ):
            self.notes.append(f"Line {line} has a capacity one way only. Import the other way before clearing.")
        return {name: rows.height for name, rows in files.items() if rows.height}

    def _write(self, path: Path, rows: pl.DataFrame) -> None:
        if rows.is_empty():
            path.unlink(missing_ok=True)
            return
        single = (
            [each for each in find_table(self._folder, path.parent.name) if each.is_file()]
            if path.parent.name in _BY_SENDER
            else []
        )
        path.parent.mkdir(exist_ok=True)
        for each in single:  # the table becomes a folder, and what was there its first sender
            each.rename(path.parent / each.name)
        write_table(path.with_name(f".{path.name}"), rows)
        path.with_name(f".{path.name}").replace(path)

    def _final_header(self) -> Header:
        """The finest resolution that the input needs. What was published counts only if it is all there is."""
        needed = min(self._units[0] or self._units[1], default=self._header.mtu_minutes)
        if self._before is None:
            return replace(self._header, mtu_minutes=needed)
        if needed >= self._before.mtu_minutes:
            return self._before
        for name, rows in read_session(self._folder).tables.items():
            if "period" in rows and ("mtu_minutes" not in rows or rows.drop_nulls("period")["mtu_minutes"].has_nulls()):
                cause = f"its periods count in {self._before.mtu_minutes} minutes, and the import needs {needed}"
                raise BadInput([Fault(name, f"{cause}; give it an mtu_minutes column")])
        return replace(self._before, mtu_minutes=needed)

    def _table(self, table: Table) -> pl.DataFrame:
        home = self._folder / PUBLISHED_FOLDER if table.name in PUBLISHED_TABLES else self._folder
        return self._tables[table.name] if table.name in self._tables else own_table(home, table)

    def _add_zones(self, rows: pl.DataFrame) -> None:
        zones = pl.concat([self._table(ZONES), rows], how="diagonal_relaxed").group_by("zone", maintain_order=True)
        merged = zones.agg(pl.all().drop_nulls().last())
        self._tables["zones"] = (
            merged.filter(pl.col("zone") != ONE_ZONE)
            if rows["zone"].to_list() == ["ES", "PT"] and "mtu_minutes" in rows
            else merged
        )

    def _add_directions(self, name: str, rows: pl.DataFrame) -> None:
        """Each direction is one half of a line's row. A new line runs from the zone that is first in the alphabet."""
        for (start, end), own in rows.group_by("from_zone", "to_zone", maintain_order=True):
            lines = self._table(LINES)
            joining = lines.filter(pl.col("from_zone").is_in([start, end]), pl.col("to_zone").is_in([start, end]))
            if name == "borders" and (joining.height > 1 or "flow_based" in joining.to_dict().get("kind", [])):
                raise BadInput(
                    [Fault("lines", f"one capacity cannot be given to the lines that join {start} and {end}")]
                )
            ends = sorted([start, end])
            line, first, second = (
                joining.select("line", "from_zone", "to_zone").row(0)
                if joining.height == 1
                else ("-".join(ends), *ends)
            )
            way = pl.col("capacity" if name == "borders" else "flow").alias("forward" if start == first else "backward")
            own = own.select(pl.lit(line).alias("line"), "period", "mtu_minutes", way)
            if name == "exchanges":
                self._overlay(
                    PUBLISHED_TABLES["flows"],
                    own.with_columns(from_zone=pl.lit(first), to_zone=pl.lit(second)),
                    ["line"],
                )
                continue
            self._add_zones(pl.DataFrame({"zone": ends}))
            new = pl.DataFrame({"line": line, "from_zone": first, "to_zone": second})
            self._tables["lines"] = lines if joining.height else pl.concat([lines, new], how="diagonal")
            self._overlay(CAPACITIES, own, ["line"])

    def _overlay(self, table: Table, rows: pl.DataFrame, keys: list[str]) -> None:
        """Each subject ends up in the finer of the two resolutions."""
        old = self._table(table)
        old = old if "mtu_minutes" in old else old.with_columns(mtu_minutes=None)
        old = old.with_columns(pl.col("mtu_minutes").cast(pl.Int64).fill_null(self._header.mtu_minutes))
        quarters = by_base_period(pl.concat([old, rows], how="diagonal_relaxed"), 15)
        unit = pl.col("mtu_minutes").min().over(keys)
        quarters = quarters.with_columns(period=(pl.col("period") - 1) // (unit // 15) + 1, mtu_minutes=unit)
        merged = (
            quarters.group_by(*keys, "period", "mtu_minutes").agg(pl.all().drop_nulls().last()).sort(*keys, "period")
        )
        if table.name == "flows":
            ways = [name for name in ("forward", "backward") if name in merged]
            net = pl.sum_horizontal(pl.col(way) * (1 if way == "forward" else -1) for way in ways).round(6) + 0.0
            merged = merged.with_columns(
                flow=pl.when(pl.any_horizontal(pl.col(ways).is_not_null())).then(net).otherwise("flow")
            )
        self._tables[table.name] = merged
