"""Match the books that have become crossed: the widest pair first, within the quotas that give the most surplus."""

from solvers.compiled.native import Array, compiled, inlined
from solvers.continuous.kernel.books import best_key
from solvers.continuous.kernel.fills import ask, execute, mark_stale, may_trade, turn_to
from solvers.continuous.kernel.layout import BUY, ENDLESS, SELL, Market
from solvers.continuous.kernel.matching import gather
from solvers.continuous.kernel.quotas import lift_quotas, set_quotas
from solvers.continuous.router.headroom import reaches


@compiled
def uncross(market: Market, by_operator: bool) -> None:
    if _survey(market) < 0:
        return
    if set_quotas(market, by_operator):
        _trade_widest_first(market)
        lift_quotas(market)
    _trade_widest_first(market)


@compiled
def _trade_widest_first(market: Market) -> None:
    """The later order is the aggressor."""
    orders = market.books.orders
    number = _survey(market)
    while number >= 0:
        contract, shelves = market.contracts[number], market.books.shelves[number]
        turn_to(market, number)
        later, earlier = _later_first(market, contract.sell, contract.buy)
        ask(market, later, earlier, _quota(market, contract.sell, contract.buy))
        execute(market, later, earlier)
        trade = market.trades[market.counters[0].trades - 1]
        trade.uncrossed = True
        shelves[SELL, orders[trade.sell].zone].quota -= trade.sold
        shelves[BUY, orders[trade.buy].zone].quota -= trade.bought
        mark_stale(market, contract.first, contract.width, True)
        number = _survey(market)


@compiled
def _survey(market: Market) -> int:
    """The crossed contract whose widest pair gains most per MWh, or -1. Among equals, the earliest delivery."""
    widest, best = -1, (0, True, ENDLESS, ENDLESS, ENDLESS)
    for number in range(market.counters[0].contracts):
        contract = market.contracts[number]
        if contract.stale:
            _find_widest_pair(market, number)
        if contract.gain >= 0:
            rank = -contract.gain, contract.size > 0, contract.first + 0, contract.width + 0, contract.size
            if rank < best:
                widest, best = number, rank
    market.counters[0].stale = False
    return widest


@compiled
def _find_widest_pair(market: Market, number: int) -> None:
    """Among equal gains, the pair with the earliest order goes first, and then the earliest partner."""
    contract, orders, tolls = market.contracts[number], market.books.orders, market.tolls
    contract.stale, contract.gain = False, -1
    best_ask, best_bid = best_key(market.books, number, SELL), best_key(market.books, number, BUY)
    if best_ask + best_bid > 0:
        return
    sells = market.candidates[SELL, : gather(market, number, SELL, -best_bid)]
    buys = market.candidates[BUY, : gather(market, number, BUY, -best_ask)]
    least = max(contract.size, market.counters[0].lot)
    turn_to(market, number)
    sells = sells[: _keep_those_that_reach(market, sells, buys)]
    for row in range(len(sells)):
        for column in range(len(buys)):
            tolls[row, column] = 0
    while True:
        best, chosen = (0, ENDLESS, ENDLESS), (-1, -1)
        for row in range(len(sells)):
            sell = orders[sells[row]]
            for column in range(len(buys) if sell.key + best_bid <= best[0] else 0):
                buy = orders[buys[column]]
                if not reaches(market.router, contract.slot, sell.zone, buy.zone):
                    continue
                rank = sell.key + buy.key + tolls[row, column], min(sell.stamp, buy.stamp), max(sell.stamp, buy.stamp)
                if rank < best:
                    later, earlier = _later_first(market, sells[row], buys[column])
                    if may_trade(market, later, earlier) and _quota(market, sells[row], buys[column]) >= least:
                        best, chosen = rank, (row, column)
                    else:
                        tolls[row, column] = ENDLESS
        if chosen[0] < 0:
            return
        contract.sell, contract.buy = sells[chosen[0]], buys[chosen[1]]
        later, earlier = _later_first(market, contract.sell, contract.buy)
        toll = ask(market, later, earlier, _quota(market, contract.sell, contract.buy))
        if toll <= tolls[chosen]:
            contract.gain = -best[0]
            return
        tolls[chosen] = toll


@compiled
def _keep_those_that_reach(market: Market, sells: Array, buys: Array) -> int:
    """Move the sells to the front that reach a buy which they cross, and count them. Most reach none."""
    orders, slot, kept = market.books.orders, market.router.transfer[0].slot, 0
    zones, keys = market.tolls[0], market.tolls[1]
    for column in range(len(buys)):
        zones[column], keys[column] = orders[buys[column]].zone, orders[buys[column]].key
    for number in sells:
        zone, key, found = orders[number].zone, orders[number].key, 0
        for column in range(len(buys)):
            found += reaches(market.router, slot, zone, zones[column]) & (key + keys[column] <= 0)
        sells[kept], kept = number, kept + (found > 0)
    return kept


@inlined
def _later_first(market: Market, one: int, other: int) -> tuple[int, int]:
    return (one, other) if market.books.orders[one].stamp > market.books.orders[other].stamp else (other, one)


@inlined
def _quota(market: Market, sell: int, buy: int) -> int:
    """In whole lots."""
    orders, shelves = market.books.orders, market.books.shelves[market.books.orders[sell].contract]
    quota = min(shelves[SELL, orders[sell].zone].quota, shelves[BUY, orders[buy].zone].quota)
    return quota - quota % market.counters[0].lot
