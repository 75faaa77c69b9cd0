"""What each audience gets of a result: the public, the TSOs, and each NEMO, which sees no order but its own."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from formats.iec62325 import documents
from formats.report_folder import for_spreadsheets
from formats.result_folder import SUMMARY_FILE, write_table
from market.session import CONTINUOUS, Session

Tables = Mapping[str, pl.DataFrame]
PUBLIC = (
    *("prices", "net_positions", "flows", "cnec_results", "pun_prices", "reference_prices", "zone_surplus"),
    *("zone_exchanges", "contract_prices", "balancing_prices", "balancing_volumes", "balancing_exchanges"),
    *("balancing_cnec_results", "reserved_lines", "reserved_margins", "balancing_surplus", "reserved_areas"),
)
FOR_TSOS = (
    "area_positions",
    "area_exchanges",
    "hub_exchanges",
    "capacity_use",
    "binding_limits",
    "released_limits",
    "explicit_results",
)
BY_PERIOD = ("net_positions", "flows", "zone_exchanges", "area_positions", "area_exchanges", "capacity_use")
_PUBLIC_FACTS = ("delivery_day", "session", "mtu_minutes", "demo", "revision", "degraded", "decoupled", "status")


def write_publication(folder: Path, session: Session, tables: Tables, facts: dict[str, Any]) -> list[Path]:
    """Returns the audiences' folders. The TSOs and the NEMOs also get the public one."""
    public = {name: facts[name] for name in (*_PUBLIC_FACTS, "surplus", "traded_volume") if name in facts}
    public["incidents"] = [{"kind": each.kind, "remedy": each.remedy} for each in session.incidents]
    audiences = {
        "public": {name: tables[name] for name in PUBLIC if name in tables},
        "tso": {name: tables[name] for name in (*FOR_TSOS, "hub_positions") if name in tables}
        | _offers(session, tables),
    }
    for nemo, own in _for_nemos(session, tables):
        audiences["unassigned" if nemo is None else f"nemo/{folder_name(nemo)}"] = own
    for name, frames in audiences.items():
        (folder / name).mkdir(parents=True)
        for table, frame in frames.items():
            if frame.height:
                write_table(folder / name / f"{table}.csv", for_spreadsheets(frame))
    (folder / "public/iec62325").mkdir()
    for kind, zones, text in documents(session, tables, facts["revision"], facts["published_at"]):
        (folder / "public/iec62325" / f"{'.'.join([kind, *map(folder_name, zones)])}.xml").write_text(
            text, encoding="utf-8"
        )
    (folder / "public" / SUMMARY_FILE).write_text(json.dumps(public, indent=2) + "\n")
    return [folder / name for name in audiences]


def folder_name(text: str) -> str:
    """Text that is safe as it is stays so. Any other is made safe, and kept apart by its hash."""
    if re.fullmatch(r"[A-Z0-9][A-Z0-9_]{0,39}", text):
        return text
    return f"{re.sub(r'[^A-Za-z0-9_]', '_', text)[:40]}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _offers(session: Session, tables: Tables) -> dict[str, pl.DataFrame]:
    """The TSOs buy the balancing capacity, so they get the providers' orders."""
    if "balancing_order_results" not in tables:
        return {}
    orders = session["balancing_orders"].drop("row").with_columns(tables["balancing_order_results"]["accepted"])
    blocks = (
        session["balancing_blocks"]
        .drop("row")
        .join(tables["balancing_block_results"], on="block_id", maintain_order="left")
    )
    return {"balancing_order_results": orders, "balancing_block_results": blocks}


