"""PUN orders: accepted from the top, at any zonal price, down to the mean of the zonal prices weighted by them."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

from solvers.reference.formulation import CurveOrder, Expression, Formulation, Price
from solvers.reference.solving import Welfare

HALVINGS = 36
SWEEPS = 3


class Pun:
    def __init__(self, f: Formulation, welfare: Welfare) -> None:
        self._f, self._welfare = f, welfare
        self._hours: dict[int, list[CurveOrder]] = defaultdict(list)
        for order in sorted((order for order in f.curve_orders if order.row["pun"]), key=_rank):
            self._hours[order.row["period"]].append(order)
        orders = [order for hour in self._hours.values() for order in hour]
        self.applies = bool(orders)
        # The accepted ones take any price, as if they bid the highest.
        self.raised_bids: Expression = sum(
            (f.zones[o.row["zone"]]["max_price"] - o.row["price"]) * o.accepted for o in orders
        )

    def settle(self) -> bool:
        """More volume raises the PUN and lowers the last order's price. Find, hour by hour, where they meet."""
        for _ in range(SWEEPS if len(self._hours) > 1 else 1):
            for orders in self._hours.values():
                low, high = 0.0, sum(order.row["quantity"] for order in orders)
                for _ in range(HALVINGS):
                    middle = (low + high) / 2
                    low, high = (middle, high) if self._wanted(orders, middle) else (low, middle)
                _admit(orders, low)
        return not self._hours or self._solve()

    def conditions(self, price: Price) -> Iterator[Expression]:
        """The PUN is at most every admitted order's price, and at least every other's."""
        for orders in self._hours.values():
            pun = self._pun(orders, price)
            for order in orders:
                if order.accepted.ub > 1e-6:
                    yield order.row["price"] - pun
                if order.accepted.ub < order.row["quantity"] - 1e-6:
                    yield pun - order.row["price"]

    def release(self) -> None:
        for orders in self._hours.values():
            _admit(orders, float("inf"))

    def _solve(self) -> bool:
        return self._welfare.maximise(self._welfare.linear_surplus + self.raised_bids) is not None

    def _wanted(self, orders: list[CurveOrder], volume: float) -> bool:
        last = _admit(orders, volume)
        if not self._solve():
            return True
        f, duals = self._f, self._welfare.results.solution_loader.get_duals()

        def price(zone: str, periods: range) -> float:
            width, limits = f.width(f.zones[zone]), f.zones[zone]
            nodes = [-duals[f.balances[zone, t]] / width / f.hours for t in periods[::width]]
            return float(sum(min(max(node, limits["min_price"]), limits["max_price"]) for node in nodes) / len(nodes))

        return bool(last >= self._pun(orders, price) - 1e-7)

    def _pun(self, orders: list[CurveOrder], price: Price) -> Expression:
        weights = [order.accepted.value for order in orders]
        if sum(weights) <= 1e-6:
            weights = [order.row["quantity"] * (_rank(order) == _rank(orders[0])) for order in orders]
        return sum(w * price(order.row["zone"], order.periods) for w, order in zip(weights, orders, strict=True)) / sum(
            weights
        )


def _rank(order: CurveOrder) -> tuple[float, float]:
    return -order.row["price"], float("inf") if order.row["merit_order"] is None else order.row["merit_order"]


def _admit(orders: list[CurveOrder], volume: float) -> float:
    """Let the first `volume` MW in, pro rata within a rank. Returns the price of the last that got any."""
    last = orders[0].row["price"]
    for _, group in groupby(orders, _rank):
        level = list(group)
        size = sum(order.row["quantity"] for order in level)
        for order in level:
            order.accepted.setub(order.row["quantity"] * min(max(volume / size, 0), 1))
        last, volume = level[0].row["price"] if volume > 0 else last, volume - size
    return float(last)
