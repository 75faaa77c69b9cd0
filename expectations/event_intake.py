"""Join a day's events, as its files have them now, to those that were read before.

What was read stays, whatever has become of its file. A bad row is one rejected event. An event that arrives after
trading has been relied on joins the queue at that time, so it cannot change what went before.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from datetime import datetime

import polars as pl

from expectations.exclusions import Exclusions
from market.faults import BadInput, Fault
from market.incidents import DELAYED_EVENTS, EXCLUDED_ORDERS, KEPT_EVENTS, PARTIAL_DECOUPLING, REJECTED_EVENTS, Incident
from market.session import Draft, Session
from market.tables.events import EVENTS
from market.tables.schema import DELIVERY_START, MOMENT

_CONTENT = {**EVENTS.schema, DELIVERY_START.name: DELIVERY_START.dtype}
_NO_EVENTS = pl.DataFrame(
    schema=_CONTENT | {"file": pl.String, "file_row": pl.Int64, "nth": pl.Int64, "joined": MOMENT}
)
_PLACE, _IDENTITY = ["file", "file_row"], pl.struct(*_CONTENT, "nth").hash()


class EventIntake:
    """`events` are those to keep, once `admit` has passed."""

    def __init__(
        self, draft: Draft, kept: pl.DataFrame, settled: datetime | None, being_written: Collection[str]
    ) -> None:
        """`being_written` are the files whose last line may be torn, and the uploads that are not finished."""
        self._draft, self._settled, self._rejected = draft, settled, [pl.DataFrame(schema=EXCLUDED_ORDERS.schema)]
        self._kept = pl.concat([_NO_EVENTS, kept], how="diagonal") if kept.height else _NO_EVENTS
        read, files = Exclusions(draft), dict(draft.origins["events"].files) if "events" in draft.origins else {}
        faults = [fault for fault in read.faults if fault.table == "events"]
        self._unread = {f.file: f for f in reversed(faults) if f.row is None or f.file not in files}
        self._unread = {
            file: fault for file, fault in self._unread.items() if file in files or file not in being_written
        }
        rows = pl.concat([_NO_EVENTS, read.tables.get("events", _NO_EVENTS)], how="diagonal").select(_NO_EVENTS.columns)
        rows = rows.filter(~pl.col("file").is_in(list(self._unread))).with_columns(
            nth=pl.int_range(pl.len()).over("file", pl.struct(*_CONTENT).hash()),
            joined=pl.max_horizontal("time", pl.lit(settled, MOMENT)),
        )
        now, before = (frame.select(_IDENTITY).to_series() for frame in (rows, self._kept))
        self._gone = self._kept.filter(~before.is_in(now.implode()), ~pl.col("file").is_in(list(self._unread)))
        self._new = rows.filter(~now.is_in(before.implode()))
        torn = [Fault(file, "its line is not finished", files[file]) for file in being_written if file in files]
        self._reject([*torn, *(fault for fault in faults if fault.file in files and fault.file not in self._unread)])
        if settled:
            traded = self._kept.filter(pl.col("joined") <= settled)["basket"].drop_nulls().implode()
            self._reject_rows(self._new.filter(pl.col("basket").is_in(traded)), "its basket has been closed")

    @property
    def events(self) -> pl.DataFrame:
        return pl.concat([self._kept, self._new])

    def admit(self, contracts: Callable[[Draft], Session], falls_back: bool) -> Session:
        """Without fallbacks, anything that would be an incident is `BadInput`."""
        if falls_back:
            self._new = self._new.filter(_IDENTITY.is_first_distinct())  # a file that was delivered twice
        elif faults := [fault for _, fault, _ in self._troubles()]:
            others = [fault for fault in self._draft.faults if fault.table != "events"]
            raise BadInput(
                [*others, *dict.fromkeys([*faults, *(f for f in self._draft.faults if f.table == "events")])]
            )
        while True:
            events = self.events
            try:
                session = contracts(self._as_draft(events))
                break
            except BadInput as error:
                spelt = [each for fault in error.faults for each in (fault.spelt_out() if falls_back else [fault])]
                faults, count = [_located(fault, events) for fault in spelt], self._new.height
                self._reject(faults if falls_back else [])
                if self._new.height == count:
                    raise BadInput(faults) from None
        incidents = [Incident(kind, fault.file, str(fault), remedy) for kind, fault, remedy in self._troubles()]
        excluded = pl.concat([session.tables.get("excluded_orders", self._rejected[0]), *self._rejected])
        session = session.with_tables(excluded_orders=excluded.sort("file", "row")) if excluded.height else session
        return replace(session, incidents=(*incidents, *session.incidents))

    def _as_draft(self, events: pl.DataFrame) -> Draft:
        """Faults found in it count rows through the whole table."""
        draft, given = self._draft, [name for name in _CONTENT if events[name].count() or name in ("time", "action")]
        return replace(
            draft,
            tables={**draft.tables, "events": events.with_columns(time="joined").select(given)},
            origins={name: origin for name, origin in draft.origins.items() if name != "events"},
            faults=[fault for fault in draft.faults if fault.table != "events"],
            unreadable=draft.unreadable - {"events"},
        )

    def _reject(self, faults: list[Fault]) -> None:
        """A basket fills whole or not at all, so its other orders go too."""
        causes = [(f.file, f.row, f"column {f.column}: {f.cause}" if f.column else f.cause) for f in faults if f.row]
        places = pl.DataFrame(causes, {"file": pl.String, "file_row": pl.Int64, "cause": pl.String}, orient="row")
        rows = self._new.join(places.unique(_PLACE, keep="first"), on=_PLACE)
        self._reject_rows(rows, pl.col("cause"))
        baskets = rows.filter(pl.col("action").eq_missing("add") | pl.col("action").is_null())["basket"].drop_nulls()
        legs = self._new.filter(pl.col("basket").is_in(baskets.implode()), action="add")
        self._reject_rows(legs, "another order of its basket was rejected")

    def _reject_rows(self, rows: pl.DataFrame, cause: pl.Expr | str) -> None:
        if rows.height:
            told = rows.with_columns(
                row="file_row", reason=pl.lit("rejected"), cause=pl.lit(cause) if isinstance(cause, str) else cause
            )
            self._rejected.append(EXCLUDED_ORDERS.conform(told))
            self._new = self._new.join(rows, on=_PLACE, how="anti", maintain_order="left")

    def _troubles(self) -> Iterator[tuple[str, Fault, str]]:
        """The kind of incident, the first row of each file that it concerns, and the remedy."""
        for fault in self._unread.values():
            yield PARTIAL_DECOUPLING, fault, "only the events that were read from it before count"
        firm = "trades are firm, so only 'coupling withdraw' replaces a day's events"
        changed, late = (
            f"an event that was read before has changed or gone ({firm})",
            f"it arrived after later trading was relied on ({firm})",
        )
        for kind, rows, remedy in (
            (REJECTED_EVENTS, pl.concat(self._rejected).rename({"row": "file_row"}), "each such row was rejected"),
            (KEPT_EVENTS, self._gone.with_columns(cause=pl.lit(changed)), "what was read before stands"),
            (
                DELAYED_EVENTS,
                self._new.filter(pl.col("joined") > pl.col("time")).with_columns(cause=pl.lit(late)),
                "it joined the queue then",
            ),
        ):
            first = rows.sort(_PLACE).group_by("file", maintain_order=True).agg(pl.first("file_row", "cause"), pl.len())
            for file, row, cause, count in first.rows():
                yield kind, Fault(file, cause + f" (and {count - 1:,} later rows)" * (count > 1), row), remedy


def _located(fault: Fault, events: pl.DataFrame) -> Fault:
    if fault.file != "events" or fault.row is None:
        return fault
    return replace(fault, file=events["file"][fault.row - 1], row=events["file_row"][fault.row - 1])
