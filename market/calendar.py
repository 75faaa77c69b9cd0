"""Delivery days and their periods, which count in elapsed time from midnight in Brussels."""

from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

MARKET_TIME = ZoneInfo("Europe/Brussels")
RESOLUTIONS = (15, 30, 60)
YEARS = range(1980, 2100)


def day_start(day: date) -> datetime:
    """The first moment of a delivery day, in UTC."""
    return datetime.combine(day, time(), MARKET_TIME).astimezone(UTC)


def day_minutes(day: date) -> int:
    """The length of a delivery day: 23, 24 or 25 hours."""
    return (day_start(day + timedelta(days=1)) - day_start(day)) // timedelta(minutes=1)


def period_start(day: date, period: int, minutes: int) -> datetime:
    """The first moment of a period, in UTC."""
    return day_start(day) + timedelta(minutes=(period - 1) * minutes)


def days(first: date, last: date) -> list[date]:
    """Every day from `first` to `last`, both included."""
    return [first + timedelta(days=n) for n in range((last - first).days + 1)]


def now() -> datetime:
    return datetime.now(UTC)


def tomorrow() -> date:
    """The delivery day that today's day-ahead auction is for."""
    return datetime.now(MARKET_TIME).date() + timedelta(days=1)


@lru_cache(256)
def written(microseconds: int) -> str:
    """A moment that is counted from 1970, as text."""
    at = datetime(1970, 1, 1) + timedelta(microseconds=microseconds)
    return at.isoformat(timespec="microseconds") + "Z"
