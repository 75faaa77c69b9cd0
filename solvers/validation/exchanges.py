"""Positions and scheduled exchanges of zones, scheduling areas and hubs agree with each other."""

import polars as pl

from solvers.validation.ledger import Ledger

AMOUNTS = ("flow", "flow_received")


def check_exchanges(ledger: Ledger) -> None:
    tables = ledger.result.tables
    if not all(
        name in tables
        for name in ("area_positions", "hub_positions", "zone_exchanges", "area_exchanges", "hub_exchanges")
    ):
        return
    zones, areas, hubs = tables["net_positions"], tables["area_positions"], tables["hub_positions"]
    _agree(ledger, "hubs' positions do not sum to their area's", hubs, areas, ["area", "period"], ["net_position"])
    _agree(ledger, "areas' positions do not sum to their zone's", areas, zones, ["zone", "period"], ["net_position"])
    _check_hub_volumes(ledger, hubs)
    between_zones = tables["zone_exchanges"]
    between_areas = tables["area_exchanges"]
    between_hubs = tables["hub_exchanges"]
    homes = hubs.select("zone", "hub", "area").unique()
    for end in ("from_", "to_"):
        between_areas = between_areas.join(ledger.session.areas().select(pl.all().name.prefix(end)), on=f"{end}area")
        between_hubs = between_hubs.join(homes.select(pl.all().name.prefix(end)), on=[f"{end}zone", f"{end}hub"])
    for rule, fine, coarse, kind in (
        ("areas' exchanges do not sum to their zones'", between_areas, between_zones, "zone"),
        ("hubs' exchanges do not sum to their areas'", between_hubs, between_areas, "area"),
    ):
        crossing = fine.filter(pl.col(f"from_{kind}") != pl.col(f"to_{kind}"))
        _agree(ledger, rule, crossing, coarse, [f"from_{kind}", f"to_{kind}", "period"], list(AMOUNTS))

    _check_balances(ledger, between_zones, between_areas, between_hubs)


def _check_balances(
    ledger: Ledger, between_zones: pl.DataFrame, between_areas: pl.DataFrame, between_hubs: pl.DataFrame
) -> None:
    """What its exchanges leave of a position goes outside the session, or round a region that is in pieces."""
    zones, areas, hubs = (ledger.result[name] for name in ("net_positions", "area_positions", "hub_positions"))
    fixed = ledger.session.by_base_period("fixed_exchanges").with_columns(left="export")
    told = ~pl.col("zone").is_in(ledger.session.pieces().filter("apart")["zone"].implode())
    rule = "a position does not equal its scheduled exchanges"
    _agree(
        ledger, rule, _left(zones, between_zones, "zone").filter(told), fixed.filter(told), ["zone", "period"], ["left"]
    )
    only_area = ledger.session.areas().unique("zone", keep="first").rename({"area": "only_area"})
    fixed = fixed.join(only_area, on="zone").with_columns(area=pl.coalesce("area", "only_area")).filter(told)
    _agree(ledger, rule, _left(areas, between_areas, "zone", "area").filter(told), fixed, ["area", "period"], ["left"])
    by_hub = (
        _left(hubs, between_hubs, "zone", "area", "hub")
        .filter(told)
        .group_by("area", "period")
        .agg(pl.col("left").abs().sum())
    )
    _agree(
        ledger,
        rule,
        by_hub,
        fixed.group_by("area", "period").agg(pl.col("left").sum().abs()),
        ["area", "period"],
        ["left"],
    )


def _left(positions: pl.DataFrame, exchanges: pl.DataFrame, *keys: str) -> pl.DataFrame:
    sent = exchanges.select(*(pl.col(f"from_{key}").alias(key) for key in keys), "period", left=-pl.col("flow"))
    received = exchanges.select(*(pl.col(f"to_{key}").alias(key) for key in keys), "period", left="flow_received")
    return (
        pl.concat([positions.select(*keys, "period", left="net_position"), sent, received])
        .group_by(*keys, "period")
        .sum()
    )


def _check_hub_volumes(ledger: Ledger, hubs: pl.DataFrame) -> None:
    """A zone of one hub is already covered by the zone's own position."""
    session, result = ledger.session, ledger.result
    shared = pl.col("zone").is_in(hubs.filter(pl.col("hub").n_unique().over("zone") > 1)["zone"].unique().implode())
    parts = (
        [session["curves"].filter(shared).join(result["curve_results"], on="row")] if session["curves"].height else []
    )
    if session["blocks"].height:
        blocks = session["blocks"].join(
            result["block_results"].select("block_id", "ratio", chosen="period"), on="block_id"
        )
        parts.append(
            blocks.with_columns(period=pl.coalesce("period", "chosen"), accepted=pl.col("quantity") * pl.col("ratio"))
        )
    if session["complex_steps"].height:
        steps = session["complex_steps"].join(result["complex_step_results"], on="row")
        parts.append(steps.join(session["complex_orders"].drop("row"), on="order_id"))
    if parts:
        signed = pl.when(pl.col("side") == "sell").then("accepted").otherwise(-pl.col("accepted"))
        columns = "zone", pl.col("hub").fill_null(pl.col("zone")), "period", "mtu_minutes", signed.alias("net_position")
        orders = pl.concat(part.filter(shared).select(columns) for part in parts).drop_nulls("period")
        by_period = session.with_tables(orders=orders).by_base_period("orders")
        rule = "a hub's position is not the sum of its accepted orders"
        _agree(ledger, rule, by_period, hubs.filter(shared), ["zone", "hub", "period"], ["net_position"])


def _agree(
    ledger: Ledger, rule: str, one: pl.DataFrame, other: pl.DataFrame, keys: list[str], amounts: list[str]
) -> None:
    both = pl.concat([one.select(*keys, *amounts), other.select(*keys, -pl.col(amounts))]).group_by(keys).sum()
    ledger.check_rows(
        rule, both.filter(pl.any_horizontal(pl.col(amounts).abs() > ledger.volume_tolerance)).sort(keys), *keys
    )
