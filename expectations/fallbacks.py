"""Admit what is sound in a session's input, so that one sender's fault does not stop the rest.

An order book is a sender's files, where a table is a folder of them. In a table that is one file, it is the rows of
one hub in one zone. Nothing is repaired: what is at fault is left out whole, and each time that is an incident.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import datetime

import polars as pl

from expectations.contracts import admit, filled_in
from expectations.exclusions import ORDER_ROWS, SENDER, Exclusions
from expectations.measure_rules import BEYOND, orders_beyond
from market.faults import BadInput, Fault
from market.incidents import FULL_DECOUPLING, LIMITED_ORDERS, PARTIAL_DECOUPLING, Incident
from market.monitoring.measures import measures_for
from market.monitoring.products import PRODUCTS
from market.session import CONTINUOUS, Draft, Session
from market.tables.balancing import BALANCING_TABLES
from market.tables.inputs import NETWORK_TABLES
from market.transforms.allocated import Allocated
from market.transforms.decoupling import isolated, without_zones

AT_A_TIME = 200  # faults: leaving out their books takes most of the others along
_BORDERS = {"capacities": "line", "flow_based": "region"}
_BALANCING = [table.name for table in BALANCING_TABLES]
_NETWORK = [table.name for table in NETWORK_TABLES if table.name not in ("zones", "areas", "fixed_exchanges")]


def admit_what_is_sound(
    draft: Draft,
    earlier: Allocated | None = None,
    gate_closure: datetime | None = None,
    usual_zones: Collection[str] = (),
    rest: Exclusions | None = None,
) -> Session:
    """Orders submitted after `gate_closure` are kept out. `usual_zones` are those that are expected to have orders.

    `rest` is the draft, if rows have been taken out of it already. `BadInput` if the zones themselves or events are
    at fault, or if no order is left.
    """
    rest = rest or Exclusions(draft)
    incidents: list[Incident] = []
    if gate_closure:
        rest.drop_late(gate_closure)
    while True:
        try:
            session = admit(rest.draft(), earlier, allow_gaps=True)
            break
        except BadInput as error:
            faults = [rest.located(fault) for fault in error.faults]
            unsound, continuous = (
                [f for f in faults if not f.cause.startswith(BEYOND)],
                draft.header.session == CONTINUOUS,
            )
            found = _leave_out(rest, unsound, continuous) if unsound or continuous else _within_measures(rest)
            if set(found) <= set(incidents):
                raise BadInput(faults) from None
            incidents += found
    session = session.with_tables(excluded_orders=rest.excluded())
    causes = {incident.subject: incident.cause for incident in incidents if not incident.kind}
    own = [replace(each, cause=causes.get(each.subject, each.cause)) for each in session.incidents]
    session = replace(session, incidents=(*(incident for incident in incidents if incident.kind), *own))
    if draft.header.session == CONTINUOUS:
        return session
    session = _without_empty_zones(session, usual_zones)
    return isolated(session) if any(incident.kind == FULL_DECOUPLING for incident in incidents) else session


def admit_the_rest(rest: Exclusions, earlier: Allocated | None) -> Session:
    """With no fallback: what is left must be sound."""
    try:
        return admit(rest.draft(), earlier).with_tables(excluded_orders=rest.excluded())
    except BadInput as error:
        raise BadInput(rest.located(fault) for fault in error.faults) from None


def _leave_out(rest: Exclusions, faults: list[Fault], continuous: bool) -> list[Incident]:
    """An incident without a kind only gives the cause of what the contracts will find missing."""
    if any(fault.table in ("zones", "session", "areas", "hubs", "fixed_exchanges") for fault in faults):
        return []
    if broken := [fault for fault in faults if fault.table in _NETWORK and fault.table not in _BORDERS]:
        if continuous:
            return []
        for fault in (fault for fault in faults if fault.table in _NETWORK):
            rest.forget(fault.file)
        rest.tables = {name: frame for name, frame in rest.tables.items() if name not in _NETWORK}
        rest.tables |= _joined_areas(rest)
        return [Incident(FULL_DECOUPLING, "every zone", str(broken[0]), "each zone cleared alone")]
    if broken := [fault for fault in faults if fault.table in _BALANCING]:
        for fault in broken:
            rest.forget(fault.file)
        rest.tables = {name: frame for name, frame in rest.tables.items() if name not in _BALANCING}
        return [Incident(PARTIAL_DECOUPLING, "balancing capacity", str(broken[0]), "energy was cleared without it")]
    incidents: dict[str, Incident] = {}
    for fault, row in [(fault, rest.row_of(fault)) for fault in faults[:AT_A_TIME]]:
        if fault.table in _BORDERS:
            subject = _leave_out_border(rest, fault, row)
            incidents.setdefault(subject, Incident("", subject, str(fault), ""))
        elif fault.table in ORDER_ROWS and not continuous:
            subject = _leave_out_book(rest, fault, row)
            incidents.setdefault(subject, Incident(PARTIAL_DECOUPLING, subject, str(fault), "its orders were left out"))
    return list(incidents.values())


def _within_measures(rest: Exclusions) -> list[Incident]:
    """Once all else is sound, so that no more is cut than must be."""
    incidents = []
    for measure in measures_for(rest.draft().header):
        if (beyond := orders_beyond(filled_in(rest.draft())[0], measure)).height:
            rows = pl.int_range(1, pl.len() + 1).is_in(beyond["row"].implode())
            rest.drop_orders(PRODUCTS[measure.product].table, rows, "limited")
            cause = f"it allows {measure.max_orders:,} of {measure.product}, and {beyond['number'][-1]:,} came"
            remedy = "the rest were left out, of each NEMO in proportion"
            incidents.append(Incident(LIMITED_ORDERS, f"{BEYOND} '{measure.name}'", cause, remedy))
    return incidents


def _joined_areas(rest: Exclusions) -> dict[str, pl.DataFrame]:
    """The areas of a zone still reach each other."""
    if "areas" not in rest.tables:
        return {}
    pairs = rest.tables["areas"].select(
        "file", "file_row", from_area=pl.col("area").shift().over("zone"), to_area="area"
    )
    return {"area_lines": pairs.drop_nulls()}


def _leave_out_border(rest: Exclusions, fault: Fault, row: dict[str, object]) -> str:
    """One bad element makes its whole region's domain unsafe, and so does a file of elements that cannot be read."""
    key = _BORDERS[fault.table]
    if row.get(key) is not None:
        rest.drop(fault.table, pl.col(key) == str(row[key]))
        return f"{key} '{row[key]}'"
    rest.drop(fault.table, pl.col("file") == fault.file if key == "line" else pl.col("file").is_not_null())
    rest.forget(fault.file)
    return fault.file


