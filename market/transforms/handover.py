"""Put an intraday session on the capacity that is left, and leave out the borders for which it has none."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from market.incidents import BORDER_DECOUPLED, Incident
from market.session import CONTINUOUS, DAY_AHEAD, Session, by_base_period
from market.tables.events import AUCTION_FLOWS, AUCTION_POSITIONS
from market.tables.inputs import LINES
from market.terms import own_minutes
from market.transforms.allocated import QUARTER, Allocated, given_in
from market.transforms.delivery_window import own_periods

LEFT_OUT, DIRECT = "left out: ", "direct: "


def on_what_is_left(session: Session, earlier: Allocated | None = None) -> Session:
    """Every line gets a row for every period. Without `earlier`, what the input calls allocated stands.

    A session that is coarser than what came before sees the mean, and loses the capacity that any quarter-hour lacks.
    """
    given, warnings, incidents = given_in(session), list(session.warnings), list(session.incidents)
    tables = {}
    if earlier is not None:
        rival = given.lines.join(earlier.lines, on=["line", "period"])
        if rival.filter(pl.col("flow") != 0, (pl.col("flow") - pl.col("flow_right")).abs() > 0.01).height:
            warnings.append("capacities: the flows of the day's earlier sessions take the place of `allocated`")
        given = earlier.or_else(given)
        tables = _positions(session, given)
    tables["capacities"] = _capacities(session, given, incidents)
    session = _with_rows(session, tables)
    session = session.with_tables(lines=_free_to_start(session, tables["capacities"]))
    if session.header.session == CONTINUOUS:
        session = _with_direct_lines(session)
    else:
        session = _without_missing_domains(session, incidents)
    return replace(session, warnings=tuple(warnings), incidents=tuple(incidents))


def with_auctions(session: Session, auctions: Mapping[str, Allocated]) -> Session:
    """A continuous session that takes over these auctions' results, each at its switchback."""
    unit = session.header.mtu_minutes // QUARTER
    period = (pl.col("period") - 1) // unit + 1
    rated = session["lines"].filter(pl.col("kind") != "flow_based")
    tables = {}
    for table, key, known in ((AUCTION_FLOWS, "line", rated), (AUCTION_POSITIONS, "zone", session["zones"])):
        parts = [session[table.name].filter(~pl.col("auction").is_in(list(auctions))).drop("row")]
        for name, taken in auctions.items():
            rows = (taken.lines if key == "line" else taken.zones).join(known, on=key, how="semi")
            parts.append(rows.group_by(key, period).mean().with_columns(auction=pl.lit(name)))
        tables[table.name] = pl.concat(parts, how="diagonal").sort(table.key)
    return _with_rows(session, tables)


def starting_flows(session: Session) -> tuple[Session, Allocated | None]:
    """A continuous session without the day-ahead auction's rows of `auction_flows`, and what those say."""
    first, unit = pl.col("auction") == DAY_AHEAD, pl.lit(session.header.mtu_minutes).alias("mtu_minutes")
    tables = {table.name: session[table.name] for table in (AUCTION_FLOWS, AUCTION_POSITIONS)}
    own = [rows.filter(first).drop("row", "auction") for rows in tables.values()]
    if not any(rows.height for rows in own):
        return session, None
    allocated = Allocated(*(by_base_period(rows.with_columns(unit), QUARTER).drop("mtu_minutes") for rows in own))
    return _with_rows(session, {name: rows.filter(~first) for name, rows in tables.items()}), allocated


def _with_rows(session: Session, tables: Mapping[str, pl.DataFrame]) -> Session:
    unit, row = pl.lit(session.header.mtu_minutes), pl.int_range(1, pl.len() + 1)
    return session.with_tables(
        **{
            name: frame.with_columns(row=row, mtu_minutes=unit).select(session[name].columns).cast(session[name].schema)
            for name, frame in tables.items()
        }
    )


