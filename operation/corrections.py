"""What must hold before a result replaces another, or comes in under sessions that are published already."""

from dataclasses import replace
from datetime import date, datetime, timedelta

import polars as pl
from filelock import Timeout

from market.faults import BadInput
from market.incidents import DECOUPLINGS
from market.session import CONTINUOUS, DAY_AHEAD, SESSION_NAMES, Header, Session, by_base_period
from market.settings import settings_for
from market.timetable import moment
from market.transforms.allocated import QUARTER, Allocated
from market.transforms.handover import on_what_is_left
from operation import carry_over
from operation.carry_over import Sessions
from operation.intake import Intake
from operation.options import Options
from operation.records.firmness import FirmTrades, undone_in
from operation.records.staleness import has_closed
from solvers.validation.day import check_day
from sql.bundles import StoreError
from sql.store import Ref


class Refused(StoreError):
    """A valid result that may not be published."""


def live_lock(day: date) -> str:
    return f"live-{day}"


def make_way(intake: Intake, result: Ref) -> None:
    """`Refused` if the result would undo a trade, or sell capacity twice.

    Later auctions that no longer fit are withdrawn instead, if they can be run again and no trade rests on them.
    """
    store, day, name, header = intake.store, result.day, result.session, intake.store.header(result)
    _refuse_if_overtaken(intake, result)
    firm = pl.DataFrame() if header.demo else FirmTrades(store, day).kept().trades
    if name == CONTINUOUS:
        if not header.demo:
            try:
                FirmTrades(store, day).rely_on(store.load_result(result).tables)
            except BadInput as error:
                raise Refused(f"{error.faults[0].cause}. Restore its input, or withdraw {CONTINUOUS}.") from None
        return
    sound = tuple(each for each in SESSION_NAMES if each != name and not store.damage(day, each))
    others = carry_over.published_results(store, header, sound)
    later = [ref.session for ref in others if SESSION_NAMES.index(ref.session) > SESSION_NAMES.index(name)]
    if not later and firm.is_empty():
        return
    sessions = carry_over.load(store, sorted([*others, result], key=lambda ref: SESSION_NAMES.index(ref.session)))
    rests = firm.height > 0 and _hold_to_firm_trades(intake, sessions, name, firm)
    if later and (oversold := _oversold(sessions, name)):
        given = intake.source.sessions(day)
        closed = {each for each in later if has_closed(store.current(day, each)["intake"])}
        closed |= {CONTINUOUS} if firm.height else set()
        fixed = [each for each in later if rests or each not in given or each in closed]
        if fixed:
            raise Refused(f"{oversold} Withdraw {' and '.join(fixed)} first, if that is what the parties have agreed.")
        for each in reversed(later):
            store.withdraw(day, each, replaced=True)


def _refuse_if_overtaken(intake: Intake, result: Ref) -> None:
    """Runs of one day may overlap only in that a live one goes first."""
    store, facts = intake.store, intake.store.facts(intake.store.provenance(result)[0])["intake"]
    now = carry_over.published_results(store, store.header(result), carry_over.auctions_before(result.session))
    if "upstream" in facts and facts["upstream"] != {ref.session: ref.name for ref in now}:
        raise Refused("An earlier session of the day has changed since its input was frozen. Run it again.")
    if not intake.options.live:
        try:
            store.lock(live_lock(result.day)).acquire(timeout=0).lock.release()
        except Timeout:
            raise Refused("A live run of this day is under way. Run it again afterwards.") from None


def _hold_to_firm_trades(intake: Intake, sessions: Sessions, name: str, firm: pl.DataFrame) -> bool:
    """Replay the day with the new result in it. False if no firm trade was made after this auction took effect."""
    from solvers.continuous.trading import match

    header = sessions[name][0].header
    day, auctions = header.delivery_day, {each: both for each, both in sessions.items() if each != CONTINUOUS}
    advice = f"Withdraw {CONTINUOUS} first, if that is what the parties have agreed."
    if name != DAY_AHEAD and firm.filter(pl.col("time") >= _switchover(header)).is_empty():
        return False
    if CONTINUOUS not in intake.source.sessions(day):
        if CONTINUOUS in sessions and _starts_right(sessions):
            return True
        raise Refused(f"Continuous trading has built on the flows that are published. {advice}")
    try:
        trading = replace(intake, options=Options(fallback=True)).trading_after(
            intake.source.draft(day, CONTINUOUS), auctions
        )
    except BadInput as error:
        raise Refused(f"It is not known whether the firm trades would stand: {error.faults[0]}") from None
    if undone := undone_in(match(carry_over.after_auctions(trading, auctions)).tables, firm):
        raise Refused(f"With this result, {undone}. {advice}")
    return True


def _switchover(header: Header) -> datetime:
    settings = settings_for(header)
    return moment(header.delivery_day, settings.gate_closure) - timedelta(minutes=settings.suspension_before_min)


def _starts_right(sessions: Sessions) -> bool:
    tolerance = settings_for(next(iter(sessions.values()))[0].header).volume_tolerance
    return check_day({name: (own, made.tables) for name, (own, made) in sessions.items()}, tolerance).valid


def _oversold(sessions: Sessions, name: str) -> str | None:
    """Where all the sessions together would exceed what the new result's network has, unless it changes no flow.

    A decoupled intraday auction has closed its own borders, so the day-ahead network counts in its place.
    """
    if _starts_right(sessions):
        return None
    own = sessions[name][0]
    if DAY_AHEAD in sessions and any(each.kind in DECOUPLINGS for each in own.incidents):
        own = sessions[DAY_AHEAD][0]
    total = carry_over.all_allocated(list(sessions.values())) or Allocated()
    slack = settings_for(own.header).volume_tolerance
    lines = by_base_period(on_what_is_left(own)["capacities"], QUARTER).join(total.lines, on=["line", "period"])
    beyond = lines.filter((pl.col("flow") > pl.col("forward") + slack) | (-pl.col("flow") > pl.col("backward") + slack))
    places = pl.concat(
        [beyond.select(pl.format("line '{}'", "line").alias("place"), "period"), _overloaded(own, total, slack)]
    )
    if places.is_empty():
        return None
    place, quarter = places.sort("period", "place").row(0)
    period = (quarter - 1) * QUARTER // own.header.mtu_minutes + 1
    return f"Together with the later sessions it would oversell {place} in period {period}."


def _overloaded(session: Session, total: Allocated, slack: float) -> pl.DataFrame:
    elements = by_base_period(session["flow_based"], QUARTER)
    factors = elements.unpivot(pl.selectors.starts_with("ptdf_"), index=["region", "cnec", "period", "ram"])
    positions = total.zones.select("period", "flow_based_position", variable="ptdf_" + pl.col("zone"))
    loads = (
        factors.cast({"value": pl.Float64})
        .join(positions, on=["period", "variable"])
        .group_by("region", "cnec", "period", "ram")
        .agg(load=pl.col("value").dot("flow_based_position"))
        .filter(pl.col("load") > pl.col("ram") + slack)
    )
    return loads.select(pl.format("element '{}'", "cnec").alias("place"), "period")
