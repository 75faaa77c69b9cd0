"""Sessions with less of a network: without some zones, or with every zone on its own."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from market.session import Session
from market.terms import without_ramps
from market.transforms.handover import on_what_is_left


def isolated(session: Session, keep_fixed_exchanges: bool = True) -> Session:
    """No border carries anything new, and no constraint of the network binds."""
    emptied = ["flow_based", "long_term_allocations", "line_sets", "line_set_members", "line_set_capacities"]
    emptied += [
        "position_limits",
        "balancing_borders",
        "balancing_caps",
        *([] if keep_fixed_exchanges else ["fixed_exchanges"]),
    ]
    session = without_ramps(session)
    alone = session.with_tables(
        **{name: session[name].clear() for name in emptied},
        lines=_emptied(session["lines"], "default_forward", "default_backward"),
        capacities=_emptied(session["capacities"], "forward", "backward"),
    )
    return replace(on_what_is_left(alone), warnings=session.warnings, incidents=session.incidents)


def without_zones(session: Session, gone: Collection[str]) -> Session:
    """These zones have no orders. They get no price, and what they were allocated earlier stays taken."""
    tables = {name: _dropping(frame, ("zone", "from_zone", "to_zone"), gone) for name, frame in session.tables.items()}
    lines = set(session["lines"]["line"]).difference(tables["lines"]["line"])
    for name in ("capacities", "line_set_members", "area_lines"):
        tables[name] = _dropping(tables[name], ("line",), lines)
    areas = session["areas"].filter(pl.col("zone").is_in(list(gone)))["area"].to_list()
    tables["area_lines"] = _dropping(tables["area_lines"], ("from_area", "to_area"), areas)
    tables["line_sets"] = tables["line_sets"].join(tables["line_set_members"], on="line_set", how="semi")
    tables["line_set_capacities"] = _set_limits(session, lines).join(tables["line_sets"], on="line_set", how="semi")
    tables["flow_based"] = _margins(session, gone).join(tables["zones"], on="region", how="semi")
    return session.with_tables(**{name: frame for name, frame in tables.items() if name != "excluded_orders"})


def _emptied(frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
    return frame.with_columns(pl.lit(None, frame.schema[name]).alias(name) for name in columns)


def _dropping(frame: pl.DataFrame, columns: tuple[str, ...], names: Collection[str]) -> pl.DataFrame:
    named = [pl.col(column).is_in(list(names)).fill_null(False) for column in columns if column in frame.columns]
    return frame.filter(~pl.any_horizontal(named)) if named and names else frame


def _by_base_period(session: Session, name: str) -> pl.DataFrame:
    return session.by_base_period(name).with_columns(mtu_minutes=pl.lit(session.header.mtu_minutes, pl.Int64))


def _less(limit: str, gone: pl.Expr, rest: pl.Expr) -> pl.Expr:
    """A limit that what is gone has already used up stops further flow, but forces none back."""
    left = pl.col(limit) - gone.fill_null(0)
    return pl.when(pl.col(limit) >= 0, left < rest.fill_null(0)).then(rest.fill_null(0)).otherwise(left).alias(limit)


def _set_limits(session: Session, lines: Collection[str]) -> pl.DataFrame:
    flows = session["line_set_members"].join(session.by_base_period("capacities"), on="line")
    flow, is_gone = pl.col("allocated") * pl.col("direction"), pl.col("line").is_in(list(lines))
    flows = flows.group_by("line_set", "period").agg(gone=flow.filter(is_gone).sum(), rest=flow.filter(~is_gone).sum())
    rows = _by_base_period(session, "line_set_capacities").join(
        flows, on=["line_set", "period"], how="left", maintain_order="left"
    )
    gone, rest = pl.col("gone"), pl.col("rest")
    return rows.with_columns(_less("forward", gone, rest), _less("backward", -gone, -rest)).drop("gone", "rest")


def _margins(session: Session, zones: Collection[str]) -> pl.DataFrame:
    rows, earlier = _by_base_period(session, "flow_based"), session.by_base_period("pre_existing_exchanges")
    loads = {True: pl.lit(0.0), False: pl.lit(0.0)}
    for (zone,), own in earlier.sort("zone").group_by("zone", maintain_order=True):
        if f"ptdf_{zone}" in rows.columns:
            position = pl.col("period").replace_strict(own["period"], own["position"], default=0.0)
            loads[zone in zones] += pl.lit(rows[f"ptdf_{zone}"]) * position
    rows = rows.with_columns(_less("ram", loads[True], loads[False]))
    return rows.drop([f"ptdf_{zone}" for zone in zones], strict=False)
