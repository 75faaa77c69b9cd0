"""Why a zone has its price in a period, told from the input and result tables."""

from collections.abc import Iterator

import polars as pl

from market.graph import islands
from market.session import Session
from market.tables.balancing import NO_BALANCING
from market.tables.results import Result
from market.terms import LINE_TERMS, line_terms
from market.transforms.delivery_window import own_periods

SAME_PRICE = 1e-3
SOME_MW = 1e-2
LISTED = 5


def explain_price(session: Session, result: Result, zone: str, period: int) -> list[str]:
    """`LookupError` if the session has no such zone or period."""
    if zone not in session["zones"]["zone"]:
        raise LookupError(f"There is no zone '{zone}'. The zones are: {', '.join(session['zones']['zone'].sort())}.")
    if period not in (periods := own_periods(session.header)):
        late = f", and this auction starts at {periods.start}" if periods.start > 1 else ""
        raise LookupError(f"There is no period {period}. The day has {session.header.periods}{late}.")
    prices = dict(result["prices"].filter(period=period).select("zone", "price").rows())
    position = result["net_positions"].filter(zone=zone, period=period)["net_position"].item()
    lines = _lines(session, result, period, prices)
    open_borders = lines.filter(pl.col("linked")).select("from_zone", "to_zone").rows()
    island = islands(sorted(prices), open_borders + _same_in_region(session, prices))
    area = [name for name in island if island[name] == island[zone]]
    told = [f"{zone}, period {period}: {prices[zone]:,.2f} EUR/MWh, net position {position:+,.1f} MW."]
    if others := [name for name in area if name != zone]:
        told.append(f"The network has room to tie this price to that of {', '.join(others)}.")
    orders = _curve_orders(session, result, period)
    tied = pl.col("order_id").is_in(session["order_links"]["order_id"].implode()).fill_null(False)
    if count := orders.filter(tied, pl.col("zone").is_in(area)).height:
        told.append(f"Linked orders ({count} here) follow other products' prices too, and are left out below.")
    orders = orders.filter(~tied)
    marginal = _marginal(session, result, orders, period)
    here = [text for name, text in marginal if name in area]
    region = session["zones"].filter(zone=zone)["region"].item()
    elements = list(_elements(session, result, region, zone, period))
    members = session["zones"].filter(region=region)["zone"].to_list() if elements else []
    if here:
        told += _section("The price is set by what is accepted in part:", here)
    elif nearby := [text for name, text in marginal if name in members]:
        told += _section("The price follows from the region's marginal orders:", nearby)
    else:
        told.append(_interval(session, orders, zone, prices[zone]))
    borders = lines.filter(pl.col("from_zone").is_in(area) | pl.col("to_zone").is_in(area), ~pl.col("linked"))
    told += _section("Lines that hold the price apart from others:", [_line(line) for line in borders.to_dicts()], 20)
    base = prices[zone] - sum(effect for effect, _ in elements)
    heading = f"Network elements at their margin move it from the {base:,.2f} of a zone with no PTDFs:"
    return told + _section(heading, [text for _, text in elements], 20)


def explain_limits(session: Session, result: Result, period: int) -> list[str]:
    """What one more megawatt on each binding limit would add to the surplus, for as long as no price moves."""
    prices = dict(result["prices"].filter(period=period).select("zone", "price").rows())
    worth = []
    for line in _lines(session, result, period, prices).filter(~pl.col("linked")).to_dicts():
        ahead = (1 - line["loss"]) * line["to_price"] - line["from_price"] - line["tariff"]
        back = (1 - line["loss_backward"]) * line["from_price"] - line["to_price"] - line["tariff"]
        ends = (line["from_zone"], line["to_zone"])[:: 1 if ahead > back else -1]
        limit = "its capacity" if line["full"] or line["reserved"] else "the ramp or joint limit that holds it, at most"
        worth.append((max(ahead, back), f"line {line['line']} from {ends[0]} to {ends[1]}, {limit}"))
    if "cnec_results" in result.tables:
        elements = result["cnec_results"].filter(period=period)["shadow_price", "cnec", "region"].rows()
        worth += [(price, f"element {name} of {region}") for price, name, region in elements]
    items = [f"{what}: {value:,.2f} EUR an hour" for value, what in sorted(worth, reverse=True) if value > SAME_PRICE]
    return _section("A megawatt more on each binding limit is worth this, or less if it moves a price:", items, 30)


