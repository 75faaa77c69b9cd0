from datetime import date

import pytest

from market.faults import BadInput
from tests.builders.auctions import SHORT_DAY, Market


def faults(market):
    with pytest.raises(BadInput) as error:
        market.session()
    return [str(fault) for fault in error.value.faults]


def two():
    return Market("A", "B")


def meshed():
    return Market("A", "B", "C", region="R").element("N", 10, A=0.5)


def split():
    return (
        two()
        .add("areas", area="A1", zone="A")
        .add("areas", area="A2", zone="A")
        .add("area_lines", from_area="A1", to_area="A2")
    )


STEP = [(1, 10, 20)]
CASES = [
    (Market().sell("A", 1, 1), "zones: the table is missing or has no rows"),
    (Market("A", "A"), "zones, row 2, column zone: duplicate zone 'A'"),
    (Market("A", minutes=15, mtu_minutes=20), "zones, row 1, column mtu_minutes: '20' is not one of 15, 30, 60"),
    (Market("A", mtu_minutes=15), "zones, row 1, column mtu_minutes: 15 is finer than the session's 60"),
    (Market("A", min_price=5000), "zones, row 1, column min_price: 5000.0 is not below max_price 4000.0"),
    (Market("A", price_tick=0), "zones, row 1, column price_tick: must be above 0, not 0.0"),
    (two().sell("Q", 1, 1), "curves, row 1, column zone: unknown zone 'Q'"),
    (two().sell("A", 1, 1, 0), "curves, row 1, column period: period 0 is outside the day, which has 24 of 60 minutes"),
    (
        Market("A", day=SHORT_DAY).sell("A", 1, 1, 24),
        "curves, row 1, column period: period 24 is outside the day, which has 23 of 60 minutes",
    ),
    (
        two().sell("A", 1, 4000.01),
        "curves, row 1, column price: price 4000.01 is outside the zone's limits, -500.0 to 4000.0",
    ),
    (two().sell("A", -1, 1), "curves, row 1, column quantity: must be at least 0, not -1.0"),
    (two().sell("A", 1e12, 1), "curves, row 1, column quantity: 1000000000000.0 is beyond 1,000,000,000"),
    (two().sell("A", None, 1), "curves, row 1, column quantity: is empty"),
    (
        two().sell("A", 1, 9, price_end=5),
        "curves, row 1, column price_end: a sell order must end above its price 9.0, not at 5.0",
    ),
    (
        two().buy("A", 1, 5, price_end=9),
        "curves, row 1, column price_end: a buy order must end below its price 5.0, not at 9.0",
    ),
    (
        two().sell("A", 1, 1, order_id="x").sell("B", 1, 1, order_id="x"),
        "curves, row 2, column order_id: duplicate order_id 'x'",
    ),
    (two().sell("A", 1, 1, pun=True), "curves, row 1, column pun: a PUN order must buy"),
    (Market("A", minutes=15).buy("A", 1, 1, pun=True), "curves, row 1, column pun: a PUN order must be hourly"),
    (
        Market("A", minutes=15, mtu_minutes=60).buy("A", 1, 1, mtu_minutes=15),
        "curves, row 1, column mtu_minutes: 15 minutes is finer than the zone's 60",
    ),
    (
        two().block("S", "A", "sell", 1, 1).block("S", "A", "sell", 1, 1),
        "blocks, row 2, column period: duplicate: period 1 of block_id 'S' is covered by an earlier row",
    ),
    (
        two().block("S", "A", "sell", 1, 1).block("S", "A", "sell", {2: 1}, 2),
        "blocks, row 2, column price: block 'S' has 2.0 here but 1.0 in its first row",
    ),
    (
        two().block("S", "A", "sell", 1, 1, parent_id="P"),
        "blocks, row 1, column parent_id: missing parent: there is no block 'P'",
    ),
    (
        two().block("S", "A", "sell", 1, 1, parent_id="S"),
        "blocks, row 1, column parent_id: circular parent: block 'S' is its own ancestor",
    ),
    (two().block("S", "A", "sell", 1, 1, min_ratio=1.5), "blocks, row 1, column min_ratio: must be at most 1, not 1.5"),
    (
        two().block("S", "A", "sell", {None: 1, 1: 1}, 1),
        "blocks, row 1, column period: is empty, but a flexible order has only one row",
    ),
    (
        two().block("S", "A", "sell", {None: 1}, 1, min_ratio=0.5),
        "blocks, row 1, column min_ratio: a flexible order is all or nothing",
    ),
    (
        two().block("S", "A", "sell", {None: 1}, 1, loop_id="L"),
        "blocks, row 1, column loop_id: a flexible order cannot be in a loop",
    ),
    (
        two().block("S", "A", "sell", 1, 1).add("block_links", block_id="T", parent_id="S"),
        "block_links, row 1, column block_id: unknown block 'T'",
    ),
    (
        two().complex("C", "A", "sell", "mic", []),
        "complex_orders, row 1, column order_id: order 'C' has no rows in complex_steps",
    ),
    (
        two().complex("C", "A", "sell", "loop", STEP),
        "complex_orders, row 1, column kind: 'loop' is not one of scalable, mic",
    ),
    (
        two().complex("C", "A", "sell", "mic", STEP, stop_periods=4),
        "complex_orders, row 1, column stop_periods: 4 periods is longer than three hours",
    ),
    (
        two().complex("C", "A", "buy", "mic", STEP, stop_periods=1),
        "complex_orders, row 1, column stop_periods: only a sell order can have a scheduled stop",
    ),
    (
        two().add("complex_steps", order_id="C", period=1, price=1, quantity=1),
        "complex_steps, row 1, column order_id: unknown complex order 'C'",
    ),
    (
        two().complex("C", "A", "sell", "scalable", [(1, 5, 1, 6)]),
        "complex_steps, row 1, column min_quantity: the period's minimum 6.0 exceeds its 5.0 MW",
    ),
    (
        two().complex("C", "A", "sell", "mic", [(1, 5, 1, 2)]),
        "complex_steps, row 1, column min_quantity: only a scalable order can have a minimum",
    ),
    (two().line("A", "Q", 1), "lines, row 1, column to_zone: unknown zone 'Q'"),
    (two().line("A", "A", 1), "lines, row 1, column to_zone: both ends are zone 'A'"),
    (two().line("A", "B", 1, loss=1), "lines, row 1, column loss: must be below 1, not 1.0"),
    (
        two().line("A", "B").add("capacities", line="AB", period=2, forward=1, backward=1),
        "lines, row 1, column line: missing capacity: capacities has no row for line 'AB' in periods 1, 3-24",
    ),
    (
        two().line("A", "B", kind="flow_based"),
        "lines, row 1, column to_zone: zones 'A' and 'B' are not in one flow-based region",
    ),
    (
        two().line("A", "B", 1, periods={3: {"forward": -2}}),
        "capacities, row 3, column forward: no flow fits: forward is -2.0 and backward is 1.0",
    ),
    (
        two().line("A", "B", 1).add("capacities", line="AB", period=2, forward=1, backward=1),
        "capacities, row 25, column period: duplicate: period 2 of line 'AB' is covered by an earlier row",
    ),
    (
        Market("A", region="R"),
        "zones, row 1, column region: missing capacity: flow_based has no row for region 'R' in periods 1-24",
    ),
    (
        meshed().add("flow_based", region="R", period=1, cnec="M", ram=1, ptdf_Q=0.1),
        "flow_based, row 25, column ptdf_Q: 'Q' is not a zone of region 'R'",
    ),
    (
        Market("A", minutes=30, mtu_minutes=60).add("fixed_exchanges", zone="A", period=1, export=5),
        "fixed_exchanges, row 1, column export: varies within one 60-minute period of zone 'A'",
    ),
    (
        two().add("pre_existing_exchanges", zone="A", period=1, position=1),
        "pre_existing_exchanges, row 1, column zone: unknown flow-based zone 'A'",
    ),
    (
        two().add("line_sets", line_set="S"),
        "line_sets, row 1, column line_set: set 'S' has no rows in line_set_members",
    ),
    (
        two().add("position_limits", zone="A", period=1, min_position=2, max_position=1),
        "position_limits, row 1, column min_position: 2.0 is above max_position 1.0",
    ),
    (
        two().add("hubs", hub="X", zone="A").sell("A", 1, 1, hub="Y"),
        "curves, row 1, column hub: unknown hub 'Y' in zone 'A'",
    ),
    (split().sell("A", 1, 1), "curves, row 1, column hub: is needed: zone 'A' has several scheduling areas"),
    (split().add("hubs", hub="X", zone="A"), "hubs, row 1, column area: is needed: the zone has several areas"),
    (
        split().line("A", "B", 1),
        "lines, row 1, column line: line 'AB' ends in a zone of several areas, but area_lines lacks it",
    ),
]


@pytest.mark.parametrize(("market", "fault"), CASES, ids=[fault.split(": ", 1)[1][:45] for _, fault in CASES])
def test_one_mistake_gives_one_fault(market, fault):
    assert faults(market) == [fault]


def test_only_the_blocks_on_a_cycle_are_called_circular():
    market = two()
    for name, parent in (("root", None), ("a", "c"), ("b", "a"), ("c", "b"), ("leaf", "c")):
        market.block(name, "A", "sell", 1, 1, parent_id=parent)
    assert [fault.split("'")[1] for fault in faults(market)] == ["a", "b", "c"]


def test_a_mistake_down_a_whole_file_is_listed_in_part_and_counted():
    market = two()
    for _ in range(300):
        market.sell("Q", 1, 1)
    listed = faults(market)
    assert (len(listed), listed[-1]) == (
        51,
        "curves, row 51, column zone: unknown zone 'Q' (and likewise in 249 later rows)",
    )


def test_the_price_floor_depends_on_the_day():
    assert Market("A", day=date(2026, 5, 29)).sell("A", 1, -600).session()["zones"]["min_price"].item() == -600
    assert "outside the zone's limits" in faults(Market("A", day=date(2026, 5, 28)).sell("A", 1, -600))[0]
