"""Hold order books to what they were at gate closure: no order comes in afterwards, and none is taken back."""

from collections.abc import Collection
from dataclasses import dataclass, field

import polars as pl

from expectations.contracts import filled_in
from expectations.exclusions import OFFER_ROWS, ORDER_ROWS, SENDER, Exclusions
from market.session import Draft, Session
from market.tables.events import INPUT_TABLES

GATED = (*(name for name in ORDER_ROWS if name != "events"), *OFFER_ROWS)
EVERYTHING = "*"
_BOOK, _ID = pl.struct("zone", "hub"), pl.coalesce("order_id", "block_id")


@dataclass(frozen=True)
class Gate:
    """`closed` is the session as it was admitted then. The rows that are `open` may differ from it all the same.

    The `replaced` ones among those take the place of their whole book, and the `named` orders of their old selves.
    """

    closed: Session
    open: pl.Expr = field(default_factory=lambda: pl.lit(False))
    replaced: pl.Expr = field(default_factory=lambda: pl.lit(False))
    named: Collection[str] = ()

    @classmethod
    def admitting(cls, closed: Session, names: Collection[str]) -> "Gate":
        """Each name is that of a sender, a file, a hub or an order."""
        books = pl.any_horizontal(each.is_in(list(names)) for each in (SENDER, pl.col("file"), pl.col("hub")))
        return cls(closed, books | _ID.is_in(list(names)), books, names)

    @classmethod
    def waiting(cls, closed: Session, files: Collection[str]) -> "Gate":
        """Open to the books that were missing or left out. `files` are those that `closed` was read from."""
        left_out = (
            closed["excluded_orders"].filter(reason="decoupled").select(SENDER).to_series().drop_nulls().implode()
        )
        senders = pl.DataFrame({"file": list(files)}).filter(pl.col("file").str.extract("^([^/]*)/").is_in(GATED))
        at_fault = [file for file in senders["file"] if any(each.cause.startswith(file) for each in closed.incidents)]
        awaited = SENDER.is_in(left_out) | SENDER.is_in([file.split("/")[1].split(".")[0] for file in at_fault])
        books = _as_rows(closed).books(pl.lit(True)).to_struct().implode()
        was_sound = SENDER.is_in(senders.select(SENDER).to_series().implode()).fill_null(False) | _BOOK.is_in(books)
        return cls(closed, awaited.fill_null(False) | ~was_sound)

    def holding(self, draft: Draft) -> Exclusions:
        rest, before, now = Exclusions(draft), _as_rows(self.closed), filled_in(draft)[0]
        replaced = rest.books(self.replaced.fill_null(False)).to_struct().implode()
        for name in GATED:
            was, is_now = _numbered(self.closed[name], name), _numbered(now[name], name)
            if name in rest.tables:
                rest.drop(name, pl.lit(~is_now.is_in(was.implode())) & ~self.open.fill_null(False), "late")
            if name in before.tables:
                still_due = ~_BOOK.is_in(replaced) & ~_ID.is_in(list(self.named)).fill_null(False)
                if (gone := before.tables[name].filter(pl.lit(~was.is_in(is_now.implode())), still_due)).height:
                    gone = gone.with_columns(file=pl.lit(f"{name} at gate closure"))
                    rest.tables[name] = pl.concat([rest.tables.get(name, gone.clear()), gone], how="diagonal")
        for file in {fault.file for fault in rest.faults if fault.table in GATED}:
            unread = pl.DataFrame({"file": [file]}).with_columns(
                **dict.fromkeys(("zone", "hub", "order_id", "block_id"), pl.lit(None, pl.String))
            )
            has_rows = any(file in rest.tables[name]["file"] for name in GATED if name in rest.tables)
            if unread.filter(self.open).is_empty() and not has_rows:
                rest.forget(file)
        return rest


def _as_rows(session: Session) -> Exclusions:
    return Exclusions(
        Draft(session.header, {name: session[name].drop("row") for name in GATED if session[name].height})
    )


def _numbered(rows: pl.DataFrame, name: str) -> pl.Series:
    """What each row says, and how many rows have said the same before it."""
    content = rows.select(content=pl.struct(list(INPUT_TABLES[name].schema)).hash())
    return content.select(pl.struct("content", nth=pl.int_range(pl.len()).over("content")).hash()).to_series()
