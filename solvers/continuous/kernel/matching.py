"""Match an incoming order.

Orders are tried at their price plus the toll, the losses and tariffs on the way. A toll is taken to be zero until the
network names it, and the order then takes its new place in the ranking.
"""

from solvers.compiled.native import compiled
from solvers.continuous.kernel.books import MOST_COUNTED, behind, head, offered
from solvers.continuous.kernel.fills import ask, execute, may_trade, turn_to
from solvers.continuous.kernel.layout import ENDLESS, NOBODY, SELL, Market
from solvers.continuous.router.headroom import measure
from solvers.continuous.router.levels import drop_plan
from solvers.continuous.router.routes import push


@compiled
def gather(market: Market, contract: int, side: int, key: int) -> int:
    """List in `candidates[side]` each zone's first order up to a key, and return how many there are.

    Under a minimum stable flow an order may fit where a smaller one before it does not, so those are listed too.
    """
    books, listed, count = market.books, market.candidates[side], 0
    best = books.best[contract, side]
    for zone in range(len(best)):
        if best[zone] <= key:
            listed[count], count = head(books, contract, side, zone), count + 1
    for index in range(count if market.counters[0].has_gaps else 0):
        number, largest = behind(books.orders, listed[index]), books.orders[listed[index]].shown
        while number != NOBODY and books.orders[number].key <= key:
            if books.orders[number].shown > largest:
                if count == len(listed):
                    market.router.program.shape[0].gave_up += 1
                    break
                listed[count], count, largest = number, count + 1, books.orders[number].shown
            number = behind(books.orders, number)
    return count


@compiled
def sweep(market: Market, number: int) -> None:
    """Trade an order that is in no book against the best that it can reach, until it is filled or none is left.

    For a local view, stop after `depth` prices.
    """
    orders, order, counters = market.books.orders, market.books.orders[number], market.counters[0]
    listed, tolls, last, prices = market.candidates[1 - order.side], market.tolls[0], ENDLESS, 0
    while order.remaining:
        count = gather(market, order.contract, 1 - order.side, -order.key)
        if count > 1 or (count and orders[listed[0]].zone != order.zone):
            turn_to(market, order.contract)
        for index in range(count):
            tolls[index] = 0
        while True:
            chosen = _best_landed(market, number, count)
            if chosen < 0:
                return
            toll = ask(market, number, listed[chosen], ENDLESS)
            if toll <= tolls[chosen]:
                break
            tolls[chosen] = toll
        prices, last = prices + (orders[listed[chosen]].key + toll != last), orders[listed[chosen]].key + toll
        if 0 < counters.depth < prices:
            return
        execute(market, number, listed[chosen])


@compiled
def _best_landed(market: Market, number: int, count: int) -> int:
    orders, order, tolls = market.books.orders, market.books.orders[number], market.tolls[0]
    listed, chosen, best = market.candidates[1 - order.side], -1, (-order.key, ENDLESS)
    for index in range(count):
        rank = orders[listed[index]].key + tolls[index], orders[listed[index]].stamp
        if rank < best:
            if may_trade(market, number, listed[index]):
                chosen, best = index, rank
            else:
                tolls[index] = ENDLESS
    return chosen


@compiled
def could_fill(market: Market, number: int, within_capacity: bool) -> bool:
    """False only if an order could not be filled whole: the books have too little, or too little can get to it."""
    order, router, counters = market.books.orders[number], market.router, market.counters[0]
    contract, other = market.contracts[order.contract], 1 - order.side
    lacking = min(order.remaining - counters.lot, MOST_COUNTED - 1) - offered(
        market.books, order.contract, other, order.zone, -order.key
    )
    if lacking < 0:
        return True
    lacking, sizes, abroad = int(lacking * counters.kept), market.tolls[0], 0
    for zone in range(len(market.zones)):
        crosses = zone != order.zone and market.books.best[order.contract, other, zone] <= -order.key
        sizes[zone] = offered(market.books, order.contract, other, zone, -order.key) if crosses else 0
        abroad += sizes[zone]
    if abroad <= lacking or not within_capacity or counters.has_losses:
        return abroad > lacking
    measure(router, contract.first, contract.width)
    for offset in range(contract.width):
        drop_plan(router)
        sent = 0
        for zone in range(len(market.zones)):
            seller, buyer = (zone, order.zone) if other == SELL else (order.zone, zone)
            sent += push(router, contract.first, offset, seller, buyer, min(sizes[zone], lacking + 1 - sent), True)
        if sent <= lacking:
            return False
    return True
