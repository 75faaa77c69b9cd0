"""Parse XML from outside: no entity is ever expanded, nothing is fetched, and depth and size are limited."""

import io
from collections.abc import Collection, Iterator
from typing import IO, Any

import polars as pl
from lxml import etree

from formats.parsing import limits
from formats.parsing.content import reading
from market.faults import BadInput, Fault

Element = Any
_SAFELY = {
    "resolve_entities": False,
    "load_dtd": False,
    "no_network": True,
    "remove_comments": True,
    "remove_pis": True,
}
_DOCTYPE = "has a DOCTYPE, which no market document needs; entities are never expanded"
RECORDS_AT_A_TIME = 20_000


def parse(label: str, content: bytes) -> Element:
    """The root, with every tag stripped of its namespace, since publishers use several versions of each schema."""
    limits.refuse_beyond(limits.DOCUMENT_BYTES, len(content), "bytes of XML", label)
    depth, root = 0, None
    with reading(label, etree.LxmlError, ValueError, LookupError):
        for event, element in etree.iterparse(io.BytesIO(content.lstrip()), ("start", "end"), **_SAFELY):
            depth += 1 if event == "start" else -1
            if root is None and (root := element).getroottree().docinfo.doctype:
                raise BadInput([Fault(label, _DOCTYPE)])
            limits.refuse_beyond(limits.XML_DEPTH, depth, "levels of nesting", label)
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
    return root


def records(label: str, stream: IO[bytes], tag: str, fields: Collection[str]) -> Iterator[pl.DataFrame]:
    """A document of many flat records, some at a time, as text. Its size is no burden on memory.

    Picking the fields out of each record's XML with polars takes a third of the time of asking lxml for them.
    """
    batch: list[bytes] = []
    with reading(label, etree.LxmlError, ValueError, LookupError):
        for count, (_, element) in enumerate(etree.iterparse(stream, tag=f"{{*}}{tag}", **_SAFELY)):
            if not count and element.getroottree().docinfo.doctype:
                raise BadInput([Fault(label, _DOCTYPE)])
            batch.append(etree.tostring(element, encoding="utf-8", with_tail=False))
            element.clear()
            while element.getprevious() is not None:
                del element.getparent()[0]
            if len(batch) == RECORDS_AT_A_TIME:
                limits.refuse_beyond(limits.UNPACKED_BYTES, stream.tell(), "bytes when unpacked", label)
                yield _fields(batch, fields)
                batch = []
    if batch:
        yield _fields(batch, fields)


def _fields(batch: list[bytes], fields: Collection[str]) -> pl.DataFrame:
    written = pl.Series("xml", batch).cast(pl.String).to_frame()
    cells = written.select(pl.col("xml").str.extract(f"<{name}(?: [^>]*[^/])?>([^<]*)").alias(name) for name in fields)
    return cells.select(pl.all().str.replace_many(["&lt;", "&gt;", "&amp;"], ["<", ">", "&"]))


def text(label: str, element: Element, path: str, default: str | None = None) -> str:
    found = (element.findtext(path) or "").strip() or default
    if found is None:
        raise fault_at(label, element, f"{element.tag} has no {path}")
    return found


def fault_at(label: str, element: Element, cause: str) -> BadInput:
    return BadInput([Fault(label, f"line {element.sourceline}: {cause}")])
