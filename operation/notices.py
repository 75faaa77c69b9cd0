"""What is published ahead of an intraday auction: the allocations at the suspension, and then its capacities."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import polars as pl

from expectations.contracts import admit
from expectations.late_orders import GATED
from formats.report_folder import for_spreadsheets
from formats.result_folder import write_table
from market.calendar import now
from market.faults import BadInput
from market.session import Draft, Header, Session
from market.settings import settings_for
from market.timetable import moment
from market.transforms.delivery_window import own_periods
from operation import carry_over
from operation.intake import Intake
from sql.bundles import seal, staging

ALLOCATIONS, CAPACITIES = "allocations", "capacities"


def notice_times(day: date, name: str) -> dict[str, datetime]:
    settings = settings_for(Header(day, name))
    switchover = moment(day, settings.gate_closure) - timedelta(minutes=settings.suspension_before_min)
    return {ALLOCATIONS: switchover, CAPACITIES: switchover + timedelta(minutes=settings.capacity_updates_min)}


def write_notice(intake: Intake, day: date, name: str, notice: str) -> Path:
    """A sealed folder in the auction's `ahead/`. It is written once."""
    home = intake.store.folder(day, name) / "ahead"
    with intake.store.lock(f"notice-{day}-{name}"):
        if not (home / notice).exists():
            session = _on_offer(intake, day, name)
            with staging(home) as folder:
                for table, rows in _tables(session, notice).items():
                    if rows.height:
                        write_table(folder / f"{table}.csv", for_spreadsheets(rows))
                incidents = [{"kind": each.kind, "subject": each.subject} for each in session.incidents]
                seal(
                    folder,
                    {"header": session.header.as_dict(), "at": now().isoformat(), "incidents": incidents},
                    notice,
                )
    return home / notice


def _on_offer(intake: Intake, day: date, name: str) -> Session:
    """The auction's network, with no orders. Its folder need not be there yet."""
    header = Header(day, name, 15, intake.is_demo)
    try:
        draft = intake.source.draft(day, name)
        tables = {table: rows for table, rows in draft.tables.items() if table not in GATED}
        faults = [fault for fault in draft.faults if fault.table not in GATED]
        draft = replace(draft, tables=tables, faults=faults, unreadable=draft.unreadable - set(GATED))
    except BadInput:
        draft = Draft(header, {})
    before = carry_over.published_results(intake.store, draft.header, carry_over.auctions_before(name))
    return intake.after_switchover(draft, carry_over.load(intake.store, before), admit)


def _tables(session: Session, notice: str) -> dict[str, pl.DataFrame]:
    lines, margins, positions = (
        session.by_base_period(name).filter(pl.col("period") >= own_periods(session.header).start)
        for name in ("capacities", "flow_based", "pre_existing_exchanges")
    )
    allocated, positions = pl.col("allocated"), positions.select("zone", "period", "position")
    if notice == ALLOCATIONS:
        return {"lines": lines.select("line", "period", allocated), "flow_based_positions": positions}
    left = {
        "left_forward": (pl.col("forward") - allocated).clip(0),
        "left_backward": (pl.col("backward") + allocated).clip(0),
    }
    return {
        "lines": lines.select("line", "period", "forward", "backward", allocated, **left),
        "flow_based": margins.drop("row", "mtu_minutes"),
        "flow_based_positions": positions,
    }
