"""A small invented market to edit into one's own: two zones, a line, curves and a block."""

import polars as pl

from market.session import Header


def starter_tables(header: Header) -> dict[str, pl.DataFrame]:
    periods = range(1, header.periods + 1)
    steps = [
        ("North", "sell", 5, 900),
        ("North", "sell", 45, 600),
        ("South", "sell", 70, 700),
        ("South", "sell", 120, 900),
    ]
    curves = [
        (zone, period, side, price, quantity)
        for period in periods
        for busy in [400 * (7 <= period <= 21)]
        for zone, side, price, quantity in (
            *steps,
            ("North", "buy", 300, 450 + busy),
            ("South", "buy", 300, 800 + busy),
        )
    ]
    block = {"block_id": "Gas turbine", "zone": "South", "side": "sell", "price": 60, "quantity": 50}
    return {
        "zones": pl.DataFrame({"zone": ["North", "South"]}),
        "lines": pl.DataFrame({"line": "North-South", "from_zone": "North", "to_zone": "South"}),
        "capacities": pl.DataFrame({"line": "North-South", "period": periods, "forward": 400, "backward": 400}),
        "curves": pl.DataFrame(curves, ["zone", "period", "side", "price", "quantity"], orient="row"),
        "blocks": pl.DataFrame(block | {"period": range(17, 21)}),
    }
