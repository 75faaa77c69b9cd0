"""The tables of co-optimisation: balancing capacity in the day-ahead auction, and orders that are linked."""

import polars as pl

from market.calendar import RESOLUTIONS
from market.tables.schema import FLAG, INTEGER, NUMBER, TEXT, Column, Table, optional

AFRR, MFRR, UP, DOWN = "aFRR", "mFRR", "up", "down"
ZONE = Column("zone", TEXT, "Bidding zone.")
PRODUCT = Column("product", TEXT, "Standard product.", choices=(AFRR, MFRR))
DIRECTION = Column("direction", TEXT, "Up is more generation or less load.", choices=(UP, DOWN))
MARKET = (ZONE, PRODUCT, DIRECTION)
MARKET_KEY = ("zone", "product", "direction")
_PERIOD = Column("period", INTEGER, "Period, counted from 1 at midnight in Brussels.")
_MTU = optional("mtu_minutes", INTEGER, "Unit of `period`; the zone's MTU if empty.", choices=RESOLUTIONS)
_PRICE = Column("price", NUMBER, "Price of holding the capacity, EUR/MW for each hour.", at_least=0)
_QUANTITY = Column("quantity", NUMBER, "Capacity, MW.", at_least=0)
_PROVIDER = optional("provider", TEXT, "Balancing service provider. The solver never sees it.")
_PRIORITY = optional(
    "priority", INTEGER, "Lowest first. If empty: 1 aFRR up, 2 aFRR down, 3 mFRR up, 4 mFRR down.", at_least=1
)
_BORDER = (
    Column("from_zone", TEXT, "The zone that holds the reserves."),
    Column("to_zone", TEXT, "The zone that may call on them."),
    PRODUCT,
    DIRECTION,
)
BORDER_KEY = tuple(column.name for column in _BORDER)


def _at_least_zero(name: str, doc: str, default: float | None = None) -> Column:
    return optional(name, NUMBER, doc, default, at_least=0)


BALANCING_DEMAND = Table(
    "balancing_demand",
    "The TSOs' demand for [balancing capacity](co-optimisation.md), before any sharing.",
    (
        *(*MARKET, _PERIOD, _QUANTITY, _MTU),
        _at_least_zero("price", "The most that the TSO pays, EUR/MW for each hour; the zone's highest price if empty."),
        _at_least_zero("max_shared", "The most that shared reserves may cover, MW; all of it if empty."),
    ),
)
BALANCING_ORDERS = Table(
    "balancing_orders",
    "Divisible offers of balancing capacity.",
    (*MARKET, _PERIOD, _PRICE, _QUANTITY, _MTU, optional("order_id", TEXT, "The sender's name for it."), _PROVIDER),
    key=("order_id",),
)
BALANCING_BLOCKS = Table(
    "balancing_blocks",
    "Block offers of balancing capacity, one row per period. Names of blocks and groups are shared with `blocks`.",
    (
        Column("block_id", TEXT, "Name of the block."),
        *(*MARKET, _PERIOD, _PRICE, _QUANTITY, _MTU),
        optional("min_ratio", NUMBER, "Smallest share that may be accepted.", 1.0, at_least=0, at_most=1),
        optional("parent_id", TEXT, "The block, of energy or capacity, whose ratio this one's may not exceed."),
        optional("exclusive_group", TEXT, "The ratios of a group's blocks, of any product, sum to at most 1."),
        _PROVIDER,
    ),
)
ORDER_LINKS = Table(
    "order_links",
    "Limits on divisible orders of any products and periods: the sum of `weight` times accepted MW is at most `limit`.",
    (
        Column("link", TEXT, "Name of the link."),
        Column("order_id", TEXT, "A step order in `curves`, an order in `balancing_orders`, or a complex order."),
        Column("limit", NUMBER, "The link's limit, MW. It repeats in each of its rows.", at_least=0),
        optional("weight", NUMBER, "A negative one makes room for the others.", 1.0, at_least=-1000, at_most=1000),
        optional(
            "step_period", INTEGER, "For a complex order: the period whose steps count; all if empty.", at_least=1
        ),
    ),
    key=("link", "order_id"),
)
BALANCING_MARKETS = Table(
    "balancing_markets",
    "A TSO's choices for a product, where they are not the defaults.",
    (*MARKET, _PRIORITY, optional("substitution", FLAG, "For mFRR: whether aFRR may stand in for it.", False)),
    key=MARKET_KEY,
)
BALANCING_BORDERS = Table(
    "balancing_borders",
    "Where balancing capacity may be exchanged or shared. None crosses a border that has no row.",
    (
        *_BORDER,
        optional("line", TEXT, "The line that carries it. If empty, the zones' region, or else their only line."),
        _at_least_zero("max_exchange", "The most that is exchanged, MW; no limit if empty."),
        _at_least_zero("max_sharing", "The most that is shared, MW.", 0.0),
        optional("common", FLAG, "Whether it may use the same allocation as the product's other direction.", False),
        _PRIORITY,
    ),
    key=BORDER_KEY,
)
BALANCING_CAPS = Table(
    "balancing_caps",
    "The most that all reserves together may take of a line, each way, or of each element of a region.",
    (
        optional("line", TEXT, "The line."),
        optional("region", TEXT, "Or the flow-based region."),
        _at_least_zero("max_reserved", "In MW."),
        optional("max_share", NUMBER, "As a share of the capacity or margin.", at_least=0, at_most=1),
    ),
)
BALANCING_SETS = Table(
    "balancing_sets",
    "Sets of zones whose procurement is limited together.",
    (Column("zone_set", TEXT, "Name of the set."), ZONE),
    key=("zone_set", "zone"),
)
BALANCING_LIMITS = Table(
    "balancing_limits",
    "Limits on what is procured from the providers in a zone or set of zones.",
    (
        Column("zone_set", TEXT, "A set, or one zone."),
        optional("product", TEXT, "Both together if empty.", choices=PRODUCT.choices),
        DIRECTION,
        _PERIOD,
        _at_least_zero("min_procured", "The part of the demand that is procured here or stays unsatisfied, MW."),
        _at_least_zero("max_procured", "The most, MW."),
        optional("mtu_minutes", INTEGER, "Unit of `period`; the base resolution if empty.", choices=RESOLUTIONS),
    ),
)
BALANCING_BOOKS = (BALANCING_DEMAND, BALANCING_ORDERS, BALANCING_BLOCKS)
BALANCING_TABLES = (
    *(*BALANCING_BOOKS, ORDER_LINKS, BALANCING_MARKETS),
    *(BALANCING_BORDERS, BALANCING_CAPS, BALANCING_SETS, BALANCING_LIMITS),
)

