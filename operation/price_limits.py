"""Whether prices have come near enough to a harmonised limit to move it.

A limit moves when a price lies beyond a share of it on enough coupled days of a window. The new limit is only
reported: the operator puts it in the settings, from the day that the NEMOs announce.
"""

from datetime import date, timedelta

import duckdb
import polars as pl

from market.calendar import days
from market.incidents import Alert
from market.session import AUCTIONS, Header
from market.settings import dates_of_change, settings_for
from operation.alerting import raise_alert
from reports.verdicts import moved_limit
from sql.alerts import Alerts
from sql.history import connect
from sql.store import Store

KIND = "price limit"
_COLUMNS = {"delivery_day": date, "session": str, "limit": str, "zone": str, "price": float, "decoupled": bool}
_COLUMNS |= {"harmonised_limit": float, "days_in_window": int, "new_limit": float}
_EXTREMES = """
SELECT delivery_day, session, decoupled,
    arg_max(zone, (price, zone)), max(price), arg_min(zone, (price, zone)), min(price)
FROM (FROM prices WHERE price > $high OR price < $low) JOIN summary USING (delivery_day, session, demo)
SEMI JOIN (FROM net_positions WHERE sold + bought + curtailed_demand + curtailed_supply > 0)
    USING (delivery_day, session, zone)
WHERE demo = $demo AND session <> 'SIDC' GROUP BY ALL ORDER BY ALL
"""


def near_limits(connection: duckdb.DuckDBPyConnection, demo: bool) -> pl.DataFrame:
    """A row for each auction and limit that a price came near. Zones in which nothing is traded do not count."""
    every = [settings_for(Header(day, name)) for day in dates_of_change() for name in AUCTIONS]
    terms = {
        "high": min(each.price_limit_share * each.max_price for each in every),
        "low": max(each.price_limit_share * each.min_price for each in every),
        "demo": demo,
    }
    rows, counted = [], list[tuple[date, str, float]]()
    for day, session, decoupled, dearest, high, cheapest, low in connection.sql(_EXTREMES, params=terms).fetchall():
        settings = settings_for(Header(day, session))
        for name, zone, price, limit, step in (
            ("highest", dearest, high, settings.max_price, settings.max_price_step),
            ("lowest", cheapest, low, settings.min_price, -settings.min_price_step),
        ):
            if (price - settings.price_limit_share * limit) * step > 0:
                counted += [] if decoupled else [(day, session, limit)]
                since = day - timedelta(settings.price_limit_window_days)
                count = sum(other > since and rest == [session, limit] for other, *rest in counted)
                moved = limit + step if count >= settings.price_limit_days and not decoupled else None
                rows.append((day, session, name, zone, price, decoupled, limit, count, moved))
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def watch_limits(store: Store, header: Header, prices: pl.Series) -> None:
    """Raise an alert if an auction that was just published moves a limit."""
    settings, said = settings_for(header), []
    share = settings.price_limit_share
    if not prices.is_between(share * settings.min_price, share * settings.max_price).all():
        window = days(header.delivery_day - timedelta(settings.price_limit_window_days), header.delivery_day)
        with connect(store, ("prices", "net_positions", "summary"), window) as connection:
            near = near_limits(connection, header.demo).filter(delivery_day=header.delivery_day, session=header.session)
        said = [moved_limit(row) for row in near.drop_nulls("new_limit").iter_rows(named=True)]
    for message in said:
        raise_alert(store, Alert(KIND, header.delivery_day, header.session, message, header.demo))
    Alerts(store).close([KIND], header.delivery_day, header.session, but=said)
