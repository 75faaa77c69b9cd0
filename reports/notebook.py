"""A session and a result as a notebook shows them."""

import polars as pl

from market.session import Header, Session
from market.tables.results import Result
from market.tables.trading import Trading
from reports.overview import in_a_line, title, trading_overview, without_virtual_zones, zone_overview
from reports.pages import grid, template

_ENERGY = {name: f"{name}_mwh" for name in ("sold", "bought", "net_position")}


def session_text(session: Session) -> str:
    tables = ", ".join(f"{name} {rows:,}" for name, rows in _sizes(session).rows())
    return f"<{title(session.header)}, {_periods(session.header)}; rows of {tables}>"


def session_html(session: Session) -> str:
    notes = [*session.warnings, *map(str, session.incidents)]
    return _card(session.header, [_periods(session.header), *notes], _sizes(session))


def result_html(header: Header, result: Result | Trading) -> str:
    if isinstance(result, Trading):
        zones = trading_overview(header, result).rename({"mean": "mean_eur_mwh"})
    else:
        zones = zone_overview(header, result).rename({name: f"{name}_eur_mwh" for name in ("mean", "min", "max")})
    notes = [] if isinstance(result, Trading) else without_virtual_zones(result)
    return _card(header, [in_a_line(result), *notes], zones.rename(_ENERGY))


def _periods(header: Header) -> str:
    return f"{header.periods} periods of {header.mtu_minutes} minutes"


def _sizes(session: Session) -> pl.DataFrame:
    rows = [(name, frame.height) for name, frame in session.tables.items() if frame.height]
    return pl.DataFrame(rows, {"table": str, "rows": int}, orient="row")


def _card(header: Header, lines: list[str], rows: pl.DataFrame) -> str:
    return template("notebook.html").render(title=title(header), lines=lines, table=grid(rows))
