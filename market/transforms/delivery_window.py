"""An auction that covers only the end of the day, as IDA3 does, seen as a short day of its own."""

from dataclasses import dataclass, replace
from datetime import timedelta

import polars as pl

from market.calendar import day_start
from market.session import Header, Session
from market.settings import Settings, settings_for
from market.tables.results import Result
from market.timetable import moment
from market.transforms.initial_values import final_values, starting_from

_WAYS = {"daily_ramp_up": 1, "daily_ramp_down": -1}


def skipped_minutes(header: Header, settings: Settings | None = None) -> int:
    """How much of the day lies before the session's first period."""
    first = moment(header.delivery_day, (settings or settings_for(header)).delivery_from)
    return (first - day_start(header.delivery_day)) // timedelta(hours=1) * 60


def own_periods(header: Header) -> range:
    return range(skipped_minutes(header) // header.mtu_minutes + 1, header.periods + 1)


@dataclass(frozen=True)
class _ShortDay(Header):
    skipped: int = 0

    @property
    def periods(self) -> int:
        return super().periods - self.skipped


class Window:
    """`session` counts its periods from the auction's first, and ramps from the flows in the period before that."""

    def __init__(self, whole: Session, settings: Settings) -> None:
        self._whole = whole
        self._minutes = 0 if isinstance(whole.header, _ShortDay) else skipped_minutes(whole.header, settings)
        self._skipped = self._minutes // whole.header.mtu_minutes
        self.session = self._shortened() if self._minutes else whole
        self.note = f" (period 1 here is the day's period {self._skipped + 1})" if self._minutes else ""

    def outward(self, result: Result) -> Result:
        """A result of `session`, in the periods of the whole day."""
        return self._shifted(result, 1)

    def inward(self, result: Result) -> Result:
        return self._shifted(result, -1)

    def _shifted(self, result: Result, sign: int) -> Result:
        if not self._minutes:
            return result
        units = dict(self._whole["blocks"].select("block_id", "mtu_minutes").iter_rows())
        unit = pl.col("block_id").replace_strict(units, default=60, return_dtype=pl.Int64)
        tables = dict(result.tables)
        for name, frame in tables.items():
            if "period" in frame.columns:
                shift = self._minutes // unit if name == "block_results" else self._skipped
                tables[name] = frame.with_columns(pl.col("period") + sign * shift)
        return replace(result, tables=tables)

    def _shortened(self) -> Session:
        period = pl.col("period") - self._minutes // pl.col("mtu_minutes")
        tables = {
            name: frame.with_columns(period=period).filter(pl.col("period").fill_null(1) > 0)
            for name, frame in self._whole.tables.items()
            if {"period", "mtu_minutes"} <= set(frame.columns)
        }
        header = _ShortDay(**vars(self._whole.header), skipped=self._skipped)
        started = starting_from(self._whole, final_values(self._whole, self._skipped))
        return replace(started, header=header).with_tables(**tables, zones=self._daily_ramps_left(started["zones"]))

    def _daily_ramps_left(self, zones: pl.DataFrame) -> pl.DataFrame:
        """The positions before the first period have used a part of them."""
        before = self._whole.by_base_period("position_limits").filter(pl.col("period") <= self._skipped)
        periods = pl.DataFrame({"period": range(1, self._skipped + 1)})
        rows = self._whole["zones"].join(periods, how="cross")
        rows = rows.join(before.select("zone", "period", "allocated"), on=["zone", "period"], how="left").sort("period")
        position = pl.col("allocated").fill_null(0)
        change = position - position.shift().fill_null(pl.col("initial_position"))
        used = {way: (sign * change - pl.col("daily_ramp_threshold")).clip(0).sum() for way, sign in _WAYS.items()}
        left = rows.group_by("zone").agg((pl.first(way) - used[way]).clip(0) for way in _WAYS)
        return zones.update(left, on="zone")
