"""A file's bytes, unpacked, and its text as UTF-8."""

import codecs
import gzip
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import IO, cast

from formats.parsing import limits
from market.faults import BadInput, Fault

USUAL_CODE_PAGE = "cp1252"
_CHUNK = 1 << 24
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Conventions:
    """What `session.toml` says that settles how a file is to be read."""

    day: date | None = None
    encoding: str | None = None
    decimal: str | None = None


@contextmanager
def reading(label: str, *errors: type[BaseException]) -> Iterator[None]:
    """Turns the errors of a damaged file into a fault."""
    caught: tuple[type[BaseException], ...] = (OSError, EOFError, zlib.error, zipfile.BadZipFile, *errors)
    caught += NotImplementedError, UnicodeError
    try:
        yield
    except caught as error:
        raise BadInput(
            [Fault(label, f"cannot be read: {(str(error).splitlines() or [type(error).__name__])[0]}")]
        ) from error


def unpacked(path: Path, label: str) -> bytes:
    """The content of a plain or a gzipped file."""
    with reading(label), path.open("rb", buffering=0) as file:  # a buffer would copy it once more
        limits.refuse_beyond(limits.FILE_BYTES, path.stat().st_size, "bytes", label)
        is_packed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        if not is_packed:
            return file.read()
        parts, size = [], 0
        with gzip.open(file) as stream:
            while part := stream.read(_CHUNK):
                parts.append(part)
                size += len(part)
                limits.refuse_unpacking(file.tell(), size, label)
        return b"".join(parts)


def members(path: Path) -> list[tuple[str, bytes]]:
    """The name and content of a file, or of each file in a zip archive."""
    with reading(path.name, RuntimeError, ValueError):
        if not path.name.lower().endswith(".zip"):
            return [(path.name, unpacked(path, path.name))]
        with zipfile.ZipFile(path) as archive:
            files = [
                each for each in archive.infolist() if not each.is_dir() and not each.filename.startswith("__MACOSX")
            ]
            limits.refuse_unpacking(path.stat().st_size, sum(each.file_size for each in files), path.name)
            return [(f"{path.name}/{each.filename}", archive.read(each)) for each in files]


def as_utf8(content: bytes, label: str, encoding: str | None = None) -> tuple[bytes, list[Fault]]:
    """With a warning if the code page had to be assumed."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if marked is None and b"\0" in content[:200]:
        sides = content[0:200:2].count(0), content[1:200:2].count(0)
        if min(sides) or max(sides) < min(len(content), 200) // 4 or len(content) < 8:
            raise BadInput([Fault(label, "is not text; save it as CSV UTF-8")])
        marked = "utf-16-be" if sides[0] else "utf-16-le"
    with reading(label):
        if marked:
            return content.decode(marked).encode(), []
    try:
        return (content if content.isascii() else content.decode("utf-8-sig").encode()), []
    except UnicodeDecodeError as error:
        row, before = content.count(b"\n", 0, error.start) or None, content[: error.start]
    advice = 'save it as CSV UTF-8, or name its code page in session.toml, as encoding = "cp1250"'
    try:
        if not before.isascii():
            raise UnicodeError
        text = content.decode(encoding or USUAL_CODE_PAGE)
    except UnicodeError:
        raise BadInput(
            [Fault(label, f"is neither UTF-8 throughout nor {encoding or 'Windows-1252'}; {advice}", row)]
        ) from None
    return text.encode(), [] if encoding else [
        Fault(label, f"is read as Windows-1252; if its names look wrong, {advice}", row)
    ]


def streams(path: Path) -> Generator[tuple[str, IO[bytes], int | None], None, None]:
    """As `members`, without holding any in memory, and through a zip inside a zip. The size is known unless gzipped."""
    with reading(path.name, RuntimeError, ValueError), path.open("rb") as file:
        if path.name.lower().endswith(".zip"):
            yield from _zipped(path.name, file, path.stat().st_size, 2)
        elif file.peek(2).startswith(b"\x1f\x8b"):
            yield path.name, cast(IO[bytes], gzip.GzipFile(fileobj=file)), None
        else:
            yield path.name, file, path.stat().st_size


def _zipped(label: str, file: IO[bytes], size: int, depth: int) -> Iterator[tuple[str, IO[bytes], int | None]]:
    with zipfile.ZipFile(file) as archive:
        files = [each for each in archive.infolist() if not each.is_dir() and not each.filename.startswith("__MACOSX")]
        limits.refuse_unpacking(size, sum(each.file_size for each in files), label)
        for each in files:
            with archive.open(each) as member:
                if depth > 1 and each.filename.lower().endswith(".zip"):
                    yield from _zipped(f"{label}/{each.filename}", member, each.compress_size, depth - 1)
                else:
                    yield f"{label}/{each.filename}", member, each.file_size


def plain(text: str) -> str:
    """In lower case, without accents or spare blanks."""
    bare = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^\S\n]+", " ", bare).strip().lower()


def opening(content: bytes) -> str:
    """How a file starts, `plain`, in whichever usual encoding it is. This is for recognising it."""
    start = content[:8000]
    if b"\0" in start[:200]:
        return plain(start.decode("utf-16-be" if start[:1] in (b"\0", b"\xfe") else "utf-16-le", "ignore"))
    try:
        return plain(codecs.getincrementaldecoder("utf-8")().decode(start))
    except UnicodeError:
        return plain(start.decode("latin-1"))
