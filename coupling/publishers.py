"""The market's own files in, and a result beside them."""

import os
from collections.abc import Iterable
from pathlib import Path

from coupling.errors import BadArgument
from coupling.sessions import Day, Place, as_day, as_session_name
from formats.publishers import importing
from formats.publishers.delivery import Choices
from market.comparison import Comparison


def import_files(
    format: str,
    files: Place | Iterable[Place],
    out: Place,
    *,
    day: Day | None = None,
    session: str | None = None,
    zone: str | None = None,
    region: str | None = None,
    sequence: int = 1,
    neighbours: str | None = None,
) -> list[importing.Imported]:
    """Turn publishers' files into a session folder, or add them to one. Returns what each folder got, with `notes`.

    `format` is omie, entsoe, jao, epex-curves or epex-orders. The other arguments are the options of `coupling import`.
    """
    if format not in importing.READERS:
        raise BadArgument(f"'{format}' is not one of {', '.join(importing.READERS)}.")
    if neighbours not in (None, "prices", "exchange"):
        raise BadArgument(f"neighbours is 'prices' or 'exchange', not '{neighbours}'.")
    paths = [Path(files)] if isinstance(files, str | os.PathLike) else [Path(file) for file in files]
    choices = Choices(as_day(day) if day else None, zone, region, sequence, neighbours)
    return importing.import_files(format, paths, Path(out), choices, session and as_session_name(session))


def compare(result: Place, other: Place, out: Place | None = None) -> Comparison:
    """Compare a result folder with published prices and flows, or with another result.

    `other` is a session folder that has `published/`, that folder itself, or a result. With `out`, the page
    `comparison.html` and its tables are written there.
    """
    from operation.comparing import compare_folders

    return compare_folders(Path(result), Path(other), Path(out) if out else None)[0]
