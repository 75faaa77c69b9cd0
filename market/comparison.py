"""A result beside published figures, or beside another result."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from market.calendar import RESOLUTIONS
from market.eic import IBERIA
from market.session import Header, by_base_period

QUANTITIES = {"prices": ("zone", "price"), "net_positions": ("zone", "net_position"), "flows": ("line", "flow")}
UNITS = {"prices": "EUR/MWh", "net_positions": "MW", "flows": "MW"}
SAME = {"prices": 0.005 + 1e-9, "net_positions": 0.05 + 1e-9, "flows": 0.05 + 1e-9}  # half of the usual tick


@dataclass(frozen=True)
class Comparison:
    """`rows` has each pair of values, in the periods of `header`. `unmatched` names what only the other side has.

    Between two results, `changes` has their signed `differences`, with the other result as the base.
    """

    header: Header
    rows: pl.DataFrame
    unmatched: list[str]
    changes: Mapping[str, pl.DataFrame] = field(default_factory=dict)

    def summary(self, *by: str) -> pl.DataFrame:
        size, quantity = pl.col("difference").abs(), pl.col("quantity")
        return self.rows.group_by("quantity", *by, maintain_order=True).agg(
            unit=quantity.first().replace(UNITS),
            periods=pl.len(),
            equal=(size <= quantity.replace_strict(SAME, return_dtype=pl.Float64)).sum(),
            mean_absolute_difference=size.mean(),
            largest_difference=size.max(),
        )

    def in_words(self) -> list[str]:
        return [
            f"{name.replace('_', ' ').capitalize()}: {equal:,} of {count:,} equal; "
            f"mean difference {mean:,.3f} {unit}, largest {most:,.2f}."
            for name, unit, count, equal, mean, most in self.summary().rows()
        ]


def compare(header: Header, result: Mapping[str, pl.DataFrame], other: Mapping[str, pl.DataFrame]) -> Comparison:
    """In the finer of the two resolutions. Values are MW or prices, so a coarser one repeats and nothing is summed."""
    other = {name: rows.filter(pl.col("mtu_minutes").is_in(RESOLUTIONS)) for name, rows in other.items()}
    minutes = min([header.mtu_minutes, *(unit for rows in other.values() for unit in rows["mtu_minutes"].unique())])
    schema = {"quantity": str, "subject": str, "period": int, "result": float, "other": float, "difference": float}
    parts, unmatched = [pl.DataFrame(schema=schema)], []
    for name, (key, value) in QUANTITIES.items():
        if name in other and name in result:
            ours = _flows(result, other[name]) if name == "flows" else result[name]
            ours = _with_iberia(ours, other[name]) if name == "prices" else ours
            ours = by_base_period(ours.select(key, "period", result=value, mtu_minutes=header.mtu_minutes), minutes)
            theirs = by_base_period(other[name].select(key, "period", "mtu_minutes", other=value).drop_nulls(), minutes)
            unmatched += [f"{name} of {subject}" for subject in sorted(set(theirs[key]) - set(ours[key]))]
            both = ours.join(theirs, on=[key, "period"]).with_columns(quantity=pl.lit(name), subject=key)
            parts.append(
                both.with_columns(difference=pl.col("result") - pl.col("other"))
                .select(list(schema))
                .sort("subject", "period")
            )
    return Comparison(Header(header.delivery_day, header.session, minutes, header.demo), pl.concat(parts), unmatched)


def _with_iberia(prices: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    """Iberia as one zone has the price of both Spain and Portugal."""
    parts = [zone for zone in ("ES", "PT") if zone in other["zone"] and zone not in prices["zone"]]
    return pl.concat([prices, *(prices.filter(zone=IBERIA).with_columns(zone=pl.lit(zone)) for zone in parts)])


def _flows(result: Mapping[str, pl.DataFrame], other: pl.DataFrame) -> pl.DataFrame:
    """A published flow that names its zones is compared with the net exchange between them."""
    borders, flows = (
        other.select("line", "from_zone", "to_zone").drop_nulls().unique(),
        result["flows"].select("line", "period", "flow"),
    )
    if "zone_exchanges" not in result or borders.is_empty():
        return flows
    exchanges = result["zone_exchanges"].select("from_zone", "to_zone", "period", "flow")
    back = exchanges.with_columns(-pl.col("flow"), from_zone="to_zone", to_zone="from_zone")
    net = (
        pl.concat([exchanges, back])
        .join(borders, on=["from_zone", "to_zone"])
        .group_by("line", "period")
        .agg(pl.sum("flow"))
    )
    return pl.concat([flows.join(net, on="line", how="anti"), net])
