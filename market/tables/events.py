"""The input tables that only continuous trading has."""

from market.calendar import RESOLUTIONS
from market.session import AUCTIONS, CONTINUOUS, INTRADAY_AUCTIONS
from market.tables.inputs import AUCTION_TABLES, HUBS, NETWORK_TABLES
from market.tables.schema import INTEGER, MOMENT, NUMBER, TEXT, Column, Table, optional

ORDER_ACTIONS = ("add", "modify", "delete", "hibernate", "activate")
ACTIONS = (*ORDER_ACTIONS, "request", "capacity", "halt", "resume", "cancel")
AUCTION = Column("auction", TEXT, "Intraday auction.", choices=INTRADAY_AUCTIONS)
TAKEN_OVER = Column("auction", TEXT, "The auction. What `SDAC` has allocated counts from the start.", choices=AUCTIONS)
PERIOD = Column("period", INTEGER, "Period, in the base resolution.")

EVENTS = Table(
    "events",
    "What happens in continuous trading. Events are taken by time, and equal times in file order.",
    (
        Column("time", MOMENT, "When it joined the queue; Brussels time unless it has an offset."),
        Column("action", TEXT, "What happens; see [continuous trading](continuous.md#events).", choices=ACTIONS),
        Column("order_id", TEXT, "Name of the order or request. Other actions may leave it empty.", nullable=True),
        optional("zone", TEXT, "The order's zone, the zone to halt, or the zone of a `ptdf`."),
        optional("side", TEXT, "Whether the order buys or sells.", choices=("buy", "sell")),
        optional("period", INTEGER, "First period of delivery."),
        optional("mtu_minutes", INTEGER, "Unit of `period`; the zone's MTU or else the base.", choices=RESOLUTIONS),
        optional("periods", INTEGER, "Number of periods, 1 if empty. More make an order a block.", at_least=1),
        optional("price", NUMBER, "Limit price, EUR/MWh."),
        optional("quantity", NUMBER, "Volume, MW. In a `modify`, what is to be left open.", at_least=0),
        optional("restriction", TEXT, "`NON` if empty. `AON` is a block.", choices=("NON", "IOC", "FOK", "AON")),
        optional("peak", NUMBER, "Makes the order an iceberg, which shows this many MW at a time.", at_least=0),
        optional("peak_price_step", NUMBER, "How much worse each clip's price is, EUR/MWh. Its sign is ignored."),
        optional("basket", TEXT, "The orders of a basket fill together or not at all, when the last has arrived."),
        optional("valid_until", MOMENT, "When the order expires."),
        optional("hub", TEXT, "NEMO trading hub that sent the order."),
        optional("line", TEXT, "The line of a request, an update or a halt."),
        optional("direction", TEXT, "Which way a request is.", choices=("forward", "backward")),
        optional("line_set", TEXT, "The set of lines whose capacity is updated."),
        optional("forward", NUMBER, "New forward capacity, earlier allocations included, MW."),
        optional("backward", NUMBER, "New backward capacity, earlier allocations included, MW."),
        optional("cnec", TEXT, "The critical network element whose margin or PTDF is updated."),
        optional("ram", NUMBER, "Its new margin, MW."),
        optional("ptdf", NUMBER, "Its new factor for `zone`."),
        optional("effective_at", MOMENT, "When an update takes effect; at once if empty."),
        optional("nemo", TEXT, "The NEMO to halt."),
        optional("trade", INTEGER, "Number of the trade to cancel.", at_least=1),
        optional("event_id", TEXT, "Its sender's name for it, by which the live service knows it again."),
        optional("party", TEXT, "Who sent it to the live service."),
    ),
)

AUCTION_FLOWS = Table(
    "auction_flows",
    "Flows that an intraday auction hands to continuous trading at its switchback. The timeline fills it in.",
    (TAKEN_OVER, Column("line", TEXT, "Line."), PERIOD, Column("flow", NUMBER, "Flow as sent, MW.")),
    key=("auction", "line", "period"),
)

AUCTION_POSITIONS = Table(
    "auction_positions",
    "The positions that go with `auction_flows`. The timeline fills it in.",
    (
        TAKEN_OVER,
        Column("zone", TEXT, "Bidding zone."),
        PERIOD,
        Column("net_position", NUMBER, "Accepted sells less accepted buys, MW."),
        optional("flow_based_position", NUMBER, "The part that stays in the zone's flow-based region, MW.", 0.0),
    ),
    key=("auction", "zone", "period"),
)

SUSPENSIONS = Table(
    "suspensions",
    "When cross-zonal allocation stops for each auction. One that has no row follows the settings.",
    (
        AUCTION,
        Column("switchover", MOMENT, "When continuous trading gives up the capacity."),
        Column("switchback", MOMENT, "When it gets back what is left."),
        optional("first_period", INTEGER, "Earlier base periods trade on. The auction's first if empty.", at_least=1),
    ),
    key=("auction",),
)

EVENT_TABLES = (EVENTS, HUBS)
CONTINUOUS_NETWORK_TABLES = (
    *(table for table in NETWORK_TABLES if table.name not in ("fixed_exchanges", "long_term_allocations")),
    SUSPENSIONS,
    AUCTION_FLOWS,
    AUCTION_POSITIONS,
)
CONTINUOUS_TABLES = {table.name: table for table in (*CONTINUOUS_NETWORK_TABLES, *EVENT_TABLES)}
INPUT_TABLES = AUCTION_TABLES | CONTINUOUS_TABLES


def tables_of(session: str) -> dict[str, Table]:
    """The tables that a session of this name may have."""
    return CONTINUOUS_TABLES if session == CONTINUOUS else AUCTION_TABLES
