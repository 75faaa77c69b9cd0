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
from sql.bundles import read_json_if_sound, seal, staging, write_json
from sql.store import Store

TABLES = (*BY_PERIOD, "hub_positions", "hub_exchanges", "shipping")
LEADS, EVERY_MIN = "gate_closures.json", 5


def days_closing(at: datetime, store: Store | None = None) -> list[date]:
    """The delivery days of which a gate may have closed in the minutes up to this moment.

    The usual gates close on the quarter-hour. The `store` knows of others from the days' earlier output.
    """
    today, usual = (
        at.astimezone(MARKET_TIME).date(),
        settings_for(Header(at.date(), CONTINUOUS)).cross_zonal_closure_min,
    )
    leads = {0.0, usual}
    for folder in [store.folder(today + timedelta(ahead), CONTINUOUS) for ahead in (0, 1)] if store else ():
        leads |= set(read_json_if_sound(folder / LEADS).get("minutes", ()))
    starts = (at + timedelta(minutes=lead) for lead in leads)
    return sorted({start.astimezone(MARKET_TIME).date() for start in starts if start.minute % 15 < EVERY_MIN})


def write_closed_periods(intake: Intake, day: date, at: datetime) -> list[int]:
    """One sealed folder for each period and gate that has closed by then and has none yet. Returns those periods.

    A period's own folder comes when the last of its lines has closed. Lines that close earlier have their flows in
    a folder of their own by then. Trades inside a zone may still follow, but they move no exchange between zones.
    """
    session, home = intake.continuous(day), intake.store.folder(day, CONTINUOUS) / "post_coupling"
    header, settings = session.header, settings_for(session.header)
    lines = session["lines"].with_columns(
        lead=pl.col("gate_closure_minutes").cast(pl.Float64).fill_null(settings.cross_zonal_closure_min)
    )
    leads = sorted(set(lines["lead"]) or [settings.cross_zonal_closure_min])
    write_json(home.parent / LEADS, {"minutes": leads})
    gates = {
        f"{period:03}" + (f"-{lead:g}min" if lead > leads[0] else ""): (
            period_start(day, period, header.mtu_minutes) - timedelta(minutes=lead),
            period,
            lead,
        )
        for period in range(1, header.periods + 1)
        for lead in leads
    }
    with intake.store.lock(f"post-coupling-{day}"):
        due = {name: gate for name, gate in gates.items() if gate[0] <= at and not (home / name).exists()}
        if not due:
            return []
        result, triggered = intake.trading_until(session, at), max(due.values())[0]
        if not header.demo:
            FirmTrades(intake.store, day).rely_on(result.tables, triggered)
        for name, (closure, period, lead) in due.items():
            tables = {table: result[table] for table in TABLES}
            with staging(home) as folder:
                for table, rows in (tables if lead == leads[0] else _of_borders(tables, lines, lead)).items():
                    write_table(folder / f"{table}.csv", for_spreadsheets(rows.filter(period=period)))
                delay = round((now() - closure).total_seconds(), 3)
                seal(
                    folder,
                    {"header": header.as_dict(), "period": period, "as_of": at.isoformat(), "delay_s": delay},
                    name,
                )
    allowed = timedelta(minutes=settings.post_coupling_min)
    if late := sorted({period for closure, period, _ in due.values() if now() - closure > allowed}):
        which = f"period {late[0]}" if len(late) == 1 else f"periods {late[0]} to {late[-1]}"
        message = (
            f"The post-coupling output of {which} came over {settings.post_coupling_min:g} minutes after gate closure."
        )
        raise_alert(intake.store, Alert("deadline", day, CONTINUOUS, message, header.demo))
    return sorted({period for _, period, _ in due.values()})


def _of_borders(tables: dict[str, pl.DataFrame], lines: pl.DataFrame, lead: float) -> dict[str, pl.DataFrame]:
    """The lines that close so long before delivery, and the borders of which they are the last."""
    pair = pl.concat_list("from_zone", "to_zone").list.sort().alias("border")
    borders = lines.group_by(pair).agg(pl.min("lead")).filter(lead=lead)
    exchanges = (
        tables["zone_exchanges"].with_columns(pair).join(borders, on="border", how="semi", maintain_order="left")
    )
    own = {
        name: tables[name].filter(pl.col("line").is_in(lines.filter(lead=lead)["line"].implode()))
        for name in ("flows", "capacity_use")
    }
    return own | {"zone_exchanges": exchanges.drop("border")}
