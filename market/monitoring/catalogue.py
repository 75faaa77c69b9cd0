"""Every monitoring indicator of Annexes 3 and 4. `sql/indicators/` computes each under its name here."""

from dataclasses import dataclass

from market.tables.schema import INTEGER, NUMBER, TEXT, Column, Table, optional

_SPELT = {word: word.upper() for word in ("pun", "ptdf", "prb", "prmic", "mic", "atc", "p")}
_SPELT |= {"prbs": "PRBs", "prmics": "PRMICs", "nemos": "NEMOs", "p99": "(99th percentile)"}


@dataclass(frozen=True)
class Indicator:
    """Annex 3's are for SDAC and for each IDA, and Annex 4's for continuous trading.

    `combine` makes a day's figure of its rows: their `sum`, their `max`, or their weighted `mean`.
    """

    name: str
    annex: int
    article: str
    unit: str
    definition: str
    combine: str = "sum"

    @property
    def title(self) -> str:
        words = " ".join(_SPELT.get(word, word) for word in self.name.split("_"))
        return words[0].upper() + words[1:]

    @property
    def is_usage(self) -> bool:
        """Whether it is one of Title 4's, which have an effective and an anticipated usage and a usage range."""
        return int(self.article.split("(")[0]) in {3: (10, 11, 12), 4: (8, 9, 10)}[self.annex]


