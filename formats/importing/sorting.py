"""Read each file with its publisher's reader, and sort what they say by day and session."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from formats.importing.lacking import lacks
from formats.importing.merging import Merger
from formats.importing.recognising import format_of
from formats.parsing.content import members, streams
from formats.parsing.tables import read_table
from formats.publishers import entsoe, epex_curves, epex_orders, gme, jao, nordpool, omie
from formats.publishers.delivery import Choices, Delivery, File, label_of, refusal
from formats.session_folder import HEADER_FILE, read_header
from market.faults import BadInput, Fault
from market.session import AUCTIONS, CONTINUOUS, DAY_AHEAD, INTRADAY_AUCTIONS, SESSION_NAMES, Header
from market.tables.inputs import LINES, ZONES

READERS: dict[str, Callable[[list[File], Choices], Iterator[Delivery]]] = {
    "omie": omie.read,
    "entsoe": entsoe.read,
    "jao": jao.read,
    "epex-curves": epex_curves.read,
    "epex-orders": epex_orders.read,
    "nordpool": nordpool.read,
    "gme": gme.read,
}
_FIRST = ("jao", "entsoe")  # domains tell which borders are theirs, and borders tell OMIE's reader of its zones


@dataclass(frozen=True)
class Imported:
    """`lacks` is what the folder still needs before it can be cleared as the market was."""

    folder: Path
    header: Header
    files: dict[str, int]
    notes: list[str]
    lacks: list[str] = field(default_factory=list)


def import_files(
    kind: str | None, paths: Sequence[Path], out: Path, choices: Choices, session: str | None = None
) -> list[Imported]:
    """Into `out`. Files of several days go to a folder each inside it, unless it or `choices` names the day.

    A path may be a folder of files. Without a `kind`, each file is recognised, and goes to its own session.
    """
    made = _import(kind, paths, out, choices, session)
    return [replace(each, lacks=lacks(each.folder)) for each in made]


def import_all(paths: Iterable[Path], out: Path, day: date, session: str) -> list[str]:
    """Files of any publishers, and the notes on them."""
    return [note for each in _import(None, list(paths), out, Choices(day), session) for note in each.notes]


def _import(
    kind: str | None, paths: Sequence[Path], out: Path, choices: Choices, session: str | None
) -> list[Imported]:
    before, label = read_header(out) if (out / HEADER_FILE).exists() else None, label_of(path.name for path in paths)
    if before:
        if (choices.day or before.delivery_day, session or before.session) != (before.delivery_day, before.session):
            raise refusal(
                str(out), f"holds {before.session} of {before.delivery_day}, and an import can only add to that"
            )
        choices, session = _knowing(out, replace(choices, day=before.delivery_day)), before.session
    kinds, notes = _sorted_out(kind, paths, out)
    if not kinds:
        raise refusal(label, "holds no file that can be imported")
    places = {
        (day, name): own
        for day, deliveries in _by_day(label, _deliveries(kinds, out, choices), choices.day).items()
        for name, own in _by_session(label, deliveries, session, choices, apart=not kind).items()
    }
    mergers = {}
    for (day, name), deliveries in places.items():
        folder = out if before else _folder_for(out, day, name, places)
        merger = mergers[folder] = Merger(folder, Header(day, name, 15 if name == CONTINUOUS else 60))
        merger.notes += notes if len(mergers) == 1 else []
        for delivery in deliveries:
            merger.add(delivery)
    written = {folder: merger.write() for folder, merger in mergers.items()}
    return [Imported(folder, read_header(folder), written[folder], merger.notes) for folder, merger in mergers.items()]


def _sorted_out(kind: str | None, paths: Sequence[Path], out: Path) -> tuple[dict[str, list[Path]], list[str]]:
    """The files of each format. A file that was named must be known; one that lies in a folder may be left out."""
    kinds, others = defaultdict(list), []
    for path in paths:
        if not path.is_dir():
            if not (found := kind or format_of(path)):
                raise refusal(path.name, f"is in no format that is known; name it to learn why: {', '.join(READERS)}")
            kinds[found].append(path)
            continue
        inside = (
            each for each in sorted(path.rglob("*")) if each.is_file() and out.resolve() not in each.resolve().parents
        )
        for file in (each for each in inside if not any(part.startswith(".") for part in each.relative_to(path).parts)):
            if (found := format_of(file)) and (kind in (None, found) or (kind, found) == ("omie", "entsoe")):
                kinds[found].append(file)
            else:
                others.append(str(file.relative_to(path)))
    return kinds, [f"Files left out, as not in {kind or 'a known'} format: {label_of(others)}."] if others else []


def _deliveries(kinds: dict[str, list[Path]], out: Path, choices: Choices) -> list[Delivery]:
    found: list[Delivery] = []
    for kind in sorted(kinds, key=lambda kind: _FIRST.index(kind) if kind in _FIRST else len(_FIRST)):
        if kind == "gme":
            found += gme.read_streams((stream for path in kinds[kind] for stream in streams(path)), choices)
            continue
        if not (files := [file for path in kinds[kind] for file in members(path)]):
            raise refusal(label_of(path.name for path in kinds[kind]), "holds no file")
        found = _with_omie(files, found, out, choices) if kind == "omie" else [*found, *READERS[kind](files, choices)]
    return found


def _with_omie(files: list[File], found: list[Delivery], out: Path, choices: Choices) -> list[Delivery]:
    """French prices beside OMIE's capacities close its border, and are then no published figures."""
    french = [
        each
        for each in found
        if "prices" in each.tables and not each.intraday and "FR" in each.tables["prices"]["zone"]
    ]
    borders = [(each.day, each.tables["borders"]) for each in found if "borders" in each.tables]
    coupled = {day for day, rows in borders if rows.filter(from_zone="ES", to_zone="PT").height}
    for home in (
        path.parent for pattern in ("", f"{DAY_AHEAD}/") for path in out.glob(f"????-??-??/{pattern}{HEADER_FILE}")
    ):
        coupled |= {read_header(home).delivery_day} if {"ES", "PT"} in _knowing(home, choices).borders else set()
    prices = {each.day: each.tables["prices"].filter(zone="FR") for each in french}
    own = list(omie.read(files, replace(choices, coupled_days=frozenset(coupled)), prices))
    priced = {each.day for each in own if each.sender == omie.FROM_CAPACITIES and "zones" in each.tables}
    used = [each for each in french if each.day in priced and set(each.tables["prices"]["zone"]) == {"FR"}]
    return [*(each for each in found if not any(each is other for other in used)), *own]


