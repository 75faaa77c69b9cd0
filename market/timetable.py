"""Times of the market's day, written as `D-1 12:00`: noon in Brussels on the day before delivery."""

import re
from datetime import UTC, date, datetime, time, timedelta

from market.calendar import MARKET_TIME

_WRITTEN = re.compile(r"D([+-][1-9])? ([01]\d|2[0-3]):([0-5]\d)")


def is_time(text: object) -> bool:
    return isinstance(text, str) and _WRITTEN.fullmatch(text) is not None


def parts(text: str) -> tuple[int, time]:
    """Days after delivery, and the time on the clock."""
    written = _WRITTEN.fullmatch(text)
    assert written is not None
    return int(written[1] or 0), time(int(written[2]), int(written[3]))


def moment(delivery_day: date, text: str) -> datetime:
    """In UTC, so that adding a duration to it gives elapsed time."""
    days, clock = parts(text)
    return datetime.combine(delivery_day + timedelta(days), clock, MARKET_TIME).astimezone(UTC)
