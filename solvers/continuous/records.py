"""The kernel's logs as tables: trades, orders, refusals and allocations."""

from typing import Any

import numpy as np
import polars as pl

from market.tables.trading import ORDER_STATUSES, TRADING_TABLES
from market.transforms.allocated import export_change
from solvers.compiled.native import Array
from solvers.continuous.exchange import Exchange
from solvers.continuous.kernel.entries import MOST_CLIPS
from solvers.continuous.kernel.layout import UNIT, Action, Refusal, State
from solvers.continuous.operations import EXPLICIT, Operations
from solvers.continuous.units import moments

REASONS = {
    Refusal.GONE: "the order is gone or was never there",
    Refusal.UNCHANGED: "it changes nothing",
    Refusal.GATE_CLOSED: "gate closed",
    Refusal.HALTED: "halted",
    Refusal.PRICE_LIMIT: "price outside the zone's limits",
    Refusal.PRICE_TICK: "price off tick",
    Refusal.VOLUME_TICK: "quantity off tick",
    Refusal.NO_QUANTITY: "quantity or peak of zero",
    Refusal.EXPIRED: "validity already over",
    Refusal.TOO_FINE: "contract finer than the zone or line trades",
    Refusal.ICEBERG: "an iceberg cannot be IOC, FOK, a block or in a basket",
    Refusal.CLIPS: f"more than {MOST_CLIPS:,} clips",
    Refusal.FIXED_TERMS: "zone, side, contract, restriction and hub cannot be changed",
    Refusal.BASKET: "another order of its basket was rejected",
    Refusal.NO_CAPACITY: "no capacity",
    Refusal.NO_TRADE: "no such trade, or already cancelled",
    Refusal.DEADLINE: "cancellation deadline passed",
}


class Records:
    """`trades` has the trades table with each order's number and hub, and `moves` every change of a line's flow."""

    def __init__(self, exchange: Exchange, operations: Operations) -> None:
        self.exchange, self.operations = exchange, operations
        self.entries = exchange.queue.entries[: exchange.counters["entry"]]
        self.orders = exchange.market.books.orders[:-1]
        self.trades, self.moves = self._trades(), self._moves()
        self.standing = self.trades.filter(pl.col("cancelled_by").is_null())

    def tables(self) -> dict[str, pl.DataFrame]:
        tables = {
            "trades": self.trades,
            "order_results": self._order_results(),
            "event_log": self._event_log(),
            "allocations": self.moves,
            "explicit_results": self.operations.requests().sort("row"),
        }
        return {name: TRADING_TABLES[name].conform(frame) for name, frame in tables.items()}

    def _cause(self, entry: Array) -> dict[str, Any]:
        rows = pl.Series(self.exchange.queue.rows[entry])
        return {"time": moments(self.entries["time"][entry]), "row": rows.set(rows == 0, None)}

    def _trades(self) -> pl.DataFrame:
        exchange, trades = self.exchange, self.exchange.trades
        contracts, columns = exchange.market.contracts, self._cause(trades["entry"])
        for side in ("buy", "sell"):
            number = columns[side] = np.ascontiguousarray(trades[side])
            columns[f"{side}_order_id"] = exchange.queue.added["order_id"].gather(number)
            columns[f"{side}_zone"] = exchange.network.zones["zone"].gather(self.orders["zone"][number])
            columns[f"{side}_hub"] = exchange.queue.hub[number]
        for name, field in (("price", "price"), ("toll", "toll"), ("quantity", "bought"), ("quantity_sold", "sold")):
            columns[name] = trades[field] / UNIT
        cancelled = pl.col("trade").replace_strict(
            {index + 1: row for index, row in self.operations.outcomes.cancelled.items()},
            default=None,
            return_dtype=pl.Int64,
        )
        return (
            pl.DataFrame(columns)
            .with_columns(
                trade=pl.int_range(1, pl.len() + 1),
                period=contracts["first"][trades["contract"]] + 1,
                periods=contracts["width"][trades["contract"]],
                block=contracts["size"][trades["contract"]] > 0,
                aggressor=pl.Series(["buy", "sell"]).gather(trades["aggressor"].astype(np.uint32)),
                uncrossed=trades["uncrossed"] > 0,
            )
            .with_columns(cancelled_by=cancelled)
        )

    def _moves(self) -> pl.DataFrame:
        network = self.exchange.network
        moves = network.grid.moves[: self.exchange.counters["moves"]]
        moves = (
            moves[moves["cell"] < network.lines.height]
            if network.lines.height <= moves["cell"].max(initial=0)
            else moves
        )
        by_operator = self.entries["action"][moves["entry"]] == Action.OPERATION
        made_earlier = self.exchange.market.trades["entry"][moves["trade"]] != moves["entry"]
        kind = np.where(moves["trade"] == EXPLICIT, 1, 2 * (by_operator & made_earlier))
        cell, trade = np.ascontiguousarray(moves["cell"]), pl.Series(moves["trade"] + 1)
        frame = pl.DataFrame(
            self._cause(moves["entry"])
            | {
                "kind": pl.Series(["trade", "explicit", "cancellation"]).gather(kind),
                "trade": trade.set(trade == 0, None),
                "line": network.lines["line"].gather(cell),
                "number": cell,
                "period": moves["period"] + 1,
                "flow": (moves["after"] - moves["before"]) / UNIT,
            }
        )
        start, end = pl.col("flow"), -pl.col("flow")
        if network.loss.any():
            before = pl.lit(pl.Series(moves["before"] / UNIT))
            losses = (pl.lit(pl.Series(loss)) for loss in network.loss[moves["period"], cell].T)
            start, end = export_change(before, before + pl.col("flow"), *losses)
        return frame.with_columns(from_export=start, to_export=end)

    def _order_results(self) -> pl.DataFrame:
        exchange, orders, count = self.exchange, self.orders, len(self.orders)
        state, market = np.ascontiguousarray(orders["state"]), exchange.market
        dormant = np.flatnonzero((state == State.HIBERNATED) | (state == State.HALTED))
        closure = market.contracts["start"][orders["contract"][dormant]] - market.zones["lead"][orders["zone"][dormant]]
        state[dormant[closure <= exchange.counters["now"]]] = State.EXPIRED
        traded = sum(
            np.bincount(self.standing[side].to_numpy(), self.standing[amount].to_numpy(), count)
            for side, amount in (("buy", "quantity"), ("sell", "quantity_sold"))
        )
        results = exchange.queue.added.select("row", "order_id").with_columns(
            status=pl.Series([None, *ORDER_STATUSES]).gather(state.astype(np.uint32)),
            traded=np.round(traded, 6),
            remaining=orders["remaining"] / UNIT,
        )
        results = results.drop_nulls("status")
        return results if results["row"].is_sorted() else results.sort("row")

    def _event_log(self) -> pl.DataFrame:
        refusal, rows = self.entries["refusal"], self.exchange.queue.rows
        refused = np.flatnonzero((refusal > 0) & (rows[: len(refusal)] > 0))
        refused = refused[np.argsort(rows[refused], kind="stable")]
        code = refusal[refused].astype(np.uint32)
        return pl.DataFrame(
            {
                "row": rows[refused],
                "order_id": self.exchange.session["events"]["order_id"].gather(rows[refused] - 1),
                "outcome": pl.Series(["ignored", "rejected"]).gather((code > Refusal.UNCHANGED).astype(np.uint32)),
                "reason": pl.Series([REASONS.get(each) for each in Refusal]).gather(code),
            }
        )
