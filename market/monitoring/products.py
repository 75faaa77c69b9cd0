"""The products: which orders are of each, and what a session would be without it."""

from dataclasses import dataclass

import polars as pl

from market.session import CONTINUOUS, Session

_ADDS = pl.col("action") == "add"


@dataclass(frozen=True)
class Product:
    """`key` tells its orders apart. Without the product, they lose the columns `terms`, or else are gone."""

    table: str
    key: str
    rows: pl.Expr
    terms: tuple[str, ...] = ()


AUCTION_PRODUCTS = {
    "curve_orders": Product("curves", "row", pl.col("row") > 0),
    "linear_orders": Product("curves", "row", pl.col("price_end").is_not_null(), ("price_end",)),
    "merit_orders": Product("curves", "row", pl.col("merit_order").is_not_null() & ~pl.col("pun"), ("merit_order",)),
    "pun_orders": Product("curves", "row", pl.col("pun"), ("pun",)),
    "blocks": Product("blocks", "block_id", pl.col("row") > 0),
    "linked_blocks": Product("blocks", "block_id", pl.col("parent_id").is_not_null(), ("parent_id",)),
    "exclusive_blocks": Product("blocks", "block_id", pl.col("exclusive_group").is_not_null(), ("exclusive_group",)),
    "loop_blocks": Product("blocks", "block_id", pl.col("loop_id").is_not_null(), ("loop_id",)),
    "flexible_orders": Product("blocks", "block_id", pl.col("period").is_null()),
    "scalable_orders": Product("complex_orders", "order_id", pl.col("kind") == "scalable"),
    "mic_orders": Product("complex_orders", "order_id", pl.col("kind") == "mic"),
}
CONTINUOUS_PRODUCTS = {
    "orders": Product("events", "order_id", _ADDS),
    "icebergs": Product("events", "order_id", _ADDS & pl.col("peak").is_not_null(), ("peak", "peak_price_step")),
    "ioc_and_fok": Product("events", "order_id", _ADDS & pl.col("restriction").is_in(["IOC", "FOK"]), ("restriction",)),
    "baskets": Product("events", "order_id", _ADDS & pl.col("basket").is_not_null(), ("basket",)),
    "user_blocks": Product("events", "order_id", _ADDS & ((pl.col("restriction") == "AON") | (pl.col("periods") > 1))),
    "explicit_requests": Product("events", "order_id", pl.col("action") == "request"),
}
PRODUCTS = AUCTION_PRODUCTS | CONTINUOUS_PRODUCTS
INDISPENSABLE = ("curve_orders", "orders")


def products_of(session: str) -> dict[str, Product]:
    return CONTINUOUS_PRODUCTS if session == CONTINUOUS else AUCTION_PRODUCTS


def nemo_of(session: Session) -> pl.Expr:
    """For a table of orders: the NEMO of each row's `zone` and `hub`."""
    hubs, hub = session["hubs"].drop_nulls("nemo").unique(["zone", "hub"]), pl.coalesce("hub", "zone")
    known = pl.format("{}\n{}", "zone", "hub")
    listed = hubs.select(known).to_series(), hubs["nemo"]
    return pl.format("{}\n{}", "zone", hub).replace_strict(*listed, default=hub, return_dtype=pl.String)


def without(session: Session, name: str) -> Session:
    product, rows = PRODUCTS[name], session[PRODUCTS[name].table]
    if product.terms:
        plain = (
            pl.when(product.rows).then(False if term == "pun" else None).otherwise(term).alias(term)
            for term in product.terms
        )
        links = {"block_links": session["block_links"].clear()} if name == "linked_blocks" else {}
        return session.with_tables(**{product.table: rows.with_columns(plain)}, **links)
    return keeping(
        session, product.table, rows.join(rows.filter(product.rows), on=product.key, how="anti", maintain_order="left")
    )


def keeping(session: Session, table: str, rows: pl.DataFrame) -> Session:
    """The session with these rows as one of its order tables, and nothing left that refers to an order that is gone."""
    tables = {table: rows}
    if table == "blocks":
        tables["balancing_blocks"] = session["balancing_blocks"]
        there = pl.concat(each["block_id"] for each in tables.values()).implode()
        parent = pl.when(pl.col("parent_id").is_in(there)).then("parent_id")
        tables = {name: each.with_columns(parent) for name, each in tables.items()}
        tables["block_links"] = session["block_links"].filter(
            pl.all_horizontal(pl.col("block_id", "parent_id").is_in(there))
        )
    elif table == "complex_orders":
        tables["complex_steps"] = session["complex_steps"].join(rows, on="order_id", how="semi", maintain_order="left")
    return session.with_tables(
        **{name: each.with_columns(row=pl.int_range(1, pl.len() + 1)) for name, each in tables.items()}
    )
