"""Contract rules that enforce the corrective measures in force."""

from collections.abc import Iterator

import polars as pl

from expectations.rules import Rule, rule
from market.monitoring.measures import measures_for
from market.monitoring.products import PRODUCTS, nemo_of
from market.session import Session


def within_measures(session: Session, table: str) -> Iterator[Rule]:
    """The orders beyond a limit are at fault, counted in the order of the rows."""
    for measure in measures_for(session.header):
        if (product := PRODUCTS[measure.product]).table == table:
            counted = product.rows.fill_null(False)
            counted &= (pl.col("zone") == measure.zone).fill_null(False) if measure.zone else True
            counted &= (nemo_of(session) == measure.nemo).fill_null(False) if measure.nemo else True
            first = counted & pl.when(counted).then(product.key).is_first_distinct()
            cause = "corrective measure '{}' allows {} of {}, and this is number {}"
            values = pl.lit(measure.name), pl.lit(measure.max_orders), pl.lit(measure.product), first.cum_sum()
            yield rule("zone", first & (first.cum_sum() > measure.max_orders), cause, *values)
