"""An intraday folder without `zones` trades on the network of the session before it."""

from dataclasses import replace
from datetime import datetime

import polars as pl

from market.session import Draft, Session, by_base_period
from market.tables.events import tables_of
from market.tables.inputs import HUBS, NETWORK_TABLES
from market.terms import BY_PERIOD, LINE_TERMS, RAMPS, own_minutes
from market.transforms.handover import DIRECT

_NOT_HANDED_ON = ("fixed_exchanges", "long_term_allocations", "pre_existing_exchanges")
_UPDATED = {
    "capacities": ("line", "forward", "backward"),
    "line_set_capacities": ("line_set", "forward", "backward"),
    "flow_based": ("cnec", "ram"),
}


def inherit(draft: Draft, basis: Session) -> Draft:
    """The draft with the basis's network tables, apart from those that it has itself."""
    own = {*draft.tables, *draft.unreadable}
    if "zones" in own:
        return draft
    names = [table.name for table in (*NETWORK_TABLES, HUBS) if table.name in tables_of(draft.header.session)]
    minutes = draft.header.mtu_minutes
    tables = {name: _at_resolution(basis, name, minutes) for name in names if name not in (*own, *_NOT_HANDED_ON)}
    return replace(draft, tables={**draft.tables, **tables})


def updated_before(session: Session, moment: datetime) -> Session:
    """A continuous session with the capacity updates that took effect before a moment worked into its tables."""
    updates = session["events"].filter(action="capacity").with_columns(at=pl.max_horizontal("time", "effective_at"))
    span = pl.int_ranges("period", pl.col("period") + pl.col("periods").fill_null(1))
    updates = (
        updates.filter(pl.col("at") < moment).sort("at", "time", "row").with_columns(period=span).explode("period")
    )
    updates = by_base_period(updates, session.header.mtu_minutes)
    factors = {f"ptdf_{zone}": pl.when(zone=zone).then("ptdf") for zone in updates["zone"].drop_nulls().unique().sort()}
    updates, tables = updates.with_columns(**factors), {}
    missing = {name: 0.0 for name in factors if name not in session["flow_based"].columns}
    session = session.with_tables(flow_based=session["flow_based"].with_columns(**missing))
    for name, (key, *values) in _UPDATED.items():
        values += list(factors) if key == "cnec" else []
        latest = updates.drop_nulls(key).group_by(key, "period").agg(pl.col(values).drop_nulls().last())
        rows = session.by_base_period(name).update(latest, on=[key, "period"], how="left" if key == "cnec" else "full")
        tables[name] = rows.with_columns(mtu_minutes=pl.lit(session.header.mtu_minutes, pl.Int64)).sort(key, "period")
    return session.with_tables(**tables)


def _at_resolution(basis: Session, name: str, minutes: int) -> pl.DataFrame:
    """Ramps are by period, so they scale with it. Of several finer limits, the tightest holds."""
    rows, base = basis[name].drop("row"), basis.header.mtu_minutes
    own = pl.when(pl.col("mtu_minutes") > max(base, minutes)).then("mtu_minutes")
    for table, (key, periodic) in BY_PERIOD.items():
        if name in (table, periodic) and rows.height:
            subjects = own_minutes(basis, table)
            unit = pl.col(key).replace_strict(subjects[key], subjects["minutes"], return_dtype=pl.Int64)
            scale = pl.max_horizontal(pl.lit(minutes), unit * (unit > base)) / unit
            if name == periodic and base < minutes:
                rows = _spelt_out(rows, subjects, key, minutes)
            rows = rows.with_columns(pl.col(RAMPS) * scale)
            rows = rows.with_columns(pl.col("daily_ramp_threshold") * scale) if name == "zones" else rows
    if name == "lines":
        return rows.filter(~pl.col("line").str.starts_with(DIRECT))
    if name == "zones":
        return rows.with_columns(mtu_minutes=own).drop("min_price", "max_price")
    if "period" not in rows.columns:
        return rows
    rows = rows.drop("allocated", strict=False)
    if name == "capacities":
        rows = rows.drop_nulls(["forward", "backward"])
    return _coarsened(rows, name, minutes) if base < minutes else rows


def _spelt_out(rows: pl.DataFrame, subjects: pl.DataFrame, key: str, minutes: int) -> pl.DataFrame:
    """Where a part of a coarser period has terms of its own, the other parts get the day's, to be weighed with it."""
    terms, period = (
        [name for name in LINE_TERMS if name in rows.columns],
        (pl.col("period") - 1) * pl.col("mtu_minutes"),
    )
    joined = rows.join(subjects.select(key, *terms), on=key, how="left", suffix="_usual", maintain_order="left")
    usual = {name: pl.coalesce(name, f"{name}_usual") for name in terms}
    if "loss" in usual:
        usual["loss_backward"] = usual["loss_backward"].fill_null(usual["loss"])
    filled = (pl.when(pl.col(name).count().over(key, period // minutes) > 0).then(usual[name]) for name in terms)
    return joined.with_columns(filled).select(rows.columns)


def _coarsened(rows: pl.DataFrame, name: str, minutes: int) -> pl.DataFrame:
    fine, start = pl.col("mtu_minutes") < minutes, (pl.col("period") - 1) * pl.col("mtu_minutes")
    if name == "flow_based":
        rows = rows.with_columns(
            cnec=pl.when(fine).then(pl.format("{} at +{} min", "cnec", start % minutes)).otherwise("cnec")
        )
    unit = pl.col("mtu_minutes").clip(minutes)
    rows = rows.with_columns(period=start // unit + 1, mtu_minutes=unit)
    if name == "flow_based":
        return rows
    tightest = {"min_position": pl.max("min_position")}
    tightest |= {column: pl.mean(column) for column in ("nominated", "loss", "loss_backward", "tariff")}
    keys = [rows.columns[0], "period", "mtu_minutes"]
    values = [tightest.get(column, pl.min(column)) for column in rows.columns if column not in keys]
    return rows.group_by(keys, maintain_order=True).agg(values)