def _for_nemos(session: Session, tables: Tables) -> Iterator[tuple[str | None, dict[str, pl.DataFrame]]]:
    """None gets the orders that name no hub, where their zone's name is also that of somebody's hub or NEMO."""
    hubs, orders = tables["hub_positions"].select("zone", "hub", "nemo").unique(), _orders(session, tables)
    listed = session["hubs"].select("zone", "hub")
    named = hubs.join(
        pl.concat([listed, *(rows.select("zone", "hub").unique() for rows in orders.values())]), on=["zone", "hub"]
    )
    sole = hubs.filter(pl.col("zone").is_unique()).join(listed, on=["zone", "hub"])["zone"]
    doubtful = (
        pl.col("hub").is_null() & pl.col("owner").is_in(named["nemo"].implode()) & ~pl.col("zone").is_in(sole.implode())
    )

    def by_nemo(rows: pl.DataFrame, end: str = "") -> pl.DataFrame:
        owner = rows.with_columns(of_zone=f"{end}zone", of_hub=pl.coalesce(f"{end}hub", f"{end}zone"))
        owners = hubs.select(of_zone="zone", of_hub="hub", owner="nemo")
        return owner.join(owners, on=["of_zone", "of_hub"], maintain_order="left").drop("of_zone", "of_hub")

    own = {name: by_nemo(rows).with_columns(pl.when(~doubtful).then("owner")) for name, rows in orders.items()}
    own["hub_positions"] = by_nemo(tables["hub_positions"])
    for name in ("hub_exchanges", "shipping"):
        if name in tables:
            rows = tables[name].with_row_index("place")
            own[name] = (
                pl.concat([by_nemo(rows, "from_"), by_nemo(rows, "to_")])
                .unique(["owner", "place"])
                .sort("place")
                .drop("place")
            )
    parts = {name: rows.partition_by("owner", as_dict=True, include_key=False) for name, rows in own.items()}
    # Art. 4(12) gives every NEMO all of an auction's scheduled exchanges.
    for_all = ("area_exchanges",) if session.header.session == CONTINUOUS else ("area_exchanges", "hub_exchanges")
    for nemo in (*hubs["nemo"].unique().sort(), None):
        mine = {name: part[nemo,] for name, part in parts.items() if (nemo,) in part}
        if nemo is not None or mine:
            yield nemo, mine | {name: tables[name] for name in for_all if nemo is not None}


def _orders(session: Session, tables: Tables) -> dict[str, pl.DataFrame]:
    """Each table has the `zone` and `hub` of its orders. Row numbers would count the others' orders, so they go."""
    excluded = {"excluded_orders": session["excluded_orders"]} if "excluded_orders" in session.tables else {}
    if session.header.session == CONTINUOUS:
        return _continuous_orders(session, tables) | excluded
    terms = "period", "mtu_minutes", "price", "quantity"
    heads = session["complex_orders"].select("order_id", "zone", "hub", "side")
    steps = session["complex_steps"].select("order_id", *terms).with_columns(tables["complex_step_results"]["accepted"])
    blocks = session["blocks"].select("block_id", "zone", "hub", "side", "price").unique("block_id")
    curves = session["curves"].select("order_id", "zone", "hub", "side", *terms, "price_end")
    orders = {
        "curve_results": curves.with_columns(tables["curve_results"]["accepted"]),
        "block_results": blocks.join(tables["block_results"], on="block_id").sort("block_id"),
        "complex_results": heads.join(tables["complex_results"], on="order_id", maintain_order="left"),
        "complex_step_results": heads.join(steps, on="order_id", maintain_order="right"),
    }
    return orders | excluded


def _continuous_orders(session: Session, tables: Tables) -> dict[str, pl.DataFrame]:
    orders = session["events"].filter(action="add").select("order_id", "zone", "hub", "side")
    trades, shown = tables["trades"], ("trade", "time", "period", "periods", "block")
    toll = pl.col("toll") * (pl.col("aggressor") == pl.col("side")) * pl.when(side="buy").then(1).otherwise(-1)
    sides = (
        trades.select(
            *shown,
            "price",
            "toll",
            "aggressor",
            order_id=f"{side}_order_id",
            quantity=amount,
            cancelled=pl.col("cancelled_by").is_not_null(),
        )
        for side, amount in (("buy", "quantity"), ("sell", "quantity_sold"))
    )
    fills = orders.join(pl.concat(sides), on="order_id").with_columns(price=(pl.col("price") + toll).round(6))
    return {
        "order_results": orders.join(tables["order_results"].drop("row"), on="order_id", maintain_order="left"),
        "trades": fills.drop("toll", "aggressor").sort("trade", "side"),
        "event_log": orders.join(tables["event_log"].drop("row"), on="order_id", maintain_order="right"),
    }
