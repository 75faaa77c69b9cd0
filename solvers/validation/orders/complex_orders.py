"""Complex orders: minimum volumes, gradients, income conditions, scheduled stops, and steps that follow the prices."""

import numpy as np
import polars as pl

from market.transforms.co_optimisation import linked_complex_orders
from solvers.validation.choices import Choices
from solvers.validation.ledger import Array, Ledger, signs
from solvers.validation.orders.links import check_links

NOTHING = 1e-6  # MW


def check_complex_orders(ledger: Ledger) -> None:
    heads = ledger.session["complex_orders"].sort("order_id").with_columns(order=pl.int_range(pl.len()))
    if heads.is_empty():
        return
    steps = ledger.session["complex_steps"].join(
        ledger.result["complex_step_results"].select("row", "accepted"), on="row"
    )
    steps = steps.join(heads.drop("row"), on="order_id").sort("row")
    cheapest = pl.col("price") == pl.col("price").filter(pl.col("quantity") > 0).min().over("order", "period")
    stays = (
        steps.select((cheapest & (pl.col("period") <= pl.col("stop_periods"))).fill_null(False)).to_series().to_numpy()
    )
    spans, sign, order, slack = ledger.spans(steps), signs(steps), steps["order"].to_numpy(), ledger.volume_tolerance
    accepted, offered, bid = (steps[name].to_numpy() for name in ("accepted", "quantity", "price"))
    ids, fixed, mic = heads["order_id"], heads["fixed_term"].to_numpy(), (heads["kind"] == "mic").to_numpy()

    def name(index: int) -> str:
        return f"order {ids[index]}"

    def row(index: int) -> str:
        return f"row {index + 1}"

    ledger.check("complex step volume outside [0, quantity]", (accepted < -slack) | (accepted > offered + slack), row)
    ledger.book(spans, sign, accepted, bid)
    active = np.bincount(order, (accepted > NOTHING) & ~stays) > 0
    if "complex_results" in ledger.result.tables:
        stated = (ledger.result["complex_results"].sort("order_id")["status"] == "accepted").to_numpy()
        trades = np.bincount(order, accepted > 0) > 0
        ledger.check("complex order's status does not fit its volumes", (active & ~stated) | (stated & ~trades), name)
        active |= stated & trades
    energy = accepted * spans[2] * ledger.hours
    cost = np.where(mic[order], steps["variable_term"].to_numpy(), bid)
    profit = np.bincount(order, sign * energy * (ledger.mean(ledger.price, *spans) - cost)) - fixed
    ledger.check(
        "complex order paradoxically accepted",
        active & (profit < -ledger.price_tolerance * np.bincount(order, energy)),
        name,
    )
    if "complex_results" in ledger.result.tables:
        _check_rejections(ledger, steps.with_columns(sign=sign, cost=cost, paid=ledger.mean(ledger.price, *spans)))
    ledger.surplus -= float(fixed[active & ~mic].sum())

    choices = Choices(ledger)
    margin = sign * (ledger.mean(ledger.unclipped, *spans) - bid)
    step = choices.add(accepted, 0, offered * (active[order] | stays), margin * spans[2], spans[2])
    _limit_volumes(ledger, choices, heads, steps, step, active)
    if linked_complex_orders(ledger.session):
        linked = ledger.session["curves"].filter(pl.col("linked") > 0).join(ledger.result["curve_results"], on="row")
        numbered = steps.select("order_id", "period", number=step)
        moved = check_links(ledger, linked, linked["accepted"].to_numpy(), (choices, numbered))[step]
    else:
        moved = choices.improvable()
    ledger.check("complex step does not follow the prices", moved, row)


def _check_rejections(ledger: Ledger, steps: pl.DataFrame) -> None:
    """An inactive order is paradoxically rejected if its minimum and its steps in the money would have paid it."""
    offered, slot, sign = pl.col("quantity"), ("order", "period"), pl.col("sign")
    least = (pl.sum("min_quantity") - offered.cum_sum() + offered).over(slot).clip(0, offered)
    gain, hours = sign * (pl.col("paid") - pl.col("price")), pl.col("mtu_minutes") / 60
    rows = steps.sort("order", "period", sign * pl.col("price"))
    rows = rows.with_columns(energy=pl.when(gain > 0).then(offered).otherwise(least) * hours)
    profit = (sign * (pl.col("paid") - pl.col("cost"))).dot("energy") - pl.first("fixed_term")
    orders = rows.group_by("order_id").agg(
        margin=(profit / pl.sum("energy")).fill_nan(-1), sure=gain.abs().min() > 1e-6
    )
    orders = orders.join(ledger.result["complex_results"], on="order_id").sort("order_id")
    # Whether a step at the money is counted changes a minimum income order's profit. So its own figure serves.
    stated = pl.col("delta_price").fill_null(-1) if "delta_price" in orders.columns else 0
    margin, status = pl.when("sure").then("margin").otherwise(stated), pl.col("status")
    miss = (
        pl.when(status == "rejected").then(margin).when(status == "paradoxically_rejected").then(-margin).otherwise(0)
    )
    wrong, names = orders.select(miss > ledger.price_tolerance).to_series().to_numpy(), "order " + orders["order_id"]
    ledger.conventions.append(("a complex order's kind of rejection does not fit the prices", wrong, names.item))


def _limit_volumes(
    ledger: Ledger, choices: Choices, heads: pl.DataFrame, steps: pl.DataFrame, step: Array, active: Array
) -> None:
    """Rows are by order and the order's own period; those past its last period are empty."""
    periods, count = ledger.periods, heads.height * ledger.periods
    slot = steps["order"].to_numpy() * periods + steps["period"].to_numpy() - 1
    volume = choices.matrix(count, (slot, step, 1))

    def place(index: int) -> str:
        return f"order {heads['order_id'][index // periods]}, period {index % periods + 1}"

    floor = np.bincount(slot, steps["min_quantity"].to_numpy(), count) * np.repeat(active, periods)
    choices.limit("complex order below its minimum", volume, np.where(floor > 0, floor, -np.inf), np.inf, place)
    last = np.zeros(heads.height)
    last[steps["order"].to_numpy()] = periods * ledger.minutes // steps["mtu_minutes"].to_numpy()
    follows = ((np.arange(periods) > 0) & (np.arange(periods) < last[:, None]) & active[:, None]).ravel()
    down, up = (
        np.where(follows, np.repeat(heads[name].fill_null(np.inf).to_numpy(), periods), np.inf)
        for name in ("gradient_down", "gradient_up")
    )
    choices.limit("load gradient exceeded", volume - volume[np.arange(count) - 1], -down, up, place)
