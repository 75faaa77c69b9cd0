"""The market's own files in, and a result beside them."""

import os
from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import polars as pl

from coupling.errors import BadArgument
from coupling.sessions import Day, Place, as_day, as_session_name
from formats.importing import sorting
from formats.publishers import jao
from formats.publishers.delivery import Choices
from market.calendar import days
from market.comparison import Comparison
from market.eic import CODES, zone_named


def import_files(
    format: str | None,
    files: Place | Iterable[Place],
    out: Place,
    *,
    day: Day | None = None,
    session: str | None = None,
    zone: str | None = None,
    region: str | None = None,
    sequence: int = 1,
    neighbours: str | None = None,
    table: str | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> list[sorting.Imported]:
    """Turn publishers' files, or folders of them, into session folders. Returns each, with `notes` and what it `lacks`.

    `format` is omie, entsoe, jao, epex-curves, epex-orders, nordpool or gme; with None, each file is recognised. The
    other arguments are the options of `coupling import`.
    """
    for name, given, known in (
        ("format", format, sorting.READERS),
        ("neighbours", neighbours, ("prices", "exchange")),
        ("table", table, jao.TABLES),
    ):
        if given is not None and given not in known:
            raise BadArgument(f"The {name} '{given}' is not one of {', '.join(known)}.")
    paths = [Path(files)] if isinstance(files, str | os.PathLike) else [Path(file) for file in files]
    choices = Choices(as_day(day) if day else None, zone, region, sequence, neighbours, table=table, progress=progress)
    return sorting.import_files(format, paths, Path(out), choices, session and as_session_name(session))


def fetch(
    source: str,
    first_day: Day,
    last_day: Day | None = None,
    *,
    out: Place,
    zones: Sequence[str] = (),
    regions: Sequence[str] = ("core", "nordic"),
    progress: Callable[[str], None] = lambda _: None,
) -> pl.DataFrame:
    """Download the public files of omie, jao or entsoe to `out/DAY/`. Returns each file's `outcome`.

    Files that are there already are kept. entsoe takes `zones`, and the key in `ENTSOE_API_KEY`; jao takes `regions`.
    """
    from formats.fetching.downloads import fetch_item

    first, last = as_day(first_day), as_day(last_day or first_day)
    if last < first:
        raise BadArgument(f"The last day, {last}, is before the first, {first}.")
    service, rows = _service(source, Path(out), zones, regions), []
    for day in days(first, last):
        for item in service.items(day):
            rows.append((day, item.name, fetch_item(item, day, Path(out))))
            progress(f"{day}/{item.name}: {rows[-1][2]}")
    return pl.DataFrame(rows, {"delivery_day": pl.Date, "file": pl.String, "outcome": pl.String}, orient="row")


def _service(source: str, out: Path, zones: Sequence[str], regions: Sequence[str]) -> Any:
    from formats.fetching.jao import FILTERS, Jao
    from formats.fetching.omie import Omie

    if source == "omie":
        return Omie(out)
    if source == "jao":
        if not regions or any(region.lower() not in FILTERS for region in regions):
            raise BadArgument(f"JAO's regions are {' and '.join(FILTERS)}.")
        return Jao([region.lower() for region in regions])
    if source != "entsoe":
        raise BadArgument(f"'{source}' is not one of omie, jao, entsoe.")
    if not (names := [zone_named(zone, {}) for zone in zones]) or not CODES.keys() >= set(names):
        raise BadArgument(f"entsoe needs the zones to fetch, out of {', '.join(CODES)}.")
    if not find_spec("entsoe"):
        raise BadArgument("Fetching from entsoe needs an extra: pip install 'market-coupling[fetch]'")
    from formats.fetching.entsoe import Entsoe

    return Entsoe(names)


def compare(result: Place, other: Place, out: Place | None = None) -> Comparison:
    """Compare a result folder with published prices and flows, or with another result.

    `other` is a session folder that has `published/`, that folder itself, or a result. With `out`, the page
    `comparison.html` and its tables are written there.
    """
    from operation.comparing import compare_folders

    return compare_folders(Path(result), Path(other), Path(out) if out else None)[0]
