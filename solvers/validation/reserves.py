"""Balancing capacity: how the TSOs' demand is met, and what activation could do to the network.

The session is the co-optimised one, so the providers' orders and the prices are checked as energy's are.
"""

from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from market.tables.balancing import BORDER_KEY, MARKET_KEY
from solvers.validation.choices import Choices, Namer
from solvers.validation.ledger import Array, Ledger


class Reserves:
    """`exports` are the parts of what each market's offers must supply. `ways` has a row for each corridor."""

    def __init__(self, ledger: Ledger, choices: Choices) -> None:
        self._ledger, self._choices = ledger, choices
        markets, borders = ledger.session["balancing_markets"], ledger.session["balancing_borders"]
        self._cell = cell = np.arange(ledger.sold.size).reshape(ledger.sold.shape)
        zone, provider, receiver = (
            self._zones(markets, "market"),
            *(self._zones(borders, e) for e in ("provider", "receiver")),
        )
        rows = ledger.session["balancing_demand"].with_columns(
            pl.col("max_shared").fill_null(pl.col("quantity")), zone="market"
        )
        demand, value, may_share = (ledger.grid(rows, name) for name in ("quantity", "price", "max_shared"))
        met = self._reported(
            markets, MARKET_KEY, "balancing_volumes", "satisfied", "unsatisfied", "substituted", "shared"
        )
        carried = self._reported(borders, BORDER_KEY, "balancing_exchanges", "exchanged", "shared", "allocated")
        of_market = self._namer(markets["market"])
        of_border = self._namer(borders["provider"] + " to " + borders["receiver"])

        widths, spans = ledger.widths[zone], np.maximum(ledger.widths[provider], ledger.widths[receiver])
        # Demand at the highest price may be served beyond what it is worth, to follow the products' priority.
        keeps = met[0] * (value[zone] >= ledger.zones["max_price"].to_numpy()[zone, None])
        satisfied = self._add("satisfied demand", met[0], demand[zone], widths, of_market, keeps, value[zone])
        shifts = demand[zone] * markets["substitution"].to_numpy()[:, None]
        substituted = self._add("substitution", met[2], shifts, widths, of_market)
        most = (borders[name].fill_null(np.inf).to_numpy()[:, None] for name in ("max_exchange", "max_sharing"))
        exchanged = self._add("exchange of reserves", carried[0], next(most), spans, of_border)
        shared = self._add("sharing of reserves", carried[1], next(most), spans, of_border)
        better = self._zones(markets, "stand_in")
        self.exports = [(cell[zone], satisfied, 1), (cell[receiver], shared, -1)]
        self.exports += [(cell[provider], exchanged, 1), (cell[receiver], exchanged, -1)]
        self.exports += [(cell[better], substituted, 1), (cell[zone], substituted, -1)]

        received = choices.matrix(cell.size, (cell[receiver], shared, 1))
        choices.limit("more is shared than the TSO allows", received, -np.inf, may_share.ravel(), ledger.place)
        lent = received + choices.matrix(cell.size, (cell[provider], shared, 1), (cell[zone], satisfied, -1))
        choices.limit("more is shared than is held", lent, -np.inf, 0, ledger.place)
        self._limit_procurement(choices.matrix(cell.size, (cell[zone], satisfied, 1)), demand)
        told = (met[1], demand[zone] - met[0]), (met[3], (received @ choices.values)[cell[zone]])
        for said, actual in told:
            ledger.check("unsatisfied or shared demand misreported", self._differs(said, actual), of_market)
        ledger.check(
            "allocation is not exchange plus sharing", self._differs(carried[2], carried[0] + carried[1]), of_border
        )
        ledger.surplus += float((value[zone] * met[0]).sum()) * ledger.hours

        self.ways, corridor = borders.unique("corridor", keep="first").sort("corridor"), borders["corridor"].to_numpy()
        needed, place = np.zeros((self.ways.height, ledger.periods)), np.arange(exchanged.size).reshape(exchanged.shape)
        np.maximum.at(needed, corridor, carried[0] + carried[1])
        self.allocated = choices.add(needed, 0, np.inf)
        beyond = choices.matrix(
            place.size, (place, exchanged, 1), (place, shared, 1), (place, self.allocated[corridor], -1)
        )
        choices.limit("reserves beyond their allocation", beyond, -np.inf, 0, of_border)

    def swing(self, weights: Array) -> tuple[Any, Any]:
        """By subject and period: the most that activation adds and takes. `weights` is by subject and corridor."""
        place, periods = np.nonzero(weights), self._ledger.periods
        rows, count = place[0][:, None] * periods + np.arange(periods), len(weights) * periods
        rise, fall = (
            self._choices.matrix(count, (rows, self.allocated[place[1]], np.maximum(sign * weights[place], 0)[:, None]))
            for sign in (1, -1)
        )
        return rise, fall

    def along(self, lines: pl.Series) -> Array:
        """By line and corridor: 1 where activation flows forward on it, and -1 where backward."""
        sign = np.where(self.ways["forward"].fill_null(False).to_numpy(), 1, -1)
        return np.array([(self.ways["line"] == name).fill_null(False).to_numpy() * sign for name in lines]).reshape(
            len(lines), len(sign)
        )

    def ends(self) -> tuple[Array, Array]:
        return self._zones(self.ways, "start"), self._zones(self.ways, "end")

    def cap(self, capacity: Array, **subject: str) -> Array:
        rows = self._ledger.session["balancing_caps"].filter(**subject)
        limits = [
            np.full(capacity.shape, np.inf),
            *(np.full(capacity.shape, mw) for mw in rows["max_reserved"].drop_nulls()),
        ]
        return np.min([*limits, *(share * capacity.clip(0) for share in rows["max_share"].drop_nulls())], axis=0)

    def _add(
        self, what: str, values: Array, most: Array, widths: Array, where: Namer, least: Any = 0, gain: Any = 0
    ) -> Array:
        slack = self._ledger.volume_tolerance
        self._ledger.check(f"{what} outside its limits", (values < -slack) | (values > most + slack), where)
        numbers = self._choices.add(values, least, most, gain)
        first = np.arange(self._ledger.periods) // widths[:, None] * widths[:, None]
        self._choices.hold_steady(f"{what} varies within its MTU", numbers, first, where)
        return numbers

    def _limit_procurement(self, satisfied: Any, demand: Array) -> None:
        choices, rows = self._choices, self._ledger.session["balancing_limits"]
        heads = rows.unique("limit", keep="first").sort("limit")
        cells = self._cell[self._zones(rows, "market"), rows["period"].to_numpy() - 1]
        members = sparse.csr_array(
            (np.ones(rows.height), (rows["limit"].to_numpy(), cells)), (heads.height, demand.size)
        )
        procured, wanted = members @ choices.matrix(demand.size, *self.exports), members @ demand.ravel()

        def where(index: int) -> str:
            return f"{heads['zone_set'][index]}, period {heads['period'][index]}"

        choices.limit(
            "more is procured than the maximum",
            procured,
            -np.inf,
            heads["max_procured"].fill_null(np.inf).to_numpy(),
            where,
        )
        least = np.minimum(heads["min_procured"].fill_null(-np.inf).to_numpy(), wanted) - wanted
        choices.limit("less is procured than the minimum", procured - members @ satisfied, least, np.inf, where)

    def _zones(self, rows: pl.DataFrame, column: str) -> Array:
        return rows.select(self._ledger.zone_number(column)).to_series().to_numpy()

    def _reported(self, subjects: pl.DataFrame, key: tuple[str, ...], table: str, *columns: str) -> Array:
        """By column, subject and period."""
        if subjects.is_empty():
            return np.empty((len(columns), 0, self._ledger.periods))
        rows = (
            subjects.select(key)
            .with_row_index("place")
            .join(self._ledger.result[table], on=key)
            .sort("place", "period")
        )
        return rows.select(columns).to_numpy().T.reshape(len(columns), subjects.height, -1)

    def _differs(self, said: Array, actual: Array) -> Array:
        return np.abs(said - actual) > self._ledger.volume_tolerance

    def _namer(self, names: pl.Series) -> Namer:
        return lambda index: f"{names[index // self._ledger.periods]}, period {index % self._ledger.periods + 1}"