def _section(heading: str, items: list[str], most: int = LISTED) -> list[str]:
    more = [f"and {len(items) - most} more"] if len(items) > most else []
    return [heading, *(f"  {item}" for item in items[:most] + more)] if items else []


def _same_in_region(session: Session, prices: dict[str, float]) -> list[tuple[str, str]]:
    members = session["zones"].drop_nulls("region").select("zone", "region")
    pairs = members.join(members, on="region").select("zone", "zone_right").rows()
    return [(one, other) for one, other in pairs if abs(prices[one] - prices[other]) <= SAME_PRICE]


def _lines(session: Session, result: Result, period: int, prices: dict[str, float]) -> pl.DataFrame:
    """The AC and DC lines, with `linked` where a line's losses and tariff alone separate its two prices."""
    lines = session["lines"].filter(pl.col("kind") != "flow_based").sort("line")
    if lines.is_empty():
        return lines.with_columns(linked=False)
    capacities = session.by_base_period("capacities").filter(period=period).select("line", "forward", "backward")
    lines = lines.drop(LINE_TERMS).join(line_terms(session).filter(period=period), on="line")
    lines = lines.join(result["flows"].filter(period=period).select("line", "flow"), on="line").join(
        capacities, on="line", how="left"
    )
    start, end = (pl.col(name).replace_strict(prices) for name in ("from_zone", "to_zone"))
    flow, keep = pl.col("flow") + pl.col("allocated"), 1 - pl.col("loss")
    high, low = pl.coalesce("forward", "default_forward"), -pl.coalesce("backward", "default_backward")
    gain = pl.when(flow >= 0).then(keep * end - start).otherwise((1 - pl.col("loss_backward")) * start - end) - pl.col(
        "tariff"
    )
    full = (flow >= high - SOME_MW) | (flow <= low + SOME_MW)
    kept = result.tables.get("reserved_lines", NO_BALANCING["reserved_lines"]).filter(period=period)
    ahead, back = (
        pl.col("line").replace_strict(kept["line"], kept[way], default=0.0) for way in ("forward", "backward")
    )
    reserved = ((ahead > 0) & (flow + ahead >= high - SOME_MW)) | ((back > 0) & (flow - back <= low + SOME_MW))
    lines = lines.with_columns(reserved=reserved)
    linked = (gain.abs() <= SAME_PRICE) & (high - low > SOME_MW)
    return lines.with_columns(from_price=start, to_price=end, flow=flow, full=full, linked=linked).sort("line")


def _line(line: dict) -> str:
    ends = [f"{line[f'{end}_zone']} ({line[f'{end}_price']:,.2f})" for end in ("from", "to")]
    sender, receiver = ends if line["flow"] >= 0 else ends[::-1]
    if line["full"]:
        cause = "at its capacity"
    elif line["reserved"]:
        cause = "with the rest of its capacity kept for reserves"
    elif abs(line["flow"]) <= SOME_MW and (line["loss"] or line["loss_backward"] or line["tariff"]):
        cause = "idle, as the price difference does not pay for its losses and tariff"
    else:
        cause = "not full, but held by ramping, a joint or net position limit, or an MTU longer than the period"
    return f"{line['line']}: {abs(line['flow']):,.1f} MW from {sender} to {receiver}, {cause}"


def _covers(session: Session, period: int) -> pl.Expr:
    return pl.col("period") == (period - 1) * session.header.mtu_minutes // pl.col("mtu_minutes") + 1


def _curve_orders(session: Session, result: Result, period: int) -> pl.DataFrame:
    orders = session["curves"].filter(_covers(session, period), pl.col("quantity") > 0, ~pl.col("pun"))
    if orders.is_empty():
        return orders.with_columns(accepted=0.0)
    return orders.join(result["curve_results"], on="row").sort("row")


