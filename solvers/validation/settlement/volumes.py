"""Our own tie rules for volumes and flows: most volume, pro rata, flows of least cost, and identical orders."""

import hashlib

import numpy as np
import polars as pl
from scipy import sparse

from market.transforms.co_optimisation import linked_complex_orders
from solvers.validation.choices import Moves
from solvers.validation.ledger import Ledger
from solvers.validation.network import Network
from solvers.validation.settlement.trades import Trades, sums, with_room

LEAST_QUADRATIC_COST = 1e-6


def check_volumes(ledger: Ledger, network: Network, orders: pl.DataFrame) -> None:
    """Price takers have rules that come first, so they stay as they are."""
    tied = with_room(ledger, orders.filter("tied", ~pl.col("pun"), ~pl.col("price_taking")))
    if not tied["can_rise"].any():
        return
    width, offered, accepted = (tied[name].to_numpy() for name in ("width", "quantity", "accepted"))
    trades, before = Trades(ledger, network, tied), len(ledger.violations)
    idle = network.choices.values[network.flows].sum(axis=0) <= ledger.volume_tolerance
    trades.hold(network.flows[:, network.lossy & idle])  # they could add volume by running both ways, but may not
    trades.check("more volume could be traded at the same surplus", width * 1.0)
    if len(ledger.violations) == before:
        trades.keep(sums(tied["merit_order"].fill_null(-1).to_numpy(), width))
        friction = width * (ledger.volume_tolerance / offered + 1e-6)
        trades.check("orders at the same price are not accepted pro rata", width * (1 - accepted / offered), friction)


def check_flows(ledger: Ledger, network: Network) -> None:
    """With the net positions as they are, no other flows have less linear plus quadratic cost."""
    choices, periods, slack = network.choices, ledger.periods, ledger.volume_tolerance
    whole = ledger.session.pieces().filter(~pl.col("apart"))["zone"].implode()
    meshed = ledger.session["lines"].filter(pl.col("from_zone").is_in(whole), kind="flow_based").sort("line")
    carried = np.maximum(np.multiply.outer([1, -1], ledger.flows(meshed)), 0)
    flows, size = np.concatenate([choices.values[network.flows], carried], axis=1), len(choices.values)
    number = np.concatenate([network.flows, size + np.arange(carried.size).reshape(carried.shape)], axis=1)
    lines = pl.concat([network.lines, meshed])
    linear, quadratic = (
        lines["linear_cost"].to_numpy()[:, None],
        lines["quadratic_cost"].clip(LEAST_QUADRATIC_COST).to_numpy()[:, None],
    )
    gain, friction = np.zeros((2, size + carried.size))
    gain[number], friction[number] = -linear - 2 * quadratic * flows, 2 * quadratic * slack + 1e-6

    given, zones = (
        choices.moves(),
        ledger.zones.with_row_index().filter(pl.col("zone").is_in(whole))["index"].to_numpy(),
    )
    moves = Moves(
        np.append(given.can_fall, carried.ravel() > slack),
        np.append(given.can_rise, np.ones(carried.size, bool)),
        sparse.hstack([given.limits, sparse.csr_array((given.limits.shape[0], carried.size))], format="csr"),
        given.may_fall,
        given.may_rise,
    )
    for held in (network.position, np.setdiff1d(network.flow_based, network.flow_based[zones])):
        moves.can_fall[held] = moves.can_rise[held] = False
    cell, own = np.arange(ledger.sold.size).reshape(-1, periods), number[:, network.lines.height :]
    start, end = meshed.select(ledger.zone_number("from_zone"), ledger.zone_number("to_zone")).to_numpy().T
    way = np.array([1, -1])[:, None, None]
    parts = [
        np.broadcast_arrays(*part)
        for part in ((cell[zones], network.flow_based[zones], -1), (cell[start], own, way), (cell[end], own, -way))
    ]
    rows, columns, weights = (np.concatenate([each.ravel() for each in axis]) for axis in zip(*parts, strict=True))
    moves = moves.keeping(sparse.csr_array((weights * 1.0, (rows, columns)), (cell.size, len(gain))))
    change = moves.keeping(np.pad(choices.gain, (0, carried.size))[None], may_rise=True).best(gain, friction)
    ledger.check(
        "the flows are not those of least cost",
        (np.abs(change[number]) > 1e-3).any(axis=0),
        lambda index: f"line {lines['line'][index // periods]}, period {index % periods + 1}",
    )


def check_identical_orders(ledger: Ledger) -> None:
    """Of two orders that differ only in their names, the one that was submitted first is accepted first."""
    session, result = ledger.session, ledger.result
    if session["blocks"].height:
        tied = pl.concat([session.links()[name] for name in session.links().columns]).implode()
        rows = session["blocks"].filter(~pl.col("block_id").is_in(tied), pl.col("loop_id").is_null())
        terms = "zone", "side", "price", "min_ratio", "exclusive_group"
        blocks = (
            rows.sort("period").group_by("block_id", "submitted_at", *terms).agg("period", "mtu_minutes", "quantity")
        )
        _check_turns(
            ledger, blocks.join(result["block_results"].select("block_id", share="ratio"), on="block_id"), "block_id"
        )
    if session["complex_orders"].height:
        steps = session["complex_steps"].join(result["complex_step_results"], on="row")
        shape = "period", "price", "quantity", "min_quantity"
        shapes = steps.sort(shape).group_by("order_id").agg(*shape, share=(pl.sum("accepted") > 1e-6) * 1.0)
        alone = ~pl.col("order_id").is_in(linked_complex_orders(session))
        orders = session["complex_orders"].filter(pl.col("stop_periods") == 0, alone).drop("row", "hub")
        _check_turns(ledger, orders.join(shapes, on="order_id"), "order_id")


def _check_turns(ledger: Ledger, orders: pl.DataFrame, name: str) -> None:
    terms = [column for column in orders.columns if column not in (name, "submitted_at", "share")]
    orders = orders.filter(pl.struct(terms).is_duplicated())
    hashes = pl.Series([hashlib.sha256(each.encode()).hexdigest() for each in orders[name]], dtype=pl.String)
    ranked = orders.with_columns(hash=hashes).sort("submitted_at", "hash", nulls_last=True)
    passed_over = pl.col("share") < pl.col("share").cum_max(reverse=True).over(terms) - 1e-6
    ledger.check_rows("an identical order that came later is accepted first", ranked.filter(passed_over), name)
