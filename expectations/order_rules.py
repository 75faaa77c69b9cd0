"""Contract rules on orders, across columns and across tables."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import polars as pl

from expectations.rules import Rule, known, look_up, once_per_period, rule, within_own_periods
from market.session import Session

LONGEST_STOP_MINUTES = 180
SELLS = pl.col("side") == "sell"


def curves(session: Session) -> Iterator[Rule]:
    yield from placement(session)
    yield from _terms(session, session["zones"], "zone", "price", "price_end")
    price, end = pl.col("price"), pl.col("price_end")
    yield rule("price_end", SELLS & (end < price), "a sell order must end above its price {}, not at {}", price, end)
    falls = "a buy order must end below its price {}, not at {}"
    yield rule("price_end", (pl.col("side") == "buy") & (end > price), falls, price, end)
    yield rule("pun", pl.col("pun") & SELLS, "a PUN order must buy")
    yield rule("pun", pl.col("pun") & (pl.col("mtu_minutes") != 60), "a PUN order must be hourly")
    yield rule("pun", pl.col("pun") & (end != price), "a PUN order cannot be linear")


def blocks(session: Session) -> Iterator[Rule]:
    yield from placement(session)
    yield from _terms(session, session["zones"], "zone", "price")
    yield once_per_period(session, "blocks", "block_id")
    optional = "min_ratio", "parent_id", "exclusive_group", "loop_id", "hub", "submitted_at"
    yield from same_in_every_row(("zone", "side", "price"), optional)
    flexible = pl.col("period").is_null()
    yield rule("period", flexible & (pl.len().over("block_id") > 1), "is empty, but a flexible order has only one row")
    yield rule("min_ratio", flexible & (pl.col("min_ratio") < 1), "a flexible order is all or nothing")
    yield rule("loop_id", flexible & pl.col("loop_id").is_not_null(), "a flexible order cannot be in a loop")
    yield from parents(session, pl.col("block_id").is_first_distinct())


def same_in_every_row(required: tuple[str, ...], optional: tuple[str, ...]) -> Iterator[Rule]:
    for name in (*required, *optional):
        first = pl.col(name).first().over("block_id")
        differs = pl.col(name).ne_missing(first) & pl.col("block_id").is_not_null()
        if name in required:
            differs = pl.col(name) != first
        yield rule(name, differs, "block '{}' has {} here but {} in its first row", "block_id", name, first)


def block_links(session: Session) -> Iterator[Rule]:
    yield known("block_id", session["blocks"]["block_id"], "block")
    yield from parents(session, pl.lit(True))


def complex_orders(session: Session) -> Iterator[Rule]:
    yield from placement(session)
    steps, stop = session["complex_steps"], pl.col("stop_periods")
    stepless = ~pl.col("order_id").is_in(steps["order_id"].implode())
    yield rule("order_id", stepless, "order '{}' has no rows in complex_steps", "order_id")
    yield rule("stop_periods", (stop > 0) & ~SELLS, "only a sell order can have a scheduled stop")
    too_long = stop * look_up("order_id", steps, "order_id", "mtu_minutes") > LONGEST_STOP_MINUTES
    yield rule("stop_periods", too_long, "{} periods is longer than three hours", stop)


def complex_steps(session: Session) -> Iterator[Rule]:
    orders = session["complex_orders"]
    yield known("order_id", orders["order_id"], "complex order")
    zones = session["zones"].select("zone", "mtu_minutes", "min_price", "max_price")
    yield from _terms(session, orders.join(zones, on="zone", maintain_order="left"), "order_id", "price")
    minutes, floor = pl.col("mtu_minutes"), pl.col("min_quantity")
    mixed = minutes != minutes.first().over("order_id")
    yield rule("mtu_minutes", mixed, "order '{}' mixes resolutions", "order_id")
    least, most = (pl.col(name).sum().over("order_id", "period") for name in ("min_quantity", "quantity"))
    excess = (floor > 0) & (least > most + 1e-9) & (most >= 0)
    yield rule("min_quantity", excess, "the period's minimum {} exceeds its {} MW", least, most)
    is_mic = look_up("order_id", orders, "order_id", "kind") == "mic"
    yield rule("min_quantity", is_mic & (floor > 0), "only a scalable order can have a minimum")


def hubs(session: Session) -> Iterator[Rule]:
    areas = session["areas"]
    yield known("zone", session["zones"]["zone"], "zone")
    zone_of_area = look_up("area", areas, "area", "zone")
    listed = pl.col("zone").is_in(areas["zone"].implode())
    elsewhere = (
        pl.when(listed).then(zone_of_area.ne_missing(pl.col("zone"))).otherwise(pl.col("area") != pl.col("zone"))
    )
    yield rule("area", pl.col("area").is_not_null() & elsewhere, "'{}' is not an area of zone '{}'", "area", "zone")
    yield rule("area", pl.col("area").is_null() & _has_several_areas(session), "is needed: the zone has several areas")


def _has_several_areas(session: Session) -> pl.Expr:
    return pl.col("zone").is_in(session["areas"].filter(pl.col("zone").is_duplicated())["zone"].implode())


def placement(session: Session) -> Iterator[Rule]:
    yield known("zone", session["zones"]["zone"], "zone")
    hubs = session["hubs"]
    if hubs.is_empty() and session["areas"].is_empty():
        return
    listed = pl.struct("zone", "hub").is_in(hubs.select(pl.struct("zone", "hub")).to_series().implode())
    named, several = pl.col("hub").is_not_null(), _has_several_areas(session)
    checked = pl.col("zone").is_in(hubs["zone"].implode()) | several
    yield rule("hub", named & checked & ~listed, "unknown hub '{}' in zone '{}'", "hub", "zone")
    yield rule("hub", ~named & several, "is needed: zone '{}' has several scheduling areas", "zone")
    # An order without a hub counts as that of a hub with its zone's name, which here would be one NEMO's among several.
    namesakes = hubs.filter(pl.col("hub") == pl.col("zone"), pl.col("zone").is_duplicated())["zone"].implode()
    yield rule("hub", ~named & pl.col("zone").is_in(namesakes), "is needed: zone '{}' has several hubs", "zone")


def _terms(session: Session, limits: pl.DataFrame, key: str, *prices: str) -> Iterator[Rule]:
    """The zone's MTU and price limits, which `limits` gives for each `key`."""
    yield within_own_periods(session)
    minutes, low, high = (look_up(key, limits, key, name) for name in ("mtu_minutes", "min_price", "max_price"))
    finer = (pl.col("mtu_minutes") < minutes) & (pl.col("mtu_minutes") >= session.header.mtu_minutes)
    yield rule("mtu_minutes", finer, "{} minutes is finer than the zone's {}", "mtu_minutes", minutes)
    for name in prices:
        outside = (pl.col(name) < low) | (pl.col(name) > high)
        yield rule(name, outside, "price {} is outside the zone's limits, {} to {}", name, low, high)


