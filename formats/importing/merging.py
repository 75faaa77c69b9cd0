"""Add what was imported to a session folder.

Orders, flow-based domains and fixed exchanges go to a file for each sender, which a second import replaces. A domain
keeps the periods that the new one lacks. Zones, lines, capacities and what was published are merged row by row, the
newer values winning.
"""

import re
from dataclasses import replace
from pathlib import Path

import polars as pl

from formats.parsing.content import Conventions
from formats.parsing.tables import find_table, read_file, read_table
from formats.publication import folder_name
from formats.published import PUBLISHED_FOLDER, PUBLISHED_TABLES
from formats.publishers import virtual_hubs
from formats.publishers.delivery import Delivery, refusal
from formats.publishers.omie import FROM_CAPACITIES, FROM_CURVES, ONE_ZONE, SENDER
from formats.result_folder import write_table
from formats.session_folder import HEADER_FILE, read_header, read_session, write_header
from market.calendar import day_minutes
from market.faults import BadInput, Fault
from market.session import Header, by_base_period
from market.tables.inputs import CAPACITIES, FLOW_BASED, LINES, ZONES
from market.tables.schema import Table

_BY_SENDER: tuple[str, ...] = (
    "curves",
    "blocks",
    "complex_orders",
    "complex_steps",
    "events",
    "flow_based",
    "fixed_exchanges",
)
_BY_SENDER += ("long_term_allocations",)
# A stand-in's file is kept only while the folder has not this other one, which says the same more exactly.
_STAND_INS = {
    f"curves/{FROM_CURVES}.csv": (f"curves/{SENDER}.csv",),
    f"fixed_exchanges/{FROM_CURVES}.csv": (f"fixed_exchanges/{FROM_CAPACITIES}.csv", f"curves/{FROM_CAPACITIES}.csv"),
}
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


