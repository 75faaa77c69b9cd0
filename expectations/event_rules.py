"""Contract rules on continuous trading's tables.

They refuse what cannot be understood. What the market would merely reject, such as a price off its tick, passes.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime

import polars as pl

from expectations.order_rules import placement
from expectations.rules import Rule, known, rule
from market.calendar import YEARS, day_minutes
from market.session import Session
from market.tables.events import ACTIONS, EVENTS, ORDER_ACTIONS

ACTION = pl.col("action")
EARLIEST, LATEST = datetime(YEARS[0] - 1, 1, 1, tzinfo=UTC), datetime(YEARS[-1] + 2, 1, 1, tzinfo=UTC)
_SPAN = ("period", "mtu_minutes", "periods")
_TERMS = ("zone", "side", *_SPAN, "price", "quantity", "restriction", "peak", "peak_price_step", "valid_until", "hub")
OF_ANY_EVENT = ("time", "action", "order_id", "event_id", "party")
NEEDED = {
    "order_id": (*ORDER_ACTIONS, "request"),
    "zone": ("add",),
    "side": ("add",),
    "price": ("add",),
    "period": ("add", "request", "capacity"),
    "quantity": ("add", "request"),
    "line": ("request",),
    "direction": ("request",),
    "trade": ("cancel",),
}
# Exchanges repeat an order's terms in each of its rows, so every action on an order may have them.
USED = dict.fromkeys(ORDER_ACTIONS, (*_TERMS, "basket")) | {
    "request": ("line", "direction", *_SPAN, "quantity", "restriction"),
    "capacity": ("line", "line_set", "cnec", *_SPAN, "forward", "backward", "ram", "zone", "ptdf", "effective_at"),
    "halt": ("zone", "line", "nemo", *_SPAN),
    "resume": ("zone", "line", "nemo", *_SPAN),
    "cancel": ("trade",),
}


def events(session: Session) -> Iterator[Rule]:
    rows = session["events"]
    kinds = rows["action"].cast(pl.Enum(ACTIONS), strict=False)

    def does(*actions: str) -> pl.Expr:
        return pl.lit(kinds.is_in(actions))

    for name, actions in NEEDED.items():
        yield rule(name, does(*actions) & pl.col(name).is_null(), "is empty, but {} needs it", ACTION)
    filled = [name for name in EVENTS.schema if name not in OF_ANY_EVENT and rows[name].count()]
    for name in filled:
        others = [action for action, used in USED.items() if name not in used]
        yield rule(name, does(*others) & pl.col(name).is_not_null(), "is not used by {}", ACTION)
    for name in {"time", "valid_until", "effective_at"}.intersection(["time", *filled]):
        outside = ~pl.col(name).is_between(EARLIEST, LATEST)
        yield rule(name, outside, f"{{}} is not in the years {YEARS[0]} to {YEARS[-1]}", name)
    for found in placement(session):
        yield found if found.column == "zone" else replace(found, broken=found.broken & does("add"))
    new = pl.when(does("add", "request")).then("order_id")
    hashes = rows.select(new.drop_nulls().hash().sort()).to_series()  # much quicker than comparing the names
    if (hashes == hashes.shift()).any():
        yield rule("order_id", new.is_not_null() & ~new.is_first_distinct(), "duplicate order_id '{}'", "order_id")
    last, count = (
        pl.col("period") + pl.col("periods") - 1,
        day_minutes(session.header.delivery_day) // pl.col("mtu_minutes"),
    )
    yield rule("periods", last > count, "period {} is outside the day, which has {}", last, count)
    if not kinds.is_in(ORDER_ACTIONS).all():
        yield from _operations(session)


def _operations(session: Session) -> Iterator[Rule]:
    def given(*names: str) -> pl.Expr:
        return pl.sum_horizontal(pl.col(names).is_not_null())

    yield known("line", session["lines"]["line"], "line")
    yield known("line_set", session["line_sets"]["line_set"], "line set")
    yield known("cnec", session["flow_based"]["cnec"], "critical network element")
    nemos = pl.concat(
        [session["hubs"]["nemo"], session["hubs"]["hub"], session["events"]["hub"], session["zones"]["zone"]]
    )
    yield known("nemo", nemos.unique(), "NEMO")
    halts, updates = ACTION.is_in(["halt", "resume"]), ACTION == "capacity"
    one = "{} needs exactly one of zone, line, nemo and period"
    yield rule("action", halts & (given("zone", "line", "nemo", "period") != 1), one, ACTION)
    yield rule(
        "action", updates & (given("line", "line_set", "cnec") != 1), "needs exactly one of line, line_set and cnec"
    )
    element, limits = pl.col("cnec").is_not_null(), given("forward", "backward") > 0
    yield rule("ram", updates & (element != (given("ram", "ptdf") > 0)), "cnec goes together with ram or ptdf")
    yield rule("ptdf", updates & (given("zone", "ptdf") == 1), "zone and ptdf go together")
    regions = session["flow_based"].select("cnec", "region").unique().join(session["zones"], on="region")
    pairs = regions.select(pl.struct("cnec", "zone")).to_series().implode()
    outside = updates & (given("cnec", "zone") == 2) & ~pl.struct("cnec", "zone").is_in(pairs)
    yield rule("zone", outside, "'{}' is not in the region of '{}'", "zone", "cnec")
    yield rule(
        "forward", updates & (element == limits), "a line or a set needs forward or backward, and a cnec neither"
    )
    meshed = pl.col("line").is_in(session["lines"].filter(kind="flow_based")["line"].implode())
    yield rule("line", updates & meshed, "'{}' is a flow_based line, which has no capacity", "line")
    crossed = pl.col("forward") + pl.col("backward") < 0
    yield rule("forward", crossed, "no flow fits: forward is {} and backward is {}", "forward", "backward")


def _in_the_day(session: Session) -> Rule:
    count = session.header.periods
    return rule(
        "period", ~pl.col("period").is_between(1, count), f"period {{}} is not one of the day's {count}", "period"
    )


def auction_flows(session: Session) -> Iterator[Rule]:
    yield known("line", session["lines"].filter(pl.col("kind") != "flow_based")["line"], "ac or dc line")
    yield _in_the_day(session)


def auction_positions(session: Session) -> Iterator[Rule]:
    yield known("zone", session["zones"]["zone"], "zone")
    yield _in_the_day(session)


def suspensions(_: Session) -> Iterator[Rule]:
    yield rule("switchback", pl.col("switchback") < pl.col("switchover"), "is before the switchover")


RULES = {check.__name__: check for check in (events, auction_flows, auction_positions, suspensions)}
