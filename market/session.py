"""One session's input: as it was read (`Draft`), and once the contracts have admitted it (`Session`)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import polars as pl

from market.calendar import day_minutes
from market.faults import Fault, Origin
from market.graph import islands
from market.incidents import Incident

DAY_AHEAD, INTRADAY_AUCTIONS, CONTINUOUS = "SDAC", ("IDA1", "IDA2", "IDA3"), "SIDC"
AUCTIONS = (DAY_AHEAD, *INTRADAY_AUCTIONS)
SESSION_NAMES = (*AUCTIONS, CONTINUOUS)


@dataclass(frozen=True)
class Header:
    """What `session.toml` says. `demo` marks invented data."""

    delivery_day: date
    session: str = "SDAC"
    mtu_minutes: int = 60
    demo: bool = False

    @property
    def periods(self) -> int:
        """The number of base periods in the day."""
        return day_minutes(self.delivery_day) // self.mtu_minutes

    @property
    def hours(self) -> float:
        """The length of a base period."""
        return self.mtu_minutes / 60

    def as_dict(self) -> dict[str, str | int | bool]:
        return vars(self) | {"delivery_day": self.delivery_day.isoformat()}


@dataclass(frozen=True)
class Draft:
    """Typed tables that no contract has seen yet, with the faults met in reading them.

    A cell that could not be read is null, and a table with a file that could not be read at all is `unreadable`.
    `unended` are the files whose last line has no line break, each with whether that line lacks cells.
    """

    header: Header
    tables: Mapping[str, pl.DataFrame]
    origins: Mapping[str, Origin] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    unreadable: frozenset[str] = frozenset()
    unended: Mapping[str, bool] = field(default_factory=dict)


@dataclass(frozen=True)
class Session:
    """Admitted input. Every table is present, has a `row` column counting from 1, and has its defaults filled in."""

    header: Header
    tables: Mapping[str, pl.DataFrame]
    warnings: tuple[str, ...] = ()
    incidents: tuple[Incident, ...] = ()

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.tables[name]

    def with_tables(self, **tables: pl.DataFrame) -> "Session":
        return replace(self, tables={**self.tables, **tables})

    def by_base_period(self, name: str) -> pl.DataFrame:
        """A table with each row repeated for every base period that it covers."""
        return by_base_period(self[name], self.header.mtu_minutes)

    def links(self) -> pl.DataFrame:
        """Every pair of `block_id` and `parent_id`, from the tables that can give one."""
        pairs = [self[name].select("block_id", "parent_id") for name in ("blocks", "block_links", "balancing_blocks")]
        return pl.concat(pairs).drop_nulls().unique().sort("block_id", "parent_id")

    def pieces(self) -> pl.DataFrame:
        """The `zone`s of each flow-based `region`, and the first zone of the `piece` that its flow-based lines join.

        A region is `apart` if it has several pieces. Its lines then cannot carry all of its exchanges.
        """
        zones = self["zones"].drop_nulls("region").select("zone", "region").sort("zone")
        island = islands(zones["zone"], self["lines"].filter(kind="flow_based").select("from_zone", "to_zone").rows())
        zones = zones.with_columns(piece=pl.Series([island[zone] for zone in zones["zone"]], dtype=pl.String))
        return zones.with_columns(apart=pl.col("piece").n_unique().over("region") > 1)

    def areas(self) -> pl.DataFrame:
        """Every scheduling `area` with its `zone`, the zones that are one area included."""
        listed = self["areas"].select("area", "zone")
        whole = self["zones"].join(listed, on="zone", how="anti").select(area="zone", zone="zone")
        return pl.concat([listed, whole]).sort("zone", "area")

    def anonymous(self) -> "Session":
        """The session as the algorithm may see it: without hubs, NEMOs or the senders' names for curve orders."""
        return self.with_tables(
            curves=self["curves"].drop("hub", "order_id", strict=False),
            blocks=self["blocks"].drop("hub", strict=False),
            complex_orders=self["complex_orders"].drop("hub", strict=False),
            hubs=self["hubs"].clear(),
        )


def by_base_period(frame: pl.DataFrame, base_minutes: int) -> pl.DataFrame:
    """Repeat each row for every base period that it covers; `period` then counts in the base resolution."""
    width, period = pl.col("mtu_minutes") // base_minutes, pl.col("period")
    covered = pl.int_ranges((period - 1) * width + 1, period * width + 1)
    return frame.with_columns(period=covered).explode("period").drop_nulls("period")
