"""The history on disk. Nothing is ever overwritten but the small pointers, and those in one step.

store.json                           the format version
sessions/DAY/SESSION/
    input/HASH/                      the frozen input, as Parquet
    result/HASH/                     a result, as Parquet; its manifest names its input and settings
    verdict/HASH.json                the validator's verdict on the result of that hash
    revision/0001/                   a publication; its manifest names its result and the revision before it
    input.json, result.json          the latest of each
    current.json                     the revision that queries see
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock

from market.calendar import now
from market.incidents import Incident
from market.session import CONTINUOUS, Header, Session
from market.settings import Settings, settings_for
from market.tables.events import INPUT_TABLES
from market.tables.results import RESULT_TABLES, Result, Summary
from market.tables.schema import INTEGER
from market.tables.trading import TRADING_TABLES, Trading, TradingSummary
from sql.bundles import (
    MANIFEST,
    StoreError,
    file_hash,
    opened,
    read_json,
    seal,
    staging,
    write_json,
    write_manifest,
    write_parquet,
)
from sql.summary import publication_facts, revision_tables

FORMAT_VERSION = 1
KEYS = ("delivery_day", "session", "demo")
SMALL_TABLE_BYTES = 300_000
_NO_INPUT = {name: pl.DataFrame(schema={"row": INTEGER, **table.schema}) for name, table in INPUT_TABLES.items()}
_NO_RESULT, _NO_TRADING = (
    {name: pl.DataFrame(schema=table.schema) for name, table in tables.items()}
    for tables in (RESULT_TABLES, TRADING_TABLES)
)
Outcome = Result | Trading
Writer = Callable[[Path, Session, Mapping[str, pl.DataFrame], dict[str, Any]], list[Path]]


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
            advice = "; upgrade market-coupling to open it" if type(version) is int and version > FORMAT_VERSION else ""
            raise StoreError(
                f"{self.root} has store format {version}; this version reads format {FORMAT_VERSION}{advice}"
            )

    @property
    def exists(self) -> bool:
        return (self.root / "store.json").exists()

    def create(self) -> None:
        if not self.exists:
            self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.root.chmod(0o700)
            write_json(self.root / "store.json", {"format": FORMAT_VERSION})

    def folder(self, day: date, session: str) -> Path:
        return self.root / "sessions" / day.isoformat() / session

    def path(self, ref: Ref) -> Path:
        return self.folder(ref.day, ref.session) / ref.stage / ref.name

    def lock(self, name: str) -> FileLock:
        """The operating system releases it when its process ends, however that happens."""
        self.create()
        return FileLock(self.root / "locks" / name)

    def latest(self, day: date, session: str, stage: str) -> Ref | None:
        """The input or result that was stored last, or the current revision."""
        pointer = self.folder(day, session) / ("current.json" if stage == "revision" else f"{stage}.json")
        return Ref(day, session, stage, read_json(pointer)[stage]) if pointer.exists() else None

    def current(self, day: date, session: str) -> dict[str, Any]:
        """What is known of the current revision; nothing if there is none."""
        pointer = self.folder(day, session) / "current.json"
        return read_json(pointer) if pointer.exists() else {}

    def published(self, day: date, session: str, stage: str) -> Ref | None:
        """The input, the result or the revision that queries see."""
        current = self.current(day, session)
        return Ref(day, session, stage, current[stage]) if current else None

    def facts(self, ref: Ref) -> dict[str, Any]:
        return read_json(self.path(ref) / MANIFEST)

    def header(self, ref: Ref) -> Header:
        return _header(self.facts(ref))

    def freeze(self, session: Session, intake: Mapping[str, Any] | None = None) -> Ref:
        """`intake` says how the input was got: the files' hashes, and whether the run was live."""
        self.refuse_demo_over_real(session.header)
        facts = {"warnings": session.warnings, "incidents": _plain(session.incidents), "intake": dict(intake or {})}
        return self._put(session.header, "input", session.tables, facts)

    def load_session(self, ref: Ref) -> Session:
        manifest = opened(self.path(ref))
        tables = self._tables(ref, manifest, _NO_INPUT)
        return Session(_header(manifest), tables, tuple(manifest["warnings"]), _incidents(manifest))

    def put_result(
        self, source: Ref, result: Outcome, settings: Settings, incidents: Iterable[Incident] = (), **more: Any
    ) -> Ref:
        facts = {"input": source.name, "settings": asdict(settings), "incidents": _plain(incidents), **more}
        return self._put(self.header(source), "result", result.tables, facts | {"summary": result.summary.as_dict()})

    def load_result(self, ref: Ref) -> Any:
        """A `Result`, or for a continuous session its `Trading`."""
        manifest, continuous = opened(self.path(ref)), ref.session == CONTINUOUS
        summary, tables = manifest["summary"], self._tables(ref, manifest, _NO_TRADING if continuous else _NO_RESULT)
        return Trading(TradingSummary(**summary), tables) if continuous else Result(Summary(**summary), tables)

    def provenance(self, result: Ref) -> tuple[Ref, Settings]:
        """The input and the settings that a result came from. A newer setting has today's value."""
        manifest = self.facts(result)
        settings = replace(settings_for(_header(manifest)), **manifest["settings"])
        return Ref(result.day, result.session, "input", manifest["input"]), settings

    def incidents(self, result: Ref) -> tuple[Incident, ...]:
        """Those of a result's input, and its own."""
        return *_incidents(self.facts(self.provenance(result)[0])), *_incidents(self.facts(result))

    def put_verdict(self, result: Ref, violations: list[str]) -> None:
        verdict = {"result": result.name, "valid": not violations, "violations": violations, "at": now().isoformat()}
        write_json(self._verdict(result), verdict)

    def publish(self, result: Ref, write: Writer) -> Ref:
        """Make a result the current revision. It must have passed the validator, and be unchanged since."""
        verdict = read_json(self._verdict(result)) if self._verdict(result).exists() else {}
        if verdict.get("result") != result.name or verdict.get("valid") is not True:
            raise StoreError(f"{result.session} of {result.day} has no passing verdict on result {result.name}")
        loaded, source, home = (
            self.load_result(result),
            self.provenance(result)[0],
            self.folder(result.day, result.session),
        )
        session, made, frozen = self.load_session(source), self.facts(result), self.facts(source)
        session = replace(session, incidents=self.incidents(result))
        with FileLock(home / ".lock"), staging(home / "revision") as folder:
            self.refuse_demo_over_real(session.header)
            before = self.current(result.day, result.session)
            if before.get("result") == result.name:
                return Ref(result.day, result.session, "revision", before["revision"])
            number = max((int(path.name) for path in folder.parent.glob("[0-9]*")), default=0) + 1
            told = publication_facts(session, loaded.summary, number, frozen["intake"].get("live", False))
            for audience in write(folder, session, loaded.tables, told):
                write_manifest(audience, session.header.as_dict() | {"revision": number})
            own = revision_tables(session, told)
            _write_tables(folder, session.header, own)
            facts = {"header": session.header.as_dict(), "input": source.name, "result": result.name}
            name = seal(folder, facts | {"earlier": before.get("revisions", {})}, f"{number:04}")
            tables = {table: f"revision/{name}" for table, frame in own.items() if frame.height}
            tables |= {table: f"input/{source.name}" for table, frame in session.tables.items() if frame.height}
            tables |= {table: f"result/{result.name}" for table, frame in loaded.tables.items() if frame.height}
            facts |= {
                "revision": name,
                "tables": tables,
                "intake": frozen["intake"],
                "profile": made.get("profile", {}),
            }
            facts |= {
                "degraded": told["degraded"],
                "decoupled": told["decoupled"],
                "published_at": told["published_at"].isoformat(),
            }
            revisions = before.get("revisions", {}) | {name: file_hash(folder.with_name(name) / MANIFEST)}
            write_json(home / "current.json", facts | {"revisions": revisions})
        return Ref(result.day, result.session, "revision", name)

    def opened_revision(self, ref: Ref) -> dict[str, Any]:
        """A revision's manifest, after checking that nothing in it has changed."""
        revisions = self.current(ref.day, ref.session).get("revisions", {})
        if ref.name not in revisions:
            raise LookupError(f"{ref.session} of {ref.day} has no revision {int(ref.name)}.")
        return opened(self.path(ref), revisions[ref.name])

    def pointers(self, days: Iterable[date] | None = None) -> Iterator[tuple[Path, dict[str, Any]]]:
        """Each published session's folder, with what is known of its current revision."""
        sessions = self.root / "sessions"
        folders = sessions.glob("????-??-??") if days is None else (sessions / day.isoformat() for day in days)
        for folder in sorted(folder for folder in folders if folder.is_dir()):
            for home in sorted(folder.iterdir()):
                if (home / "current.json").exists():
                    yield home, read_json(home / "current.json")

    def refuse_demo_over_real(self, header: Header) -> None:
        if header.demo and any(not facts["header"]["demo"] for _, facts in self.pointers([header.delivery_day])):
            day = header.delivery_day
            raise StoreError(f"{self.root} holds a real {day}, which demo data may not replace; use another store")

    def _verdict(self, result: Ref) -> Path:
        return self.folder(result.day, result.session) / "verdict" / f"{result.name}.json"

    def _put(self, header: Header, stage: str, tables: Mapping[str, pl.DataFrame], facts: dict[str, Any]) -> Ref:
        self.create()
        home = self.folder(header.delivery_day, header.session)
        with staging(home / stage) as folder:
            _write_tables(folder, header, tables)
            name = seal(folder, {"header": header.as_dict()} | facts)
        write_json(home / f"{stage}.json", {stage: name})
        return Ref(header.delivery_day, header.session, stage, name)

    def _tables(self, ref: Ref, manifest: dict[str, Any], empty: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
        tables = dict(empty)
        for file, content in manifest["files"].items():
            path = self.path(ref) / file
            read = _read_small_table if path.stat().st_size < SMALL_TABLE_BYTES else _read_table
            tables[path.stem] = _with_newer_columns(path.stem, read(path, content))
        return tables


def _with_newer_columns(name: str, frame: pl.DataFrame) -> pl.DataFrame:
    """An input column that was added since the table was stored has its default."""
    columns = INPUT_TABLES[name].columns if name in INPUT_TABLES and "row" in frame.schema else ()
    newer = [pl.lit(column.default, column.dtype).alias(column.name) for column in columns if column.name not in frame]
    return frame.with_columns(newer) if newer else frame


def _read_table(path: Path, _: str) -> pl.DataFrame:
    return pl.read_parquet(path, glob=False, hive_partitioning=False).drop(KEYS).rechunk()


# Each step of a day reads the sessions before it. The key includes the file's hash, which has just been checked.
_read_small_table = lru_cache(200)(_read_table)


def _write_tables(folder: Path, header: Header, tables: Mapping[str, pl.DataFrame]) -> None:
    keys = [pl.lit(getattr(header, key)).alias(key) for key in KEYS]
    for name, frame in tables.items():
        if frame.height:
            write_parquet(folder / f"{name}.parquet", frame.select(*keys, pl.all()))


def _header(manifest: dict[str, Any]) -> Header:
    return Header(**manifest["header"] | {"delivery_day": date.fromisoformat(manifest["header"]["delivery_day"])})


def _plain(incidents: Iterable[Incident]) -> list[dict[str, str]]:
    return [asdict(incident) for incident in incidents]


def _incidents(manifest: dict[str, Any]) -> tuple[Incident, ...]:
    return tuple(Incident(**incident) for incident in manifest["incidents"])
