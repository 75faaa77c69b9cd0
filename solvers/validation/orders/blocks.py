"""Blocks: their ratios, links, groups and loops, and that none is accepted at a loss."""

from collections import defaultdict

import numpy as np
import polars as pl

from solvers.validation.choices import Choices
from solvers.validation.ledger import Array, Ledger, signs

RATIO = 1e-6  # tolerance


def check_blocks(ledger: Ledger) -> None:
    if ledger.session["blocks"].is_empty():
        return
    outcomes = ledger.result["block_results"]
    chosen = pl.col("period") if "period" in outcomes.columns else pl.lit(None, pl.Int64)
    rows = ledger.session["blocks"].join(outcomes.select("block_id", "ratio", "status", chosen=chosen), on="block_id")
    rows = _with_periods(ledger, rows).sort("block_id").with_columns(block=pl.col("block_id").rank("dense") - 1)
    heads = rows.unique("block", keep="first", maintain_order=True)
    ids, ratio, minimum = heads["block_id"].to_list(), heads["ratio"].to_numpy(), heads["min_ratio"].to_numpy()
    spans, sign, block = ledger.spans(rows), signs(rows), rows["block"].to_numpy()
    offered, bid = rows["quantity"].to_numpy(), rows["price"].to_numpy()
    ledger.book(spans, sign, offered * ratio[block], bid)
    energy = np.bincount(block, offered * spans[2])
    profit, unclipped_profit = (
        np.bincount(block, sign * offered * spans[2] * (ledger.mean(prices, *spans) - bid))
        for prices in (ledger.price, ledger.unclipped)
    )

    def name(index: int) -> str:
        return f"block {ids[index]}"

    accepted = ratio > 0
    allowed = (np.abs(ratio) <= RATIO) | ((ratio >= minimum - RATIO) & (ratio <= 1 + RATIO))
    ledger.check("block ratio neither 0 nor in [min_ratio, 1]", ~allowed, name)
    number = {block_id: index for index, block_id in enumerate(ids)}
    links = np.array([(number[child], number[parent]) for child, parent in ledger.session.links().rows()], int).reshape(
        -1, 2
    )
    loops = _sets(heads, "loop_id")
    for index, family in _families(links, loops, np.flatnonzero(ratio > RATIO)).items():
        share = ratio[family]
        losing = (profit[family] * share).sum() < -ledger.price_tolerance * (energy[family] * share).sum() - 1e-6
        accepted[index] = not losing
    ledger.check("block paradoxically accepted", (ratio > 0) & ~accepted, name)
    _check_ratios(ledger, heads, links, loops, unclipped_profit, energy)
    for members in loops:
        profit[members], energy[members] = profit[members].sum(), energy[members].sum()
    margin, status = profit / np.maximum(energy, 1e-9), heads["status"].to_numpy()
    wrong = np.where(status == "accepted", ratio <= 0, ratio > RATIO)
    wrong |= (status == "paradoxically_rejected") & (margin < -ledger.price_tolerance)
    # Some publishers do not call a block paradoxically rejected if a link or a group keeps it out.
    bound = np.isin(np.arange(len(ids)), links) | heads["exclusive_group"].is_not_null().to_numpy()
    ledger.check(
        "block status does not fit its ratio and the prices",
        wrong | ((status == "rejected") & (margin > ledger.price_tolerance) & ~bound),
        name,
    )
    unreported = (
        (status == "rejected")
        & (margin > ledger.price_tolerance)
        & ~np.isin(np.arange(len(ids)), [n for loop in loops for n in loop])
    )
    at_the_money = (status == "paradoxically_rejected") & (margin <= 1e-9)
    ledger.conventions += [
        ("a block that is rejected in the money is not called paradoxically so", unreported, name),
        ("a block at the money is called paradoxically rejected", at_the_money, name),
    ]


def _with_periods(ledger: Ledger, rows: pl.DataFrame) -> pl.DataFrame:
    """A flexible order takes its chosen period or, if it has none, the one that would suit it best."""
    flexible, count = pl.col("period").is_null(), ledger.periods * ledger.minutes // pl.col("mtu_minutes")
    placed = pl.col("chosen").is_between(1, count).fill_null(False)
    ledger.check_rows(
        "flexible order accepted without a period of the day",
        rows.filter(flexible, pl.col("ratio") > RATIO, ~placed),
        "block_id",
    )
    options = (
        rows.filter(flexible, ~placed)
        .with_columns(period=pl.int_ranges(1, count + 1))
        .explode("period")
        .drop_nulls("period")
    )
    options = options.with_columns(worth=signs(options) * ledger.mean(ledger.price, *ledger.spans(options)))
    best = options.sort("worth").unique("block_id", keep="last").drop("worth")
    return pl.concat([rows.filter(~flexible | placed).with_columns(period=pl.coalesce("period", "chosen")), best])


def _sets(heads: pl.DataFrame, column: str) -> list[list[int]]:
    return heads.drop_nulls(column).group_by(column, maintain_order=True).agg("block")["block"].to_list()


def _families(links: Array, loops: list[list[int]], accepted: Array) -> dict[int, list[int]]:
    """Each accepted block with its descendants and loop partners, and theirs."""
    onward = defaultdict(list)
    for child, parent in links.tolist():
        onward[parent].append(child)
    for members in loops:
        for member in members:
            onward[member] += members
    families = {}
    for block in accepted.tolist():
        family, frontier = {block}, [block]
        while frontier:
            new = set(onward.get(frontier.pop(), ())) - family
            family |= new
            frontier += new
        families[block] = sorted(family)
    return families


def _check_ratios(
    ledger: Ledger, heads: pl.DataFrame, links: Array, loops: list[list[int]], profit: Array, energy: Array
) -> None:
    """Ratios are scaled so that the volume tolerance stands for the ratio's."""
    ids, ratio, whole = heads["block_id"], heads["ratio"].to_numpy(), ledger.volume_tolerance / RATIO
    choices, accepted = Choices(ledger), ratio > RATIO
    value = choices.add(
        ratio * whole, heads["min_ratio"].to_numpy() * accepted * whole, accepted * whole, profit, energy
    )
    partners = np.array([(members[0], other) for members in loops for other in members[1:]], int).reshape(-1, 2)
    for rule, pairs, lower in (
        ("child's ratio above its parent's", links, -np.inf),
        ("ratios differ within a loop", partners, 0),
    ):
        terms = choices.matrix(len(pairs), (np.arange(len(pairs))[:, None], value[pairs], [1, -1]))
        choices.limit(rule, terms, lower, 0, ("block " + ids.gather(pairs[:, 0])).item)
    if groups := _sets(heads, "exclusive_group"):
        terms = choices.matrix(len(groups), *((row, value[members], 1) for row, members in enumerate(groups)))
        choices.limit(
            "exclusive group above 1",
            terms,
            -np.inf,
            whole,
            lambda i: f"group {heads['exclusive_group'][groups[i][0]]}",
        )
    ledger.check("block ratio does not suit the prices", choices.improvable(), lambda i: f"block {ids[i]}")