def _marginal(session: Session, result: Result, orders: pl.DataFrame, period: int) -> list[tuple[str, str]]:
    """Each partly accepted order, with its zone."""
    partly, found = pl.col("accepted").is_between(1e-6, pl.col("quantity") - 1e-6, closed="none"), []
    for order in orders.filter(partly).to_dicts():
        name = f"order '{order['order_id']}'" if order["order_id"] else f"curves row {order['row']}"
        end = f" to {order['price_end']:,.2f}" if order["price_end"] is not None else ""
        found.append((order["zone"], _partly(order, name, end, session)))
    steps = (
        session["complex_steps"]
        .filter(_covers(session, period))
        .join(session["complex_orders"].drop("row"), on="order_id")
    )
    for step in (
        steps.join(result["complex_step_results"], on="row").filter(partly).sort("row").to_dicts()
        if steps.height
        else ()
    ):
        if abs(result["prices"].filter(zone=step["zone"], period=period)["price"].item() - step["price"]) <= SAME_PRICE:
            found.append((step["zone"], _partly(step, f"a step of complex order '{step['order_id']}'", "", session)))
    blocks = session["blocks"].filter(_covers(session, period))
    if blocks.height:
        blocks = blocks.join(result["block_results"].select("block_id", "ratio"), on="block_id").sort("block_id")
        for block in blocks.with_columns(accepted=pl.col("quantity") * pl.col("ratio")).filter(partly).to_dicts():
            found.append((block["zone"], _partly(block, f"block '{block['block_id']}'", " over its periods", session)))
    return found


def _partly(order: dict, name: str, price_note: str, session: Session) -> str:
    span = (
        f", on the mean of {order['mtu_minutes']} minutes" if order["mtu_minutes"] > session.header.mtu_minutes else ""
    )
    volume = f"{order['accepted']:,.1f} of {order['quantity']:,.1f} MW"
    return f"{name} in {order['zone']} {order['side']}s {volume} at {order['price']:,.2f}{price_note}{span}"


def _interval(session: Session, orders: pl.DataFrame, zone: str, price: float) -> str:
    limits = session["zones"].filter(zone=zone).row(0, named=True)
    own = orders.filter(zone=zone, mtu_minutes=limits["mtu_minutes"])
    bid = pl.col("price") + (pl.col("price_end").fill_null(pl.col("price")) - pl.col("price")) * pl.col(
        "accepted"
    ) / pl.col("quantity")
    supplies = (pl.col("side") == "sell") == (pl.col("accepted") > pl.col("quantity") / 2)
    low, high = own.select(
        low=bid.filter(supplies).max().fill_null(limits["min_price"]),
        high=bid.filter(~supplies).min().fill_null(limits["max_price"]),
    ).row(0)
    if abs(price - (low + high) / 2) <= SAME_PRICE:
        ending = "The price is the mid-point."
    else:
        ending = f"The price is as near to their mid-point, {(low + high) / 2:,.2f}, as the rest of the market allows."
    return f"No order of {zone} is marginal: its curves allow {low:,.2f} to {high:,.2f}. {ending}"


def _elements(
    session: Session, result: Result, region: str | None, zone: str, period: int
) -> Iterator[tuple[float, str]]:
    """Each binding element's effect on the zone's price, and the same in words."""
    if region is None or "cnec_results" not in result.tables:
        return
    binding = result["cnec_results"].filter(pl.col("shadow_price") > SAME_PRICE, region=region, period=period)
    rows = binding.join(session["flow_based"].filter(_covers(session, period)), on=["region", "cnec"])
    for row in rows.sort("shadow_price", "cnec", descending=[True, False]).to_dicts():
        ptdf = row.get(f"ptdf_{zone}") or 0.0
        effect, loaded = -ptdf * row["shadow_price"] + 0.0, f"{row['cnec']}: {row['flow']:,.1f} MW"
        yield effect, f"{loaded}, shadow price {row['shadow_price']:,.2f} and PTDF {ptdf:.3f} give {effect:+,.2f}"
