"""Trades are firm: once something has relied on them, every later replay of the day must make them again."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime

import polars as pl

from expectations.event_intake import EventIntake
from market.calendar import now
from market.faults import BadInput, Fault
from market.session import CONTINUOUS, Draft, Session
from operation.alerting import damage_alert, raise_alert
from sql.bundles import StoreError
from sql.journal import Journal, Kept
from sql.store import Store

Tables = Mapping[str, pl.DataFrame]


class FirmTrades:
    def __init__(self, store: Store, day: date) -> None:
        self._store, self._day, self._journal = store, day, Journal(store, day)

    def kept(self) -> Kept:
        """Where the journal is damaged, the trades of an earlier one and those that are published are still firm."""
        try:
            if self._journal.version is not None:
                return self._journal.read()
        except StoreError as error:
            raise_alert(self._store, damage_alert(self._day, CONTINUOUS, str(error)))
            self._journal.fall_back()
        kept = self._journal.read()
        with suppress(StoreError):
            result = self._store.published(self._day, CONTINUOUS, "result")
            if result and not (current := self._store.current(self._day, CONTINUOUS))["header"]["demo"]:
                published = firm_in(
                    self._store.load_result(result).tables, datetime.fromisoformat(current["published_at"])
                )
                if published.height > kept.trades.height and self._journal.version is not None:
                    self._journal.write(replace(kept, trades=published))
                return replace(kept, trades=max(published, kept.trades, key=len))
        return kept

    def admit(
        self, draft: Draft, contracts: Callable[[Draft], Session], falls_back: bool, being_written: list[str]
    ) -> Session:
        """The session with all events that have ever been read, which are kept from now on."""
        with self._journal.lock:
            kept = self.kept()
            intake = EventIntake(draft, kept.events, kept.settled, being_written)
            session = intake.admit(contracts, falls_back)
            if intake.events.height > kept.events.height:
                self._journal.write(replace(kept, events=intake.events))
        return session

    def rely_on(self, tables: Tables, until: datetime | None = None) -> None:
        """A replay `until` a moment, or of the whole day, is about to be used. `BadInput` if it undoes a firm trade."""
        with self._journal.lock:
            kept, made = self.kept(), firm_in(tables, min(until or now(), now()))
            if undone := undone_in(tables, kept.trades, until):
                raise BadInput([Fault("events", undone)])
            times = kept.settled, min(until, now()) if until else made["time"].max()
            settled = max((time for time in times if isinstance(time, datetime)), default=None)
            if made.height > kept.trades.height or settled != kept.settled:
                self._journal.write(Kept(kept.events, max(kept.trades, made, key=len), settled))


def firm_in(tables: Tables, until: datetime | None) -> pl.DataFrame:
    """The trades and the explicit allocations up to a moment."""
    trades = tables["trades"].select("time", "trade", "buy_order_id", "sell_order_id", "price", "quantity")
    rights = tables["allocations"].filter(kind="explicit").select("time", "line", "period", quantity="flow")
    rows = pl.concat([trades, rights], how="diagonal")
    return rows.filter(pl.col("time") <= until) if until else rows


def undone_in(tables: Tables, firm: pl.DataFrame, until: datetime | None = None) -> str | None:
    """In words, the first firm trade before `until` that a replay does not make."""
    due = firm.filter(pl.col("time") < until) if until and firm.height else firm
    if (
        due.is_empty()
        or (lost := due.join(firm_in(tables, None), on=due.columns, how="anti", nulls_equal=True)).is_empty()
    ):
        return None
    first = lost.sort("time").row(0, named=True)
    what = f"trade {first['trade']}" if first["trade"] else f"the explicit allocation on line '{first['line']}'"
    return f"{what} of {first['time']:%Y-%m-%d %H:%M:%S} UTC is firm, but the input as it is now would not make it"