_AUCTIONS = (
    ("surplus_gain", "7(1)", "EUR", "Surplus of the accepted solution less that of the first."),
    ("extended_surplus_gain", "7(2)", "EUR", "What a re-run with T more minutes adds to the surplus.", "max"),
    ("price_repeatability", "8", "EUR/MWh", "Largest change of a price in a re-run to the same node.", "max"),
    ("quantity_repeatability", "8", "MW", "Largest change of an order's accepted volume in that re-run.", "max"),
    ("time_to_first_solution", "9(1)", "s", "From the start of reading to the first valid coupled solution.", "max"),
    ("curve_steps", "10(a)", "steps", "Distinct prices with volume in the aggregated curves, by zone."),
    ("curve_volume", "10(a)", "MWh", "Energy of the curve orders, by zone."),
    ("blocks", "10(b)", "orders", "Block orders, by zone."),
    ("block_volume", "10(b)", "MWh", "Their energy, by zone."),
    ("exclusive_groups", "10(c)", "groups", "Exclusive groups of blocks."),
    ("linked_families", "10(d)", "families", "Sets of blocks that parents and children join."),
    ("complex_orders", "10(e)", "orders", "Scalable and minimum income orders, by zone."),
    ("complex_volume", "10(e)", "MWh", "Their energy, by zone."),
    ("demand_merit_orders", "10(f)", "orders", "Buy orders with a merit number that are not PUN orders, by zone."),
    ("supply_merit_orders", "10(g)", "orders", "Sell orders with a merit number, by zone."),
    ("merit_volume", "10(g)", "MWh", "Energy of the merit orders of both sides, by zone."),
    ("pun_orders", "10(h)", "orders", "Distinct prices of PUN orders in each period, by zone."),
    ("pun_volume", "10(h)", "MWh", "Their energy, by zone."),
    ("zones", "11(a)", "zones", "Bidding zones."),
    ("flow_based_zones", "11(b)", "zones", "Zones in a flow-based region."),
    ("ptdf_matrices", "11(b)", "matrices", "Regions times periods with flow-based parameters."),
    ("scheduling_areas", "11(c)", "areas", "Scheduling areas; a zone that lists none is one."),
    ("hubs", "11(d)", "hubs", "NEMO trading hubs; an area that has none named has one."),
    ("nemos", "11(e)", "NEMOs", "NEMOs that run a named hub; 1 if none is named."),
    ("lines", "12(a)", "lines", "Lines between zones, of every kind."),
    ("ptdf_constraints", "12(b)", "rows", "Rows of the PTDF matrices, in base periods."),
    ("area_lines", "12(c)", "lines", "Pairs of scheduling areas that can exchange."),
    ("hub_lines", "12(d)", "lines", "Pairs of hubs that can exchange."),
    ("first_solution_surplus", "13(a)", "EUR", "Surplus of the first valid solution."),
    ("largest_imbalance", "13(a)", "MW", "Worst gap between the net positions and the losses of a period.", "max"),
    ("surplus", "13(b)", "EUR", "Surplus of the accepted solution."),
    ("matched_blocks", "14(1)(a)", "orders", "Blocks accepted in whole or in part, by zone."),
    ("matched_complex_orders", "14(1)(b)", "orders", "Complex orders that are active, by zone."),
    ("matched_merit_orders", "14(1)(c)", "orders", "Merit orders with some volume accepted, by zone."),
    ("matched_pun_orders", "14(1)(d)", "orders", "Distinct prices of accepted PUN orders in each period, by zone."),
    ("matched_curve_volume", "14(1)(e)", "MWh", "Accepted buys and sells of all curve orders, by zone."),
    ("matched_block_volume", "14(1)(f)", "MWh", "Accepted buys and sells of blocks, by zone."),
    ("matched_complex_volume", "14(1)(g)", "MWh", "Accepted buys and sells of complex orders, by zone."),
    ("matched_merit_volume", "14(1)(h)", "MWh", "The part of the curves' that is from merit orders, by zone."),
    ("matched_pun_volume", "14(1)(i)", "MWh", "The part that is from PUN orders, by zone."),
    ("prbs", "14(2)(a)", "orders", "Paradoxically rejected blocks (PRBs) outside full exclusive groups, by zone."),
    ("prmics", "14(2)(b)", "orders", "Paradoxically rejected complex orders (PRMICs), of both kinds, by zone."),
    ("max_delta_p", "14(2)(c)", "EUR/MWh", "How far in the money the deepest PRB is; 0 if there is none.", "max"),
    ("max_delta_mic", "14(2)(d)", "EUR/MWh", "The same for PRMICs.", "max"),
    ("prb_utility_loss", "14(2)(e)", "EUR", "What the PRBs would have earned at the published prices."),
    ("prmic_utility_loss", "14(2)(f)", "EUR", "The same for PRMICs."),
    ("prb_volume", "14(2)(g)", "MWh", "Energy of the PRBs, by zone."),
    ("prmic_volume", "14(2)(h)", "MWh", "Energy that the PRMICs would have traded, by zone."),
    ("full_line_periods", "14(3)(a)", "periods", "Periods with under 0.01 MW left one way, by AC or DC line."),
    ("reading_time", "15(a)", "s", "Loading the frozen input.", "max"),
    ("model_time", "15(b)", "s", "Building the model from it.", "max"),
    ("root_node_time", "15(c)", "s", "Solving the root node.", "max"),
    ("first_dive_time", "15(d)", "s", "From there to the first solution. One search does it all.", "max"),
    ("improvements", "15(e)", "solutions", "Valid solutions after the first, each better than the last."),
    ("nodes", "15(f)", "nodes", "Nodes evaluated."),
)
_CONTINUOUS = (
    ("order_time", "7(1)(a)", "s", "Mean time from an order's timestamp to its execution.", "max"),
    ("order_time_p99", "7(1)(a)", "s", "The 99th percentile of that time.", "max"),
    ("order_rate", "7(1)(b)", "orders/s", "Orders that were not rejected, over the time of the matching.", "max"),
    ("trade_time", "7(2)(a)", "s", "Mean time from an aggressor's timestamp to its trades.", "max"),
    ("trade_rate", "7(2)(b)", "trades/s", "Trades over the time of the matching.", "max"),
    (
        "post_coupling_time",
        "7(3)",
        "s",
        "The longest from a gate closure to its output; in a replay, making it.",
        "max",
    ),
    ("book_update_time", "7(4)", "s", "The longest time until an event is in the order book.", "max"),
    ("products", "8(1)(a)", "products", "Contract lengths that some zone can trade, and blocks."),
    ("submitted_orders", "8(1)(b)", "orders", "Orders added, by zone and product."),
    ("submitted_volume", "8(1)(c)", "MWh", "Their energy, by zone and product."),
    ("explicit_requests", "8(2)", "requests", "Explicit capacity requests."),
    ("capacity_changes", "8(2)", "changes", "Updates and granted requests: changes that no trade caused."),
    ("trading_nemos", "9(1)(a)", "NEMOs", "NEMOs that run a named hub; 1 if none is named."),
    ("delivery_areas", "9(1)(b)", "areas", "Scheduling areas."),
    ("market_areas", "9(1)(c)", "zones", "Bidding zones."),
    ("interconnectors", "9(1)(d)", "lines", "Lines."),
    ("borders", "9(1)(e)", "borders", "Pairs of zones that lines join."),
    ("line_ramps_binding", "10(a)", "periods", "Periods in which a ramp was at its limit, by line or set."),
    ("position_ramps_binding", "10(b)", "periods", "The same for the ramp of a net position, by zone."),
    ("position_limits_binding", "10(c)", "periods", "The same for a limit on a net position, by zone."),
    ("matched_volume", "11(1)(a)", "MWh", "Energy bought, by contract and pair of zones."),
    ("matched_volume_by_lead", "11(1)(b)", "MWh", "The same by whole hours left to delivery."),
    ("trades", "11(1)(c)", "trades", "Trades, by contract and by each zone that they touch."),
    ("trades_by_lead", "11(1)(d)", "trades", "The same by whole hours left to delivery."),
    ("explicit_allocations", "11(2)(a)", "allocations", "Explicit requests that got capacity."),
    ("weighted_price", "11(3)(a)", "EUR/MWh", "Volume-weighted price, by contract and zone.", "mean"),
    ("last_hour_price", "11(3)(b)", "EUR/MWh", "The same over the last hour of trading.", "mean"),
    ("bid_ask_spread", "11(3)(c)", "EUR/MWh", "Mean gap in a zone's own book after each event, by contract.", "mean"),
    (
        "atc_utilisation",
        "11(4)(a)",
        "share",
        "Net intraday flow over the most offered, by border, way and period.",
        "mean",
    ),
    ("net_position", "11(5)(a)", "MW", "Net position from continuous trades, by zone and period.", "mean"),
)
CATALOGUE = {
    row[0]: Indicator(row[0], annex, *row[1:]) for annex, rows in ((3, _AUCTIONS), (4, _CONTINUOUS)) for row in rows
}
FROM_RERUNS = ("extended_surplus_gain", "price_repeatability", "quantity_repeatability")
SCALABILITY = {3: "time_to_first_solution", 4: "order_time_p99"}

INDICATORS = Table(
    "indicators",
    "The value of each indicator for each session, in its finest detail.",
    (
        Column("indicator", TEXT, "Its name in the [catalogue](indicators.md)."),
        optional("subject", TEXT, "The zone, the line or the pair of zones."),
        optional("contract", TEXT, "The contract or the period, on the clock in Brussels; or the product."),
        optional("hours_left", INTEGER, "Whole hours from the trade to the start of delivery."),
        Column("value", NUMBER, "The value. A row without any of the three is the session's total."),
        Column("weight", NUMBER, "Its weight in a mean."),
    ),
)


def annex_of(session: str) -> int:
    return 4 if session == "SIDC" else 3
