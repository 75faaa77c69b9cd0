"""The tables and the summary of an auction result."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import polars as pl

from market.tables.balancing import BALANCING_RESULTS
from market.tables.schema import FLAG, INTEGER, MOMENT, NUMBER, TEXT, Column, Table, optional

ZONE = Column("zone", TEXT, "Bidding zone.")
PERIOD = Column("period", INTEGER, "Period, in the base resolution.")
ROW = Column("row", INTEGER, "Data row of the input table, from 1.")
ACCEPTED = Column("accepted", NUMBER, "Accepted volume, MW.")
STATUS = Column("status", TEXT, "The outcome.", choices=("accepted", "rejected", "paradoxically_rejected"))
FLOW = Column("flow", NUMBER, "Flow as sent, MW; positive from the first end.")
RECEIVED = optional("flow_received", NUMBER, "Flow as received, after losses, MW.")
NET_POSITION = Column("net_position", NUMBER, "Accepted sells less accepted buys, MW.")
MISSED = (
    optional("delta_price", NUMBER, "How far the whole order is in the money, EUR/MWh; negative if out of it."),
    optional("volume", NUMBER, "Its energy if accepted, or the energy that it would trade at these prices, MWh."),
)


def _rounded(name: str) -> Column:
    return optional(f"{name}_rounded", NUMBER, "The same, rounded to the zone's tick by its rule.")


def _amount(name: str, doc: str) -> Column:
    return optional(name, NUMBER, doc)


RESULT_TABLES = {
    table.name: table
    for table in (
        Table(
            "prices",
            "Clearing prices.",
            (
                ZONE,
                PERIOD,
                Column("price", NUMBER, "Price, EUR/MWh."),
                _rounded("price"),
                _amount("price_unclipped", "What the network implies. Differs only where `price` is at a limit."),
            ),
            key=("zone", "period"),
        ),
        Table(
            "net_positions",
            "Net positions and matched volumes of zones.",
            (
                ZONE,
                PERIOD,
                NET_POSITION,
                _rounded("net_position"),
                _amount("sold", "Accepted sells, MW."),
                _amount("bought", "Accepted buys, MW."),
                _amount("curtailed_demand", "Buy orders at the highest price that were not accepted, MW."),
                _amount("curtailed_supply", "Sell orders at the lowest price that were not accepted, MW."),
            ),
            key=("zone", "period"),
        ),
        Table(
            "flows",
            "Scheduled exchanges on every line, without what was allocated earlier. What is left is net of reserves.",
            (
                Column("line", TEXT, "Line."),
                PERIOD,
                FLOW,
                RECEIVED,
                _rounded("flow"),
                _amount("remaining_forward", "Capacity left from `from_zone`, MW. Empty on a `flow_based` line."),
                _amount("remaining_backward", "Capacity left from `to_zone`, MW. Empty on a `flow_based` line."),
                _amount("congestion_income", "Value received less value sent and tariffs, EUR."),
            ),
            key=("line", "period"),
        ),
        Table("curve_results", "Every curve order.", (ROW, ACCEPTED), key=("row",)),
        Table(
            "paradoxical_curves",
            "The curve orders that are rejected in the money. Each is coarser than its zone, and spans a capped price.",
            (
                ROW,
                Column("rejected", NUMBER, "MW that are not accepted."),
                Column("delta_price", NUMBER, "How far the first of them is in the money, in EUR/MWh."),
            ),
            key=("row",),
        ),
        Table("complex_step_results", "Every step of a complex order.", (ROW, ACCEPTED), key=("row",)),
        Table(
            "block_results",
            "Every block.",
            (
                Column("block_id", TEXT, "Block."),
                Column("ratio", NUMBER, "Accepted share."),
                STATUS,
                optional("period", INTEGER, "The period chosen for a flexible order, in the order's own unit."),
                *MISSED,
            ),
            key=("block_id",),
        ),
        Table(
            "complex_results",
            "Every complex order.",
            (Column("order_id", TEXT, "Complex order."), STATUS, *MISSED),
            key=("order_id",),
        ),
        Table(
            "cnec_results",
            "Every critical network element.",
            (
                Column("region", TEXT, "Flow-based region."),
                Column("cnec", TEXT, "Critical network element."),
                PERIOD,
                Column("flow", NUMBER, "The part of the margin that this auction took, MW."),
                Column("remaining_margin", NUMBER, "Margin left, MW. Long-term rights can make it negative."),
                Column("shadow_price", NUMBER, "Value of one more MW of margin, EUR/MWh."),
            ),
            key=("region", "cnec", "period"),
        ),
        Table(
            "pun_prices",
            "The price that PUN orders are judged against, in the hours that have any accepted.",
            (PERIOD, Column("price", NUMBER, "Zonal prices weighted by accepted PUN volume, EUR/MWh.")),
            key=("period",),
        ),
        Table(
            "reference_prices",
            "Prices with unlimited capacity inside each reference region.",
            (
                Column("reference_region", TEXT, "Reference region."),
                PERIOD,
                Column("price", NUMBER, "Price, EUR/MWh."),
                _rounded("price"),
            ),
            key=("reference_region", "period"),
        ),
        Table(
            "zone_surplus",
            "The day's surplus by zone. The `surplus` column, with that of `balancing_surplus`, sums to the summary's.",
            (
                ZONE,
                Column("consumer_surplus", NUMBER, "Bid value of accepted buys less their payment, EUR."),
                Column("producer_surplus", NUMBER, "Income of accepted sells less their bid cost, EUR."),
                Column("congestion_income", NUMBER, "Half of the income of each of the zone's lines, EUR."),
                Column("outside_trade", NUMBER, "Value of fixed imports less fixed exports at the zone's price, EUR."),
                Column("surplus", NUMBER, "The sum of the four, EUR."),
            ),
            key=("zone",),
        ),
        Table(
            "area_positions",
            "Net positions of scheduling areas: their multilateral scheduled exchanges.",
            (Column("area", TEXT, "Scheduling area."), ZONE, PERIOD, NET_POSITION, _rounded("net_position")),
            key=("area", "period"),
        ),
        Table(
            "hub_positions",
            "Net positions and volumes of NEMO trading hubs.",
            (
                ZONE,
                Column("hub", TEXT, "Hub. Orders that name none are in a hub named as the zone."),
                Column("nemo", TEXT, "Its NEMO."),
                Column("area", TEXT, "Its scheduling area."),
                PERIOD,
                NET_POSITION,
                _rounded("net_position"),
                Column("sold", NUMBER, "Matched sell volume, MW."),
                Column("bought", NUMBER, "Matched buy volume, MW."),
                Column("unsold", NUMBER, "Sell volume not matched, MW."),
                Column("unbought", NUMBER, "Buy volume not matched, MW."),
            ),
            key=("zone", "hub", "period"),
        ),
        Table(
            "zone_exchanges",
            "Bilateral scheduled exchanges between zones: parallel lines summed, each direction apart.",
            (Column("from_zone", TEXT, "Sender."), Column("to_zone", TEXT, "Receiver."), PERIOD, FLOW, RECEIVED),
            key=("from_zone", "to_zone", "period"),
        ),
        Table(
            "area_exchanges",
            "Bilateral scheduled exchanges between scheduling areas, each direction apart.",
            (Column("from_area", TEXT, "Sender."), Column("to_area", TEXT, "Receiver."), PERIOD, FLOW, RECEIVED),
            key=("from_area", "to_area", "period"),
        ),
        Table(
            "hub_exchanges",
            "Bilateral scheduled exchanges between hubs, each direction apart.",
            (
                Column("from_zone", TEXT, "The sender's zone."),
                Column("from_hub", TEXT, "Sender."),
                Column("to_zone", TEXT, "The receiver's zone."),
                Column("to_hub", TEXT, "Receiver."),
                PERIOD,
                FLOW,
                RECEIVED,
            ),
            key=("from_zone", "from_hub", "to_zone", "to_hub", "period"),
        ),
        Table(
            "search_log",
            "Every choice of the search, in order.",
            (
                Column("node", INTEGER, "How many nodes had been evaluated."),
                Column("event", TEXT, "The heuristic, branching or tie rule."),
                optional("subject", TEXT, "The order or line that it was about."),
                _amount("value", "The surplus of a solution, or the bound or ratio behind a choice."),
                optional("improved", FLAG, "Whether it gave a new best solution."),
            ),
        ),
        *BALANCING_RESULTS,
    )
}
REQUIRED_RESULT_TABLES = ("prices", "net_positions", "flows", "curve_results", "complex_step_results", "block_results")

SUMMARY = Table(
    "summary",
    "One row for each published session.",
    (
        Column("revision", INTEGER, "Number of the publication, from 1."),
        Column("published_at", MOMENT, "When it was published."),
        Column("day_start", MOMENT, "The start of period 1."),
        Column("mtu_minutes", INTEGER, "Base resolution."),
        Column("periods", INTEGER, "Base periods in the day."),
        Column("live", FLAG, "Whether it ran by the timetable, and not as a backfill."),
        Column("degraded", FLAG, "Whether any fallback was applied; `incidents` has them."),
        Column("decoupled", FLAG, "Whether a border, an order book or every zone was decoupled."),
        Column("status", TEXT, "`optimal` if the bound is within 1 EUR or 1e-9 of the surplus, else `feasible`."),
        Column(
            "surplus", NUMBER, "Bid value of buys and TSO demand, less bid cost of sells, fixed terms and tariffs, EUR."
        ),
        Column("upper_bound", NUMBER, "Proved: no valid result has a higher surplus, EUR."),
        Column("first_solution_surplus", NUMBER, "Surplus of the first valid solution, EUR."),
        Column("time_to_first_solution_s", NUMBER, "Seconds to it, reading the input included."),
        Column("nodes", INTEGER, "Nodes evaluated. As `--node-limit`, it repeats the result."),
        Column("solutions", INTEGER, "Valid solutions, each better than the last."),
        Column("stopped_by", TEXT, "What ended the search."),
        Column("traded_volume", NUMBER, "Accepted sells, MWh."),
        Column("events", INTEGER, "Continuous trading only: the number of events."),
        Column("trades", INTEGER, "Continuous trading only: the number of trades."),
    ),
)

MEASURES = Table(
    "measures",
    "The `timings_s` and `counts` of each published session's summary.",
    (
        Column("kind", TEXT, "Which of the two.", choices=("seconds", "count")),
        Column("name", TEXT, "What was timed or counted."),
        Column("value", NUMBER, "The figure."),
    ),
)


@dataclass(frozen=True)
class Summary:
    """What `summary.json` says. Only the timings depend on the machine."""

    status: str
    surplus: float
    upper_bound: float
    first_solution_surplus: float | None = None
    time_to_first_solution_s: float | None = None
    nodes: int | None = None
    solutions: int | None = None
    stopped_by: str | None = None
    traded_volume: float | None = None
    counts: Mapping[str, int] = field(default_factory=dict)
    timings_s: Mapping[str, float] = field(default_factory=dict)

    @property
    def gap(self) -> float:
        """How far the surplus may lie below the optimum, as a share of it."""
        return (self.upper_bound - self.surplus) / max(abs(self.surplus), 1.0)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def optimality_margin(surplus: float) -> float:
    """A result is optimal if its proved bound lies no more than this above its surplus, in EUR."""
    return max(1.0, 1e-9 * abs(surplus))


def status_of(surplus: float, upper_bound: float) -> str:
    return "optimal" if upper_bound - surplus <= optimality_margin(surplus) else "feasible"


@dataclass(frozen=True)
class Result:
    """An auction's outcome. Ours has every table; one read from elsewhere may have only the required ones."""

    summary: Summary
    tables: Mapping[str, pl.DataFrame]

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.tables[name]
