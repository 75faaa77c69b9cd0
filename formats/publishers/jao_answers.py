"""An answer of JAO's publication tool, as JSON or as CSV: its rows, and whether all its pages are there."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from formats.parsing import limits
from formats.parsing.content import as_utf8, opening, reading
from formats.publishers.delivery import Choices, File, in_utc, label_of, read_columns, refusal, refuse, typed
from market.tables.schema import FLAG, NUMBER, TEXT, Column, optional

PTDF, BORDER = "ptdf_", "border_"
NAMES, FLAGS = ("cnecname", "cnename", "contname", "direction"), ("nonredundant", "presolved")
_COLUMNS = (
    Column("datetimeutc", TEXT, ""),
    optional("ram", NUMBER, ""),
    *(optional(name, FLAG, "") for name in FLAGS),
    *(optional(name, TEXT, "") for name in ("id", *NAMES)),
)


@dataclass(frozen=True)
class Answer:
    """`rows` have a `start`, and the columns of a `family`. `total` counts those of all pages, if it comes in pages."""

    label: str
    family: str
    rows: pl.DataFrame
    total: int | None

    @property
    def members(self) -> list[str]:
        return [name.removeprefix(self.family) for name in self.rows.columns if name.startswith(self.family)]


def read_answer(file: File, choices: Choices) -> Answer:
    (label, content), start, total = file, opening(file[1]), None
    if start.startswith(("{", "[")):
        rows, total = _from_json(label, content)
    else:
        rows = read_columns(file, _COLUMNS, PTDF if PTDF in start else BORDER)
    family = next((family for family in (PTDF, BORDER) if any(name.startswith(family) for name in rows.columns)), None)
    if family is None:
        raise refusal(label, "is neither a domain, with columns such as ptdf_AT, nor a table such as border_ES_FR's")
    rows = rows.with_columns(start=in_utc(rows["datetimeutc"], choices.day))
    refuse(
        label, rows, pl.col("start").is_null(), "'{}' is not one moment in time", "datetimeutc", column="dateTimeUtc"
    )
    return Answer(label, family, rows, total)


def refuse_missing_pages(answers: Sequence[Answer]) -> None:
    """Several requests may have had the same total, but their pages then add up to a multiple of it."""
    pages = defaultdict(list)
    for answer in answers:
        if answer.total and answer.rows.height < answer.total:
            pages[answer.total].append(answer)
    for total, own in pages.items():
        distinct = {repr(answer.rows.rows()): answer.rows for answer in own}
        rows = pl.concat(distinct.values(), how="diagonal")
        count = rows["id"].n_unique() if not rows["id"].has_nulls() else rows.height
        if count % total:
            cause = f"the answer has {total:,} rows, and only {count % total:,} are here: a page is missing"
            raise refusal(label_of(answer.label for answer in own), cause)


def _from_json(label: str, content: bytes) -> tuple[pl.DataFrame, int | None]:
    limits.refuse_beyond(limits.DOCUMENT_BYTES, len(content), "bytes of JSON", label)
    with reading(label, ValueError, RecursionError):
        document = json.loads(as_utf8(content, label, "cp1252")[0], parse_float=str, parse_int=str)
    envelope = (
        {key.lower(): value for key, value in document.items()} if isinstance(document, dict) else {"data": document}
    )
    if envelope.get("rejected"):
        raise refusal(label, f"holds no data. JAO rejected the request: {str(envelope.get('messages'))[:200]}")
    records, total = envelope.get("data"), str(envelope.get("totalrowswithfilter"))
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise refusal(label, 'must be an object with a list of rows under "data"')
    if not records:
        raise refusal(label, "holds no data")
    names = {key: _name_of(key) for key in {key: None for record in records for key in record}}
    numbers = (optional(name, NUMBER, "") for name in dict.fromkeys(names.values()) if name.startswith((PTDF, BORDER)))
    columns = {column.name: column for column in (*_COLUMNS, *numbers)}
    if "datetimeutc" not in names.values():
        raise refusal(label, "its rows have no dateTimeUtc")
    with reading(label):
        cells = {
            name: pl.Series(
                [None if (value := each.get(key)) is None else str(value) for each in records], dtype=pl.String
            )
            for key, name in names.items()
            if name in columns
        }
    return typed(label, pl.DataFrame(cells), tuple(columns.values())), int(total) if total.isdecimal() else None


def _name_of(key: str) -> str:
    family = next((family for family in (PTDF, BORDER) if key.lower().startswith(family)), None)
    return family + key[len(family) :] if family else key.lower()
