"""Whose file it is, by how it starts."""

import re
import zipfile
import zlib
from contextlib import closing
from pathlib import Path

from formats.parsing.content import opening, streams
from formats.publishers import entsoe, gme, omie
from market.faults import BadInput

_SIGNS = {
    "epex-orders": "initialid",
    "epex-curves": "sale/purchase",
    "jao": "datetimeutc",
    "entsoe": "day-ahead price",
    "nordpool": "buy curve|bid curve chart data",
}
_TEXT_OF_A_WORKBOOK = 1 << 20


def format_of(path: Path) -> str | None:
    """None for any other file. An archive goes by its first member that is known."""
    try:
        with closing(streams(path)) as members:
            for _, stream, _ in members:
                if (start := stream.read(8000)).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                    return "nordpool" if _has_curves(path) else None
                if found := _by_start(start):
                    return found
    except (BadInput, OSError, EOFError, zipfile.BadZipFile, zlib.error):
        return "entsoe" if path.suffix.lower() == ".zip" else None  # so that the import says what is wrong with it
    return None


def _by_start(start: bytes) -> str | None:
    if entsoe.is_xml(start):
        return "entsoe" if "marketdocument" in opening(start) else gme.kind(start) and "gme"
    if omie.kind(start):
        return "omie"
    return next((kind for kind, sign in _SIGNS.items() if re.search(sign, opening(start))), None)


def _has_curves(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return b"buy curve" in path.read_bytes().replace(b"\0", b"").lower()
    with zipfile.ZipFile(path) as book:
        parts = (book.open(name).read(_TEXT_OF_A_WORKBOOK) for name in book.namelist() if name.endswith(".xml"))
        return any(b"buy curve" in part.lower() for part in parts)
