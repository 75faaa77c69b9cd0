"""Why a block or a complex order was accepted or rejected, told from the input and result tables."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import polars as pl

from market.session import Session, by_base_period
from market.tables.results import Result
from market.transforms.co_optimisation import CoOptimised
from market.transforms.delivery_window import own_periods

SAME_PRICE = 1e-3


def explain_block(session: Session, result: Result, name: str) -> list[str]:
    """`LookupError` if the session has no such block. One of balancing capacity sells in its market."""
    co_optimised = CoOptimised(session)
    session, result = co_optimised.session, co_optimised.inward(result)
    if name not in session["blocks"]["block_id"]:
        raise LookupError(f"There is no block '{name}'.")
    head = session["blocks"].filter(block_id=name).row(0, named=True)
    ratios = dict(result["block_results"].select("block_id", "ratio").rows())
    price, energy, period = _block_price(session, result, name)
    margin, ratio = (price - head["price"]) * (1 if head["side"] == "sell" else -1), ratios[name]
    place = (
        f"in period {period}, its {'chosen' if ratio else 'best'},"
        if head["period"] is None
        else "weighted by its volumes"
    )
    told = [
        f"Block '{name}' {head['side']}s {energy:,.1f} MWh in {head['zone']} at {head['price']:,.2f} EUR/MWh. It is "
        + (f"accepted with ratio {ratio:.4g}." if ratio else "rejected."),
        f"The price {place} is {price:,.2f}, so it is {_money(margin)}.",
    ]
    if head["loop_id"] is not None:
        partners = (
            session["blocks"].filter(pl.col("block_id") != name, loop_id=head["loop_id"])["block_id"].unique().sort()
        )
        profit = sum(_block_profit(session, result, block) for block in (name, *partners))
        told.append(
            f"It is in a loop with {_names(partners)}. Accepted in full, they would together earn {profit:,.2f} EUR."
        )
        margin = profit / max(energy, 1e-9)
    if ratio:
        children = [child for child, parent in session.links().rows() if parent == name and ratios[child]]
        return told + (
            [f"Its accepted children, {_names(children)}, make up its loss."]
            if margin < -SAME_PRICE and children
            else []
        )
    obstacles = list(_obstacles(session, head, ratios))
    if obstacles or margin < -SAME_PRICE:
        return told + obstacles
    return [*told, _paradox(result, margin)]


def _obstacles(session: Session, head: dict, ratios: dict[str, float]) -> Iterator[str]:
    if parents := [
        parent for child, parent in session.links().rows() if child == head["block_id"] and not ratios[parent]
    ]:
        yield f"Its parent {_names(parents)} is rejected, and a child cannot be accepted without it."
    if head["exclusive_group"] is not None:
        members = session["blocks"].filter(exclusive_group=head["exclusive_group"])["block_id"].unique().sort()
        if sum(ratios[member] for member in members) > 1 - head["min_ratio"] + 1e-6:
            takers = _names(member for member in members if ratios[member])
            yield f"Its exclusive group '{head['exclusive_group']}' is taken by {takers}."


def _block_price(session: Session, result: Result, name: str) -> tuple[float, float, int | None]:
    """The mean price that a block sees, its energy, and the period that a flexible one is judged in."""
    rows, header = session["blocks"].filter(block_id=name), session.header
    flexible, chosen = rows["period"].has_nulls(), result["block_results"].filter(block_id=name)["period"].item()
    if flexible:
        periods = [chosen] if chosen else own_periods(replace(header, mtu_minutes=rows["mtu_minutes"][0]))
        rows = rows.drop("period").join(pl.DataFrame({"period": periods}), how="cross")
    priced = _priced(
        session, result, rows.with_columns(option=pl.col("period") if flexible else pl.lit(None, pl.Int64))
    )
    weight = pl.col("quantity") + 1e-12
    options = priced.group_by("option").agg(
        price=(pl.col("cleared") * weight).sum() / weight.sum(), energy=pl.sum("quantity") * header.hours
    )
    period, price, energy = options.sort("price", "option", descending=[rows["side"][0] == "sell", False]).row(0)
    return price, energy, period


def _block_profit(session: Session, result: Result, name: str) -> float:
    head = session["blocks"].filter(block_id=name).row(0, named=True)
    (price, energy, _) = _block_price(session, result, name)
    return float((price - head["price"]) * energy * (1 if head["side"] == "sell" else -1))


def explain_complex_order(session: Session, result: Result, name: str) -> list[str]:
    """`LookupError` if the session has no such order."""
    if name not in session["complex_orders"]["order_id"]:
        raise LookupError(f"There is no complex order '{name}'.")
    head = session["complex_orders"].filter(order_id=name).row(0, named=True)
    steps = session["complex_steps"].filter(order_id=name).join(result["complex_step_results"], on="row")
    if "complex_results" in result.tables:
        active = result["complex_results"].filter(order_id=name)["status"].item() == "accepted"
    else:
        active = bool((steps.filter(pl.col("period") > head["stop_periods"])["accepted"] > 1e-6).any())
    sign, quantity = 1 if head["side"] == "sell" else -1, pl.col("quantity")
    steps = _priced(session, result, steps.with_columns(zone=pl.lit(head["zone"]))).sort(
        "period", pl.col("price") * sign
    )
    owed = (pl.col("min_quantity").sum() - quantity.cum_sum() + quantity).over("period").clip(0, quantity)
    in_the_money = sign * (pl.col("cleared").mean().over("row") - pl.col("price")) > 0
    energy = (
        pl.col("accepted") if active else pl.when(in_the_money).then(quantity).otherwise(owed)
    ) * session.header.hours
    limit = pl.lit(head["variable_term"]) if head["kind"] == "mic" else pl.col("price")
    volume, earned = steps.select(volume=energy.sum(), earned=(sign * energy * (pl.col("cleared") - limit)).sum()).row(
        0
    )
    terms = "variable term" if head["kind"] == "mic" else "steps' prices"
    told = [
        f"Complex order '{name}' ({head['kind']}) {head['side']}s in {head['zone']}. "
        f"It is {'active' if active else 'rejected'}.",
        f"At these prices it {'trades' if active else 'would trade'} {volume:,.1f} MWh "
        f"and {'earns' if active else 'earn'} "
        f"{earned:,.2f} EUR beyond its {terms}, against a fixed term of {head['fixed_term']:,.2f} EUR.",
    ]
    margin = (earned - head["fixed_term"]) / volume if volume > 0 else -1
    return told if active or margin < -SAME_PRICE else [*told, _paradox(result, margin)]


def _priced(session: Session, result: Result, rows: pl.DataFrame) -> pl.DataFrame:
    prices = result["prices"].select("zone", "period", cleared="price")
    return by_base_period(rows, session.header.mtu_minutes).join(prices, on=["zone", "period"])


def _money(margin: float) -> str:
    return (
        "at the money"
        if abs(margin) <= SAME_PRICE
        else f"{abs(margin):,.2f} EUR/MWh {'in' if margin > 0 else 'out of'} the money"
    )


def _names(names: Iterable[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)


def _paradox(result: Result, margin: float) -> str:
    summary, start = result.summary, "It is paradoxically rejected. " if margin > SAME_PRICE else ""
    moved = "Accepting it would move the prices, and "
    if summary.status == "optimal":
        return f"{start}{moved}the search proved that no valid selection with it has a higher surplus."
    gap = summary.upper_bound - summary.surplus
    return f"{start}{moved}the search found no better valid selection with it. Any would gain at most {gap:,.2f} EUR."
