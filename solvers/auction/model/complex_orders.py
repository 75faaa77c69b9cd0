"""Complex orders, active or not as a whole.

active: each step lies between its share of the period's minimum and its quantity; inactive: it is 0
-gradient_down <= volume in a period - volume in the one before <= gradient_up
scalable: income >= fixed term + bid cost, and the fixed term is a cost to the market
mic: income >= fixed term + variable term * energy
scheduled stop: in its first periods, an inactive order's cheapest step stays as a curve order
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from market.session import Session
from market.transforms.co_optimisation import linked_complex_orders
from solvers.auction.model.program import Builder
from solvers.auction.numerics.arrays import Flags, Floats, Ints, run_starts, sum_by


@dataclass(frozen=True)
class ComplexOrders:
    """`heads` is in name order. Steps of one order, period and price are one of the `levels`, and have one column.

    A level at which an order stops has a second column, for the time that the order is inactive.
    """

    heads: pl.DataFrame
    steps: pl.DataFrame
    levels: pl.DataFrame
    decision: Ints
    column: Ints
    stop_level: Ints
    stop_column: Ints

    @property
    def has_minimum_income(self) -> Flags:
        return (self.heads["kind"] == "mic").to_numpy()

    def accepted(self, values: Floats) -> Floats:
        """The MW of each level."""
        return values[self.column] + sum_by(self.stop_level, values[self.stop_column], len(self.column))


def add_complex_orders(builder: Builder, session: Session) -> ComplexOrders:
    heads = session["complex_orders"].sort("order_id")
    heads = heads.with_columns(
        order=pl.int_range(pl.len()), linked=pl.col("order_id").is_in(linked_complex_orders(session))
    )
    steps, levels = _levels(builder, heads, session["complex_steps"])
    order, sign, width, price, most, least = (
        levels[name].to_numpy() for name in ("order", "sign", "width", "price", "quantity", "least")
    )
    names = [f"complex order '{name}'" for name in heads["order_id"]]
    is_mic, fixed_term = (heads["kind"] == "mic").to_numpy(), heads["fixed_term"].to_numpy() / builder.grid.hours
    fixed_cost = np.where(is_mic, 0, fixed_term)
    active = builder.columns(heads.height, 0, 1, fixed_cost, names.__getitem__)
    stop_level = np.flatnonzero(levels["stops"])
    decision = builder.decide(
        active,
        names,
        bare=(fixed_cost == 0) & (sum_by(order, least, heads.height) == 0),
        regular=~np.isin(np.arange(heads.height), order[stop_level]) & ~heads["linked"].to_numpy(),
    )
    column, stop_column = _step_columns(builder, levels, names), _step_columns(builder, levels[stop_level], names)
    builder.switch(column, decision[order], most, least)
    builder.switch(stop_column, decision[order[stop_level]], most[stop_level], when_on=False)
    judged_at = np.where(is_mic[order], heads["variable_term"].to_numpy()[order], price)
    builder.require_profit(decision[order], column, sign * width * judged_at)
    builder.require_profit(decision, active, fixed_term)
    _gradients(builder, heads, levels, column, names)
    return ComplexOrders(heads, steps, levels, decision, column, stop_level, stop_column)


def _levels(builder: Builder, heads: pl.DataFrame, steps: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The steps, each with its `level`, and the levels. A period's minimum is met from its best levels."""
    sign = pl.when(pl.col("side") == "sell").then(1).otherwise(-1)
    steps = (
        steps.join(heads.select("order_id", "order", "stop_periods", sign=sign, z=builder.grid.index()), on="order_id")
        .with_columns(**builder.grid.span())
        .sort("order", "period", pl.col("price") * pl.col("sign"), "quantity", "min_quantity")
    )
    starts = run_starts(*(steps[name].to_numpy() for name in ("order", "period", "price")))
    level, levels = np.cumsum(starts) - 1, steps.filter(starts)
    quantity, floor = (sum_by(level, steps[name].to_numpy(), levels.height) for name in ("quantity", "min_quantity"))
    opens = run_starts(levels["order"].to_numpy(), levels["period"].to_numpy())
    slot = np.cumsum(opens) - 1
    depth = np.arange(levels.height) - np.flatnonzero(opens)[slot]
    owed, least = sum_by(slot, floor, int(opens.sum())), np.zeros(levels.height)
    for rank in range(depth.max(initial=-1) + 1):
        here = depth == rank
        least[here] = np.minimum(owed[slot[here]], quantity[here])
        owed[slot[here]] -= least[here]
    levels = levels.with_columns(quantity=quantity, least=least)
    offered = pl.col("quantity") > 0
    cheapest = offered & (offered.cum_sum().over("order", "period") == 1)
    return steps.with_columns(level=level), levels.with_columns(
        stops=cheapest & (pl.col("period") <= pl.col("stop_periods"))
    )


def _step_columns(builder: Builder, levels: pl.DataFrame, names: list[str]) -> Ints:
    order, period, zone, first, width, sign, price, quantity = (
        levels[name].to_numpy() for name in ("order", "period", "z", "first", "width", "sign", "price", "quantity")
    )

    def name(level: int) -> str:
        return f"the step at {price[level]:g} of {names[order[level]]} in period {period[level]}"

    column = builder.columns(levels.height, 0, quantity, sign * width * price, name, energy=sign * width)
    builder.inject(column, zone, first, width, sign)
    return column


def _gradients(builder: Builder, heads: pl.DataFrame, levels: pl.DataFrame, column: Ints, names: list[str]) -> None:
    limited = heads.filter(pl.col("gradient_up").is_not_null() | pl.col("gradient_down").is_not_null())
    order, period, width = (levels[name].to_numpy() for name in ("order", "period", "width"))
    for number, up, down in limited.select(
        "order", pl.col("gradient_up", "gradient_down").fill_null(np.inf)
    ).iter_rows():
        own = slice(*np.searchsorted(order, [number, number + 1]))
        shape = builder.grid.periods // width[own.start], builder.column_count
        volume = sparse.csr_array((np.ones(len(column[own])), (period[own] - 1, column[own])), shape=shape)

        def name(row: int, of: str = names[number]) -> str:
            return f"the load gradient of {of} into period {row + 2}"

        builder.constrain(volume[1:] - volume[:-1], -down, up, name)
