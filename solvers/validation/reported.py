"""What a result reports about itself must agree with its orders and flows. Optional tables are checked if present."""

import numpy as np
import polars as pl

from market.rounding import by_zone
from market.tables.results import RESULT_TABLES, optimality_margin
from market.terms import line_terms
from solvers.validation.ledger import Ledger


def check_reported(ledger: Ledger) -> None:
    summary, margin = ledger.result.summary, 1 + 1e-9 * abs(ledger.surplus)
    recomputed = f"{summary.surplus:,.2f} EUR against {ledger.surplus:,.2f}"
    ledger.check("reported surplus differs", not abs(summary.surplus - ledger.surplus) <= margin, lambda _: recomputed)
    bound = f"{summary.upper_bound:,.2f} EUR"
    ledger.check("upper bound below the surplus", not summary.upper_bound >= ledger.surplus - margin, lambda _: bound)
    unproved = summary.status == "optimal" and summary.upper_bound - summary.surplus > optimality_margin(
        summary.surplus
    )
    ledger.check("status optimal, but the bound is further away", unproved, lambda _: bound)
    for column, actual in (("net_position", ledger.position), ("sold", ledger.sold), ("bought", ledger.bought)):
        if ledger.has("net_positions", column):
            agrees = np.abs(ledger.grid(ledger.result["net_positions"], column) - actual) <= ledger.volume_tolerance
            ledger.check(f"{column} is not the sum of the accepted orders", ~agrees, ledger.place)
    if ledger.has("flows", "flow_received"):
        flows = ledger.result["flows"].join(line_terms(ledger.session), on=["line", "period"])
        was = pl.col("allocated")
        ahead, back = ((sign * (was + pl.col("flow"))).clip(0) - (sign * was).clip(0) for sign in (1, -1))
        received = ahead * (1 - pl.col("loss")) - back * (1 - pl.col("loss_backward"))
        wrong = (pl.col("flow_received") - received).abs() > ledger.volume_tolerance
        ledger.check_rows("received flow is not the sent flow less its losses", flows.filter(wrong), "line", "period")
    if ledger.has("zone_surplus", "surplus"):
        zones = ledger.result["zone_surplus"]
        parts = pl.sum_horizontal("consumer_surplus", "producer_surplus", "congestion_income", "outside_trade")
        ledger.check_rows(
            "a zone's surplus is not the sum of its parts",
            zones.filter((parts - pl.col("surplus")).abs() > margin),
            "zone",
        )
        ledger.check(
            "the zones' surpluses do not sum to the whole",
            abs(float(zones["surplus"].sum()) - ledger.surplus) > margin,
            lambda _: recomputed,
        )
    _check_rounding(ledger)


def _check_rounding(ledger: Ledger) -> None:
    for table, column, tick in (
        ("prices", "price", "price_tick"),
        ("net_positions", "net_position", "volume_tick"),
        ("area_positions", "net_position", "volume_tick"),
        ("hub_positions", "net_position", "volume_tick"),
        ("flows", "flow", "volume_tick"),
    ):
        if ledger.has(table, f"{column}_rounded"):
            rows = ledger.result[table]
            if table == "flows":
                rows = rows.join(ledger.session["lines"].select("line", zone="from_zone"), on="line")
            rounding = tick.replace("tick", "rounding")
            rows = rows.join(ledger.zones.select("zone", tick, rounding), on="zone")
            # A value is written with nine decimals, and the one that was rounded may have been either side of it.
            either = (by_zone(pl.col(column) + digit, pl.col("zone"), ledger.zones, tick) for digit in (-1e-9, 1e-9))
            wrong = pl.all_horizontal(
                (pl.col(f"{column}_rounded") - each).abs() > pl.col(tick) / 100 for each in either
            )
            for (rule,), broken in rows.filter(wrong).group_by(rounding, maintain_order=True):
                words = f"{table} is not rounded {rule.replace('_', ' ')} to the tick"
                ledger.check_rows(words, broken, *RESULT_TABLES[table].key)
