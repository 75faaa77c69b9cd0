"""A draft from which rows can be taken out, with each row still knowing its file and its place there."""

from dataclasses import replace
from datetime import datetime

import polars as pl

from market.faults import Fault
from market.incidents import EXCLUDED_ORDERS
from market.session import Draft

ORDER_ROWS = ("curves", "blocks", "block_links", "complex_orders", "complex_steps", "events")
OFFER_ROWS = ("balancing_orders", "balancing_blocks", "order_links")
SENDER = pl.col("file").str.extract("/([^.]*)")
_OWNERS = {"complex_steps": ("complex_orders", "order_id"), "block_links": ("blocks", "block_id")}


class Exclusions:
    """`tables` have `file` and `file_row` columns, and those of orders `zone` and `hub` as well."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self.tables, self._excluded = draft, {}, [pl.DataFrame(schema=EXCLUDED_ORDERS.schema)]
        self._faults = [each for fault in draft.faults for each in fault.spelt_out()]
        for name, frame in draft.tables.items():
            files = draft.origins[name].files if name in draft.origins else [(name, frame.height)]
            places = pl.DataFrame(files, {"file": pl.String, "file_row": pl.Int64}, orient="row").filter(
                pl.col("file_row") > 0
            )
            places = places.with_columns(file_row=pl.int_ranges(1, pl.col("file_row") + 1)).explode("file_row")
            self.tables[name] = frame.hstack(places) if frame.height else frame.hstack(places.clear())
        for name in (name for name in (*ORDER_ROWS, *OFFER_ROWS) if name in self.tables):
            absent = [
                column for column in ("zone", "hub", "order_id", "block_id") if column not in self.tables[name].columns
            ]
            self.tables[name] = self.tables[name].with_columns(
                pl.lit(None, pl.String).alias(column) for column in absent
            )
        for name, (owner, key) in _OWNERS.items():
            if name in self.tables and owner in self.tables:
                owners = self.tables[owner].select(key, "zone", "hub").unique(key, keep="first")
                self.tables[name] = (
                    self.tables[name].drop("zone", "hub").join(owners, on=key, how="left", maintain_order="left")
                )

    def draft(self) -> Draft:
        """Faults found in it count rows through the whole table; `located` puts them in their files."""
        unreadable = self._draft.unreadable & {fault.table for fault in self._faults}
        return replace(self._draft, tables=dict(self.tables), origins={}, faults=self._faults, unreadable=unreadable)

    def located(self, fault: Fault) -> Fault:
        if fault.row is None or fault.file not in self.tables or fault in self._faults:
            return fault
        file, row = self.tables[fault.file].select("file", "file_row").row(fault.row - 1)
        return replace(fault, file=file, row=row)

    def books(self, rows: pl.Expr) -> pl.DataFrame:
        """The `zone` and `hub` of some orders."""
        own = (self.tables[name].filter(rows) for name in (*ORDER_ROWS, *OFFER_ROWS) if name in self.tables)
        return pl.concat(
            [self._excluded[0].select("zone", "hub"), *(each.select("zone", "hub") for each in own)]
        ).unique()

    def row_of(self, fault: Fault) -> dict[str, object]:
        rows = self.tables.get(fault.table, pl.DataFrame())
        rows = rows.filter(file=fault.file, file_row=fault.row) if fault.row and rows.height else rows.clear()
        return rows.row(0, named=True) if rows.height else {}

    def drop(self, name: str, rows: pl.Expr, reason: str = "decoupled") -> pl.DataFrame:
        """Take rows out, with the faults that were met in reading them, and return them."""
        if name not in self.tables:
            return pl.DataFrame()
        gone = self.tables[name].filter(rows.fill_null(False))
        self.tables[name] = self.tables[name].filter(~rows.fill_null(False))
        places = set(gone.select("file", "file_row").iter_rows()) if self._faults else set()
        self._faults = [fault for fault in self._faults if (fault.file, fault.row) not in places]
        if name in (*ORDER_ROWS, *OFFER_ROWS):
            named = gone.with_columns(
                row="file_row", order_id=pl.coalesce("order_id", "block_id"), reason=pl.lit(reason), cause=None
            )
            self._excluded.append(EXCLUDED_ORDERS.conform(named))
        return gone

    @property
    def faults(self) -> list[Fault]:
        """Those met in reading what is left."""
        return self._faults

    def forget(self, file: str) -> None:
        """A file is not used, so what is wrong with it no longer matters."""
        self._faults = [fault for fault in self._faults if fault.file != file]

    def drop_late(self, gate_closure: datetime) -> None:
        for name in ("curves", "blocks", "complex_orders"):
            if name in self.tables and "submitted_at" in self.tables[name].columns:
                self.drop_orders(name, pl.col("submitted_at") > gate_closure, "late")

    def drop_orders(self, name: str, rows: pl.Expr, reason: str) -> None:
        """Whole orders. A block goes with its descendants and the rest of its loop, which cannot stand without it."""
        if name == "blocks":
            self._drop_blocks(set(self.tables[name].filter(rows)["block_id"]), reason)
        else:
            gone = self.drop(name, rows, reason)
            if name == "complex_orders":
                self.drop("complex_steps", pl.col("order_id").is_in(gone["order_id"].implode()), reason)

    def excluded(self) -> pl.DataFrame:
        return pl.concat(self._excluded).sort("file", "row")

    def _drop_blocks(self, names: set[str], reason: str) -> None:
        while names:
            named = pl.col("block_id").is_in(list(names))
            gone, followers = self.drop("blocks", named, reason), set[str]()
            self.drop("block_links", named, reason)
            for frame in (self.tables[name] for name in ("blocks", "block_links") if name in self.tables):
                for column, leaders in (("parent_id", "block_id"), ("loop_id", "loop_id")):
                    if column in frame.columns and leaders in gone.columns:
                        followers.update(
                            frame.filter(pl.col(column).is_in(gone[leaders].drop_nulls().implode()))["block_id"]
                        )
            names = followers
