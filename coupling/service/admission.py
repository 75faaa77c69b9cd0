"""What a party may send, and whether it has sent it before. An event that is admitted gets its sequence number."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Any, NamedTuple

import polars as pl

from coupling.service.parties import NEMO, TSO, Party
from expectations.single_events import Event, Refused, SingleEvents
from market.session import Session
from market.tables.events import EVENTS, ORDER_ACTIONS
from solvers.continuous.kernel.layout import Refusal
from solvers.continuous.queue import FIXED_TERMS
from solvers.continuous.records import REASONS

MOST_EVENTS, MOST_BLOCK_SIZES = 20_000_000, 2_000  # in a day, and for each NEMO in a day
_CHANGES, _OF_NEMOS = {*ORDER_ACTIONS} - {"add"}, {*ORDER_ACTIONS, "request"}
_CONTENT = [name for name in EVENTS.schema if name not in ("time", "party", "basket", "order_id")]


class Sent(NamedTuple):
    """An event that has a sequence number, by the hash of its content. An order's first has its fixed `terms`."""

    sequence: int
    content: int
    terms: tuple[Any, ...] = ()


class Repeat(NamedTuple):
    sequence: int


Outcome = int | Repeat | str  # a new event's sequence number, an earlier one's, or the reason for a refusal


class Admission:
    """An event is a repeat if it has an earlier one's `event_id`, or adds the same order. Other events without an
    `event_id` are repeats if they are all that the last request had for their order, and those were accepted.

    Each party has names of its own. One that another party has used goes into the journal with `|PARTY` after it.
    """

    def __init__(self, session: Session, served: pl.DataFrame, was_refused: Callable[[int], bool]) -> None:
        self._rules, self._was_refused, self.sequence = SingleEvents(session), was_refused, 0
        self._hubs: dict[tuple[str, str], list[str]] = defaultdict(list)
        self._nemos = {
            (zone, hub): nemo or hub for zone, hub, nemo in session["hubs"].select("zone", "hub", "nemo").rows()
        }
        for (zone, hub), nemo in self._nemos.items():
            self._hubs[nemo, zone].append(hub)
        self._with_areas = set(session.areas().filter(pl.col("zone").is_duplicated())["zone"])
        self._owners: dict[str, str] = {}
        self._first: dict[str, Sent] = {}
        self._named: dict[tuple[str, str], Sent] = {}
        self._last: dict[tuple[str, str], list[Sent]] = {}
        self._last_of_a_tso = "", ""
        self._block_sizes: dict[str, set[tuple[Any, ...]]] = defaultdict(set)
        self._recall(served)

    def zones_of(self, party: Party, zones: Iterable[str]) -> list[str]:
        return [
            zone for zone in zones if party.role == NEMO and (not self._nemos or self._hubs.get((party.name, zone)))
        ]

    def admit(self, party: Party, sent: list[Any], time: int) -> tuple[list[Event], list[Outcome]]:
        """The new events in their turn, and what became of each that was sent."""
        outcomes: list[Any] = [None] * len(sent)
        events, added = dict[int, Event](), dict[str, tuple[Any, ...]]()
        for place, each in enumerate(sent):
            try:
                events[place] = self._understood(party, each, added)
            except Refused as refusal:
                outcomes[place] = str(refusal)
        contents = {place: _content(event) for place, event in events.items()}
        self._find_repeats(party.name, events, contents, outcomes)
        turns = _in_turn(sent, events, outcomes, self.sequence)
        new, latest = list[Event](), dict[tuple[str, str], list[Sent]]()
        for place in turns:
            event = events[place]
            if event["action"] in _CHANGES and event["order_id"] not in self._first:
                outcomes[place] = REASONS[Refusal.GONE]
                continue
            event["time"], event["party"] = time, party.name
            self._remember(event, party.name, contents[place], latest)
            outcomes[place] = self.sequence
            new.append(event)
        return new, outcomes

    def _understood(self, party: Party, sent: Any, added: dict[str, tuple[Any, ...]]) -> Event:
        event = self._rules.admit(sent)
        action, trades = event["action"], event["action"] in _OF_NEMOS
        if party.role != (NEMO if trades else TSO):
            raise Refused(f"action: only a {'NEMO' if trades else 'TSO'} may send '{action}'")
        if self.sequence >= MOST_EVENTS:
            raise Refused(f"the day has had its {MOST_EVENTS:,} events")
        if not trades:
            return event
        name = event["order_id"]
        if self._owners.get(name, party.name) != party.name:
            name = event["order_id"] = f"{name}|{party.name}"
        if action == "add":
            event["hub"] = self._own_hub(party.name, event["zone"], event.get("hub"))
            self._count_block(party.name, terms := _terms(event), event["quantity"])
            added.setdefault(name, terms)
        elif action != "request":
            if not (terms := self._first[name].terms if name in self._first else added.get(name, ())):
                raise Refused(REASONS[Refusal.GONE])
            if len(event) > 2:
                _drop_fixed_terms(event, terms)
                self._count_block(party.name, terms, event.get("quantity"))
        return event

    def _own_hub(self, nemo: str, zone: str, hub: str | None) -> str:
        """Without `hubs`, each NEMO has a hub of its own name in every zone of one scheduling area."""
        own = self._hubs.get((nemo, zone), []) if self._nemos or zone in self._with_areas else [nemo]
        if hub in own or (hub is None and len(own) == 1):
            return hub or own[0]
        raise Refused(f"hub: must be one of yours in '{zone}': {', '.join(own) or 'you have none'}")

    def _count_block(self, nemo: str, terms: tuple[Any, ...], quantity: float | None) -> None:
        """Each size and span of a block is a contract of its own, which the matching has to look after."""
        if quantity is not None and (terms[4] > 1 or terms[5] == "AON"):
            sizes, size = self._block_sizes[nemo], (*terms[2:5], quantity)
            if size not in sizes and len(sizes) >= MOST_BLOCK_SIZES:
                raise Refused(f"quantity: your blocks have had {MOST_BLOCK_SIZES:,} sizes and spans today")
            sizes.add(size)

    def _find_repeats(
        self, party: str, events: dict[int, Event], contents: dict[int, int], outcomes: list[Any]
    ) -> None:
        unnamed, seen = defaultdict(list), set[tuple[str, str]]()
        for place, event in events.items():
            names = [("event_id", event["event_id"])] if "event_id" in event else []
            names += [("order_id", event["order_id"])] if event["action"] in ("add", "request") else []
            for column, name in names:
                earlier = self._named.get((party, name)) if column == "event_id" else self._first.get(name)
                if earlier and earlier.content == contents[place]:
                    outcomes[place] = outcomes[place] or Repeat(earlier.sequence)
                elif earlier or (column, name) in seen:
                    outcomes[place] = f"{column}: you have used it for another event"
                seen.add((column, name))
            if not names:
                unnamed[party, _subject(event)].append(place)
        for subject, places in unnamed.items():
            last = self._last.get(subject, [])
            same = [each.content for each in last] == [contents[place] for place in places]
            if same and not all(self._was_refused(each.sequence) for each in last):
                for place, each in zip(places, last, strict=True):
                    outcomes[place] = Repeat(each.sequence)

    def _remember(self, event: Event, party: str, content: int, latest: dict[tuple[str, str], list[Sent]]) -> None:
        """`latest` has what the present request has had for each subject."""
        self.sequence += 1
        sent, action = Sent(self.sequence, content), event["action"]
        if "event_id" in event:
            self._named[party, event["event_id"]] = sent
        if action in ("add", "request"):
            self._owners[event["order_id"]] = party
            self._first[event["order_id"]] = Sent(self.sequence, content, _terms(event)) if action == "add" else sent
            self._rules.nemos.add(event.get("hub"))
        else:
            subject = party, _subject(event)
            if not subject[1] and subject != self._last_of_a_tso:  # it may have undone what another TSO did last
                self._last.pop(self._last_of_a_tso, None)
                self._last_of_a_tso = subject
            self._last[subject] = own = latest.setdefault(subject, [])
            own += [] if "event_id" in event else [sent]

    def _recall(self, served: pl.DataFrame) -> None:
        served = served.select(column for column in served if column.count() and column.name in EVENTS.schema)
        rows = served.with_columns(pl.col(pl.Datetime).cast(pl.Int64)).iter_rows()
        events = (
            {name: cell for name, cell in zip(served.columns, row, strict=True) if cell is not None} for row in rows
        )
        for _, request in groupby(events, lambda event: event["time"]):
            latest: dict[tuple[str, str], list[Sent]] = {}
            for event in request:
                party = event.get("party", "")
                if event["action"] == "add":
                    hub = event.get("hub", event["zone"])
                    party = self._nemos.get((event["zone"], hub), hub)
                self._remember(event, party, _content(event), latest)


