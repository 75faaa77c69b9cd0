"""The tables of an auction's folder. Continuous trading shares those of the network."""

from market.calendar import RESOLUTIONS
from market.rounding import ROUNDING_RULES
from market.tables.balancing import BALANCING_TABLES
from market.tables.schema import FLAG, INTEGER, MOMENT, NUMBER, TEXT, Column, Table, optional

ZONE = Column("zone", TEXT, "Bidding zone.")
LINE = Column("line", TEXT, "Line.")
SIDE = Column("side", TEXT, "Whether the order buys or sells.", choices=("buy", "sell"))
PERIOD = Column("period", INTEGER, "Period, counted from 1 at midnight in Brussels.")
PRICE = Column("price", NUMBER, "Limit price, EUR/MWh.")
QUANTITY = Column("quantity", NUMBER, "Volume, MW.", at_least=0)
HUB = optional("hub", TEXT, "NEMO trading hub that sent the order. The solver never sees it.")
SUBMITTED_AT = optional("submitted_at", MOMENT, "When the order was submitted; Brussels time unless it has an offset.")
ORDER_MTU = optional("mtu_minutes", INTEGER, "Unit of `period`; the zone's MTU if empty.", choices=RESOLUTIONS)
INITIAL_FROM = optional("initial_from", TEXT, "Where the initial value is from, if the timeline filled it in.")
BASE_MTU = optional("mtu_minutes", INTEGER, "Unit of `period`; the base resolution if empty.", choices=RESOLUTIONS)
_SHARE = {"at_least": 0, "below": 1}


def _ramps(subject: str) -> tuple[Column, Column]:
    return (
        optional("ramp_up", NUMBER, f"Largest rise of {subject} from one period to the next, MW.", at_least=0),
        optional("ramp_down", NUMBER, f"Largest fall of {subject} from one period to the next, MW.", at_least=0),
    )


def _ramps_here(whose: str) -> tuple[Column, Column]:
    return (
        optional("ramp_up", NUMBER, f"Largest rise into this period, in place of the {whose}'s, MW.", at_least=0),
        optional("ramp_down", NUMBER, f"Largest fall into this period, in place of the {whose}'s, MW.", at_least=0),
    )


def _daily_ramp(way: str, changes: str) -> Column:
    doc = f"Auctions only: limit on the day's sum of the net position's {changes}, each less the threshold, MW."
    return optional(f"daily_ramp_{way}", NUMBER, doc, at_least=0)


def _rounding(what: str) -> Column:
    doc = f"How {what}s are rounded to their tick. `up` is away from zero, and `down` towards it."
    return optional(f"{what}_rounding", TEXT, doc, "half_up", choices=ROUNDING_RULES)


def _stable(name: str, subject: str) -> Column:
    return optional(name, NUMBER, f"Continuous trading only: the least {subject} other than zero, MW.", at_least=0)


def _closure(what: str) -> Column:
    doc = f"Continuous trading only: minutes before delivery at which {what}; as in the settings if empty."
    return optional("gate_closure_minutes", INTEGER, doc, at_least=0, at_most=2880)


ZONES = Table(
    "zones",
    "The bidding zones. A virtual zone is a zone without orders.",
    (
        Column("zone", TEXT, "Name, free text."),
        optional("mtu_minutes", INTEGER, "Market time unit; the base resolution if empty.", choices=RESOLUTIONS),
        optional("min_price", NUMBER, "Lowest price, EUR/MWh; the day's harmonised limit if empty."),
        optional("max_price", NUMBER, "Highest price, EUR/MWh; the day's harmonised limit if empty."),
        optional("region", TEXT, "The flow-based region that the zone belongs to."),
        optional("price_tick", NUMBER, "Step of published prices, EUR/MWh.", 0.01, above=0),
        optional("volume_tick", NUMBER, "Step of published volumes, MW.", 0.1, above=0),
        optional("share_curtailment", FLAG, "Whether the zone shares curtailment with others that are short.", True),
        optional("reference_region", TEXT, "The region whose reference price the zone is part of."),
        optional("eic", TEXT, "Energy Identification Code."),
        *_ramps("the net position"),
        optional("initial_position", NUMBER, "Net position in the previous day's last period, MW."),
        INITIAL_FROM,
        _stable("min_stable_position", "net position"),
        _closure("the zone's orders stop trading"),
        _daily_ramp("up", "rises"),
        _daily_ramp("down", "falls"),
        optional("daily_ramp_threshold", NUMBER, "The change that a daily ramp does not count, MW.", 0.0, at_least=0),
        _rounding("price"),
        _rounding("volume"),
    ),
    key=("zone",),
)