def _by_own_period(session: Session, subjects: pl.DataFrame, rows: pl.DataFrame, key: str, value: str) -> pl.DataFrame:
    """For each subject and base period: the `mean` over the subject's own period, and the `top` and `bottom` here."""
    header = session.header
    quarters = pl.DataFrame({"period": range(1, header.periods * header.mtu_minutes // QUARTER + 1)})
    grid = subjects.select(key, "minutes").join(quarters, how="cross").join(rows, on=[key, "period"], how="left")
    amount, own = pl.col(value).fill_null(0), (pl.col("period") - 1) // (pl.col("minutes") // QUARTER)
    return (
        grid.with_columns(mean=amount.mean().over(key, own).round(9))
        .group_by(key, (pl.col("period") - 1) // (header.mtu_minutes // QUARTER) + 1)
        .agg(pl.first("mean"), top=amount.max(), bottom=amount.min(), known=pl.col(value).count() > 0)
        .sort(key, "period")
    )


def _narrowed(limit: pl.Expr, mean: pl.Expr, peak: pl.Expr) -> pl.Expr:
    return pl.when(limit.is_null() | (peak - mean < 1e-6)).then(limit).otherwise(mean + (limit - peak).clip(0))


def _capacities(session: Session, given: Allocated, incidents: list[Incident]) -> pl.DataFrame:
    lines = own_minutes(session, "lines").filter(pl.col("kind") != "flow_based")
    rows = (
        _by_own_period(session, lines, given.lines, "line", "flow")
        .filter(pl.col("known") | (pl.col("period") >= own_periods(session.header).start))
        .join(session.by_base_period("capacities"), on=["line", "period"], how="left", maintain_order="left")
        .join(lines.select("line", "default_forward", "default_backward"), on="line", maintain_order="left")
    )
    mean, forward, backward = pl.col("mean"), *(pl.coalesce(way, f"default_{way}") for way in ("forward", "backward"))
    missing = forward.is_null() | backward.is_null()
    gaps = rows.filter(missing, pl.col("period") >= own_periods(session.header).start).group_by("line").len()
    incidents += [
        Incident(BORDER_DECOUPLED, f"line '{line}'", f"it has no capacity in {n} periods", "it was left out there")
        for line, n in gaps.sort("line").rows()
    ]
    # An auction is held to the flow that there is. Continuous trading waits for an update.
    held = mean if session.header.session != CONTINUOUS else pl.lit(None, pl.Float64)
    return rows.with_columns(
        pl.col("nominated").fill_null(0),
        forward=pl.when(missing).then(held).otherwise(_narrowed(forward, mean, pl.col("top"))),
        backward=pl.when(missing).then(-held).otherwise(_narrowed(backward, -mean, -pl.col("bottom"))),
        allocated=mean,
        left_out=missing,
    )


def _free_to_start(session: Session, capacities: pl.DataFrame) -> pl.DataFrame:
    """A line that is left out from the start cannot ramp down from yesterday's flow."""
    held = capacities.filter("left_out", period=1)["line"].implode()
    return session["lines"].with_columns(pl.when(~pl.col("line").is_in(held)).then("initial_flow"))


def _positions(session: Session, given: Allocated) -> dict[str, pl.DataFrame]:
    zones, mean = session["zones"].with_columns(minutes="mtu_minutes"), pl.col("mean")
    limited = zones.filter(
        pl.any_horizontal(pl.col("^(daily_)?ramp_(up|down)$", "min_stable_position").is_not_null())
        | pl.col("zone").is_in(session["position_limits"]["zone"].implode())
    )
    limits = _by_own_period(session, limited, given.zones, "zone", "net_position").join(
        session.by_base_period("position_limits"), on=["zone", "period"], how="left", maintain_order="left"
    )
    meshed = _by_own_period(session, zones.drop_nulls("region"), given.zones, "zone", "flow_based_position")
    return {
        "position_limits": limits.with_columns(
            max_position=_narrowed(pl.col("max_position"), mean, pl.col("top")),
            min_position=-_narrowed(-pl.col("min_position"), -mean, -pl.col("bottom")),
            allocated=mean,
        ),
        "pre_existing_exchanges": meshed.with_columns(position=mean),
        "flow_based": _margins(session, given, meshed),
    }


def _margins(session: Session, given: Allocated, meshed: pl.DataFrame) -> pl.DataFrame:
    elements = session.by_base_period("flow_based").with_columns(row=pl.int_range(pl.len()))
    factors = [name for name in elements.columns if name.startswith("ptdf_")]
    unit = pl.lit(session.header.mtu_minutes)
    swings = by_base_period(meshed.with_columns(base="period", mtu_minutes=unit), QUARTER)
    swings = swings.join(given.zones, on=["zone", "period"], how="left").select(
        "base",
        "mean",
        quarter="period",
        variable="ptdf_" + pl.col("zone"),
        position=pl.col("flow_based_position").fill_null(0),
    )
    if not factors or not swings.select(((pl.col("position") - pl.col("mean")).abs() > 1e-6).any()).item():
        return elements
    loads = (
        elements.unpivot(factors, index=["row", "period"])
        .join(swings, left_on=["period", "variable"], right_on=["base", "variable"])
        .group_by("row", "quarter")
        .agg(mean=pl.col("value").dot("mean"), top=pl.col("value").dot("position"))
        .group_by("row")
        .agg(pl.max("mean", "top").round(9))
    )
    elements = elements.join(loads, on="row", how="left", maintain_order="left")
    return elements.with_columns(ram=_narrowed(pl.col("ram"), pl.col("mean"), pl.col("top")).fill_null(pl.col("ram")))


def _with_direct_lines(session: Session) -> Session:
    """Continuous trading routes over lines, so every two zones that a region's lines do not connect get one."""
    lines, zones = session["lines"], session.pieces().rename({"zone": "from_zone"})
    pairs = zones.join(zones.rename({"from_zone": "to_zone"}), on="region")
    pairs = pairs.filter(pl.col("from_zone") < pl.col("to_zone"), pl.col("piece") != pl.col("piece_right"))
    pairs = pairs.select("region", "from_zone", "to_zone")
    if pairs.is_empty():
        return session
    defaults = {column.name: pl.lit(column.default) for column in LINES.columns if column.default is not None}
    name = pl.format("{}{} - {}", pl.lit(DIRECT), "from_zone", "to_zone")
    direct = pairs.with_columns(**defaults | {"line": name, "kind": pl.lit("flow_based")}).sort("line")
    return _with_rows(session, {"lines": pl.concat([lines, direct], how="diagonal")})


def _without_missing_domains(session: Session, incidents: list[Incident]) -> Session:
    """Where a region has no element, none of its zones may raise its position. As they sum to zero, none moves."""
    elements, periods = session.by_base_period("flow_based"), pl.DataFrame({"period": own_periods(session.header)})
    gaps = session["zones"].drop_nulls("region").select("zone", "region").join(periods, how="cross")
    gaps = gaps.join(elements, on=["region", "period"], how="anti").sort("zone", "period")
    if gaps.is_empty():
        return session
    for region, count in gaps.group_by("region").agg(pl.n_unique("period")).sort("region").rows():
        cause = f"it has no margins in {count} periods"
        incidents.append(Incident(BORDER_DECOUPLED, f"region '{region}'", cause, "its borders were left out there"))
    earlier = session.by_base_period("pre_existing_exchanges").select("zone", "period", "position")
    held = gaps.join(earlier, on=["zone", "period"], how="left", maintain_order="left").select(
        "region",
        "period",
        *((pl.col("zone") == zone).cast(pl.Float64).alias(f"ptdf_{zone}") for zone in gaps["zone"].unique().sort()),
        cnec=LEFT_OUT + pl.col("zone"),
        ram=pl.col("position").fill_null(0),
    )
    rows = pl.concat([elements, held], how="diagonal").with_columns(pl.col("^ptdf_.*$").fill_null(0))
    rights = session.by_base_period("long_term_allocations")
    rights = rights.join(gaps, left_on=["from_zone", "period"], right_on=["zone", "period"], how="anti")
    return _with_rows(session.with_tables(flow_based=rows), {"flow_based": rows, "long_term_allocations": rights})
