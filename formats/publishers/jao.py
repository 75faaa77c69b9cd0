"""JAO's flow-based domains, as JSON or as CSV. Only the presolved rows bound the domain, so only they are taken."""

import json
from collections.abc import Iterator

import polars as pl

from formats.parsing import limits
from formats.parsing.content import reading
from formats.parsing.moments import moments
from formats.publishers.delivery import Choices, Delivery, File, read_columns, refuse, typed
from formats.publishers.entsoe import domains
from market.eic import zone_named
from market.faults import BadInput, Fault
from market.tables.schema import FLAG, NUMBER, TEXT, Column, optional

REGION = "Core"
_NAMES = ("cnename", "contname", "direction")
_COLUMNS = (
    Column("datetimeutc", TEXT, ""),
    Column("presolved", FLAG, ""),
    optional("ram", NUMBER, ""),
    *(optional(name, TEXT, "") for name in _NAMES),
)


def read(files: list[File], choices: Choices) -> Iterator[Delivery]:
    """A day may come in several pages, so all the files make one domain."""
    parts = [_presolved(file, choices) for file in files]
    rows, label = pl.concat(parts, how="diagonal"), ", ".join(label for label, _ in files)[:200]
    if rows.is_empty():
        raise BadInput([Fault(label, "holds no presolved row")])
    minutes = pl.col("start").dt.minute()
    step = pl.when((minutes % 30 != 0).any()).then(15).when((minutes != 0).any()).then(30).otherwise(60)
    yield from domains(label, rows.with_columns(mtu_minutes=step.cast(pl.Int64)), choices.region or REGION)


def _presolved(file: File, choices: Choices) -> pl.DataFrame:
    label, content = file
    is_json = content[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"["))
    rows = (_from_json(label, content) if is_json else read_columns(file, _COLUMNS, "ptdf_")).filter("presolved")
    stated = pl.col("datetimeutc").str.contains(r"(Z|[+-]\d\d:\d\d)$")
    in_utc = rows.select(pl.when(stated).then("datetimeutc").otherwise(pl.col("datetimeutc") + "Z")).to_series()
    rows = rows.with_columns(start=moments(in_utc, choices.day))
    refuse(
        label, rows, pl.col("start").is_null(), "'{}' is not one moment in time", "datetimeutc", column="dateTimeUtc"
    )
    refuse(label, rows, pl.col("ram").is_null(), "is empty", column="ram")
    factors = {f"ptdf_{zone_named(name[5:], choices.zones)}": name for name in rows.columns if name.startswith("ptdf_")}
    if not factors:
        raise BadInput([Fault(label, "has no PTDF column, such as ptdf_AT")])
    name = pl.concat_str(_NAMES, separator=" / ", ignore_nulls=True).replace("", "unnamed")
    return rows.select("row", "start", "ram", cnec=name, **factors)


def _from_json(label: str, content: bytes) -> pl.DataFrame:
    limits.refuse_beyond(limits.DOCUMENT_BYTES, len(content), "bytes of JSON", label)
    with reading(label, ValueError, RecursionError):
        document = json.loads(content, parse_float=str, parse_int=str)
    records = document.get("data") if isinstance(document, dict) else None
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise BadInput([Fault(label, 'must be an object with a list of rows under "data"')])
    given = {key: None for record in records for key in record}
    names = {key: f"ptdf_{key[5:]}" if key.lower().startswith("ptdf_") else key.lower() for key in given}
    columns = (
        *_COLUMNS,
        *(optional(name, NUMBER, "") for name in dict.fromkeys(names.values()) if name.startswith("ptdf_")),
    )
    wanted = {column.name for column in columns}
    with reading(label):
        cells = {
            name: pl.Series(
                [None if (value := record.get(key)) is None else str(value) for record in records], dtype=pl.String
            )
            for key, name in names.items()
            if name in wanted
        }
    return typed(label, pl.DataFrame(cells), columns)
