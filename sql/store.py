"""The history on disk. Nothing is ever overwritten but the small pointers, and those in one step.

store.json                           the format version
sessions/DAY/SESSION/
    input/HASH/                      the frozen input, as Parquet
    result/HASH/                     a result, as Parquet; its manifest names its input and settings
    verdict/HASH.json                the validator's verdict on the result of that hash
    revision/0001/                   a publication; its manifest names its result
    input.json, result.json          the latest of each
    current.json                     the revision that queries see
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock

from market.inputs import INPUT_TABLES
from market.results import RESULT_TABLES, SUMMARY, Result, Summary
from market.schema import INTEGER
from market.session import Header, Session
from market.settings import Settings
from sql.bundles import MANIFEST, StoreError, opened, read_json, seal, staging, write_json
from sql.summary import summary_row

FORMAT_VERSION = 1
KEYS = ("delivery_day", "session", "demo")


@dataclass(frozen=True)
class Ref:
    """Names one stored input, result or revision. This is what passes between assets."""

    day: date
    session: str
    stage: str
    name: str


class Store:
    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        if self.root.exists() and not self.root.is_dir():
            raise StoreError(f"{self.root} is not a folder")
        if self.exists and (version := read_json(self.root / "store.json").get("format")) != FORMAT_VERSION:
            raise StoreError(f"{self.root} has store format {version}; this version reads format {FORMAT_VERSION}")

    @property
    def exists(self) -> bool:
        return (self.root / "store.json").exists()

    def create(self) -> None:
        if not self.exists:
            self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_json(self.root / "store.json", {"format": FORMAT_VERSION})

    def path(self, ref: Ref) -> Path:
        return self._folder(ref.day, ref.session) / ref.stage / ref.name

    def latest(self, day: date, session: str, stage: str) -> Ref | None:
        """The input or result that was stored last, or the current revision."""
        pointer = self._folder(day, session) / ("current.json" if stage == "revision" else f"{stage}.json")
        return Ref(day, session, stage, read_json(pointer)[stage]) if pointer.exists() else None

    def header(self, ref: Ref) -> Header:
        return _header(read_json(self.path(ref) / MANIFEST))

    def freeze(self, session: Session) -> Ref:
        self.refuse_demo_over_real(session.header)
        facts = {"header": session.header.as_dict(), "warnings": session.warnings}
        return self._put(session.header, "input", session.tables, facts)

    def load_session(self, ref: Ref) -> Session:
        manifest = opened(self.path(ref))
        empty = {name: {"row": INTEGER, **table.schema} for name, table in INPUT_TABLES.items()}
        return Session(_header(manifest), self._tables(ref, manifest, empty), tuple(manifest["warnings"]))

    def put_result(self, source: Ref, result: Result, settings: Settings) -> Ref:
        header = self.header(source)
        facts = {"header": header.as_dict(), "input": source.name, "settings": asdict(settings)}
        return self._put(header, "result", result.tables, facts | {"summary": result.summary.as_dict()})

    def load_result(self, ref: Ref) -> Result:
        manifest = opened(self.path(ref))
        empty = {name: table.schema for name, table in RESULT_TABLES.items()}
        return Result(Summary(**manifest["summary"]), self._tables(ref, manifest, empty))

    def provenance(self, result: Ref) -> tuple[Ref, Settings]:
        """The input and the settings that a result came from."""
        manifest = read_json(self.path(result) / MANIFEST)
        return Ref(result.day, result.session, "input", manifest["input"]), Settings(**manifest["settings"])

    def put_verdict(self, result: Ref, violations: list[str]) -> None:
        verdict = {"result": result.name, "valid": not violations, "violations": violations, "at": _now().isoformat()}
        write_json(self._verdict(result), verdict)

    def publish(self, result: Ref, write_public: Callable[[Path, Header, Result], None]) -> Ref:
        """Make a result the current revision. It must have passed the validator, and be unchanged since."""
        verdict = read_json(self._verdict(result)) if self._verdict(result).exists() else {}
        if verdict.get("result") != result.name or verdict.get("valid") is not True:
            raise StoreError(f"{result.session} of {result.day} has no passing verdict on result {result.name}")
        loaded, source = self.load_result(result), self.provenance(result)[0]
        frozen, home = opened(self.path(source)), self._folder(result.day, result.session)
        header = _header(frozen)
        with FileLock(home / ".lock"), staging(home / "revision") as folder:
            self.refuse_demo_over_real(header)
            number = max((int(path.name) for path in folder.parent.glob("[0-9]*")), default=0) + 1
            write_public(folder, header, loaded)
            _write_table(folder, SUMMARY.name, header, summary_row(header, loaded.summary, number, _now()))
            facts = {"header": header.as_dict(), "input": source.name, "result": result.name}
            name = seal(folder, facts, f"{number:04}")
            tables = {SUMMARY.name: f"revision/{name}"}
            tables |= {table: f"input/{source.name}" for table in INPUT_TABLES if f"{table}.parquet" in frozen["files"]}
            tables |= {table: f"result/{result.name}" for table, frame in loaded.tables.items() if frame.height}
            write_json(home / "current.json", facts | {"revision": name, "tables": tables})
        return Ref(result.day, result.session, "revision", name)

    def current_files(self) -> Iterator[tuple[str, Path]]:
        """Every table of every current revision, with its file."""
        for pointer in sorted(self.root.glob("sessions/*/*/current.json")):
            for table, folder in read_json(pointer)["tables"].items():
                yield table, pointer.parent / folder / f"{table}.parquet"

    def refuse_demo_over_real(self, header: Header) -> None:
        pointer = self._folder(header.delivery_day, header.session) / "current.json"
        if header.demo and pointer.exists() and not _header(read_json(pointer)).demo:
            what = f"{header.session} of {header.delivery_day}"
            raise StoreError(f"{self.root} holds a real {what}, which demo data may not replace; use another store")

    def _folder(self, day: date, session: str) -> Path:
        return self.root / "sessions" / day.isoformat() / session

    def _verdict(self, result: Ref) -> Path:
        return self._folder(result.day, result.session) / "verdict" / f"{result.name}.json"

    def _put(self, header: Header, stage: str, tables: Mapping[str, pl.DataFrame], facts: dict[str, Any]) -> Ref:
        self.create()
        home = self._folder(header.delivery_day, header.session)
        with staging(home / stage) as folder:
            for table, frame in tables.items():
                if frame.height:
                    _write_table(folder, table, header, frame)
            name = seal(folder, facts)
        write_json(home / f"{stage}.json", {stage: name})
        return Ref(header.delivery_day, header.session, stage, name)

    def _tables(self, ref: Ref, manifest: dict[str, Any], schemas: Mapping[str, Any]) -> dict[str, pl.DataFrame]:
        tables = {name: pl.DataFrame(schema=schema) for name, schema in schemas.items()}
        for file in manifest["files"]:
            frame = pl.read_parquet(self.path(ref) / file, glob=False, hive_partitioning=False)
            tables[file.removesuffix(".parquet")] = frame.drop(KEYS).rechunk()
        return tables


def _write_table(folder: Path, name: str, header: Header, frame: pl.DataFrame) -> None:
    keys = (pl.lit(getattr(header, key)).alias(key) for key in KEYS)
    frame.select(*keys, pl.all()).write_parquet(folder / f"{name}.parquet")


def _header(manifest: dict[str, Any]) -> Header:
    return Header(**manifest["header"] | {"delivery_day": date.fromisoformat(manifest["header"]["delivery_day"])})


def _now() -> datetime:
    return datetime.now(UTC)
