"""The market's state at a moment, from which a later replay of the same day can go on."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Protocol

import numpy as np
import polars as pl

from market.tables.events import CONTINUOUS_NETWORK_TABLES
from solvers.compiled.native import Array
from solvers.continuous.exchange import Exchange
from solvers.continuous.kernel.entry_point import VERSION
from solvers.continuous.operations import Operations, Outcomes

State = Mapping[str, Array]
_RUNNING = ("entry", "now", "stamp", "orders", "trades", "moves", "stale", "changes", "has_blocks")


class Checkpoints(Protocol):
    """States by the microsecond that they have reached, and by the hash of all that led to them."""

    def times(self) -> Iterable[int]: ...
    def load(self, time: int, origin: str) -> State | None: ...
    def save(self, time: int, origin: str, state: State) -> None: ...


def entries_until(exchange: Exchange, time: int) -> int:
    return int(np.searchsorted(exchange.queue.entries["time"], time, side="right"))


def origin(exchange: Exchange, time: int) -> str:
    session, queue = exchange.session, exchange.queue
    digest = hashlib.sha256(repr((VERSION, pl.__version__, session.header, exchange.settings)).encode())
    over = session["suspensions"].filter(pl.col("switchback").cast(pl.Int64) <= time)["auction"].implode()
    frames = [queue.events.filter(pl.col("time").cast(pl.Int64) <= time), session["hubs"]]
    for table in CONTINUOUS_NETWORK_TABLES:
        rows = session[table.name].drop("row")
        frames.append(rows.filter(pl.col("auction").is_in(over)) if table.name.startswith("auction_") else rows)
    for frame in frames:
        given = frame.select(column for column in frame if column.count())
        digest.update(repr(given.columns).encode() + (given.hash_rows().to_numpy().tobytes() if given.width else b""))
    digest.update(queue.rows[: entries_until(exchange, time)].tobytes())
    return digest.hexdigest()


def state_of(exchange: Exchange, operations: Operations) -> State:
    counters, outcomes = exchange.counters, operations.outcomes
    sizes = {"refusals": "entry", "nanoseconds": "entry", "orders": "orders", "trades": "trades", "moves": "moves"}
    contracts = int(exchange.queue.entries["contract"][: counters["entry"]].max(initial=-1)) + 1
    lengths = {name: counters[size] for name, size in sizes.items()} | dict.fromkeys(
        ("shelves", "best", "contracts"), contracts
    )
    plain = {name: list(part.items() if isinstance(part, dict) else part) for name, part in vars(outcomes).items()}
    return {name: values[: lengths.get(name)] for name, values in _arrays(exchange, operations).items()} | {
        "counters": np.array([counters[name] for name in _RUNNING]),
        "outcomes": np.array(json.dumps(plain)),
    }


def restore(exchange: Exchange, operations: Operations, state: State) -> None:
    """Into an exchange that has not begun."""
    nemos = exchange.market.books.orders["nemo"].copy()  # their numbers depend on who trades later
    for name, values in _arrays(exchange, operations).items():
        values[: len(state[name])] = state[name]
    exchange.market.books.orders["nemo"] = nemos
    for name, value in zip(_RUNNING, state["counters"], strict=True):
        exchange.counters[name] = value
    kept = json.loads(state["outcomes"].item())
    operations.outcomes = Outcomes(
        dict(kept["granted"]),
        dict(kept["cancelled"]),
        defaultdict(list, kept["delayed"]),
        set(kept["halted_nemos"]),
        {(first, width) for first, width in kept["halted_spans"]},
    )
    operations.mark_halts()


def _arrays(exchange: Exchange, operations: Operations) -> dict[str, Array]:
    market, network = exchange.market, exchange.network
    return {
        "refusals": market.queue["refusal"],
        "rows": exchange.limits.rows,
        "terms": exchange.limits.constraints.terms,
        "from_auctions": operations.from_auctions,
        **{name: getattr(market, name) for name in ("nanoseconds", "contracts", "zones", "trades")},
        **market.books._asdict(),
        **{name: getattr(network.grid, name) for name in ("level", "high", "low", "changed", "moves")},
        **{name: getattr(network, name) for name in ("forward", "backward", "most", "halted", "open")},
    }