_WHEN = Column("period", INTEGER, "Period, in the base resolution.")
_ELEMENT = (Column("region", TEXT, "Flow-based region."), Column("cnec", TEXT, "Critical network element."))


def _numbers(**docs: str) -> tuple[Column, ...]:
    return tuple(Column(name, NUMBER, doc) for name, doc in docs.items())


BALANCING_RESULTS = (
    Table(
        "balancing_prices",
        "Prices of balancing capacity. This table and those below it are written only where they have rows.",
        (
            *(*MARKET, _WHEN),
            Column("price", NUMBER, "Marginal price, EUR/MW for each hour."),
            optional("price_rounded", NUMBER, "The same, rounded to the zone's tick by its rule."),
            optional("price_unclipped", NUMBER, "What the network implies. Differs only where `price` is at a limit."),
        ),
        key=(*MARKET_KEY, "period"),
    ),
    Table(
        "balancing_volumes",
        "How each TSO's demand was met.",
        (
            *(*MARKET, _WHEN),
            *_numbers(
                satisfied="Accepted demand, MW.",
                unsatisfied="Demand that was not accepted, MW.",
                procured="Accepted offers of the zone's providers, MW.",
                shared="Demand that is covered by other zones' reserves, MW.",
                substituted="mFRR for which aFRR stands in, MW. It is 0 in the rows of aFRR.",
                by_exchange_and_sharing="Received over borders that both exchange and share, MW.",
                by_common_allocation="Received on capacity that also serves the other direction, MW.",
            ),
        ),
        key=(*MARKET_KEY, "period"),
    ),
    Table(
        "balancing_exchanges",
        "Balancing capacity across each row of `balancing_borders`.",
        (
            *(*_BORDER, _WHEN),
            *_numbers(
                exchanged="Procured in `from_zone` for `to_zone`, MW.",
                shared="Held for both, MW.",
                allocated="The cross-zonal capacity that the two need, MW.",
            ),
        ),
        key=(*BORDER_KEY, "period"),
    ),
    Table(
        "balancing_cnec_results",
        "What each product takes of the margins.",
        (
            *(*_ELEMENT, PRODUCT, DIRECTION, _WHEN),
            *_numbers(
                allocated="The flow of its worst activation, MW.",
                shadow_price="Value to reserves of one more MW of margin, and of its cap, EUR/MW for each hour.",
            ),
        ),
        key=("region", "cnec", "product", "direction", "period"),
    ),
    Table(
        "reserved_lines",
        "Capacity that is kept free for all products together. A common allocation counts once.",
        (
            *(Column("line", TEXT, "Line."), _WHEN),
            *_numbers(forward="From `from_zone`, MW.", backward="From `to_zone`, MW."),
        ),
        key=("line", "period"),
    ),
    Table(
        "reserved_areas",
        "The most balancing energy that activation can send from one scheduling area to another, across a border.",
        (
            *(Column(f"{end}_area", TEXT, f"Where it {verb}.") for end, verb in (("from", "starts"), ("to", "ends"))),
            _WHEN,
            *_numbers(reserved="MW."),
        ),
        key=("from_area", "to_area", "period"),
    ),
    Table(
        "reserved_margins",
        "Margin that is kept free for all products together. A common allocation counts once.",
        (*_ELEMENT, _WHEN, *_numbers(reserved="MW.")),
        key=("region", "cnec", "period"),
    ),
    Table(
        "balancing_order_results",
        "Every divisible offer.",
        (Column("row", INTEGER, "Data row of the input table, from 1."), *_numbers(accepted="Accepted capacity, MW.")),
        key=("row",),
    ),
    Table(
        "balancing_block_results",
        "Every block offer.",
        (
            Column("block_id", TEXT, "Block."),
            Column("ratio", NUMBER, "Accepted share."),
            Column("status", TEXT, "The outcome.", choices=("accepted", "rejected", "paradoxically_rejected")),
            optional("delta_price", NUMBER, "How far it is in the money, EUR/MW for each hour."),
        ),
        key=("block_id",),
    ),
    Table(
        "balancing_surplus",
        "The day's surplus from balancing capacity. With `zone_surplus`, it sums to the summary's.",
        (
            *MARKET,
            *_numbers(
                tso_surplus="Value of the accepted demand less its cost, EUR.",
                provider_surplus="Income of accepted offers less their bid cost, EUR.",
                congestion_income="Half of the price difference on each exchange, EUR.",
                surplus="The sum of the three, EUR.",
            ),
        ),
        key=MARKET_KEY,
    ),
)
NO_BALANCING = {table.name: pl.DataFrame(schema=table.schema) for table in BALANCING_RESULTS}
