"""The sets of delivery days of Annex 3 Article 2, as seen from the day of an assessment."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta

from market.calendar import day_minutes, days

RECENT, ROLLING, WHOLE_YEAR, NEAR_FUTURE, DISTANT_FUTURE = (
    "recent",
    "rolling",
    "whole year",
    "near future",
    "distant future",
)
THE_FIVE = (RECENT, ROLLING, WHOLE_YEAR, NEAR_FUTURE, DISTANT_FUTURE)
CHOSEN_DAYS, THIS_MONTH = "chosen days", "this month"  # not the regulation's, so they raise no alert
ROLLING_MONTHS = 13


@dataclass(frozen=True)
class DataSet:
    name: str
    first: date
    last: date

    def days(self, without_clock_changes: bool = False) -> list[date]:
        return [day for day in days(self.first, self.last) if not without_clock_changes or day_minutes(day) == 1440]

    @property
    def middle(self) -> date:
        return self.first + (self.last - self.first) / 2


def months_before(day: date, months: int) -> date:
    """The first day of the month that lies so many before this day's."""
    year, month = divmod(day.year * 12 + day.month - 1 - months, 12)
    return date(year, month + 1, 1)


def historical_sets(as_of: date, recent_months: int, stored: Collection[date] = ()) -> list[DataSet]:
    """The whole-year set is the last calendar year, and those before it for as long as they are stored in full."""
    end, year, known = months_before(as_of, 0) - timedelta(1), as_of.year - 1, set(stored)
    while known.issuperset(_year("", year - 1).days()):
        year -= 1
    return [
        DataSet(RECENT, months_before(as_of, recent_months), end),
        DataSet(ROLLING, months_before(as_of, ROLLING_MONTHS), end),
        DataSet(WHOLE_YEAR, date(year, 1, 1), date(as_of.year - 1, 12, 31)),
    ]


def future_sets(as_of: date) -> list[DataSet]:
    return [_year(NEAR_FUTURE, as_of.year + 1), _year(DISTANT_FUTURE, as_of.year + 3)]


def _year(name: str, year: int) -> DataSet:
    return DataSet(name, date(year, 1, 1), date(year, 12, 31))
