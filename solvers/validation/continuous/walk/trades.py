"""Each trade is one that the rules call for, and none that they call for is missing."""

from solvers.compiled.native import compiled
from solvers.validation.continuous.walk.allocations import allocate
from solvers.validation.continuous.walk.books import fill, next_in_line
from solvers.validation.continuous.walk.cuts import take_up
from solvers.validation.continuous.walk.layout import MILLION, NEVER, NONE, ROUNDING_MW, Rule, Walk, report
from solvers.validation.continuous.walk.matchable import describe, fits

NEAR = 10  # millionths of a EUR/MWh


@compiled
def follow(walk: Walk, incoming: int) -> None:
    """The trades that the present row or the timetable caused: the incoming order's, or else those of crossed books."""
    status = walk.status[0]
    while status.trade < len(walk.trades):
        trade = walk.trades[status.trade]
        if trade.row != status.row or trade.time != status.now or trade.uncrossed != (incoming == NONE):
            break
        status.number = trade.number
        _check_trade(walk, incoming)
        status.trade, status.number = status.trade + 1, NONE


@compiled
def settle(walk: Walk) -> None:
    follow(walk, NONE)
    for number in range(len(walk.contracts) if walk.status[0].crossing else 0):
        if walk.contracts[number].crossing:
            walk.contracts[number].crossing = False
            _check_books(walk, number)
    walk.status[0].crossing = False


@compiled
def better_than(walk: Walk, number: int, landed: int, chosen: int) -> int:
    """A resting order that an incoming one can reach at a better price than `landed`, or at that price and earlier."""
    order, taken_up = walk.orders[number], False
    for other in walk.heads[order.contract, 1 - order.sells]:
        rival = other + 0
        while rival != NONE and rival != chosen and walk.orders[rival].key <= landed:
            if not taken_up:
                take_up(walk, order.contract)
            taken_up, key = True, walk.orders[rival].key
            earlier = chosen == NONE or walk.orders[rival].stamp < walk.orders[chosen].stamp
            if (earlier or key < landed - NEAR) and fits(walk, number, rival, landed - key):
                return rival
            rival = next_in_line(walk, rival, landed)
    return NONE


@compiled
def _check_books(walk: Walk, contract: int) -> None:
    orders, best_bid, crossing = walk.orders, NEVER, 0
    for buy in walk.heads[contract, 0]:
        best_bid = best_bid if buy == NONE else min(best_bid, orders[buy].key)
    for first_sell in walk.heads[contract, 1]:
        sell = first_sell + 0
        while sell != NONE and orders[sell].key + best_bid <= 0:
            if not crossing:
                take_up(walk, contract)
            crossing += 1
            for first_buy in walk.heads[contract, 0]:
                buy = first_buy + 0
                while buy != NONE and orders[sell].key + orders[buy].key <= 0:
                    later = sell if orders[sell].stamp > orders[buy].stamp else buy
                    if fits(walk, later, sell + buy - later, -orders[sell].key - orders[buy].key):
                        report(walk, Rule.MATCHABLE, sell, buy)
                    buy = next_in_line(walk, buy, -orders[sell].key)
            sell = next_in_line(walk, sell, -best_bid)


@compiled
def _is_first_to_fit(walk: Walk, number: int, partner: int) -> bool:
    """Only under a minimum stable flow may an order pass those before it in its book."""
    order = walk.orders[number]
    ahead = walk.heads[order.contract, order.sells, order.zone] + 0
    while order.in_book and walk.status[0].gaps and ahead != NONE and walk.orders[ahead].shown < order.shown:
        if fits(walk, partner, ahead, 0) and fits(walk, ahead, partner, 0):
            return False
        ahead = next_in_line(walk, ahead, order.key)
    return ahead == number


@compiled
def _check_trade(walk: Walk, incoming: int) -> None:
    trade, orders = walk.trades[walk.status[0].trade], walk.orders
    sell, buy = orders[trade.sell], orders[trade.buy]
    known = trade.sell != NONE and trade.buy != NONE and sell.live and buy.live
    if not (known and sell.sells and not buy.sells and sell.contract == buy.contract):
        report(walk, Rule.LIVE_PAIR, NONE, NONE)
        return
    sells_later = sell.stamp > buy.stamp if incoming == NONE else trade.sell == incoming
    later, resting = (trade.sell, trade.buy) if sells_later else (trade.buy, trade.sell)
    contract, key = walk.contracts[sell.contract], orders[resting].key
    take_up(walk, sell.contract)
    if incoming == NONE:
        in_turn = _is_first_to_fit(walk, later, resting)
    else:
        in_turn = later == incoming and better_than(walk, later, key + trade.toll, resting) == NONE
    if not (in_turn and _is_first_to_fit(walk, resting, later)):
        report(walk, Rule.PRIORITY, NONE, NONE)
    if trade.price != (-key if sells_later else key) or sell.key + buy.key + trade.toll > NEAR:
        report(walk, Rule.PRICE, NONE, NONE)
    if (
        not (0 < trade.sold <= sell.shown and 0 < trade.bought <= buy.shown)
        or min(trade.sold, trade.bought) < contract.size
    ):
        report(walk, Rule.SIZE, NONE, NONE)
    places = trade.sell_zone == sell.zone and trade.buy_zone == buy.zone and trade.sells_later == sells_later
    if not (
        places and trade.first == contract.first and trade.end == contract.end and trade.block == (contract.size > 0)
    ):
        report(walk, Rule.NAMES, NONE, NONE)
    describe(walk, later, resting, 0)
    pair, toll, paid = walk.pair[0], 0.0, trade.toll / MILLION
    pair.to_sell, pair.to_buy = trade.sold / MILLION, trade.bought / MILLION
    if trade.group != NONE or sell.zone != buy.zone or trade.sold != trade.bought:
        toll = allocate(walk, trade.group, True)
    amount = pair.to_sell if sells_later else pair.to_buy
    if abs(toll - paid * amount) > ROUNDING_MW * (1 + abs(pair.price) + paid + amount):
        report(walk, Rule.TOLL, NONE, NONE)
    fill(walk, resting, trade.bought if sells_later else trade.sold)
    fill(walk, later, trade.sold if sells_later else trade.bought)
