"""The points of a time series in an IEC 62325 document, each with its time."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, time, timedelta

from formats.publishers.xml import Element, fault_at, text
from market.calendar import MARKET_TIME, YEARS
from market.monitoring.datasets import months_before

RESOLUTIONS = {"PT15M": 15, "PT30M": 30, "PT60M": 60, "PT1H": 60}
BY_THE_CALENDAR = {"P1D": (1, 0), "P7D": (7, 0), "P1W": (7, 0), "P1M": (0, 1), "P1Y": (0, 12)}  # days, and months
LONGEST = timedelta(days=800)


def points(label: str, series: Element) -> Iterator[tuple[datetime, int, Element]]:
    """The start and the minutes of each. A point for a day or more is repeated for each of its hours.

    An A03 curve leaves out each point that repeats the one before it, up to the end of its interval.
    """
    if (curve := text(label, series, "curveType", "A01")) not in ("A01", "A03"):
        raise fault_at(label, series, f"the curve type is {curve}, and only A01 and A03 can be imported")
    for period in series.iterfind("Period"):
        minutes, edges = _edges(label, period)
        count, given, current = len(edges) - 1, {}, None
        for point in period.iterfind("Point"):
            position = number(label, point, "position")
            if position in given or position != int(position) or not 1 <= position <= count:
                raise fault_at(label, point, f"position {position:g} is repeated, or not one of the interval's {count}")
            given[position] = point
        for position in range(1, count + 1):
            if (current := given.get(position, current if curve == "A03" else None)) is not None:
                start, step = edges[position - 1], timedelta(minutes=minutes)
                yield from ((start + n * step, minutes, current) for n in range((edges[position] - start) // step))


def is_coarse(series: Element) -> bool:
    return any((each.text or "").strip() in BY_THE_CALENDAR for each in series.iterfind("Period/resolution"))


def _edges(label: str, period: Element) -> tuple[int, list[datetime]]:
    """Where each position starts, and the last ends. Days and months go by the clock, and so over its changes."""
    start, end = (_moment(label, period, f"timeInterval/{side}") for side in ("start", "end"))
    if not timedelta() < end - start <= LONGEST:
        raise fault_at(label, period, f"its interval must be longer than nothing, and at most {LONGEST.days} days")
    if minutes := RESOLUTIONS.get(resolution := text(label, period, "resolution")):
        step = timedelta(minutes=minutes)
        return minutes, [start + n * step for n in range((end - start) // step + 1)]
    if resolution not in BY_THE_CALENDAR:
        raise fault_at(
            label, period, f"the resolution {resolution} is not one of {', '.join(RESOLUTIONS | BY_THE_CALENDAR)}"
        )
    (days, months), edges, clock = BY_THE_CALENDAR[resolution], [start], start.astimezone(MARKET_TIME)
    first = (clock + timedelta(hours=12)).date()  # another country's midnight is an hour off ours
    off = clock - datetime.combine(first, time(), MARKET_TIME)
    while edges[-1] < end:
        day = months_before(first, -months * len(edges)) if months else first + timedelta(days * len(edges))
        edges.append(min((datetime.combine(day, time(), MARKET_TIME) + off).astimezone(UTC), end))
    return 60, edges


def number(label: str, element: Element, path: str, default: str | None = None) -> float:
    written = text(label, element, path, default)
    try:
        if math.isfinite(value := float(written)) and abs(value) < 1e9:
            return value
    except ValueError:
        pass
    raise fault_at(label, element, f"{path} is '{written[:60]}', which is not a number")


def _moment(label: str, element: Element, path: str) -> datetime:
    written = text(label, element, path)
    try:
        if (moment := datetime.fromisoformat(written)).tzinfo and moment.year in YEARS:
            return moment.astimezone(UTC)
    except ValueError:
        pass
    raise fault_at(label, element, f"{path} is '{written[:60]}', which is not a time such as 2026-03-10T23:00Z")