def _leave_out_book(rest: Exclusions, fault: Fault, row: dict[str, object]) -> str:
    if "/" in fault.file:
        sender = fault.file.split("/")[1].split(".")[0]
        # Its hubs' rows in a table that is one file belong to the same book.
        own = rest.books(SENDER.eq(sender))
        elsewhere = SENDER.is_null() & pl.struct("zone", "hub").is_in(own.drop_nulls().to_struct().implode())
        subject, book = f"sender '{sender}'", SENDER.eq(sender) | elsewhere
    elif row.get("zone") is not None:
        subject = f"zone '{row['zone']}'" if row["hub"] is None else f"hub '{row['hub']}' in zone '{row['zone']}'"
        book = (pl.col("zone") == row["zone"]) & pl.col("hub").eq_missing(pl.lit(row["hub"], pl.String))
    else:
        subject = f"rows of {fault.file} without a zone" if row else fault.file
        book = (pl.col("file") == fault.file) & (pl.col("zone").is_null() | (not row))
    for name in ORDER_ROWS:
        rest.drop(name, book)
    if not row or "/" in fault.file:
        rest.forget(fault.file)
    return subject


def _books(session: Session) -> pl.DataFrame:
    return pl.concat(session[name].select("zone", "hub").unique() for name in ("curves", "blocks", "complex_orders"))


def _missing_books(session: Session, usual_zones: Collection[str]) -> Iterator[tuple[str, str]]:
    """The zone and the name of each expected book that has no order, not even one that was kept out."""
    sent = pl.concat([_books(session), session["excluded_orders"].select("zone", "hub")])
    sent = sent.with_columns(pl.col("hub").fill_null(pl.col("zone")))
    listed = session["hubs"].select("zone", "hub")
    for zone, hub in listed.join(sent, on=["zone", "hub"], how="anti").sort("zone", "hub").rows():
        yield zone, f"hub '{hub}' in zone '{zone}'"
    for zone in sorted(
        set(usual_zones).intersection(session["zones"]["zone"]).difference(sent["zone"], listed["zone"])
    ):
        yield zone, f"zone '{zone}'"


def _without_empty_zones(session: Session, usual_zones: Collection[str]) -> Session:
    missing, books = list(_missing_books(session, usual_zones)), _books(session)
    if books.is_empty():
        raise BadInput(
            [Fault("orders", "no order book is left to clear"), *(Fault(i.subject, i.cause) for i in session.incidents)]
        )
    incidents = [Incident(PARTIAL_DECOUPLING, book, "no orders arrived", "it was left out") for _, book in missing]
    lost = {zone for zone, _ in missing}.union(session["excluded_orders"].filter(reason="decoupled")["zone"])
    empty = sorted(lost.intersection(session["zones"]["zone"]).difference(books["zone"]))
    remedy = "its borders were closed, and it has no price"
    incidents = [each for each in incidents if each.subject not in [f"zone '{zone}'" for zone in empty]]
    incidents += [Incident(PARTIAL_DECOUPLING, f"zone '{zone}'", "it has no order book", remedy) for zone in empty]
    session = replace(session, incidents=(*session.incidents, *incidents))
    return without_zones(session, empty) if empty else session
