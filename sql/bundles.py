"""Folders that appear whole or not at all, and carry a manifest of their files' hashes."""

import hashlib
import io
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

MANIFEST = "manifest.json"
ABANDONED_AFTER_S = 86_400


class StoreError(Exception):
    """The store cannot do what was asked, or is not as it was written."""


class DamageWarning(UserWarning):
    """A stored session is damaged, and is left out."""

    def __init__(self, day: date, session: str, cause: str) -> None:
        super().__init__(day, session, cause)
        self.day, self.session, self.cause = day, session, cause

    def __str__(self) -> str:
        return f"{self.session} of {self.day} is damaged, and is left out: {self.cause}. See 'coupling check'."


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise StoreError(f"{path} cannot be read: {error}") from error


def read_json_if_sound(path: Path) -> dict[str, Any]:
    """Nothing, for a file that is missing or damaged."""
    with suppress(StoreError):
        return read_json(path)
    return {}


def write_json(path: Path, content: dict[str, Any]) -> None:
    _replace(path, json.dumps(content, indent=2, sort_keys=True).encode())


def replace_parquet(path: Path, frame: pl.DataFrame, durable: bool = True) -> None:
    """What can be made again need not be `durable` through a power cut."""
    content = io.BytesIO()
    frame.write_parquet(content)
    _replace(path, content.getvalue(), durable)


def _replace(path: Path, content: bytes, durable: bool = True) -> None:
    """Replace a file in one step: a reader sees the old content or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(dir=path.parent, prefix=".")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        if durable:
            _flush(Path(temporary))
        Path(temporary).replace(path)
    finally:
        Path(temporary).unlink(missing_ok=True)
    if durable:
        _flush(path.parent)


def move_into_place(new: Path, path: Path) -> None:
    """As `_replace`, for a file that is written already."""
    _flush(new)
    new.replace(path)
    _flush(path.parent)


@contextmanager
def staging(parent: Path) -> Iterator[Path]:
    """A hidden folder to fill and then `seal`. It is removed unless moved, as are those that killed runs left."""
    parent.mkdir(parents=True, exist_ok=True)
    for left in parent.glob(".*"):
        with suppress(FileNotFoundError):
            if time.time() - left.stat().st_mtime > ABANDONED_AFTER_S:
                shutil.rmtree(left, ignore_errors=True)
    folder = Path(tempfile.mkdtemp(dir=parent, prefix="."))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_manifest(folder: Path, facts: dict[str, Any]) -> None:
    files = {path.relative_to(folder).as_posix(): file_hash(path) for path in folder.rglob("*") if path.is_file()}
    (folder / MANIFEST).write_text(json.dumps(facts | {"files": files}, indent=2, sort_keys=True), encoding="utf-8")


def write_parquet(path: Path, frame: pl.DataFrame) -> None:
    """Python does the writing, so that a full disk is an `OSError` like any other."""
    content = io.BytesIO()
    frame.write_parquet(content)
    path.write_bytes(content.getbuffer())


def seal(folder: Path, facts: dict[str, Any], name: str | None = None) -> str:
    """Write the manifest and move the folder into place: under `name`, or else under its manifest's hash."""
    write_manifest(folder, facts)
    for path in (*folder.rglob("*"), folder):
        _flush(path)
    target = folder.with_name(name or digest(folder))
    try:
        folder.rename(target)
    except OSError:
        if name or not target.exists():
            raise
        if damage_in(target):  # the same content was stored before
            set_aside(target)
            folder.rename(target)
    _flush(folder.parent)
    return target.name


def digest(folder: Path) -> str:
    return file_hash(folder / MANIFEST)[:32]


def opened(folder: Path, manifest_hash: str | None = None) -> dict[str, Any]:
    """A folder's manifest, after checking that nothing in it has changed. Its hash is its name, unless given."""
    manifest = read_json(folder / MANIFEST)
    if digest(folder) != (manifest_hash or folder.name)[:32]:
        raise StoreError(f"{folder / MANIFEST} has been altered")
    for name, expected in manifest["files"].items():
        if not (folder / name).is_file() or file_hash(folder / name) != expected:
            raise StoreError(f"{folder / name} has been altered or removed")
    return manifest


def damage_in(folder: Path, manifest_hash: str | None = None) -> str | None:
    try:
        opened(folder, manifest_hash)
    except (StoreError, OSError) as error:
        return str(error)
    return None


def set_aside(folder: Path) -> None:
    """A folder that is damaged or retired moves to its session's `aside/`, where nothing reads it."""
    if folder.exists():
        aside = folder.parents[1] / "aside"
        aside.mkdir(exist_ok=True)
        folder.rename(aside / f"{folder.parent.name}-{folder.name}-{time.time_ns()}")


def _flush(path: Path) -> None:
    if os.name == "posix":
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