CURVES = Table(
    "curves",
    "Step and linear orders, one a row. Quantities are not cumulative.",
    (
        ZONE,
        PERIOD,
        SIDE,
        PRICE,
        QUANTITY,
        ORDER_MTU,
        optional("price_end", NUMBER, "Makes the order linear: none is accepted at `price`, all at `price_end`."),
        optional("order_id", TEXT, "The sender's name for the order."),
        HUB,
        optional("merit_order", INTEGER, "Breaks ties between orders at the same price, lowest first."),
        optional("pun", FLAG, "An hourly buy order that is judged against the PUN price.", False),
        SUBMITTED_AT,
    ),
    key=("order_id",),
)

BLOCKS = Table(
    "blocks",
    "Block orders, one row per period. All columns but `period`, `mtu_minutes` and `quantity` repeat.",
    (
        Column("block_id", TEXT, "Name of the block."),
        ZONE,
        SIDE,
        PRICE,
        Column("period", INTEGER, "Period; empty for a flexible order, which has one row.", nullable=True),
        QUANTITY,
        ORDER_MTU,
        optional("min_ratio", NUMBER, "Smallest share that may be accepted.", 1.0, at_least=0, at_most=1),
        optional("parent_id", TEXT, "The block whose ratio this one's may not exceed."),
        optional("exclusive_group", TEXT, "The ratios of a group's blocks sum to at most 1."),
        optional("loop_id", TEXT, "The blocks of a loop share one ratio and are judged together."),
        HUB,
        SUBMITTED_AT,
    ),
)

BLOCK_LINKS = Table(
    "block_links",
    "Further parents, for blocks that have more than one.",
    (Column("block_id", TEXT, "The child."), Column("parent_id", TEXT, "One of its parents.")),
    key=("block_id", "parent_id"),
)

COMPLEX_ORDERS = Table(
    "complex_orders",
    "Complex orders, each active or not as a whole.",
    (
        Column("order_id", TEXT, "Name of the order."),
        ZONE,
        SIDE,
        Column("kind", TEXT, "`mic` is a minimum income or maximum payment order.", choices=("scalable", "mic")),
        optional("fixed_term", NUMBER, "Sum that the order must earn if active, EUR.", 0.0, at_least=0),
        optional("variable_term", NUMBER, "Cost of its energy, EUR/MWh. Used by `mic` alone.", 0.0),
        optional("gradient_up", NUMBER, "Largest rise of its volume from one period to the next, MW.", at_least=0),
        optional("gradient_down", NUMBER, "Largest fall of its volume from one period to the next, MW.", at_least=0),
        optional("stop_periods", INTEGER, "Periods in which an inactive order's cheapest step stays.", 0, at_least=0),
        HUB,
        SUBMITTED_AT,
    ),
    key=("order_id",),
)

COMPLEX_STEPS = Table(
    "complex_steps",
    "The steps of complex orders. An order's steps all have the same resolution.",
    (
        Column("order_id", TEXT, "The complex order."),
        PERIOD,
        PRICE,
        QUANTITY,
        ORDER_MTU,
        optional("min_quantity", NUMBER, "Adds to the period's minimum of a scalable order, MW.", 0.0, at_least=0),
    ),
)

