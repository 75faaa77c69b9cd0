"""Hold the whole store against its hashes, and mend what can be mended from the store itself."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl
from filelock import FileLock

from market.faults import BadInput
from market.session import CONTINUOUS, SESSION_NAMES
from operation.alerting import damage_alert, raise_alert
from operation.intake import Intake
from operation.options import Options
from operation.records.firmness import FirmTrades
from operation.sources import Inbox
from operation.steps import SessionRun
from solvers.outcomes import NoResult
from sql.alerts import Alerts
from sql.bundles import MANIFEST, StoreError, damage_in, file_hash, read_json_if_sound, set_aside, write_json
from sql.journal import Journal
from sql.store import CURRENT, WITHDRAWN, Ref, Store


@dataclass(frozen=True)
class Damage:
    day: date
    session: str
    cause: str
    repaired: bool = False


def check_store(store: Store, repair: bool = False) -> list[Damage]:
    """Each finding raises an alert, which closes once its session is whole."""
    found, whole = [], set()
    for home in store.homes():
        if home.name not in SESSION_NAMES:
            continue
        day, name = date.fromisoformat(home.parent.name), home.name
        causes = left = list(_damage(store, day, name))
        for cause in causes:
            raise_alert(store, damage_alert(day, name, cause))
        if causes and repair:
            with store.lock(day.isoformat()):
                _mend(store, day, name)
            left = list(_damage(store, day, name))
        found += [Damage(day, name, cause, cause not in left) for cause in dict.fromkeys([*causes, *left])]
        whole |= set() if left else {(day, name)}
    alerts = Alerts(store)
    for day, name in whole & set(
        alerts.table().filter(pl.col("closed_at").is_null(), kind="damage").select("delivery_day", "session").rows()
    ):
        alerts.close(["damage"], day, name)
    return found


def _damage(store: Store, day: date, name: str) -> Iterator[str]:
    try:
        store.current(day, name)
    except StoreError as error:
        yield str(error)
    known = store.last_published(day, name)
    yield from store.damaged_revisions(day, name, known).values()
    if not known and any(store.folder(day, name).glob("revision/[0-9]*")):
        yield f"{store.folder(day, name) / CURRENT} is missing"
    if name == CONTINUOUS and (cause := Journal(store, day).damage()):
        yield cause
    yield from filter(None, map(_unsealed, _provisional(store, day, name)))


def _provisional(store: Store, day: date, name: str) -> list[Path]:
    return sorted(path for part in ("post_coupling", "ahead") for path in store.folder(day, name).glob(f"{part}/[!.]*"))


def _unsealed(folder: Path) -> str | None:
    return damage_in(folder, file_hash(folder / MANIFEST) if (folder / MANIFEST).exists() else "")


def _mend(store: Store, day: date, name: str) -> None:
    home = store.folder(day, name)
    with FileLock(home / ".lock"):
        known = store.last_published(day, name) or store.rebuilt_pointer(day, name)
        pointer = WITHDRAWN if (home / WITHDRAWN).exists() and not (home / CURRENT).exists() else CURRENT
        lost = store.damaged_revisions(day, name, known).keys() - (
            {known.get("revision")} if pointer == CURRENT else set()
        )
        if known and known["revision"] not in lost:
            revisions = {each: digest for each, digest in known["revisions"].items() if each not in lost}
            write_json(
                home / pointer, known | {"revisions": revisions, "lost": sorted({*known.get("lost", []), *lost})}
            )
        elif known:
            (home / WITHDRAWN).unlink()
            lost |= known["revisions"].keys()
        for each in lost:
            set_aside(home / "revision" / each)
    for folder in filter(_unsealed, _provisional(store, day, name)):
        set_aside(folder)
    if name == CONTINUOUS and Journal(store, day).damage():
        FirmTrades(store, day).kept()  # which falls back on what is whole
    if known and store.damage(day, name):
        with suppress(StoreError, NoResult, BadInput):
            _publish_again(store, Ref(day, name, "result", known["result"]), Ref(day, name, "input", known["input"]))


def _publish_again(store: Store, result: Ref, frozen: Ref) -> None:
    """The stored result if it is whole. Otherwise the frozen input is solved again, to the same node."""
    nodes = read_json_if_sound(store.path(result) / MANIFEST).get("summary", {}).get("nodes")
    no_inbox = Inbox(store.root / "intake" / "none")
    run = SessionRun(Intake(store, no_inbox, Options(node_limit=nodes)), result.day, result.session, lambda _: None)
    if damage_in(store.path(result)):
        result = run.solve(frozen).stored
    run.check(result)
    run.publish(result)
