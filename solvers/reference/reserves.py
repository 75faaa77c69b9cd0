"""Balancing capacity in the co-optimised session, where each market is a zone and its offers are orders."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from market.transforms.co_optimisation import is_co_optimised
from market.transforms.rival_blocks import passed_over, rival_blocks
from solvers.reference.formulation import Expression, Formulation, Row
from solvers.reference.solving import Welfare

SMALL = 1e-6


class Reserves:
    def __init__(self, f: Formulation) -> None:
        self._f = f
        self._corridors: dict[int, tuple[Row, list[Any]]] = {}
        self._demand: list[tuple[Row, Row, range, Any]] = []
        self._movable: list[Any] = []
        self._satisfied: dict[tuple[str, int], Expression] = defaultdict(float)
        self._markets = (
            {row["market"]: row for row in f.rows("balancing_markets", "market")} if is_co_optimised(f.session) else {}
        )
        if is_co_optimised(f.session):
            self._borders(self._demands())
            self._procurement()
            self._links()

    def taken(self, t: int, factor: Callable[[Row], float]) -> Expression:
        """The worst that activation can add to a flow, which each MW on a corridor raises by its `factor`."""
        return sum(factor(row) * allocated[t] for row, allocated in self._corridors.values() if factor(row) > 0)

    def cap(self, taken: Expression, capacity: float, **subject: str) -> None:
        for row in self._f.session["balancing_caps"].filter(**subject).to_dicts():
            self._f.require("cap", None, taken, row["max_reserved"])
            self._f.require(
                "cap", None, taken, None if row["max_share"] is None else row["max_share"] * max(capacity, 0)
            )

    def serve_by_priority(self, welfare: Welfare, objective: Expression) -> list[Any]:
        """Where demand is unsatisfied, linked offers go to the product that comes first. Returns what got a floor."""
        f, markets = self._f, self._markets
        offers = [o.accepted for o in f.curve_orders if o.row["zone"] in markets and o.row["linked"]]
        needed = [(market, span, x) for market, row, span, x in self._demand if row["price"] >= row["max_price"]]
        if not offers or all(x.value >= x.ub - SMALL for _, _, x in needed):
            return []
        ranks = sorted({market["priority"] for market in markets.values()}, reverse=True)
        worth = sum((ranks.index(market["priority"]) + 1) * len(span) * x for market, span, x in needed)
        free, before = {id(x) for x in (*offers, *self._movable, *(x for _, _, x in needed))}, pyo.value(worth)
        held = [x for x in f.model.component_data_objects(pyo.Var) if not (x.fixed or x.value is None or id(x) in free)]
        totals: dict[tuple[str, int], Expression] = defaultdict(float)
        for market, span, x in needed:
            for t in span:
                totals[market["direction"], t] += x
        f.model.no_less = pyo.ConstraintList()
        for total in totals.values():
            f.model.no_less.add(total >= pyo.value(total) - 1e-9)
        for x in held:
            x.fix()
        served = [(x, x.value) for _, _, x in needed]
        best = welfare.maximise(worth)
        if gained := best is not None and best > before + SMALL:
            f.model.no_less.add(worth >= pyo.value(worth) - 1e-9)
            welfare.maximise(objective)
        floors = [x for x, was in served if gained and x.value >= was - SMALL]
        for x in floors:
            x.setlb(min(max(x.value - 1e-8, 0), x.ub))
        for x in held:
            x.unfix()
        f.model.del_component(f.model.no_less)
        welfare.maximise(objective)
        return floors

    def follows_priority(self) -> bool:
        """No exclusive group serves a later product while an earlier one is short."""
        if not self._markets:
            return True
        ratios = {name: pyo.value(ratio) for name, ratio in self._f.ratios.items()}
        satisfied = {
            (name, t + 1): pyo.value(self._satisfied[name, t]) for name in self._markets for t in self._f.periods
        }
        return not passed_over(rival_blocks(self._f.session), ratios, satisfied, 1e3 * SMALL)

    def _demands(self) -> dict[tuple[str, int], Row]:
        f, rows = self._f, {(row["market"], row["period"] - 1): row for row in self._f.rows("balancing_demand")}
        for name, market in self._markets.items():
            for span in (span for span in f.spans(f.width(f.zones[name])) if (name, span[0]) in rows):
                row = rows[name, span[0]]
                satisfied = f.variable("demand_satisfied", 0, row["quantity"])
                shifted = f.variable("substituted", 0, row["quantity"]) if market["substitution"] else 0
                self._demand.append((market, row, span, satisfied))
                self._movable += [shifted] * market["substitution"]
                f.surplus += row["price"] * satisfied * len(span) * f.hours
                for t in span:
                    self._satisfied[name, t] = satisfied
                    f.exports[name, t] += satisfied - shifted
                    f.exports[market["stand_in"], t] += shifted
        return rows

    def _borders(self, demand: dict[tuple[str, int], Row]) -> None:
        f = self._f
        received: dict[tuple[str, int], Expression] = defaultdict(float)
        involved: dict[tuple[str, int], Expression] = defaultdict(float)
        for row in f.rows("balancing_borders", "place"):
            provider, receiver = row["provider"], row["receiver"]
            spans = f.spans(max(f.width(f.zones[provider]), f.width(f.zones[receiver])))
            if row["corridor"] not in self._corridors:
                allocations = [f.variable("reserves_allocated", 0, None) for _ in spans]
                self._corridors[row["corridor"]] = (
                    row,
                    [x for x, span in zip(allocations, spans, strict=True) for _ in span],
                )
            for span in spans:
                exchanged = f.variable("reserves_exchanged", 0, row["max_exchange"])
                shared, allocated = (
                    f.variable("reserves_shared", 0, row["max_sharing"]),
                    self._corridors[row["corridor"]][1][span[0]],
                )
                f.require("allocation", None, exchanged + shared - allocated, 0)
                self._movable += [exchanged, shared, allocated]
                for t in span:
                    f.exports[provider, t] += exchanged
                    f.exports[receiver, t] -= exchanged + shared
                    received[receiver, t] += shared
                    involved[receiver, t] += shared
                    involved[provider, t] += shared
        for key, sharing in involved.items():
            f.require("shared_is_held", None, sharing - self._satisfied[key], 0)
            f.require("sharing_limit", None, received[key], demand.get(key, {}).get("max_shared"))

    def _procurement(self) -> None:
        f, limits = self._f, defaultdict(list)
        for row in f.rows("balancing_limits", "limit"):
            limits[row["limit"]].append(row)
        for rows in limits.values():
            keys, least = [(row["market"], row["period"] - 1) for row in rows], rows[0]["min_procured"]
            procured, served = sum(f.exports[key] for key in keys), [self._satisfied[key] for key in keys]
            f.require("most_procured", None, procured, rows[0]["max_procured"])
            demand = sum(getattr(x, "ub", 0) for x in served)
            f.require(
                "least_procured", None if least is None else min(least, demand), procured + demand - sum(served), None
            )

    def _links(self) -> None:
        f, links = self._f, defaultdict(list)
        accepted = {order.row["linked"]: order.accepted for order in f.curve_orders}
        for row in f.rows("order_links", "link"):
            links[row["link"], row["limit"]].append(row["weight"] * accepted.get(row["linked"], 0))
        for row in f.rows("complex_links", "link"):
            for step, volume in f.steps:
                if step["order_id"] == row["order_id"] and row["step_period"] in (None, step["period"]):
                    links[row["link"], row["limit"]].append(row["weight"] * volume)
        for (_, limit), members in links.items():
            f.require("link", None, sum(members), limit)