LINES = Table(
    "lines",
    "Lines between zones. Several may join the same two.",
    (
        Column("line", TEXT, "Name of the line."),
        Column("from_zone", TEXT, "Where a positive flow starts."),
        Column("to_zone", TEXT, "Where a positive flow ends."),
        optional(
            "kind",
            TEXT,
            "A `flow_based` line has no capacity and only carries scheduled exchanges inside a region.",
            "ac",
            choices=("ac", "dc", "flow_based"),
        ),
        optional("loss", NUMBER, "Share of the flow that is lost.", 0.0, **_SHARE),
        optional("tariff", NUMBER, "Cost of the flow, EUR/MWh sent.", 0.0, at_least=0),
        *_ramps("the flow"),
        optional("initial_flow", NUMBER, "Flow in the previous day's last period, MW. If empty, period 1 is free."),
        INITIAL_FROM,
        optional("default_forward", NUMBER, "Forward capacity where `capacities` has none, MW."),
        optional("default_backward", NUMBER, "Backward capacity where `capacities` has none, MW."),
        optional("linear_cost", NUMBER, "Weight of the flow when exchanges are scheduled or routed.", 1.0, at_least=0),
        optional("quadratic_cost", NUMBER, "Weight of the flow's square in an auction.", 0.001, at_least=0),
        _stable("min_stable_flow", "flow"),
        optional("gate_opening", MOMENT, "Continuous trading only: when the line opens; as in the settings if empty."),
        _closure("the line closes"),
        optional("loss_backward", NUMBER, "Share of a flow from `to_zone` that is lost; `loss` if empty.", **_SHARE),
    ),
    key=("line",),
)

CAPACITIES = Table(
    "capacities",
    "Each line's capacity. The flow as sent, with `allocated`, lies in [-`backward`, `forward`].",
    (
        LINE,
        PERIOD,
        Column("forward", NUMBER, "Capacity from `from_zone`, MW. A negative one forces a flow."),
        Column("backward", NUMBER, "Capacity from `to_zone`, MW. A negative one forces a flow."),
        BASE_MTU,
        optional("allocated", NUMBER, "Flow allocated earlier, MW. Counts in limits, ramping and losses.", 0.0),
        optional("nominated", NUMBER, "Long-term flow that the capacity already excludes, MW. Counts in ramping.", 0.0),
        optional("priority", INTEGER, "Of several senders' rows for one period, the lowest counts; an empty one last."),
        *_ramps_here("line"),
        optional("loss", NUMBER, "In this period, in place of the line's `loss`.", **_SHARE),
        optional("loss_backward", NUMBER, "In this period, in place of the line's `loss_backward`.", **_SHARE),
        optional("tariff", NUMBER, "In this period, in place of the line's `tariff`.", at_least=0),
    ),
)

FLOW_BASED = Table(
    "flow_based",
    "Critical network elements. The PTDFs times the zones' flow-based positions are at most `ram`.",
    (
        Column("region", TEXT, "Flow-based region."),
        PERIOD,
        Column("cnec", TEXT, "Critical network element, with its contingency."),
        Column("ram", NUMBER, "Remaining available margin, MW."),
        BASE_MTU,
    ),
    family=optional("ptdf_", NUMBER, "One column for each zone of the region, named `ptdf_ZONE`.", 0.0),
)

FIXED_EXCHANGES = Table(
    "fixed_exchanges",
    "Given exchanges with the world outside the session. Rows for the same zone and period add up.",
    (
        ZONE,
        PERIOD,
        Column("export", NUMBER, "Export, MW; an import is negative."),
        BASE_MTU,
        optional("area", TEXT, "The scheduling area that it leaves from. Needed where the zone has several."),
    ),
)

PRE_EXISTING_EXCHANGES = Table(
    "pre_existing_exchanges",
    "For zero-balanced flow-based parameters: positions that already use the margins. Absent, `ram` is net of them.",
    (ZONE, PERIOD, Column("position", NUMBER, "The zone's earlier flow-based position, MW."), BASE_MTU),
)

LONG_TERM_ALLOCATIONS = Table(
    "long_term_allocations",
    "Long-term rights inside a flow-based region. Its domain grows to the convex hull of itself and these.",
    (
        Column("from_zone", TEXT, "Exporting zone."),
        Column("to_zone", TEXT, "Importing zone."),
        PERIOD,
        Column("capacity", NUMBER, "Allocated capacity, MW.", at_least=0),
        BASE_MTU,
    ),
)

