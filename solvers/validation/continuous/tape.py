"""A session's events and a result's tables, as the arrays that the walk follows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from market.session import Session
from market.settings import Settings
from market.tables.events import ORDER_ACTIONS
from solvers.compiled.native import Array
from solvers.compiled.program import new_program
from solvers.validation.continuous.grid import Grid
from solvers.validation.continuous.walk import layout
from solvers.validation.continuous.walk.books import BARE
from solvers.validation.continuous.walk.layout import CERTIFICATES, EMPTY, MILLION, NEVER, NONE, SPANS, Walk
from solvers.validation.verdict import EXAMPLES

Tables = Mapping[str, pl.DataFrame]
TAKEN_TOGETHER = ("capacity", "halt", "resume")


class Tape:
    """`events` are in their turn and `orders` by number. `groups` has the kind and cause of each group of moves."""

    def __init__(self, session: Session, tables: Tables, grid: Grid, settings: Settings) -> None:
        self._grid, self.events = grid, _in_turn(session["events"], tables["event_log"])
        self.orders = self._orders(session)
        events, contracts = self._with_contracts()
        moves, self.groups = self._moves(tables["allocations"])
        orders = self.orders.with_columns(contract=events.filter(action="add")["contract"], valid_until=NEVER)
        ends = (
            events.filter(pl.col("valid_until") > pl.col("time"))
            .drop_nulls("order")
            .select("order", time="valid_until")
        )
        expiries = pl.concat([ends, orders.select("order", time="closure")]).sort("time")
        given = {
            "events": _records(
                layout.EVENT,
                events.with_columns(
                    _millionths("price", "quantity", "peak"),
                    step=_millionths("peak_price_step"),
                    action=_code("action", ORDER_ACTIONS, layout.OTHER),
                    basket=pl.col("basket").is_not_null(),
                    order=pl.col("order").fill_null(NONE),
                ),
            ),
            "expiries": _records(layout.EXPIRY, expiries),
            "trades": _records(layout.TRADE, self._trades(tables["trades"])),
            "groups": _records(layout.GROUP, self.groups),
            "moves": _records(layout.MOVE, moves),
            "orders": np.append(_records(layout.ORDER, orders), np.zeros(1, layout.ORDER)),
            "contracts": _records(layout.CONTRACT, contracts),
            "zones": _records(
                layout.ZONE, session["zones"].select(lowest=_millionths("min_price"), highest=_millionths("max_price"))
            ),
        }
        self.walk = new_walk(grid.network, given, len(self.nemos))
        _set_status(self.walk, session, settings)

    def _orders(self, session: Session) -> pl.DataFrame:
        grid, unit, count = (
            self._grid,
            pl.col("mtu_minutes") // session.header.mtu_minutes,
            pl.col("periods").fill_null(1),
        )
        added = self.events.filter(action="add").with_columns(hub=pl.coalesce("hub", "zone"))
        added = added.join(
            session["hubs"].select("zone", "hub", own="nemo"), on=["zone", "hub"], how="left", maintain_order="left"
        )
        self.nemos = added.select(pl.coalesce("own", "hub").unique()).to_series().to_list()
        orders = added.select(
            "order_id",
            order=pl.int_range(pl.len()),
            zone=_code("zone", grid.zone),
            nemo=_code(pl.coalesce("own", "hub"), self.nemos),
            sells=pl.col("side") == "sell",
            restriction=pl.when(pl.col("basket").is_null())
            .then(_code("restriction", ("NON", "IOC", "FOK"), layout.RESTS))
            .otherwise(layout.FOK),
            first=(pl.col("period") - 1) * unit,
            end=(pl.col("period") - 1 + count) * unit,
            block=(pl.col("restriction") == "AON").fill_null(False) | (count > 1),
        )
        return orders.with_columns(
            closure=grid.starts[orders["first"].to_numpy()] - np.array(grid.zone_leads)[orders["zone"].to_numpy()]
        )

    def _with_contracts(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        own = self.orders.select("order_id", "order", "first", "end", "block")
        events = self.events.join(own, on="order_id", how="left", maintain_order="left")
        events = events.with_columns(
            size=pl.when(pl.col("quantity").is_not_null()).then(_millionths("quantity").clip(1) * pl.col("block"))
        )
        contracts = events.select("first", "end", "size").drop_nulls().unique().sort("first", "end", "size")
        contracts = contracts.with_columns(
            contract=pl.int_range(pl.len()), span=(pl.struct("first", "end").rank("dense") - 1) % SPANS
        )
        return events.join(contracts, on=["first", "end", "size"], how="left", maintain_order="left"), contracts

    def _moves(self, allocations: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        cause = pl.when(pl.col("kind") == "trade").then("trade").otherwise("row").alias("cause")
        moves = allocations.select(
            "kind", cause, "flow", line=_code("line", self._grid.line), period=pl.col("period") - 1
        )
        moves = moves.sort("cause", "kind", maintain_order=True)
        groups = moves.with_row_index("index").group_by("cause", "kind", maintain_order=True)
        return moves, groups.agg(start=pl.first("index"), end=pl.last("index") + 1).with_row_index("group")

    def _trades(self, trades: pl.DataFrame) -> pl.DataFrame:
        for side in ("buy", "sell"):
            numbers = self.orders.select(pl.col("order_id").alias(f"{side}_order_id"), pl.col("order").alias(side))
            trades = trades.join(numbers, on=f"{side}_order_id", how="left", maintain_order="left")
        trades = trades.join(
            self.groups.filter(kind="trade").select("group", trade="cause"),
            on="trade",
            how="left",
            maintain_order="left",
        )
        return trades.with_columns(
            pl.col("row", "buy", "sell", "group").cast(pl.Int64).fill_null(NONE),
            _millionths("price", "toll"),
            _code(pl.col("sell_zone", "buy_zone"), self._grid.zone),
            number="trade",
            sold=_millionths("quantity_sold"),
            bought=_millionths("quantity"),
            first=pl.col("period") - 1,
            end=pl.col("period") - 1 + pl.col("periods"),
            sells_later=pl.col("aggressor") == "sell",
        )


def new_walk(network: layout.Network, given: Mapping[str, Array], nemos: int) -> Walk:
    (periods, cells, _), zones, orders = network.limits.shape, len(given["zones"]), len(given["orders"])
    books, variables = (len(given["contracts"]), 2, zones), 6 * periods * cells + len(network.sums) + 8
    return Walk(
        status=np.zeros(1, layout.STATUS),
        network=network,
        program=new_program(variables, 3 * variables + 8 * len(network.weights), 4 * variables),
        **given,
        halted_nemos=np.zeros(nemos, np.int8),
        roots=np.full(books, BARE, np.int32),
        heads=np.full(books, NONE, np.int32),
        forks=np.zeros(orders, layout.FORK),
        pair=np.zeros(1, layout.PAIR),
        room=np.zeros((periods, cells, 2)),
        flows=np.zeros_like(network.state),
        balance=np.zeros(zones),
        search=np.zeros((3, zones), np.int64),
        spans=np.zeros(SPANS, layout.SPAN),
        reach=np.zeros((SPANS, zones, zones), bool),
        searched=np.zeros((SPANS, zones), np.int64),
        certificates=np.zeros((SPANS, CERTIFICATES), layout.CERTIFICATE),
        potentials=np.zeros((SPANS, zones, CERTIFICATES)),
        certificate_terms=np.zeros((SPANS, CERTIFICATES, layout.CERTIFICATE_TERMS), layout.TERM),
        columns=np.zeros(variables, layout.COLUMN),
        column_ranges=np.zeros((periods, cells, 2), np.int64),
        saved_orders=np.zeros(2 * orders + 100_000, layout.ORDER),
        saved_numbers=np.zeros(2 * orders + 100_000, np.int64),
        saved_state=np.zeros_like(network.state),
        counts=np.zeros(len(layout.Rule), np.int64),
        findings=np.zeros((len(layout.Rule), EXAMPLES), layout.FINDING),
    )


def _set_status(walk: Walk, session: Session, settings: Settings) -> None:
    network, losses = walk.network, walk.network.terms[..., :2]
    lot = math.gcd(*(max(round(tick * MILLION), 1) for tick in session["zones"]["volume_tick"]))
    for name, value in {
        "lot": lot,
        "least": lot / MILLION + (settings.volume_tolerance if len(network.sums) or losses.any() else 0),
        "kept": np.prod(1 - losses.max(axis=(0, 2), initial=0)),
        "price_tolerance": settings.price_tolerance,
        "volume_tolerance": settings.volume_tolerance,
        "near": network.sums["lag"].max(initial=0),
        "gaps": network.sums["least"].any(),
        "tolls": network.terms.any(),
        "losses": losses.any(),
        "tariffs": network.terms[..., 2].any(),
        "clock": 1,
        **dict.fromkeys(("free_fork", "number", "row"), NONE),
    }.items():
        walk.status[name] = value


def _in_turn(events: pl.DataFrame, log: pl.DataFrame) -> pl.DataFrame:
    events = events.with_columns(pl.col(pl.Datetime).cast(pl.Int64))
    if not events["time"].is_sorted():
        events = events.sort("time", "row")
    basket, together = pl.when(pl.col("action") == "add").then("basket"), pl.col("action").is_in(TAKEN_TOGETHER)
    if events["basket"].count():
        last = (pl.when(basket.is_null()).then(name).otherwise(pl.max(name).over(basket)) for name in ("time", "turn"))
        events = events.with_row_index("turn").with_columns(*last, basket=basket).sort("turn", maintain_order=True)
    reason, same_time = pl.col("reason"), together & together.shift(-1) & (pl.col("time") == pl.col("time").shift(-1))
    kinds = {"gate closed": layout.GATE_CLOSED, "halted": layout.HALTED}
    refusal = pl.when(reason.str.starts_with("the order is gone")).then(layout.GONE)
    log = log.select("row", refusal=refusal.otherwise(reason.replace_strict(kinds, default=layout.REFUSED))).unique(
        "row"
    )
    return events.join(log, on="row", how="left", maintain_order="left").with_columns(
        pl.col("refusal").fill_null(layout.ACCEPTED), more=(same_time | (basket == basket.shift(-1))).fill_null(False)
    )


def _millionths(*names: str) -> pl.Expr:
    return (pl.col(names).clip(-1e12, 1e12).fill_nan(0) * MILLION).round().cast(pl.Int64)


def _code(words: str | pl.Expr, known: Any, other: int = NONE) -> pl.Expr:
    words = pl.col(words) if isinstance(words, str) else words
    return words.cast(pl.Enum(list(known)), strict=False).to_physical().cast(pl.Int64).fill_null(other)


def _records(kind: np.dtype[Any], frame: pl.DataFrame) -> Array:
    """Fields that the frame lacks are zero, and its empty cells `EMPTY`."""
    records = np.zeros(frame.height, kind)
    for name in (name for name in kind.names or () if name in frame.columns):
        whole = frame[name] if frame[name].dtype.is_float() else frame[name].cast(pl.Int64)
        records[name] = whole.fill_null(EMPTY if kind[name].itemsize == 8 else NONE).to_numpy()
    return records