def _by_session(
    label: str, deliveries: list[Delivery], session: str | None, choices: Choices, apart: bool
) -> dict[str, list[Delivery]]:
    """A day's deliveries: all for one session, unless none is named and they are to be kept `apart`."""
    names = list(dict.fromkeys(_session_of(each) for each in deliveries))
    if apart and not session:
        return {name: [each for each in deliveries if _session_of(each) == name] for name in names}
    chosen = f"IDA{choices.sequence}"
    name = session or next((name for name in (DAY_AHEAD, chosen) if name in names), names[0])
    if choices.sequence != 1 and name != chosen and any(each.auction for each in deliveries) and name != DAY_AHEAD:
        raise refusal(label, f"--sequence {choices.sequence} is {chosen}, and the session is {name}")
    if not (wanted := [each for each in deliveries if _belongs(each, name)]):
        raise refusal(label, f"its data is not for {name} but for {', '.join(names)}; import it with that --session")
    others = dict.fromkeys(_session_of(each) for each in deliveries if not _belongs(each, name))
    notes = (f"What is not for {name} is left out: it is for {', '.join(others)}.",) if others else ()
    return {name: [replace(wanted[0], notes=(*notes, *wanted[0].notes)), *wanted[1:]]}


def _session_of(delivery: Delivery) -> str:
    of_an_auction = bool({"curves", "prices"} & delivery.tables.keys())
    return delivery.auction or (
        DAY_AHEAD if not delivery.intraday else INTRADAY_AUCTIONS[0] if of_an_auction else CONTINUOUS
    )


def _belongs(delivery: Delivery, session: str) -> bool:
    """Auctions' orders and flow-based domains look the same in every auction."""
    if delivery.auction:
        return delivery.auction == session
    if "events" in delivery.tables:
        return session == CONTINUOUS
    if "curves" in delivery.tables:
        return session in (INTRADAY_AUCTIONS if delivery.intraday else AUCTIONS)
    return delivery.intraday == (session != DAY_AHEAD) or (delivery.sender != "entsoe" and not delivery.intraday)


def _folder_for(out: Path, day: date, session: str, places: Collection[tuple[date, str]]) -> Path:
    """`out` itself for one session. In an inbox, a day's folder is its session's for as long as it has only one."""
    home = out / day.isoformat()
    if len(places) == 1 and not any(path.is_dir() for path in out.glob("????-??-??")):
        return out
    if (home / HEADER_FILE).exists():
        return home if read_header(home).session == session else home / session
    has_others = sum(other == day for other, _ in places) > 1 or any((home / name).is_dir() for name in SESSION_NAMES)
    return home / session if has_others else home


def _by_day(label: str, deliveries: Iterable[Delivery], wanted: date | None) -> dict[date, list[Delivery]]:
    by_day = defaultdict(list)
    for delivery in deliveries:
        by_day[delivery.day].append(delivery)
    if not by_day:
        raise BadInput([Fault(label, "holds no data")])
    if wanted and wanted not in by_day:
        raise BadInput(
            [Fault(label, f"has nothing for {wanted}; its days are {', '.join(map(str, sorted(by_day)))[:200]}")]
        )
    return {day: by_day[day] for day in ([wanted] if wanted else sorted(by_day))}


def _knowing(folder: Path, choices: Choices) -> Choices:
    """The folder's own names for zones, and its borders."""
    zones, lines = (found.frame if (found := read_table(folder, table)) else None for table in (ZONES, LINES))
    codes = dict(zones.select("eic", "zone").drop_nulls().iter_rows()) if zones is not None and "eic" in zones else {}
    ends = [] if lines is None else lines.select("from_zone", "to_zone").rows()
    return replace(choices, zones=codes, borders=frozenset(map(frozenset, ends)))