def parents(session: Session, reported: pl.Expr) -> Iterator[Rule]:
    names = pl.concat(session[table]["block_id"] for table in ("blocks", "balancing_blocks"))
    missing = ~pl.col("parent_id").is_in(names.implode())
    yield rule("parent_id", missing & reported, "missing parent: there is no block '{}'", "parent_id")
    circular = pl.all_horizontal(pl.col("block_id", "parent_id").is_in(_on_cycles(session)))
    yield rule("parent_id", circular & reported, "circular parent: block '{}' is its own ancestor", "block_id")


def _on_cycles(session: Session) -> list[str]:
    """The blocks left after peeling off those without parents and those without children. A loop counts as one."""
    loops = dict(session["blocks"].drop_nulls("loop_id").select("block_id", "loop_id").iter_rows())

    def node(block: str) -> tuple[bool, str]:
        return block in loops, loops.get(block, block)

    links = session.links().rows()
    edges = {(node(child), node(parent)) for child, parent in links}
    for _ in range(2):
        waiting, onward = Counter(end for _, end in edges), defaultdict(list)
        for start, end in edges:
            onward[start].append(end)
        free = [start for start in onward if not waiting[start]]
        while free:
            for end in onward.pop(free.pop(), ()):
                waiting[end] -= 1
                if not waiting[end]:
                    free.append(end)
        edges = {(end, start) for start, ends in onward.items() for end in ends}
    left = {start for start, _ in edges}
    return [child for child, _ in links if node(child) in left]


RULES = {check.__name__: check for check in (curves, blocks, block_links, complex_orders, complex_steps, hubs)}
