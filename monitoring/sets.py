"""The indicators over the regulation's data sets."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date

import duckdb
import polars as pl

from market.monitoring.catalogue import CATALOGUE, annex_of
from market.monitoring.datasets import CHOSEN_DAYS, DataSet, historical_sets
from market.session import CONTINUOUS, DAY_AHEAD, SESSION_NAMES
from sql.batches import stored_days
from sql.history import connect, new_connection
from sql.indicators.daily import SCHEMA, files_by_day, text_of
from sql.store import Store

_SESSIONS = {
    "delivery_day": pl.Date,
    "session": pl.String,
    "demo": pl.Boolean,
    "decoupled": pl.Boolean,
    "mtu_minutes": pl.Int64,
}


@dataclass(frozen=True)
class Exclusions:
    clock_changes: bool = False
    decoupled: bool = False


@dataclass(frozen=True)
class Figures:
    """`members` has every day of each set, and `present` the sessions among them that are stored."""

    sets: list[DataSet]
    demo: bool
    members: pl.DataFrame
    present: pl.DataFrame
    coverage: pl.DataFrame
    by_day: pl.DataFrame
    by_set: pl.DataFrame
    by_set_and_subject: pl.DataFrame
    by_month_and_lead: pl.DataFrame

    def days(self, data_set: str, session: str) -> list[date]:
        """Those that are stored."""
        own = self.members.filter(data_set=data_set, session=session).join(self.present, on=["delivery_day", "session"])
        return own["delivery_day"].sort().to_list()

    def without(self, parts: Collection[tuple[str, str]]) -> "Figures":
        """With no figure of these sets and sessions, nor of any day that only they have."""
        if not parts:
            return self
        sound, keys = leaving_out(self.members, parts), ["delivery_day", "session"]
        by_lead = self.by_month_and_lead
        return replace(
            self,
            by_day=self.by_day.join(sound, on=keys, how="semi", maintain_order="left"),
            by_set=leaving_out(self.by_set, parts),
            by_set_and_subject=leaving_out(self.by_set_and_subject, parts),
            by_month_and_lead=by_lead.clear() if any(session == CONTINUOUS for _, session in parts) else by_lead,
        )


def leaving_out(rows: pl.DataFrame, parts: Collection[tuple[str, str]]) -> pl.DataFrame:
    """`parts` are pairs of a set and a session."""
    named = pl.DataFrame(list(parts), {"data_set": pl.String, "session": pl.String}, orient="row")
    return rows.join(named, on=named.columns, how="anti", maintain_order="left")


def historical_figures(
    store: Store, as_of: date, recent_months: int, without: Exclusions, also: DataSet | None = None
) -> Figures:
    """Demo days count only if the sets have no real day. A range to cover `also` is left out if it has no day."""
    published = stored_days(store)
    known = [
        (day, home.name, facts["header"]["demo"], facts["decoupled"], facts["header"]["mtu_minutes"])
        for day, sessions in published.items()
        for home, facts in sessions
    ]
    day = pl.col("delivery_day")
    in_range = day.is_between(also.first, also.last) if also else pl.lit(False)
    stored = pl.DataFrame(known, _SESSIONS, orient="row").filter((day < as_of.replace(day=1)) | in_range)
    demo = bool(stored.height and stored["demo"].all())
    stored = stored.filter(demo=demo)
    sets = historical_sets(as_of, recent_months, stored["delivery_day"].to_list())
    sets += [also] if also and (also.name == CHOSEN_DAYS or stored.filter(in_range).height) else []
    sessions = [name for name in SESSION_NAMES if name == DAY_AHEAD or name in stored["session"]]
    members = pl.concat(
        pl.DataFrame({"delivery_day": each.days(without.clock_changes)}, {"delivery_day": pl.Date}).select(
            data_set=pl.lit(each.name), session=pl.lit(name), delivery_day=day
        )
        for each in sets
        for name in sessions
    )
    if without.decoupled:
        members = members.join(stored.filter("decoupled"), on=["delivery_day", "session"], how="anti")
    present = stored.join(members, on=["delivery_day", "session"], how="semi")
    with new_connection() as connection:
        by_day = files_by_day(store, {each: published[each] for each in present["delivery_day"].unique().sort()})
        files = [file for own in by_day.values() for file in own]
        rows = pl.read_parquet(files, glob=False, hive_partitioning=False) if files else pl.DataFrame(schema=SCHEMA)
        connection.register("indicators", rows.to_arrow(compat_level=pl.CompatLevel.newest()))
        return _figures(connection, sets, demo, members, present)


def totals(rows: pl.DataFrame) -> dict[str, float]:
    """One session's figure for each indicator, from its rows."""
    present = rows.select("delivery_day", "session").unique()
    with new_connection() as connection:
        connection.register("indicators", rows.to_arrow())
        by_day = _figures(connection, [], False, present.with_columns(data_set=pl.lit("")), present).by_day
    return dict(by_day.select("indicator", "value").drop_nulls().iter_rows())


def usage_by_nemo(store: Store, days: Collection[date]) -> pl.DataFrame:
    """Summed over the days."""
    with connect(store, ("curves", "blocks", "complex_orders", "events", "hubs"), days) as connection:
        return connection.sql(text_of("_by_nemo")).pl()


def _figures(
    connection: duckdb.DuckDBPyConnection,
    sets: Sequence[DataSet],
    demo: bool,
    members: pl.DataFrame,
    present: pl.DataFrame,
) -> Figures:
    catalogue = pl.DataFrame(list(CATALOGUE.values())).rename({"name": "indicator"})
    annex = pl.col("session").replace_strict({name: annex_of(name) for name in SESSION_NAMES}, return_dtype=pl.Int64)
    for name, frame in (("catalogue", catalogue), ("members", members), ("present", present.with_columns(annex=annex))):
        connection.register(name, frame.to_arrow())
    connection.execute(text_of("_sets"))
    names = "coverage", "by_day", "by_set", "by_set_and_subject", "by_month_and_lead"
    return Figures(
        list(sets), demo, members, present, *(connection.sql(f"FROM {name} ORDER BY ALL").pl() for name in names)
    )
