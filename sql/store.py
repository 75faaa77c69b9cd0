"""The history on disk. Nothing is ever overwritten but the small pointers, and those in one step.

store.json                           the format version
sessions/DAY/SESSION/
    input/HASH/                      the frozen input, as Parquet
    result/HASH/                     a result, as Parquet; its manifest names its input and settings
    verdict/HASH.json                the validator's verdict on the result of that hash
    revision/0001/                   a publication; its manifest names its result and the revision before it
    input.json, result.json          the latest of each
    current.json                     the revision that queries see; withdrawn.json if they are to see none
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock

from market.calendar import now
from market.incidents import EXCLUDED_ORDERS, Incident
from market.session import CONTINUOUS, Header, Session
from market.settings import Settings, settings_for
from market.tables.events import INPUT_TABLES
from market.tables.results import RESULT_TABLES, Result, Summary
from market.tables.schema import INTEGER
from market.tables.trading import TRADING_TABLES, Trading, TradingSummary
from sql.bundles import (
    MANIFEST,
    DamageWarning,
    StoreError,
    damage_in,
    file_hash,
    opened,
    read_json,
    seal,
    set_aside,
    staging,
    write_json,
    write_manifest,
    write_parquet,
)
from sql.summary import publication_facts, revision_tables

FORMAT_VERSION = 1
KEYS = ("delivery_day", "session", "demo")
CURRENT, WITHDRAWN = "current.json", "withdrawn.json"
_IN_A_POINTER = {"header", "input", "result", "revision", "revisions", "tables", "intake", "degraded"}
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
        return _pointer(self.folder(day, session) / CURRENT)

    def current_if_sound(self, day: date, session: str) -> dict[str, Any]:
        """For a look at another day, which its damage must not stop."""
        with suppress(StoreError):
            return self.current(day, session)
        return {}

    def last_published(self, day: date, session: str) -> dict[str, Any]:
        """As `current`, even if it is withdrawn. Where that record is damaged, the revisions tell it."""
        home = self.folder(day, session)
        try:
            return _pointer(home / CURRENT) or _pointer(home / WITHDRAWN)
        except StoreError:
            return self.rebuilt_pointer(day, session)

    def rebuilt_pointer(self, day: date, session: str) -> dict[str, Any]:
        """That of the latest revision that is whole; nothing if none is."""
        for folder in sorted((self.folder(day, session) / "revision").glob("[0-9]*"), reverse=True):
            with suppress(StoreError, OSError, LookupError):
                made = opened(folder, file_hash(folder / MANIFEST))
                if not any(damage_in(folder.parents[1] / stage / made[stage]) for stage in ("input", "result")):
                    return self._pointer_to(folder)
        return {}

    def _pointer_to(self, revision: Path) -> dict[str, Any]:
        made, home = read_json(revision / MANIFEST), revision.parents[1]
        folders = f"revision/{revision.name}", f"input/{made['input']}", f"result/{made['result']}"
        _, frozen, solved = manifests = [read_json(home / folder / MANIFEST) for folder in folders]
        files = [(file, folder) for folder, each in zip(folders, manifests, strict=True) for file in each["files"]]
        told = pl.read_parquet(revision / "summary.parquet", glob=False, hive_partitioning=False).row(0, named=True)
        return {name: made[name] for name in ("header", "input", "result")} | {
            "revision": revision.name,
            "revisions": made["earlier"] | {revision.name: file_hash(revision / MANIFEST)},
            "lost": made.get("lost", []),
            "tables": {file.removesuffix(".parquet"): folder for file, folder in files if file.endswith(".parquet")},
            "intake": frozen["intake"],
            "profile": solved.get("profile", {}),
            "degraded": told["degraded"],
            "decoupled": told["decoupled"],
            "published_at": told["published_at"].isoformat(),
        }

    def withdraw(self, day: date, session: str, replaced: bool = False) -> bool:
        """Take a session out of the views. It is `replaced` if a correction is to follow. False if it was out."""
        home = self.folder(day, session)
        if not (home / CURRENT).exists():
            return False
        with FileLock(home / ".lock"):
            if known := self.last_published(day, session):
                write_json(home / WITHDRAWN, known | {"withdrawn_at": now().isoformat(), "replaced": replaced})
            (home / CURRENT).unlink()
        return True

    def damaged_revisions(self, day: date, session: str, known: Mapping[str, Any]) -> dict[str, str]:
        """Of those that a pointer lists, each that is not whole with its input and result, and why."""
        home, found = self.folder(day, session), {}
        for name, manifest_hash in known.get("revisions", {}).items():
            if damage := damage_in(home / "revision" / name, manifest_hash):
                found[name] = damage
                continue
            made = read_json(home / "revision" / name / MANIFEST)
            if damage := damage_in(home / "input" / made["input"]) or damage_in(home / "result" / made["result"]):
                found[name] = damage
        return found

    def damage(self, day: date, session: str) -> str | None:
        """What is wrong with the revision that queries see."""
        try:
            current = self.current(day, session)
        except StoreError as error:
            return str(error)
        name = current.get("revision")
        return name and self.damaged_revisions(day, session, {"revisions": {name: current["revisions"][name]}}).get(
            name
        )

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

    def require_verdict(self, result: Ref) -> None:
        verdict = read_json(self._verdict(result)) if self._verdict(result).exists() else {}
        if verdict.get("result") != result.name or verdict.get("valid") is not True:
            raise StoreError(f"{result.session} of {result.day} has no passing verdict on result {result.name}")

    def publish(self, result: Ref, write: Writer) -> Ref:
        """Make a result the current revision. It must have passed the validator, and be unchanged since."""
        self.require_verdict(result)
        loaded, source, home = (
            self.load_result(result),
            self.provenance(result)[0],
            self.folder(result.day, result.session),
        )
        session, frozen = self.load_session(source), self.facts(source)
        session = replace(session, incidents=self.incidents(result))
        with FileLock(home / ".lock"), staging(home / "revision") as folder:
            self.refuse_demo_over_real(session.header)
            before = self.last_published(result.day, result.session)
            damaged = self.damaged_revisions(result.day, result.session, before)
            if self.current_if_sound(result.day, result.session).get("result") == result.name and not damaged:
                return Ref(result.day, result.session, "revision", before["revision"])
            lost = [*before.get("lost", []), *damaged]
            earlier = {name: each for name, each in before.get("revisions", {}).items() if name not in damaged}
            number = max(map(int, ["0", *lost, *earlier, *(path.name for path in folder.parent.glob("[0-9]*"))])) + 1
            told = publication_facts(session, loaded.summary, number, frozen["intake"].get("live", False))
            for audience in write(folder, session, loaded.tables, told):
                write_manifest(audience, session.header.as_dict() | {"revision": number})
            _write_tables(folder, session.header, revision_tables(session, told))
            facts = {"header": session.header.as_dict(), "input": source.name, "result": result.name}
            name = seal(folder, facts | {"earlier": earlier, "lost": lost}, f"{number:04}")
            write_json(home / CURRENT, self._pointer_to(folder.with_name(name)))
            (home / WITHDRAWN).unlink(missing_ok=True)
            for each in damaged:
                set_aside(folder.with_name(each))
        return Ref(result.day, result.session, "revision", name)

    def opened_revision(self, ref: Ref) -> dict[str, Any]:
        """A revision's manifest, after checking that nothing in it has changed."""
        revisions = self.last_published(ref.day, ref.session).get("revisions", {})
        if ref.name not in revisions:
            raise LookupError(f"{ref.session} of {ref.day} has no revision {int(ref.name)}.")
        return opened(self.path(ref), revisions[ref.name])

    def homes(self, days: Iterable[date] | None = None) -> Iterator[Path]:
        """The folder of each session that anything is stored of."""
        sessions = self.root / "sessions"
        folders = sessions.glob("????-??-??") if days is None else (sessions / day.isoformat() for day in days)
        for folder in sorted(folder for folder in folders if folder.is_dir()):
            yield from sorted(folder.iterdir())

    def pointers(self, days: Iterable[date] | None = None) -> Iterator[tuple[Path, dict[str, Any]]]:
        """Each published session's folder, with the record of its current revision. A damaged one is warned of."""
        for home in self.homes(days):
            try:
                if current := _pointer(home / CURRENT):
                    yield home, current
            except StoreError as error:
                warnings.warn(DamageWarning(date.fromisoformat(home.parent.name), home.name, str(error)), stacklevel=2)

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


def _pointer(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    known = read_json(path)
    if not known.keys() >= _IN_A_POINTER or known["revision"] not in known["revisions"]:
        raise StoreError(f"{path} has been altered")
    return known


def _with_newer_columns(name: str, frame: pl.DataFrame) -> pl.DataFrame:
    """An input column that was added since the table was stored has its default."""
    table = (INPUT_TABLES | {EXCLUDED_ORDERS.name: EXCLUDED_ORDERS}).get(name)
    columns = table.columns if table and "row" in frame.schema else ()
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
