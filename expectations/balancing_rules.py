"""Contract rules on balancing capacity and on linked orders."""

from collections.abc import Callable, Iterator

import polars as pl

from expectations.order_rules import parents, same_in_every_row
from expectations.rules import Rule, among, known, look_up, once_per_period, placed, rule
from market.session import DAY_AHEAD, Session
from market.tables.balancing import MARKET_KEY, MFRR
from market.transforms.co_optimisation import market_name, routed, zone_sets

Check = Callable[[Session], Iterator[Rule]]


def balancing_demand(session: Session) -> Iterator[Rule]:
    yield from _terms(session)
    yield once_per_period(session, "balancing_demand", "product", "direction", "zone")


def balancing_orders(session: Session) -> Iterator[Rule]:
    yield from _terms(session)


def balancing_blocks(session: Session) -> Iterator[Rule]:
    yield from _terms(session)
    yield once_per_period(session, "balancing_blocks", "block_id")
    yield from same_in_every_row((*MARKET_KEY, "price"), ("min_ratio", "parent_id", "exclusive_group", "provider"))
    taken = pl.col("block_id").is_in(session["blocks"]["block_id"].implode())
    yield rule("block_id", taken, "'{}' is the name of an energy block", "block_id")
    yield from parents(session, pl.col("block_id").is_first_distinct())


def order_links(session: Session) -> Iterator[Rule]:
    curves, offers, name = session["curves"], session["balancing_orders"]["order_id"], pl.col("order_id")
    steps = session["complex_steps"]
    yield known("order_id", pl.concat([curves["order_id"], offers, steps["order_id"]]), "order")
    is_complex = name.is_in(steps["order_id"].implode())
    shared = is_complex & name.is_in(pl.concat([curves["order_id"], offers]).implode())
    yield rule("order_id", shared, "'{}' names both a complex order and another", name)
    offered = pl.struct(name, period="step_period").is_in(
        steps.select(pl.struct("order_id", "period")).to_series().implode()
    )
    lacking = pl.col("step_period").is_not_null() & ~offered
    yield rule("step_period", lacking, "'{}' is no complex order with a step in period {}", name, "step_period")
    twice = name.is_in(curves["order_id"].implode()) & name.is_in(offers.implode())
    yield rule("order_id", twice, "'{}' names both an energy order and a balancing order", name)
    unfit = curves.filter(pl.col("pun") | (pl.col("price_end") != pl.col("price")))["order_id"]
    yield rule("order_id", name.is_in(unfit.implode()), "'{}' is a linear or PUN order, which cannot be linked", name)
    first = pl.col("limit").first().over("link")
    yield rule(
        "limit", pl.col("limit") != first, "link '{}' has {} here but {} in its first row", "link", "limit", first
    )


def balancing_markets(session: Session) -> Iterator[Rule]:
    yield from _market(session, "zone")
    yield rule("substitution", pl.col("substitution") & (pl.col("product") != MFRR), "only mFRR can be substituted")


def balancing_borders(session: Session) -> Iterator[Rule]:
    ends, zones = ("from_zone", "to_zone"), session["zones"]["zone"].implode()
    for column in ends:
        yield from _market(session, column)
    yield rule("to_zone", pl.col("from_zone") == pl.col("to_zone"), "both ends are zone '{}'", "to_zone")
    rated = session["lines"].filter(pl.col("kind") != "flow_based")
    yield known("line", rated["line"], "AC or DC line")
    start, end = (look_up("line", rated, "line", name) for name in ends)
    joins = pl.any_horizontal((start == pl.col(a)) & (end == pl.col(b)) for a, b in (ends, ends[::-1]))
    yield rule("line", ~joins, "line '{}' does not join '{}' and '{}'", "line", *ends)
    lost = routed(session).filter(
        pl.all_horizontal(pl.col("line", "region").is_null()), pl.all_horizontal(pl.col(ends).is_in(zones))
    )
    yield rule("line", among(lost.filter(choices=0)), "no line or region joins '{}' and '{}'", *ends)
    yield rule("line", among(lost.filter(pl.col("choices") > 1)), "is needed: several lines join '{}' and '{}'", *ends)


def balancing_caps(session: Session) -> Iterator[Rule]:
    yield known("line", session["lines"].filter(pl.col("kind") != "flow_based")["line"], "AC or DC line")
    yield known("region", session["zones"]["region"], "region")
    yield rule("line", pl.col("line").is_null() == pl.col("region").is_null(), "give either a line or a region")
    yield rule("line", ~pl.struct("line", "region").is_first_distinct(), "duplicate: an earlier row has its cap")
    empty = pl.all_horizontal(pl.col("max_reserved", "max_share").is_null())
    yield rule("max_reserved", empty, "give it, or max_share, or both")


def balancing_sets(session: Session) -> Iterator[Rule]:
    zones = session["zones"]["zone"]
    yield known("zone", zones, "zone")
    yield rule("zone_set", pl.col("zone_set").is_in(zones.implode()), "'{}' is the name of a zone", "zone_set")


def balancing_limits(session: Session) -> Iterator[Rule]:
    members = zone_sets(session)
    yield known("zone_set", members["zone_set"], "zone or set")
    least, most = pl.col("min_procured"), pl.col("max_procured")
    yield rule("min_procured", least > most, "{} is above max_procured {}", least, most)
    demand = placed(session, "balancing_demand").select("zone", "direction", "period", "quantity", of="product")
    rows = placed(session, "balancing_limits").join(members, on="zone_set")
    rows = rows.join(demand, on=["zone", "direction", "period"], how="left")
    wanted = pl.col("quantity").filter((pl.col("product") == pl.col("of")).fill_null(True)).sum().over("row", "period")
    yield rule("min_procured", among(rows.filter(least > wanted + 1e-9)), "{} is more than the demand there", least)


def _market(session: Session, column: str) -> Iterator[Rule]:
    zones, name = session["zones"]["zone"], market_name(column)
    yield known(column, zones, "zone")
    yield rule(column, name.is_in(zones.implode()), "its market would have the name of zone '{}'", name)
    highest = look_up(column, session["zones"], "zone", "max_price")
    yield rule(column, highest <= 0, "the zone's max_price must be above 0, not {}", highest)


def _terms(session: Session) -> Iterator[Rule]:
    yield from _market(session, "zone")
    minutes, highest = (look_up("zone", session["zones"], "zone", name) for name in ("mtu_minutes", "max_price"))
    yield rule(
        "mtu_minutes", pl.col("mtu_minutes") < minutes, "{} minutes is finer than the zone's {}", "mtu_minutes", minutes
    )
    yield rule("price", pl.col("price") > highest, "price {} is above the zone's limit, {}", "price", highest)


def _day_ahead_only(check: Check) -> Check:
    def rules(session: Session) -> Iterator[Rule]:
        if session.header.session == DAY_AHEAD:
            yield from check(session)
        else:
            yield rule("row", pl.col("row") == 1, f"only {DAY_AHEAD} has balancing capacity and linked orders")

    return rules


RULES = {
    check.__name__: _day_ahead_only(check)
    for check in (
        *(balancing_demand, balancing_orders, balancing_blocks, order_links, balancing_markets),
        *(balancing_borders, balancing_caps, balancing_sets, balancing_limits),
    )
}
