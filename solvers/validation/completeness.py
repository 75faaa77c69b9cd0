"""A result must have exactly one filled row for everything in the session."""

import numpy as np
import polars as pl

from market.tables.results import REQUIRED_RESULT_TABLES, RESULT_TABLES
from market.tables.schema import NUMBER
from market.transforms.co_optimisation import is_co_optimised
from solvers.validation.ledger import Ledger


def check_completeness(ledger: Ledger) -> None:
    session, periods = ledger.session, pl.DataFrame({"period": range(1, ledger.periods + 1)})
    every_zone = session["zones"].select("zone").join(periods, how="cross")
    expected = {
        "prices": every_zone,
        "net_positions": every_zone,
        "flows": session["lines"].select("line").join(periods, how="cross"),
        "curve_results": session["curves"].select("row"),
        "complex_step_results": session["complex_steps"].select("row"),
        "block_results": session["blocks"].select("block_id").unique().sort("block_id"),
        "complex_results": session["complex_orders"].select("order_id"),
    }
    of_reserves = {"balancing_volumes": "balancing_markets", "balancing_exchanges": "balancing_borders"}
    of_reserves = of_reserves if is_co_optimised(session) else {}
    for name, subjects in of_reserves.items():
        expected[name] = session[subjects].join(periods, how="cross").select(RESULT_TABLES[name].key)
    required = (*REQUIRED_RESULT_TABLES, *of_reserves)
    missing = [name for name in required if name not in ledger.result.tables and expected[name].height]
    ledger.check("a table is missing", np.ones(len(missing), bool), missing.__getitem__)
    for name, wanted in expected.items():
        table, given = RESULT_TABLES[name], ledger.result.tables.get(name)
        if given is None:
            continue
        keys = given.select(table.key)
        if not keys.equals(wanted):
            ledger.check_rows(f"{name} lacks a row", wanted.join(keys, on=table.key, how="anti"), *table.key)
            ledger.check_rows(
                f"{name} has a row that the session lacks", keys.join(wanted, on=table.key, how="anti"), *table.key
            )
            ledger.check_rows(f"{name} repeats a row", keys.filter(keys.is_duplicated()), *table.key)
        for column in table.columns:
            if not column.optional and column.name not in table.key:
                sound = (
                    pl.col(column.name).is_finite()
                    if column.dtype == NUMBER
                    else pl.col(column.name).is_in(column.choices)
                )
                ledger.check_rows(
                    f"{name} has no usable {column.name}", given.filter(~sound.fill_null(False)), *table.key
                )
