"""`published/` in a session folder: what the real market published. It is for comparison, and never input."""

from pathlib import Path

import polars as pl

from formats.parsing.tables import read_table
from market.faults import BadInput
from market.tables.inputs import BASE_MTU, LINE, PERIOD, ZONE
from market.tables.schema import NUMBER, TEXT, Column, Table, optional

PUBLISHED_FOLDER = "published"
_FLOW = (
    Column("flow", NUMBER, "Net flow, MW."),
    *(
        optional(end, TEXT, "With the other end, it stands for all lines between the two.")
        for end in ("from_zone", "to_zone")
    ),
    *(optional(way, NUMBER, "The exchange one way, MW.") for way in ("forward", "backward")),
)
PUBLISHED_TABLES = {
    "prices": Table("prices", "", (ZONE, PERIOD, BASE_MTU, Column("price", NUMBER, "Price, EUR/MWh."))),
    "net_positions": Table(
        "net_positions", "", (ZONE, PERIOD, BASE_MTU, Column("net_position", NUMBER, "Export, MW."))
    ),
    "flows": Table("flows", "", (LINE, PERIOD, BASE_MTU, *_FLOW)),
}


def read_published(folder: Path, minutes: int) -> dict[str, pl.DataFrame]:
    """The tables that a folder has, be it `published/` or a result's. `minutes` is the unit of rows that name none."""
    readings = {
        name: reading
        for name, table in PUBLISHED_TABLES.items()
        if (reading := read_table(folder, table, strict=False))
    }
    if faults := [fault for reading in readings.values() for fault in reading.faults]:
        raise BadInput(faults)
    tables = {
        name: pl.concat([pl.DataFrame(schema=PUBLISHED_TABLES[name].schema), reading.frame], how="diagonal")
        for name, reading in readings.items()
        if reading.frame is not None
    }
    return {name: rows.with_columns(pl.col("mtu_minutes").fill_null(minutes)) for name, rows in tables.items()}
