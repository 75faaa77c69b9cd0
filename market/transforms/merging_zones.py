"""Several bidding zones as one."""

from collections.abc import Mapping, Sequence

import polars as pl

from market.tables.balancing import BALANCING_TABLES

Tables = dict[str, pl.DataFrame]
_OF_ONE_POSITION = ("ramp_up", "ramp_down", "initial_position", "daily_ramp_up", "daily_ramp_down", "eic")


def merged(tables: Mapping[str, pl.DataFrame], zones: Sequence[str]) -> Tables:
    """Under the first name, with the finest MTU and the widest price limits. `ValueError` says why it cannot be.

    The lines between them go, and so do the limits on their net positions, which no longer exist.
    """
    name, inside, new = zones[0], pl.col("zone").is_in(zones), dict(tables)
    for table in (each.name for each in BALANCING_TABLES if "zone" in each.schema):
        if tables[table].filter(inside).height:
            raise ValueError(f"these zones have rows in {table}; drop those first")
    own, areas = tables["zones"].filter(inside), tables["areas"].filter(inside)["area"].to_list()
    new["flow_based"], region = _domain(tables, own, name)
    whole = own.filter(zone=name).with_columns(
        *(pl.lit(None, own.schema[column]).alias(column) for column in _OF_ONE_POSITION),
        mtu_minutes=pl.lit(own["mtu_minutes"].min(), pl.Int64),
        min_price=own["min_price"].min(),
        max_price=own["max_price"].max(),
        region=pl.lit(region, pl.String),
    )
    new["zones"] = pl.concat([whole, tables["zones"].filter(~inside)])
    new |= {table: tables[table].filter(~inside) for table in ("position_limits", "areas")}
    new |= {
        table: tables[table].with_columns(area=pl.when(~inside).then("area")) for table in ("hubs", "fixed_exchanges")
    }
    for table, rows in new.items():
        ends = [column for column in ("zone", "from_zone", "to_zone", "from_area", "to_area") if column in rows.columns]
        names = {column: dict.fromkeys([*zones, *areas] if column.endswith("area") else zones, name) for column in ends}
        rows = rows.with_columns(pl.col(column).replace(names[column]) for column in ends)
        new[table] = rows.filter(pl.col(ends[0]) != pl.col(ends[1])) if len(ends) == 2 else rows
    new["hubs"] = new["hubs"].unique(["zone", "hub"], keep="first", maintain_order=True)
    for table, keys, value in (
        ("long_term_allocations", ("from_zone", "to_zone", "period", "mtu_minutes"), "capacity"),
        ("pre_existing_exchanges", ("zone", "period", "mtu_minutes"), "position"),
    ):
        rows = new[table].with_columns(pl.sum(value).over(keys)).unique(keys, keep="first", maintain_order=True)
        new[table] = rows if region or table != "pre_existing_exchanges" else rows.filter(pl.col("zone") != name)
    return new


def _domain(tables: Mapping[str, pl.DataFrame], own: pl.DataFrame, name: str) -> tuple[pl.DataFrame, str | None]:
    """The elements, and the merged zone's region. A region that becomes one zone needs none."""
    elements, members = tables["flow_based"], own.drop_nulls("region")
    columns, others = [f"ptdf_{zone}" for zone in members["zone"]], tables["zones"].join(own, on="zone", how="anti")
    regions = sorted(set(members["region"]).intersection(others["region"].drop_nulls()))
    elements = elements.filter(~pl.col("region").is_in(list(set(members["region"]).difference(regions))))
    if len(regions) > 1:
        raise ValueError(f"one zone cannot be in both {' and '.join(regions)}")
    rest = elements.drop(columns, strict=False)
    if not regions:
        return rest, None
    factors = [
        pl.col(column).fill_null(0) if (column := f"ptdf_{zone}") in elements.columns else pl.lit(0.0)
        for zone in members.filter(region=regions[0])["zone"]
    ]
    if elements.filter(pl.max_horizontal(factors) != pl.min_horizontal(factors)).height:
        raise ValueError(f"their PTDFs in {regions[0]} differ, and one zone has only one; set them equal first")
    return rest.with_columns(elements.with_columns(factor=factors[0])["factor"].alias(f"ptdf_{name}")), regions[0]
