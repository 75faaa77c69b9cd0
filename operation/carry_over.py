"""What a session takes over from those before it: the network, the flows, and yesterday's last period."""

from contextlib import suppress
from datetime import datetime, timedelta

import polars as pl

from market.session import AUCTIONS, CONTINUOUS, DAY_AHEAD, SESSION_NAMES, Header, Session
from market.settings import settings_for
from market.timetable import moment
from market.transforms.allocated import Allocated, Tables, given_in, taken_by
from market.transforms.handover import with_auctions
from market.transforms.initial_values import final_values, lacks_initial_values, starting_from
from market.transforms.reserved import without_reserved
from sql.bundles import StoreError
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


def day_before(header: Header) -> Header:
    return Header(header.delivery_day - timedelta(days=1), header.session, demo=header.demo)


def yesterdays_results(store: Store, header: Header) -> list[str]:
    """Their names, as far as their records can be read."""
    known = (store.current_if_sound(day_before(header).delivery_day, name) for name in SESSION_NAMES)
    return [each["result"] for each in known if each and each["header"]["demo"] == header.demo]


def with_initial_values(store: Store, session: Session, trading: Tables | None = None) -> Session:
    """Nothing waits for the day before. All that is allocated of its last period at gate closure is frozen into this
    input. `trading` is its continuous trading so far, if that is not published yet. `StoreError` if it is damaged.
    """
    header = session.header
    if header.session != DAY_AHEAD or not lacks_initial_values(session):
        return session
    yesterday = day_before(header)
    sessions = load(store, published_results(store, yesterday, SESSION_NAMES))
    if DAY_AHEAD not in sessions:
        return session
    revisions = [(name, int(store.current(yesterday.delivery_day, name)["revision"])) for name in sessions]
    origin = "; ".join(f"{name} {yesterday.delivery_day}, revision {number}" for name, number in revisions)
    closure, before = moment(header.delivery_day, settings_for(header).gate_closure), sessions[DAY_AHEAD][0]
    parts = [_last_period(result.tables, closure) for _, result in sessions.values()]
    if trading is not None and CONTINUOUS not in sessions:
        parts, origin = [*parts, _last_period(trading, closure)], f"{origin}; {CONTINUOUS} so far"
    last = pl.lit(before.header.periods, pl.Int64).alias("period")
    together = {name: pl.concat(part[name] for part in parts).with_columns(last) for name in parts[0]}
    return starting_from(session, final_values(before, before.header.periods, together), origin)


def _last_period(tables: Tables, until: datetime) -> dict[str, pl.DataFrame]:
    """The flows and net positions of a result's last period. Of continuous trading, those made `until` a moment."""
    last = tables["net_positions"]["period"].max()
    if "trades" not in tables:
        flows, positions = (tables[name].filter(period=last) for name in ("flows", "net_positions"))
        return {"flows": flows.select("line", "flow"), "net_positions": positions.select("zone", "net_position")}
    in_time, reaches = pl.col("time") <= until, pl.col("period") + pl.col("periods") - 1 == last
    trades = tables["trades"].filter(in_time, reaches, pl.col("cancelled_by").is_null())
    sides = (
        trades.select(zone="sell_zone", net_position="quantity_sold"),
        trades.select(zone="buy_zone", net_position=-pl.col("quantity")),
    )
    return {
        "flows": tables["allocations"].filter(in_time, period=last).select("line", "flow"),
        "net_positions": pl.concat(sides),
    }


def usual_zones(store: Store, header: Header) -> list[str]:
    """The zones that had orders in the same session on the day before, if that can be read."""
    with suppress(StoreError):
        for ref in published_results(store, day_before(header), (header.session,)):
            hubs = store.load_result(ref)["hub_positions"]
            return list(hubs.filter(pl.sum_horizontal("sold", "bought", "unsold", "unbought") > 0)["zone"].unique())
    return []
