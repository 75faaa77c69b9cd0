"""What an imported session still lacks before it can be cleared as the market was."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from formats.published import PUBLISHED_FOLDER
from formats.publishers import virtual_hubs
from formats.session_folder import read_session
from market.eic import IBERIA
from market.session import CONTINUOUS, DAY_AHEAD, Draft, by_base_period

MOST_NAMED = 8


def lacks(folder: Path) -> list[str]:
    draft = read_session(folder)
    found = [*_orders(draft), *_network(draft)]
    if draft.header.session != CONTINUOUS and not (folder / PUBLISHED_FOLDER / "prices.csv").exists():
        found.append("published prices to compare with")
    return found


def _values(draft: Draft, table: str, *columns: str) -> set[str]:
    rows = draft.tables.get(table, pl.DataFrame())
    return {value for column in columns if column in rows.columns for value in rows[column].drop_nulls().unique()}


def _named(names: set[str]) -> str:
    return ", ".join(sorted(names)[:MOST_NAMED]) + (
        f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    )


def _orders(draft: Draft) -> Iterator[str]:
    zones = {zone for zone in _values(draft, "zones", "zone") if not virtual_hubs.is_hub(zone)}
    trading = {
        zone for table in ("curves", "blocks", "complex_orders", "events") for zone in _values(draft, table, "zone")
    }
    if not trading:
        yield "orders"
    elif zones - trading:
        yield f"orders in {_named(zones - trading)}"
    if trading and (gaps := _gaps(draft, "curves", "zone", _values(draft, "curves", "zone"))):
        yield f"orders in some periods, in {_named(gaps)}"
    if IBERIA in trading and IBERIA not in zones:
        yield "the bids by country: import them again, now that the capacities are there"
    elif trading & {IBERIA, "ES"} and "FR" not in zones and not _values(draft, "fixed_exchanges", "zone"):
        yield "the exchange with France"


def _network(draft: Draft) -> Iterator[str]:
    zones, joined = _values(draft, "zones", "zone"), _values(draft, "lines", "from_zone", "to_zone")
    if (
        loose := {zone for zone in zones if virtual_hubs.is_hub(zone)}
        - joined
        - _values(draft, "fixed_exchanges", "zone")
    ):
        yield f"the far end of the cables at {_named(loose)}, which stay at zero"
    table = draft.tables.get("zones", pl.DataFrame({"zone": []}))
    regions = dict(table["zone", "region"].drop_nulls().rows()) if "region" in table.columns else {}
    apart = {zone for zone in zones - joined - regions.keys() if not zone.endswith("_local")}
    if apart and len({zone.removesuffix("_local") for zone in zones}) > 1:
        yield f"lines to {_named(apart)}"
    lines = draft.tables.get("lines", pl.DataFrame())
    rated = [row for row in lines.iter_rows(named=True) if row.get("kind") != "flow_based"]
    if gaps := _gaps(draft, "capacities", "line", {row["line"] for row in rated}, "forward", "backward"):
        yield f"capacities, one way or in some periods, of {_named(gaps)}"
    if gaps := _gaps(draft, "flow_based", "region", set(regions.values())):
        yield f"the domain of {_named(gaps)} in some periods"
    inside = [row for row in rated if regions.get(row["from_zone"], "") == regions.get(row["to_zone"])]
    if beside := {row["line"] for row in inside if not virtual_hubs.is_hub(row["from_zone"])}:
        yield f"a decision on {_named(beside)}, which add capacity beside their region's domain"


def _gaps(draft: Draft, table: str, key: str, subjects: set[str], *needed: str) -> set[str]:
    """Those without a whole day of rows. An intraday session may cover less."""
    rows, header = draft.tables.get(table, pl.DataFrame()), draft.header
    if header.session != DAY_AHEAD or not {key, "period", *needed} <= set(rows.columns):
        return subjects if header.session == DAY_AHEAD else set()
    unit = pl.col("mtu_minutes").fill_null(header.mtu_minutes) if "mtu_minutes" in rows.columns else header.mtu_minutes
    spans = rows.drop_nulls([key, "period", *needed]).select(key, "period", mtu_minutes=unit).unique()
    covered = by_base_period(spans, header.mtu_minutes).group_by(key).agg(pl.n_unique("period"))
    return subjects - set(covered.filter(pl.col("period") >= header.periods)[key])