LINE_SETS = Table(
    "line_sets",
    "Sets of lines whose flows are limited together.",
    (
        Column("line_set", TEXT, "Name of the set."),
        *_ramps("the joint flow"),
        optional("initial_flow", NUMBER, "Joint flow in the previous day's last period, MW."),
        INITIAL_FROM,
        _stable("min_stable_flow", "joint flow"),
    ),
    key=("line_set",),
)

LINE_SET_MEMBERS = Table(
    "line_set_members",
    "The lines of each set.",
    (
        Column("line_set", TEXT, "The set."),
        LINE,
        optional("direction", INTEGER, "-1 if the line's flow counts backwards in the set.", 1, choices=(1, -1)),
    ),
    key=("line_set", "line"),
)

LINE_SET_CAPACITIES = Table(
    "line_set_capacities",
    "Limits on the joint flow of a set, earlier allocations included. A period without a row has none.",
    (
        Column("line_set", TEXT, "The set."),
        PERIOD,
        optional("forward", NUMBER, "Largest joint flow, MW."),
        optional("backward", NUMBER, "Largest joint flow the other way, MW."),
        BASE_MTU,
        *_ramps_here("set"),
    ),
)

POSITION_LIMITS = Table(
    "position_limits",
    "Limits on a zone's net position. A period without a row has none.",
    (
        ZONE,
        PERIOD,
        optional("min_position", NUMBER, "Lowest net position, MW."),
        optional("max_position", NUMBER, "Highest net position, MW."),
        BASE_MTU,
        optional("allocated", NUMBER, "Net position from earlier sessions, MW. Counts in limits and ramping.", 0.0),
        *_ramps_here("zone"),
    ),
)

AREAS = Table(
    "areas",
    "Scheduling areas. A zone that is not listed is one area, named as the zone.",
    (Column("area", TEXT, "Name of the scheduling area."), ZONE),
    key=("area",),
)

AREA_LINES = Table(
    "area_lines",
    "Connections between scheduling areas: inside a zone, or as the parts of a line between zones.",
    (
        Column("from_area", TEXT, "Area at one end; in the line's `from_zone` if `line` is given."),
        Column("to_area", TEXT, "Area at the other end."),
        optional("line", TEXT, "The line between zones that this is part of; empty inside a zone."),
        optional("thermal_capacity", NUMBER, "The line's flow is split in proportion to this, MW.", 1.0, above=0),
    ),
)

HUBS = Table(
    "hubs",
    "NEMO trading hubs. Without this table, each `hub` of the orders is a NEMO of that name.",
    (
        Column("hub", TEXT, "Name of the hub, unique in its zone."),
        ZONE,
        optional("nemo", TEXT, "The NEMO that runs it; the hub's name if empty."),
        optional("area", TEXT, "Its scheduling area. Needed where the zone has several."),
        optional("clearing_house", TEXT, "The clearing house that settles for it; the NEMO if empty."),
        optional("shipper", TEXT, "Its preferred shipper in continuous trading; the clearing house if empty."),
    ),
    key=("zone", "hub"),
)

ORDER_TABLES = (CURVES, BLOCKS, BLOCK_LINKS, COMPLEX_ORDERS, COMPLEX_STEPS, HUBS)
NETWORK_TABLES = (
    ZONES,
    LINES,
    CAPACITIES,
    FLOW_BASED,
    FIXED_EXCHANGES,
    PRE_EXISTING_EXCHANGES,
    LONG_TERM_ALLOCATIONS,
    LINE_SETS,
    LINE_SET_MEMBERS,
    LINE_SET_CAPACITIES,
    POSITION_LIMITS,
    AREAS,
    AREA_LINES,
)
AUCTION_TABLES = {table.name: table for table in (*NETWORK_TABLES, *ORDER_TABLES, *BALANCING_TABLES)}
