"""The corrective measures in force: which orders are beyond their limits."""

import hashlib
from collections.abc import Iterator

import polars as pl

from expectations.rules import Rule, among, look_up, rule
from market.monitoring.measures import Measure, measures_for
from market.monitoring.products import PRODUCTS, nemo_of
from market.session import Session

BEYOND = "corrective measure"


def within_measures(session: Session, table: str) -> Iterator[Rule]:
    for measure in measures_for(session.header):
        if PRODUCTS[measure.product].table == table:
            beyond = orders_beyond(session, measure)
            terms = pl.lit(measure.name), pl.lit(measure.max_orders), pl.lit(measure.product)
            cause = f"{BEYOND} '{{}}' allows {{}} of {{}}, and this is number {{}}"
            yield rule("zone", among(beyond), cause, *terms, look_up("row", beyond, "row", "number"))


def orders_beyond(session: Session, measure: Measure) -> pl.DataFrame:
    """The first `row` of each order that the limit has no room for, with its `number` in the queue for that room.

    Continuous orders queue as they come, since trades are firm.
    """
    product = PRODUCTS[measure.product]
    orders = session[product.table].with_columns(sender=nemo_of(session)).filter(product.rows)
    orders = orders.filter(zone=measure.zone) if measure.zone else orders
    orders = orders.filter(sender=measure.nemo) if measure.nemo else orders
    orders = orders.unique(product.key, keep="first", maintain_order=True)
    queue = orders.sort("time", "row") if product.table == "events" else _in_proportion(session, orders, product.key)
    return queue.select("row", number=pl.int_range(1, pl.len() + 1)).slice(measure.max_orders)


def _in_proportion(session: Session, orders: pl.DataFrame, key: str) -> pl.DataFrame:
    """Article 12(9). Wherever this queue is cut, each NEMO keeps its share, rounded by Sainte-Laguë's method.

    A NEMO keeps first the blocks that others depend on, and then its earliest orders. A tie between NEMOs goes by a
    lot that changes daily.
    """
    needed = pl.lit(False)
    if key == "block_id":
        parents = pl.concat(session[name]["parent_id"] for name in ("blocks", "block_links")).drop_nulls()
        needed = pl.col("block_id").is_in(parents.implode()) | pl.col("loop_id").is_not_null()
    content = ["zone", "period", "side", "price", "quantity"] if key == "row" else []
    lots = {
        name: hashlib.sha256(f"{session.header.delivery_day} {name}".encode()).hexdigest()
        for name in orders["sender"].drop_nulls().unique()
    }
    turn = ((pl.int_range(pl.len()) + 0.5) / pl.len()).over("sender")
    lot = pl.col("sender").replace_strict(lots, default=None, return_dtype=pl.String)
    return orders.sort(~needed, "submitted_at", *content, key, nulls_last=True).sort(turn, lot)
