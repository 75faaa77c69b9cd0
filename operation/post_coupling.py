"""Live post-coupling: the output for each period whose cross-zonal gate has closed, while the day still trades."""

from datetime import date, datetime, timedelta

import polars as pl

from formats.publication import BY_PERIOD
from formats.report_folder import for_spreadsheets
from formats.result_folder import write_table
from market.calendar import MARKET_TIME, now, period_start
from market.incidents import Alert
from market.session import CONTINUOUS, Header
from market.settings import settings_for
from operation.alerting import raise_alert
from operation.intake import Intake
from operation.records.firmness import FirmTrades
from sql.bundles import seal, staging

TABLES = (*BY_PERIOD, "hub_positions", "hub_exchanges", "shipping")


def days_closing(at: datetime) -> list[date]:
    """The delivery days of which a gate may close at this moment."""
    today = at.astimezone(MARKET_TIME).date()
    lead = timedelta(minutes=settings_for(Header(today, CONTINUOUS)).cross_zonal_closure_min)
    return sorted({today, (at + lead).astimezone(MARKET_TIME).date()})


def write_closed_periods(intake: Intake, day: date, at: datetime) -> list[int]:
    """One sealed folder for each period that has closed by then and has none yet. Returns those periods.

    A period has closed when the last of the lines has. Trades inside a zone may still follow, but they move no
    exchange between zones.
    """
    from solvers.continuous.trading import match

    session, home = intake.continuous(day), intake.store.folder(day, CONTINUOUS) / "post_coupling"
    header, settings = session.header, settings_for(session.header)
    leads = session["lines"]["gate_closure_minutes"].cast(pl.Float64).fill_null(settings.cross_zonal_closure_min)
    lead = timedelta(minutes=min(leads, default=settings.cross_zonal_closure_min))
    gates = {period: period_start(day, period, header.mtu_minutes) - lead for period in range(1, header.periods + 1)}
    with intake.store.lock(f"post-coupling-{day}"):
        due = [period for period, gate in gates.items() if gate <= at and not (home / f"{period:03}").exists()]
        if not due:
            return []
        result = match(session, settings, until=at)
        if not header.demo:
            FirmTrades(intake.store, day).rely_on(result.tables, gates[due[-1]])
        for period in due:
            with staging(home) as folder:
                for name in TABLES:
                    write_table(folder / f"{name}.csv", for_spreadsheets(result[name].filter(period=period)))
                delay = round((now() - gates[period]).total_seconds(), 3)
                facts = {"header": header.as_dict(), "period": period, "as_of": at.isoformat(), "delay_s": delay}
                seal(folder, facts, f"{period:03}")
    if late := [period for period in due if now() - gates[period] > timedelta(minutes=settings.post_coupling_min)]:
        which = f"period {late[0]}" if len(late) == 1 else f"periods {late[0]} to {late[-1]}"
        message = (
            f"The post-coupling output of {which} came over {settings.post_coupling_min:g} minutes after gate closure."
        )
        raise_alert(intake.store, Alert("deadline", day, CONTINUOUS, message, header.demo))
    return due
