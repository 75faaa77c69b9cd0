"""Each trade is one that the rules call for, and none that they call for is missing."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from market.settings import Settings
from solvers.validation.continuous.allocations import ROUNDING_MW, Moves, allocate
from solvers.validation.continuous.books import Books, Contract, Order
from solvers.validation.continuous.findings import Findings
from solvers.validation.continuous.grid import Grid
from solvers.validation.continuous.transfer_capacity import Pair, TransferCapacity

NEAR = 1e-7
PRIORITY, MATCHABLE = "orders trade by price and then time", "no matchable pair is left resting"


class Trades:
    """Follows the reported trades in their order. `crossing` holds the contracts that may have become crossed."""

    def __init__(self, grid: Grid, settings: Settings, tables: Mapping[str, pl.DataFrame], findings: Findings) -> None:
        self.grid, self.findings, self.books = grid, findings, Books()
        self.lot = _lot(zone["volume_tick"] for zone in grid.zones)
        self.transfers = TransferCapacity(grid, self.lot, settings.volume_tolerance, settings.price_tolerance)
        self.orders: dict[str, Order] = {}
        self.crossing: set[Contract] = set()
        self.contracts: set[Contract] = set()
        self.reported = tables["trades"].with_columns(pl.col("time").cast(pl.Int64))
        self._waiting = self.reported.iter_rows(named=True)
        self.next: dict[str, Any] | None = next(self._waiting, None)
        self.moves: dict[tuple[str, int], Moves] = defaultdict(list)
        cause = pl.when(pl.col("kind") == "trade").then("trade").otherwise("row")
        for kind, number, line, period, flow in (
            tables["allocations"].select("kind", cause, "line", "period", "flow").iter_rows()
        ):
            self.moves[kind, number].append((grid.line[line], period - 1, flow))

    def capacity_changed(self, first: int, end: int) -> None:
        near = 4 if self.grid.constrained else 0
        self.transfers.changed(first, end)
        self.crossing.update(each for each in self.contracts if each[0] < end + near and first < each[1] + near)

    def follow(self, row: int | None, now: int, incoming: Order | None = None) -> None:
        """The trades that an event or the timetable caused: the incoming order's, or else those of crossed books."""
        while (
            (trade := self.next)
            and trade["row"] == row
            and trade["time"] == now
            and trade["uncrossed"] != bool(incoming)
        ):
            self._trade(trade, incoming)
            self.next = next(self._waiting, None)

    def check_left_over(self, order: Order, place: str) -> None:
        if rival := self._better_than(order, -order.key, None):
            self.findings.add(MATCHABLE, f"{place}, orders {order.name} and {rival.name}")

    def check_books(self, place: str) -> None:
        for contract in self.crossing:
            sells, buys = self.books.heads[contract, True], self.books.heads[contract, False]
            best_bid = min((buy.key for buy in buys.values()), default=float("inf"))
            for sell in (sell for sell in sells.values() if sell.key + best_bid <= NEAR):
                reach = self.transfers.within_reach(sell.zone, *contract[:2])
                for buy in [buy for zone, buy in buys.items() if reach >> zone & 1 and sell.key + buy.key <= NEAR]:
                    later, resting = (sell, buy) if sell.stamp > buy.stamp else (buy, sell)
                    if self.transfers.fits(_pair(later, resting, -sell.key - buy.key)):
                        self.findings.add(MATCHABLE, f"{place}, orders {sell.name} and {buy.name}")
        self.crossing.clear()

    def _better_than(self, order: Order, landed: float, chosen: Order | None) -> Order | None:
        """A resting order that `order` can reach at a better price than `landed`, or at that price and earlier."""
        first, end, _ = order.contract
        for other in [o for o in self.books.heads[order.contract, not order.sells].values() if o.key <= landed + NEAR]:
            seller, buyer = (order.zone, other.zone) if order.sells else (other.zone, order.zone)
            if other is chosen or not self.transfers.within_reach(seller, first, end) >> buyer & 1:
                continue
            ahead = chosen is None or other.key < landed - 1e-5 or other.stamp < chosen.stamp
            if ahead and self.transfers.fits(_pair(order, other, landed - other.key)):
                return other
        return None

    def _trade(self, trade: dict[str, Any], incoming: Order | None) -> None:
        place, add = f"trade {trade['trade']}", self.findings.add
        sell, buy = self.orders.get(trade["sell_order_id"]), self.orders.get(trade["buy_order_id"])
        if not (sell and buy and sell.sells and not buy.sells and sell.contract == buy.contract):
            return add("a trade is between a live sell and a live buy of one contract", place)
        sells_later = sell is incoming if incoming else sell.stamp > buy.stamp
        (later, resting), (first, end, size) = (sell, buy) if sells_later else (buy, sell), sell.contract
        leading = all(self.books.heads[o.contract, o.sells].get(o.zone) is o for o in (sell, buy) if o is not incoming)
        if not leading or (
            incoming and (later is not incoming or self._better_than(later, resting.key + trade["toll"], resting))
        ):
            add(PRIORITY, place)
        if abs(trade["price"] - resting.price) > NEAR or sell.key + buy.key + trade["toll"] > 1e-5:
            add("a trade is at the resting price, and within both limits after its toll", place)
        sold, bought = trade["quantity_sold"], trade["quantity"]
        if not (0 < sold <= sell.shown + NEAR and 0 < bought <= buy.shown + NEAR) or min(sold, bought) < size - NEAR:
            add("a trade takes no more than is on show, and a block whole", place)
        told = tuple(trade[name] for name in ("sell_zone", "buy_zone", "period", "periods", "block", "aggressor"))
        zones = (self.grid.zones[order.zone]["zone"] for order in (sell, buy))
        if told != (*zones, first + 1, end - first, size > 0, "sell" if later is sell else "buy"):
            add("a trade names its orders' zones and contract", place)
        moves, toll = self.moves.pop(("trade", trade["trade"]), []), 0.0
        if moves or sell.zone != buy.zone or sold != bought:
            exports = {sell.zone: sold, buy.zone: -bought} if sell.zone != buy.zone else {sell.zone: sold - bought}
            toll = allocate(self.grid, self.findings, place, moves, range(first, end), exports, resting.price)
            self.capacity_changed(first, end)
        amount = sold if later is sell else bought
        if abs(toll - trade["toll"] * amount) > ROUNDING_MW * (1 + abs(resting.price) + trade["toll"] + amount):
            add("a toll is what the losses and tariffs cost", place)
        for order in (resting, later):
            self._fill(order, sold if order is sell else bought)
        return None

    def _fill(self, order: Order, amount: float) -> None:
        order.remaining, order.shown = round(order.remaining - amount, 6), round(order.shown - amount, 6)
        if order.remaining < self.lot - NEAR:
            order.remaining = 0
            self.books.take(order)
            del self.orders[order.name]
        elif order.shown < self.lot - NEAR:
            rested, zone = order.ticket, self.grid.zones[order.zone]
            self.books.take(order)
            order.key = min(round(order.key + order.step, 6), zone["max_price"] if order.sells else -zone["min_price"])
            self.books.restamp(order)
            if rested:
                self.books.put(order)


def _pair(later: Order, resting: Order, margin: float) -> Pair:
    (sell, buy), (first, end, size) = (later, resting) if later.sells else (resting, later), later.contract
    return Pair(
        sell.zone, buy.zone, first, end, sell.shown, buy.shown, size > 0, later.sells, resting.price, max(margin, 0)
    )


def _lot(ticks: Iterable[float]) -> float:
    return math.gcd(*(max(round(tick * 1e6), 1) for tick in ticks)) / 1e6
