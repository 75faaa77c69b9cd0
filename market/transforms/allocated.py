"""What the day's earlier sessions have allocated, kept by quarter-hour so that any two resolutions can meet."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from market.session import Session, by_base_period
from market.terms import line_terms

QUARTER = 15
Tables = Mapping[str, pl.DataFrame]


def _empty(key: str, *values: str) -> pl.DataFrame:
    return pl.DataFrame(schema={key: pl.String, "period": pl.Int64, **dict.fromkeys(values, pl.Float64)})


@dataclass(frozen=True)
class Allocated:
    """`lines` has the `flow` of each rated line, and `zones` each `net_position` and `flow_based_position`."""

    lines: pl.DataFrame = field(default_factory=lambda: _empty("line", "flow"))
    zones: pl.DataFrame = field(default_factory=lambda: _empty("zone", "net_position", "flow_based_position"))

    def __add__(self, other: "Allocated") -> "Allocated":
        return Allocated(_summed("line", self.lines, other.lines), _summed("zone", self.zones, other.zones))

    def or_else(self, other: "Allocated") -> "Allocated":
        """These values, and the other's for the lines, zones and periods that these lack."""
        lines = other.lines.join(self.lines, on=["line", "period"], how="anti")
        return self + Allocated(lines, other.zones.join(self.zones, on=["zone", "period"], how="anti"))


def given_in(session: Session) -> Allocated:
    """What a session's own input says was allocated before it."""
    lines, limits, meshed = (
        by_base_period(session[name], QUARTER) for name in ("capacities", "position_limits", "pre_existing_exchanges")
    )
    positions = limits.select("zone", "period", net_position="allocated")
    meshed = meshed.select("zone", "period", flow_based_position="position")
    zones = _summed("zone", Allocated().zones, positions, meshed)
    return Allocated(lines.select("line", "period", flow="allocated"), zones)


def taken_by(session: Session, result: Tables) -> Allocated:
    """What a session itself allocated, explicit requests included."""
    lines = session["lines"].select("line", "from_zone", "to_zone", meshed=pl.col("kind") == "flow_based")
    positions = result["net_positions"].select("zone", "period", "net_position")
    if "capacity_use" in result:
        flows = result["capacity_use"].select("line", "period", flow=pl.col("implicit") + pl.col("explicit"))
        flows = flows.join(lines, on="line")
        inside = _exports(flows.filter("meshed"), pl.col("flow"), -pl.col("flow"))
    else:
        flows = result["flows"].select("line", "period", "flow").join(lines, on="line")
        inside = _left_in_region(session, flows.filter(~pl.col("meshed")), positions)
    inside = inside.join(session["zones"].drop_nulls("region"), on="zone", how="semi")
    zones = _summed("zone", Allocated().zones, positions, inside.rename({"export": "flow_based_position"}))
    rated = flows.filter(~pl.col("meshed")).select("line", "period", "flow")
    unit = pl.lit(session.header.mtu_minutes).alias("mtu_minutes")
    return Allocated(*(by_base_period(part.with_columns(unit), QUARTER).drop("mtu_minutes") for part in (rated, zones)))


def export_change(
    before: pl.Expr, after: pl.Expr, loss: pl.Expr, loss_backward: pl.Expr | None = None
) -> tuple[pl.Expr, pl.Expr]:
    """How much more a line takes out of its first and of its second zone, when its flow as sent changes."""

    def export(flow: pl.Expr, lost: pl.Expr) -> pl.Expr:
        return pl.when(flow > 0).then(flow).otherwise(flow * (1 - lost))

    back = loss if loss_backward is None else loss_backward
    return export(after, back) - export(before, back), export(-after, loss) - export(-before, loss)


def _left_in_region(session: Session, rated: pl.DataFrame, positions: pl.DataFrame) -> pl.DataFrame:
    before = pl.col("allocated")
    start, end = export_change(before, before + pl.col("flow"), pl.col("loss"), pl.col("loss_backward"))
    outside = _exports(rated.join(line_terms(session), on=["line", "period"]), -start, -end)
    fixed = session.by_base_period("fixed_exchanges").select("zone", "period", -pl.col("export"))
    return _summed("zone", outside, fixed, positions.rename({"net_position": "export"}))


def _exports(flows: pl.DataFrame, start: pl.Expr, end: pl.Expr) -> pl.DataFrame:
    ends = (("from_zone", start), ("to_zone", end))
    return pl.concat(flows.select(pl.col(zone).alias("zone"), "period", export=export) for zone, export in ends)


def _summed(key: str, *parts: pl.DataFrame) -> pl.DataFrame:
    sums = pl.concat(parts, how="diagonal").group_by(key, "period").sum()
    return sums.with_columns(pl.col(pl.Float64).round(9)).sort(key, "period")
