"""What a session takes over from those before it: the network, the flows, and yesterday's last period."""

from datetime import timedelta

import polars as pl

from market.session import AUCTIONS, CONTINUOUS, DAY_AHEAD, Header, Session
from market.transforms.allocated import Allocated, given_in, taken_by
from market.transforms.handover import with_auctions
from market.transforms.initial_values import final_values, lacks_initial_values, starting_from
from market.transforms.reserved import without_reserved
from sql.store import Outcome, Ref, Store

Sessions = dict[str, tuple[Session, Outcome]]


def published_results(store: Store, header: Header, names: tuple[str, ...]) -> list[Ref]:
    """Demo sessions and real ones never build on each other."""
    current = {name: store.current(header.delivery_day, name) for name in names}
    own = {name: facts for name, facts in current.items() if facts and facts["header"]["demo"] == header.demo}
    return [Ref(header.delivery_day, name, "result", facts["result"]) for name, facts in own.items()]


def auctions_before(name: str) -> tuple[str, ...]:
    """For continuous trading, every auction: it takes over each one's result in the course of the day."""
    return AUCTIONS if name == CONTINUOUS else AUCTIONS[: AUCTIONS.index(name)]


def load(store: Store, results: list[Ref]) -> Sessions:
    return {ref.session: (store.load_session(store.provenance(ref)[0]), store.load_result(ref)) for ref in results}


def all_allocated(sessions: list[tuple[Session, Outcome]]) -> Allocated | None:
    """What the first session to know each line and zone started from, plus what every session took."""
    total = Allocated()
    # Continuous trading starts from the day-ahead result alone, and the intraday auctions from its trades as well.
    for session, result in sorted(sessions, key=lambda pair: pair[0].header.session not in (DAY_AHEAD, CONTINUOUS)):
        total = total.or_else(given_in(session)) + taken_by(session, result.tables)
    return total if sessions else None


def offered(before: Sessions) -> Session:
    """The day-ahead network, less what its result keeps free for reserves."""
    session, result = before[DAY_AHEAD]
    return without_reserved(session, result.tables)


def after_auctions(trading: Session, before: Sessions) -> Session:
    """A continuous session that takes over the flows of these intraday auctions, each at its switchback."""
    taken = {name: taken_by(own, result.tables) for name, (own, result) in before.items() if name != DAY_AHEAD}
    return with_auctions(trading, taken) if taken else trading


def _yesterday(store: Store, header: Header) -> list[Ref]:
    before = Header(header.delivery_day - timedelta(days=1), header.session, demo=header.demo)
    return published_results(store, before, (header.session,))


def with_initial_values(store: Store, session: Session) -> Session:
    """Nothing waits for the day before. If it is stored, its last period is frozen into this input."""
    if session.header.session != DAY_AHEAD or not lacks_initial_values(session):
        return session
    for before, result in load(store, _yesterday(store, session.header)).values():
        revision = int(store.current(before.header.delivery_day, DAY_AHEAD)["revision"])
        origin = f"{DAY_AHEAD} {before.header.delivery_day}, revision {revision}"
        session = starting_from(session, final_values(before, before.header.periods, result.tables), origin)
    return session


def usual_zones(store: Store, header: Header) -> list[str]:
    """The zones that had orders in the same session on the day before."""
    for ref in _yesterday(store, header):
        hubs = store.load_result(ref)["hub_positions"]
        return list(hubs.filter(pl.sum_horizontal("sold", "bought", "unsold", "unbought") > 0)["zone"].unique())
    return []
