"""Events and the timetable, merged into the kernel's one queue.

At any one time, orders expire first, then the timetable acts, and then the events follow in file order.
"""

from typing import Any

import numpy as np
import polars as pl

from market.session import Session
from market.tables.events import ORDER_ACTIONS
from solvers.compiled.native import Array
from solvers.continuous.kernel.layout import (
    ABSENT,
    CONTRACT,
    ENDLESS,
    ENTRY,
    ORDER,
    SLOTS,
    Action,
    Refusal,
    Restriction,
)
from solvers.continuous.network import Network
from solvers.continuous.units import whole
from solvers.scheduling.hubs import every_hub

FIXED_TERMS = ("zone", "side", "period", "mtu_minutes", "periods", "restriction", "hub")
CHUNK = 4096
_AMOUNTS = {
    "price": "price",
    "quantity": "quantity",
    "peak": "peak",
    "step": "peak_price_step",
    "valid_until": "valid_until",
}


class Queue:
    """`rows` has each entry's row of `events`, or 0 if it has none. Orders and contracts are numbered as they
    arrive, so no number depends on later events.

    The kernel knows an order by its number alone, and its NEMO only in order to halt it. One order more than there
    are serves to probe the books for a local view.
    """

    def __init__(self, session: Session, network: Network, timetable: Array) -> None:
        self.events = events = _in_turn(session["events"])
        self._base = session.header.mtu_minutes
        action = _codes(events["action"], [*ORDER_ACTIONS], Action.OPERATION)
        added = np.flatnonzero(action == Action.ADD)
        self.added = events.select("row", "order_id", "quantity", "basket", *FIXED_TERMS)[added]
        number = self._order_numbers(events, action, added)
        terms, contract = self._terms(session, network), self._contracts(events, network, action, number)
        self.orders = _records(ORDER, len(added) + 1, contract=contract[added], valid_until=ENDLESS, **terms)

        times, expiring = whole(events["time"]), (events["valid_until"] > events["time"]).arg_true().to_numpy()
        expiring = expiring[number[expiring] >= 0]
        timed = np.concatenate([whole(events["valid_until"].gather(expiring)), timetable])
        turn = np.argsort(timed, kind="stable")
        slots = np.searchsorted(times, timed[turn]) + np.arange(len(timed))
        is_event = np.ones(len(times) + len(timed), bool)
        is_event[slots] = False

        def merged(of_events: Array, of_timetable: Array | int) -> Array:
            values = np.empty(len(is_event), of_events.dtype)
            values[is_event], values[slots] = of_events, of_timetable
            return values

        self.rows = merged(events["row"].to_numpy(), 0)
        self.entries = entries = _records(
            ENTRY,
            len(is_event),
            time=merged(times, timed[turn]),
            action=merged(action, np.where(turn < len(expiring), Action.EXPIRE, Action.OPERATION)),
            order=merged(number, np.append(number[expiring], np.full(len(timetable), -1))[turn]),
            contract=merged(contract, -1),
            legs=merged(_legs(events), 1) if events["basket"].count() else 1,
            **{
                name: merged(whole(events[column]), ABSENT) if events[column].count() else ABSENT
                for name, column in _AMOUNTS.items()
            },
        )
        altered = self._altering_fixed_terms(events, action, number)
        entries["refusal"][np.flatnonzero(is_event)[altered] if len(altered) else altered] = Refusal.FIXED_TERMS

    def _order_numbers(self, events: pl.DataFrame, action: Array, added: Array) -> Array:
        number = np.full(len(action), -1, np.int32)
        number[added] = np.arange(len(added))
        later = np.flatnonzero((action > Action.ADD) & (action < Action.OPERATION))
        places = _places(events["order_id"].gather(later), self.added["order_id"])
        number[later] = np.where(np.append(added, -1)[places] < later, places, -1)
        return number

    def _terms(self, session: Session, network: Network) -> dict[str, Array]:
        """What never changes about each order. Sets `hubs`, each order's `hub`, and `nemos`."""
        added = self.added
        zone, named = _codes(added["zone"], list(network.zone_numbers)), added["hub"].drop_nulls().unique().to_list()
        pairs = zone * (len(named) + 1) + _codes(added["hub"], named, len(named))
        seen = np.flatnonzero(np.bincount(pairs))
        senders = network.zones.select("zone")[seen // (len(named) + 1)]
        senders = senders.with_columns(hub=pl.Series([*named, None], dtype=pl.String)[seen % (len(named) + 1)])
        senders = senders.with_columns(pl.col("hub").fill_null(pl.col("zone")))
        self.hubs = every_hub(session, senders.unique())
        numbers = senders.join(self.hubs, on=["zone", "hub"], how="left", maintain_order="left")["number"].to_numpy()
        hub_of_pair = np.zeros(seen.max(initial=0) + 1, np.int32)
        hub_of_pair[seen] = numbers
        self.hub, self.nemos = hub_of_pair[pairs], self.hubs["nemo"].unique().sort().to_list()
        restriction = _codes(added["restriction"], [each.name for each in Restriction], Restriction.NON)
        return {
            "zone": zone,
            "side": _codes(added["side"], ["buy", "sell"]),
            "restriction": np.where(added["basket"].is_null().to_numpy(), restriction, Restriction.FOK),
            "nemo": _codes(self.hubs["nemo"], self.nemos)[self.hub],
        }

    def _contracts(self, events: pl.DataFrame, network: Network, action: Array, number: Array) -> Array:
        """The contract of each event that gives an order a quantity, else -1. Sets `contracts`."""
        unit, count, size = pl.col("mtu_minutes") // self._base, pl.col("periods").fill_null(1), network.periods + 1
        block = (pl.col("restriction") == "AON").fill_null(False) | (count > 1)
        spans = self.added.select(span=(pl.col("period") - 1) * unit * size + unit * count, block=block)
        sized = np.flatnonzero((number >= 0) & events["quantity"].is_not_null().to_numpy())
        span, is_block = (spans[name].to_numpy()[number[sized]] for name in ("span", "block"))
        quantities = np.maximum(whole(events["quantity"].gather(sized[is_block])), 1)
        blocks, which = np.unique(np.column_stack([span[is_block], quantities]), axis=0, return_inverse=True)
        names = span.copy()
        names[is_block] = size * size + which.ravel()
        known, contract = pl.Series(names).unique(maintain_order=True).to_numpy(), np.full(len(action), -1, np.int32)
        numbers = np.zeros(size * size + len(blocks), np.int32)
        numbers[known] = np.arange(len(known))
        contract[sized] = numbers[names]
        spans, sizes = np.vstack([np.column_stack([np.arange(size * size), np.zeros(size * size, np.int64)]), blocks])[
            known
        ].T
        self.contracts = new_contracts(spans // size, spans % size, sizes, network)
        return contract

    def _altering_fixed_terms(self, events: pl.DataFrame, action: Array, number: Array) -> Array:
        changes = np.flatnonzero(((action == Action.MODIFY) | (action == Action.ACTIVATE)) & (number >= 0))
        altered, usual = np.zeros(len(changes), bool), {"periods": 1, "restriction": "NON"}
        for name in FIXED_TERMS:
            if (given := events[name].gather(changes)).count():
                first = self.added[name].gather(number[changes])
                first = first.fill_null(usual[name]) if name in usual else first
                altered |= (given.is_not_null() & given.ne_missing(first)).to_numpy()
        return changes[altered]


def new_contracts(first: Array, width: Array, size: Array, network: Network) -> Array:
    """Spans of one, two and four periods, which are traded most, each have a slot of their own."""
    contracts = np.zeros(len(first), CONTRACT)
    contracts["first"], contracts["width"], contracts["size"] = first, width, size
    contracts["start"], contracts["gain"] = network.starts[first], -1
    usual = 3 * network.periods
    contracts["slot"] = np.where(
        np.isin(width, (1, 2, 4)), 3 * first + width // 2, usual + (first * 101 + width) % (SLOTS - usual)
    )
    return contracts


def _in_turn(events: pl.DataFrame) -> pl.DataFrame:
    """By time, with the orders of a basket moved to where its last one arrives."""
    if not events["time"].is_sorted():
        events = events.sort("time", maintain_order=True)
    if events["basket"].count():
        basket, turn = pl.when(pl.col("action") == "add").then("basket"), pl.int_range(pl.len())
        events = events.with_columns(basket=basket, turn=turn)
        last = (pl.col(name).max().over("basket") for name in ("time", "turn"))
        moved = [pl.when(pl.col("basket").is_not_null()).then(end).otherwise(end.meta.output_name()) for end in last]
        events = events.with_columns(moved).sort("turn", maintain_order=True)
    return events


def _legs(events: pl.DataFrame) -> Array:
    basket = pl.col("basket")
    legs = pl.when(basket.is_not_null(), basket.is_first_distinct()).then(pl.len().over("basket")).otherwise(1)
    return events.select(legs.cast(pl.Int32)).to_series().to_numpy()


def _places(wanted: pl.Series, names: pl.Series) -> Array:
    """Where each is among the unique `names`, or -1. Hashes are quicker to join than text, and then checked."""
    pairs = (
        wanted.hash()
        .to_frame("hash")
        .with_row_index("asked")
        .join(names.hash().to_frame("hash").with_row_index("found"), on="hash")
    )
    pairs = pairs.filter(wanted.gather(pairs["asked"]) == names.gather(pairs["found"]))
    places = np.full(len(wanted), -1, np.int32)
    places[pairs["asked"].to_numpy()] = pairs["found"].to_numpy()
    return places


def _records(kind: np.dtype[Any], count: int, **fields: Any) -> Array:
    """Filled a part at a time, so that each part is still in the processor's cache for the next field."""
    records = np.zeros(count, kind)
    for start in range(0, count, CHUNK):
        for name, values in fields.items():
            part = values[start : start + CHUNK] if isinstance(values, np.ndarray) else np.full(1, values)
            records[name][start : start + (len(part) if isinstance(values, np.ndarray) else CHUNK)] = part
    return records


def _codes(words: pl.Series, known: list[str], other: int = -1) -> Array:
    return words.cast(pl.Enum(known), strict=False).to_physical().cast(pl.Int32).fill_null(int(other)).to_numpy()