def _file_of(table: str, sender: str) -> str:
    return f"{table}/{sender if re.fullmatch('[A-Za-z0-9_-]{1,40}', sender) else folder_name(sender)}.csv"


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
            if name == "flow_based":
                self._senders[name, delivery.sender] = self._with_other_periods(delivery.sender, rows)
            elif name in _BY_SENDER:
                self._senders[name, delivery.sender] = rows
            elif name == "zones":
                self._add_zones(rows)
            elif name in ("borders", "exchanges"):
                self._add_directions(name, rows)
            elif rows.height:
                self._overlay(PUBLISHED_TABLES[name], rows, ["zone"])

    def write(self) -> dict[str, int]:
        """Returns each file that was written, with its rows."""
        self._connect_hubs()
        header = self._final_header()
        for name in self._tables:
            home = self._folder / PUBLISHED_FOLDER if name in PUBLISHED_TABLES else self._folder
            if home.is_dir() and (others := [path for path in find_table(home, name) if path.name != f"{name}.csv"]):
                raise BadInput([Fault(others[0].name, f"an import can add to {name} only as the one file {name}.csv")])
        files = {
            f"{PUBLISHED_FOLDER}/" * (name in PUBLISHED_TABLES) + f"{name}.csv": rows
            for name, rows in self._tables.items()
        }
        files |= {_file_of(*key): rows for key, rows in self._senders.items()}
        there = {name for pair in _STAND_INS.items() for name in (pair[0], *pair[1]) if (self._folder / name).exists()}
        there = (there - files.keys()) | {name for name, rows in files.items() if rows.height}
        for name, better in _STAND_INS.items():
            if name in there and (taken := there.intersection(better)):
                files[name] = pl.DataFrame()
                self.notes.append(f"{name} is left out, since {min(taken)} takes its place.")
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

    def _with_other_periods(self, region: str, rows: pl.DataFrame) -> pl.DataFrame:
        path, old = self._folder / _file_of("flow_based", region), self._senders.get(("flow_based", region))
        old = read_file(path, FLOW_BASED, Conventions()).frame if old is None and path.exists() else old
        if old is None or "mtu_minutes" not in old:
            return rows
        if not any(name.startswith("ptdf_") and name in old for name in rows.columns):
            raise refusal(
                path.name, f"is another region's domain than the new one; name that with --region, not {region}"
            )
        new, earlier = (by_base_period(each.with_columns(own="period"), 15) for each in (rows, old))
        covered = earlier.join(new, on="period", how="semi").select("mtu_minutes", period="own")
        kept = old.join(covered, on=["period", "mtu_minutes"], how="anti", maintain_order="left")
        both = pl.concat([kept, rows], how="diagonal_relaxed").sort("period", maintain_order=True)
        return both.with_columns(pl.col("^ptdf_.*$").fill_null(0.0)) if kept.height else rows

    def _own_names(self) -> dict[str, str]:
        zones = self._table(ZONES)
        return dict(zones["eic", "zone"].drop_nulls().rows()) if "eic" in zones else {}

    def _lines_by_border(self) -> pl.DataFrame:
        """The lines, with the zone of a virtual hub in its place as `start` or `end`."""
        lines, own = self._table(LINES), self._own_names()
        zones = {hub: border[0] for hub in self._table(ZONES)["zone"] if (border := virtual_hubs.border_of(hub, own))}
        return lines.with_columns(start=pl.col("from_zone").replace(zones), end=pl.col("to_zone").replace(zones))

    def _connect_hubs(self) -> None:
        """Each cable gets a line between its virtual hubs. A border's line that was there moves to them."""
        if "zones" not in self._tables:
            return
        zones = self._tables["zones"]["zone"].to_list()
        for (one, other), ends in virtual_hubs.cables(zones, self._own_names()).items():
            lines = self._lines_by_border()
            own = pl.col("start").is_in([one, other]) & pl.col("end").is_in([one, other])
            if lines.filter(own).height:
                hubs = dict(zip((one, other), ends, strict=True))
                moved = {
                    name: pl.when(own).then(pl.col(side).replace(hubs)).otherwise(name)
                    for name, side in (("from_zone", "start"), ("to_zone", "end"))
                }
                self._tables["lines"] = lines.with_columns(**moved).drop("start", "end")
                continue
            line = pl.DataFrame({"line": f"{one}-{other}", "from_zone": ends[0], "to_zone": ends[1], "kind": "dc"})
            self._tables["lines"] = pl.concat([self._table(LINES), line], how="diagonal")
            hours = pl.DataFrame({"period": range(1, day_minutes(self._header.delivery_day) // 60 + 1)})
            ways = dict.fromkeys(("forward", "backward"), virtual_hubs.UNBOUNDED_MW)
            self._overlay(
                CAPACITIES, hours.with_columns(line=pl.lit(line["line"][0]), mtu_minutes=60, **ways), ["line"]
            )
            self.notes.append(f"The line {one}-{other} joins {ends[0]} and {ends[1]}. Only the domains bound it.")

    def _add_directions(self, name: str, rows: pl.DataFrame) -> None:
        """Each direction is one half of a line's row. A new line runs from the zone that is first in the alphabet."""
        zones = self._table(ZONES)
        regions = dict(zones["zone", "region"].drop_nulls().rows()) if "region" in zones else {}
        for (start, end), own in rows.group_by("from_zone", "to_zone", maintain_order=True):
            lines, ends = self._table(LINES), sorted([start, end])
            joining = self._lines_by_border().filter(pl.col("start").is_in(ends), pl.col("end").is_in(ends))
            if name == "borders" and (joining.height > 1 or "flow_based" in joining.to_dict().get("kind", [])):
                raise refusal("lines", f"one capacity cannot be given to the lines that join {start} and {end}")
            if name == "borders" and joining.is_empty() and regions.get(start, start) == regions.get(end):
                note = f"The capacity of {'-'.join(ends)} is left out: the domain of {regions[end]} bounds that border."
                self.notes += [] if note in self.notes else [note]
                continue
            line, first, second = (
                joining["line", "start", "end"].row(0) if joining.height == 1 else ("-".join(ends), *ends)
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
