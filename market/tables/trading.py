"""The tables and the summary of a continuous session's result."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import polars as pl

from market.tables.results import PERIOD, RESULT_TABLES, ZONE
from market.tables.schema import FLAG, INTEGER, MOMENT, NUMBER, TEXT, Column, Table, optional

CONTRACT = (
    Column("period", INTEGER, "The contract's first period, in the base resolution."),
    Column("periods", INTEGER, "Its length, in base periods."),
    Column("block", FLAG, "Whether it is traded as blocks."),
)
LINE = Column("line", TEXT, "Line.")
EVENT = Column("row", INTEGER, "Data row of `events`, from 1.")
CAUSE = optional("row", INTEGER, "The event that caused it; empty if the timetable or a delayed update did.")
SIDE = Column("side", TEXT, "Side.", choices=("buy", "sell"))
ORDER_STATUSES = ("resting", "hibernated", "halted", "filled", "deleted", "expired", "killed", "rejected")
SHORT_TRADE = ("buy_order_id", "sell_order_id", "price", "quantity")

_OWN = (
    Table(
        "trades",
        "Every match of two orders, in the order of execution. `coupling match` writes the first four columns as "
        "`trades.csv`, and all of them as `trade_details.csv`.",
        (
            Column("buy_order_id", TEXT, "The buy order."),
            Column("sell_order_id", TEXT, "The sell order."),
            Column("price", NUMBER, "The resting order's price, EUR/MWh."),
            Column("quantity", NUMBER, "Volume bought, MW."),
            Column("trade", INTEGER, "Number, from 1."),
            Column("time", MOMENT, "When it was made."),
            CAUSE,
            *CONTRACT,
            Column("buy_zone", TEXT, "The buyer's zone."),
            Column("sell_zone", TEXT, "The seller's zone."),
            Column("quantity_sold", NUMBER, "Volume sold, MW: what is bought, plus the change in losses."),
            Column("aggressor", TEXT, "The side of the later order.", choices=("buy", "sell")),
            Column("toll", NUMBER, "Losses and tariffs that the aggressor bears beside `price`, EUR/MWh."),
            Column("uncrossed", FLAG, "Whether both orders were resting."),
            optional("cancelled_by", INTEGER, "The event that cancelled it. It then counts in no position or price."),
        ),
        key=("trade",),
    ),
    Table(
        "order_results",
        "Every order, as it stood at the end.",
        (
            Column("row", INTEGER, "The row of `events` that added it."),
            Column("order_id", TEXT, "Order."),
            Column("status", TEXT, "`killed` is an IOC, FOK or basket that did not fill.", choices=ORDER_STATUSES),
            Column("traded", NUMBER, "Volume traded and not cancelled, MW."),
            Column("remaining", NUMBER, "Volume that was still open, MW."),
        ),
        key=("row",),
    ),
    Table(
        "event_log",
        "The events that had no effect.",
        (
            EVENT,
            optional("order_id", TEXT, "Its order."),
            Column("outcome", TEXT, "`ignored` is no fault of the sender's.", choices=("rejected", "ignored")),
            Column("reason", TEXT, "Why."),
        ),
        key=("row",),
    ),
    Table(
        "allocations",
        "Every change of a line's flow, in order.",
        (
            Column("time", MOMENT, "When it was made."),
            CAUSE,
            Column("kind", TEXT, "What it was for.", choices=("trade", "explicit", "cancellation")),
            optional("trade", INTEGER, "The trade that was made or cancelled."),
            LINE,
            PERIOD,
            Column("flow", NUMBER, "The change, as sent, MW; positive from `from_zone`."),
        ),
    ),
    Table(
        "explicit_results",
        "Every explicit capacity request.",
        (EVENT, Column("order_id", TEXT, "Request."), LINE, Column("allocated", NUMBER, "Capacity given, MW.")),
        key=("row",),
    ),
    Table(
        "capacity_use",
        "Each line at the end. Flows are as sent, and positive from `from_zone`.",
        (
            LINE,
            PERIOD,
            optional("forward", NUMBER, "Capacity after the last update, MW. Empty on a `flow_based` line."),
            optional("backward", NUMBER, "The same the other way, MW."),
            Column("earlier", NUMBER, "Flow allocated before the intraday markets opened, MW."),
            Column("auctions", NUMBER, "Flow from the intraday auctions, MW."),
            Column("implicit", NUMBER, "Flow from continuous trades, MW."),
            Column("explicit", NUMBER, "Flow from explicit requests, MW."),
            Column("losses", NUMBER, "The change in losses that continuous trades caused, MW."),
            optional("most_forward", NUMBER, "The highest that `forward` has been, MW."),
            optional("most_backward", NUMBER, "The same the other way, MW."),
        ),
        key=("line", "period"),
    ),
    Table(
        "binding_limits",
        "The constraints, other than lines' own capacities, that were at their limit at the end.",
        (
            Column("kind", TEXT, "Such as `line ramp`, `position ramp`, `position`, `line set` or `cnec`."),
            Column("subject", TEXT, "The line, set, zone or element."),
            PERIOD,
        ),
        key=("kind", "subject", "period"),
    ),
    Table(
        "released_limits",
        "The ramps and limits on positions that were at their limit for a time, and not at the end.",
        (
            Column("kind", TEXT, "As in `binding_limits`."),
            Column("subject", TEXT, "The line, set or zone."),
            PERIOD,
        ),
        key=("kind", "subject", "period"),
    ),
    Table(
        "contract_prices",
        "The public volumes and prices of Article 20(6). A trade counts once in each zone that it touches.",
        (
            ZONE,
            *CONTRACT,
            Column("trades", INTEGER, "Number of trades."),
            Column("bought", NUMBER, "Energy bought in the zone, MWh."),
            Column("sold", NUMBER, "Energy sold in the zone, MWh."),
            optional("mean_price", NUMBER, "Volume-weighted price, EUR/MWh."),
            optional("last_hour_price", NUMBER, "The same over the hour before the zone's gate closure."),
            optional("last_hour_volume", NUMBER, "Energy traded in that hour, MWh."),
            optional("spread", NUMBER, "Mean of the zone's own best ask less best bid after each order event."),
        ),
        key=("zone", "period", "periods", "block"),
    ),
    Table(
        "shipping",
        "What is to be shipped and settled between hubs.",
        (
            Column("from_zone", TEXT, "The seller's zone."),
            Column("from_hub", TEXT, "The seller's hub."),
            Column("to_zone", TEXT, "The buyer's zone."),
            Column("to_hub", TEXT, "The buyer's hub."),
            PERIOD,
            Column("from_clearing_house", TEXT, "Pays the sellers."),
            Column("to_clearing_house", TEXT, "Collects from the buyers."),
            Column("shipper", TEXT, "The selling hub's preferred shipper."),
            Column("sent", NUMBER, "Energy sold, MWh."),
            Column("received", NUMBER, "Energy bought, MWh."),
            Column("paid_to_sellers", NUMBER, "EUR."),
            Column("paid_by_buyers", NUMBER, "EUR. What is left over covers tariffs."),
        ),
        key=("from_zone", "from_hub", "to_zone", "to_hub", "period"),
    ),
)
SHARED_WITH_AUCTIONS = (
    *("net_positions", "flows", "area_positions", "hub_positions"),
    *("zone_exchanges", "area_exchanges", "hub_exchanges"),
)
OWN_TRADING_TABLES = {table.name: table for table in _OWN}
TRADING_TABLES = OWN_TRADING_TABLES | {name: RESULT_TABLES[name] for name in SHARED_WITH_AUCTIONS}

LOCAL_VIEW = Table(
    "local_view",
    "What `coupling view` prints: the orders that one zone can trade, merged by price.",
    (
        *CONTRACT,
        SIDE,
        Column("price", NUMBER, "Price in this zone, tolls included, EUR/MWh."),
        Column("quantity", NUMBER, "Volume that is shown and that capacity lets through, MW."),
    ),
)


@dataclass(frozen=True)
class TradingSummary:
    """What `summary.json` says of a continuous session. Only the timings depend on the machine."""

    events: int
    orders: int
    rejected: int
    trades: int
    traded_volume: float
    counts: Mapping[str, int] = field(default_factory=dict)
    timings_s: Mapping[str, float] = field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Trading:
    """A continuous session's outcome."""

    summary: TradingSummary
    tables: Mapping[str, pl.DataFrame]

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.tables[name]
