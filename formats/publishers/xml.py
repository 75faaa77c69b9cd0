"""Parse XML from outside: no entity is ever expanded, nothing is fetched, and depth and size are limited."""

import io
from typing import Any

from lxml import etree

from formats.parsing import limits
from formats.parsing.content import reading
from market.faults import BadInput, Fault

Element = Any


def parse(label: str, content: bytes) -> Element:
    """The root, with every tag stripped of its namespace, since publishers use several versions of each schema."""
    limits.refuse_beyond(limits.DOCUMENT_BYTES, len(content), "bytes of XML", label)
    safely = {
        "resolve_entities": False,
        "load_dtd": False,
        "no_network": True,
        "remove_comments": True,
        "remove_pis": True,
    }
    depth, root = 0, None
    with reading(label, etree.LxmlError, ValueError, LookupError):
        for event, element in etree.iterparse(io.BytesIO(content.lstrip()), ("start", "end"), **safely):
            depth += 1 if event == "start" else -1
            if root is None and (root := element).getroottree().docinfo.doctype:
                raise BadInput(
                    [Fault(label, "has a DOCTYPE, which no market document needs; entities are never expanded")]
                )
            limits.refuse_beyond(limits.XML_DEPTH, depth, "levels of nesting", label)
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
    return root


def text(label: str, element: Element, path: str, default: str | None = None) -> str:
    found = (element.findtext(path) or "").strip() or default
    if found is None:
        raise fault_at(label, element, f"{element.tag} has no {path}")
    return found


def fault_at(label: str, element: Element, cause: str) -> BadInput:
    return BadInput([Fault(label, f"line {element.sourceline}: {cause}")])
