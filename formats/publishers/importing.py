"""From publishers' files to session folders."""

import gzip
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from formats.parsing.content import members, reading
from formats.parsing.tables import read_table
from formats.publishers import entsoe, epex_curves, epex_orders, jao, omie
from formats.publishers.delivery import Choices, Delivery, File
from formats.publishers.merging import Merger
from formats.session_folder import HEADER_FILE, read_header
from market.faults import BadInput, Fault
from market.session import CONTINUOUS, DAY_AHEAD, Header
from market.tables.inputs import LINES, ZONES

READERS: dict[str, Callable[[list[File], Choices], Iterator[Delivery]]] = {
    "omie": omie.read,
    "entsoe": entsoe.read,
    "jao": jao.read,
    "epex-curves": epex_curves.read,
    "epex-orders": epex_orders.read,
}
_SIGNS = {
    "epex-orders": b"initialid",
    "epex-curves": b"sale/purchase",
    "jao": b"datetimeutc",
    "entsoe": b"day-ahead price",
}


@dataclass(frozen=True)
class Imported:
    folder: Path
    header: Header
    files: dict[str, int]
    notes: list[str]


def import_files(
    kind: str, paths: Sequence[Path], out: Path, choices: Choices, session: str | None = None
) -> list[Imported]:
    """Into `out`. Files of several days go to a folder each inside it, unless it or `choices` names the day."""
    before = read_header(out) if (out / HEADER_FILE).exists() else None
    if before and (choices.day or before.delivery_day, session or before.session) != (
        before.delivery_day,
        before.session,
    ):
        raise BadInput(
            [Fault(str(out), f"holds {before.session} of {before.delivery_day}, and an import can only add to that")]
        )
    if before:
        choices, session = _knowing(out, replace(choices, day=before.delivery_day)), before.session
    files, label = [file for path in paths for file in members(path)], ", ".join(path.name for path in paths)[:200]
    if not files:
        raise BadInput([Fault(label, "holds no file")])
    by_day = _by_day(label, READERS[kind](files, choices), choices.day)
    mergers = {}
    for day, deliveries in by_day.items():
        name = session or (CONTINUOUS if all(each.intraday for each in deliveries) else DAY_AHEAD)
        folder = out if len(by_day) == 1 and not (out / day.isoformat()).is_dir() else out / day.isoformat()
        merger = mergers[folder] = Merger(folder, Header(day, name, 15 if name == CONTINUOUS else 60))
        wanted = [each for each in deliveries if _belongs(each, name)]
        if not wanted:
            raise BadInput(
                [Fault(label, f"its data is not for {name}; import it to another folder, or with --session")]
            )
        merger.notes += [f"What is not for {name} is left out."] * (len(wanted) < len(deliveries))
        for delivery in wanted:
            merger.add(delivery)
    written = {folder: merger.write() for folder, merger in mergers.items()}
    return [Imported(folder, read_header(folder), written[folder], merger.notes) for folder, merger in mergers.items()]


def format_of(path: Path) -> str | None:
    """Whose file this is, by how it starts. None for any other."""
    try:
        with reading(path.name), path.open("rb") as file:
            start = (gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file).read(4000)
        start = next((content[:4000] for _, content in members(path)), b"") if path.suffix.lower() == ".zip" else start
    except BadInput:
        return "entsoe" if path.suffix.lower() == ".zip" else None  # so that the import says what is wrong with it
    if omie.kind(start):
        return "omie"
    if entsoe.is_xml(start):
        return "entsoe" if b"MarketDocument" in start.replace(b"\0", b"") else None
    return next((kind for kind, sign in _SIGNS.items() if sign in start.lower()), None)


def import_all(paths: Iterable[Path], out: Path, day: date, session: str) -> list[str]:
    """Files of any publishers, and the notes on them. French prices beside OMIE's files close its border."""
    kinds: dict[str | None, list[Path]] = defaultdict(list)
    for path in paths:
        kinds[format_of(path)].append(path)
    if any(omie.kind(content) == "capacities" for path in kinds["omie"] for _, content in members(path)):
        french = [path for path in kinds["entsoe"] if _has_french_prices(path)]
        kinds["omie"], kinds["entsoe"] = (
            kinds["omie"] + french,
            [path for path in kinds["entsoe"] if path not in french],
        )
    order = sorted(READERS, key=lambda kind: kind != "entsoe")  # borders first, which tell OMIE's reader of its zones
    imports = [
        each for kind in order if kinds[kind] for each in import_files(kind, kinds[kind], out, Choices(day), session)
    ]
    return [note for each in imports for note in each.notes]


def _has_french_prices(path: Path) -> bool:
    return any(
        "prices" in each.tables and "FR" in each.tables["prices"]["zone"]
        for each in entsoe.read(members(path), Choices())
    )


def _belongs(delivery: Delivery, session: str) -> bool:
    """Auctions' orders and flow-based domains look the same in every auction."""
    if "events" in delivery.tables or "curves" in delivery.tables:
        return ("events" in delivery.tables) == (session == CONTINUOUS)
    return delivery.intraday == (session != DAY_AHEAD) or (delivery.sender != "entsoe" and not delivery.intraday)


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