def _content(event: Event) -> int:
    """Python gives -1 the hash of -2, so it counts as text."""
    cells = tuple(map(event.get, _CONTENT))
    return hash((repr(cells) if -1 in cells else cells, event.get("order_id", "").partition("|")[0]))


def _subject(event: Event) -> str:
    return event["order_id"] if event["action"] in ORDER_ACTIONS else ""


def _terms(event: Event) -> tuple[Any, ...]:
    """In the order of `FIXED_TERMS`."""
    place = event["zone"], event["side"], event["period"], event["mtu_minutes"]
    return *place, event.get("periods", 1), event.get("restriction", "NON"), event.get("hub")


def _drop_fixed_terms(event: Event, terms: tuple[Any, ...]) -> None:
    """Exchanges repeat an order's terms in each of its events."""
    event.pop("basket", None)
    for name, value in zip(FIXED_TERMS, terms, strict=True):
        if event.pop(name, value) != value and event["action"] in ("modify", "activate"):
            raise Refused(REASONS[Refusal.FIXED_TERMS])


def _in_turn(sent: list[Any], events: dict[int, Event], outcomes: list[Any], sequence: int) -> list[int]:
    """The places of the new events. A basket is whole within one request, and has its turn with its last order."""
    baskets = defaultdict(list)
    for place, each in enumerate(sent):
        if isinstance(each, dict) and each.get("basket") is not None and each.get("action") in ("add", None):
            baskets[events[place]["basket"] if place in events else str(each["basket"])].append(place)
    turn = {}
    for name, places in baskets.items():
        spoilt = any(outcomes[place] for place in places)
        for place in (place for place in places if not outcomes[place]):
            turn[place], events[place]["basket"] = places[-1], f"{name}|{sequence}"
            outcomes[place] = REASONS[Refusal.BASKET] if spoilt else None
    return sorted((place for place in events if not outcomes[place]), key=lambda place: turn.get(place, place))
