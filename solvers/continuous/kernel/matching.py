"""Match an incoming order, or a book that has become crossed.

Zones are tried at the price of their first order plus the toll, the losses and tariffs on the way. A toll is taken to
be zero until the network names it, and the zone then takes its new place in the ranking.
"""

from solvers.continuous.kernel.books import head, insert, withdraw
from solvers.continuous.kernel.capacity import allocate
from solvers.continuous.kernel.layout import BUY, ENDLESS, SELL, WIDEST_MTU, Array, LogFull, Market, State
from solvers.continuous.kernel.native import compiled
from solvers.continuous.kernel.routing import undo_moves


@compiled
def sweep(market: Market, number: int) -> None:
    """Trade an order that is in no book against the best that it can reach, until it is filled or none is left."""
    order, tolls = market.books.orders[number], market.tolls[0]
    other, zones = 1 - order.side, len(market.zones)
    best, contract = market.books.best[order.contract, other], market.contracts[order.contract]
    traded = True
    while order.remaining:
        if traded:
            for zone in range(zones):
                tolls[zone] = 0
        chosen, landed, rival = -1, -order.key, 0
        for zone in range(zones):
            if best[zone] + tolls[zone] > landed:
                continue
            seller, buyer = (zone, order.zone) if other == SELL else (order.zone, zone)
            if _may_reach(market.grid.reach, contract.first, contract.width, seller, buyer):
                first = head(market.books, order.contract, other, zone)
                earlier = chosen < 0 or market.books.orders[first].stamp < market.books.orders[rival].stamp
                if earlier or best[zone] + tolls[zone] < landed:
                    chosen, landed, rival = zone, best[zone] + tolls[zone], first
        if chosen < 0:
            return
        traded = _reserve(market, number, rival, tolls[chosen], ENDLESS)
        if traded:
            _execute(market, number, rival)
        else:
            tolls[chosen] = market.constraints.transfer[0].toll


@compiled
def survey(market: Market) -> int:
    """The crossed contract whose widest pair gains most per MWh, or -1."""
    widest = -1
    for number in range(len(market.contracts)):
        contract = market.contracts[number]
        if contract.stale:
            _find_widest_pair(market, number)
        if contract.gain >= 0 and (widest < 0 or contract.gain > market.contracts[widest].gain):
            widest = number
    market.counters[0].stale = False
    return widest


@compiled
def uncross(market: Market) -> None:
    """Trade the widest pair until none is left, within the books' quotas. The later order is the aggressor."""
    while True:
        number = survey(market)
        if number < 0:
            return
        contract, shelves = market.contracts[number], market.books.shelves[number]
        _reserve_pair(market, number, contract.seller, contract.buyer, contract.toll)
        sell, buy = head(market.books, number, SELL, contract.seller), head(market.books, number, BUY, contract.buyer)
        later = sell if market.constraints.transfer[0].aggressor == SELL else buy
        _execute(market, later, sell + buy - later)
        trade = market.trades[market.counters[0].trades - 1]
        trade.uncrossed = True
        shelves[SELL, contract.seller].quota -= trade.sold
        shelves[BUY, contract.buyer].quota -= trade.bought
        _mark_stale(market, number, True)
        market.counters[0].saved = 0


@compiled
def roll_back(market: Market, trades: int, moves: int) -> None:
    """Undo the trades and moves beyond these counts, and restore the orders that they changed."""
    counters, books = market.counters[0], market.books
    undo_moves(market.grid, moves)
    counters.trades = trades
    while counters.saved:
        counters.saved -= 1
        number = market.saved_numbers[counters.saved]
        withdraw(books, number, State.PENDING)
        books.orders[number] = market.saved_orders[counters.saved]
        if books.orders[number].state == State.RESTING:
            insert(books, number)


@compiled
def _may_reach(reach: Array, first: int, width: int, seller: int, buyer: int) -> bool:
    period = first
    while period < first + width and reach[period, seller, buyer]:
        period += 1
    return period == first + width


@compiled
def _find_widest_pair(market: Market, number: int) -> None:
    """Among equal gains, the pair with the earliest order goes first, and then the earliest partner."""
    contract, books, tolls, zones = market.contracts[number], market.books, market.tolls, len(market.zones)
    asks, bids, shelves = books.best[number, SELL], books.best[number, BUY], books.shelves[number]
    least, best_bid, refused = max(contract.size, market.counters[0].lot), ENDLESS, False
    for zone in range(zones):
        best_bid = min(best_bid, bids[zone])
    contract.stale = False
    while True:
        contract.gain, stamps = -1, (0, 0)
        for seller in range(zones):
            if -asks[seller] - best_bid < max(contract.gain, 0) or shelves[SELL, seller].quota < least:
                continue
            for buyer in range(zones):
                toll = tolls[seller, buyer] if refused else 0
                gain = -asks[seller] - bids[buyer] - toll
                if gain < max(contract.gain, 0) or shelves[BUY, buyer].quota < least:
                    continue
                if _may_reach(market.grid.reach, contract.first, contract.width, seller, buyer):
                    sell = books.orders[head(books, number, SELL, seller)].stamp
                    buy = books.orders[head(books, number, BUY, buyer)].stamp
                    if gain > contract.gain or (min(sell, buy), max(sell, buy)) < stamps:
                        contract.gain, contract.toll, contract.seller, contract.buyer = gain, toll, seller, buyer
                        stamps = min(sell, buy), max(sell, buy)
        kept = market.counters[0].moves
        if contract.gain < 0 or _reserve_pair(market, number, contract.seller, contract.buyer, contract.toll):
            undo_moves(market.grid, kept)
            return
        if not refused:
            for seller in range(zones):
                for buyer in range(zones):
                    tolls[seller, buyer] = 0
        refused, tolls[contract.seller, contract.buyer] = True, market.constraints.transfer[0].toll


@compiled
def _reserve_pair(market: Market, contract: int, seller: int, buyer: int, allowance: int) -> bool:
    books = market.books
    sell, buy = head(books, contract, SELL, seller), head(books, contract, BUY, buyer)
    later = sell if books.orders[sell].stamp > books.orders[buy].stamp else buy
    quota = min(books.shelves[contract, SELL, seller].quota, books.shelves[contract, BUY, buyer].quota)
    return _reserve(market, later, sell + buy - later, allowance, quota - quota % market.counters[0].lot)


@compiled
def _reserve(market: Market, aggressor: int, resting: int, allowance: int, most: int) -> bool:
    """Take the capacity that two orders need. `constraints.transfer` then holds the amounts, or the toll asked."""
    one, other = market.books.orders[aggressor], market.books.orders[resting]
    sell, buy = (one, other) if one.side == SELL else (other, one)
    contract, transfer = market.contracts[one.contract], market.constraints.transfer[0]
    most = contract.size if contract.size else most
    transfer.to_sell, transfer.to_buy, transfer.aggressor = min(sell.shown, most), min(buy.shown, most), one.side
    transfer.price = other.key if other.side == SELL else -other.key
    if sell.zone == buy.zone:
        transfer.sold = transfer.bought = min(transfer.to_sell, transfer.to_buy)
        transfer.toll = 0
        return True
    transfer.seller, transfer.buyer, transfer.spread = sell.zone, buy.zone, -sell.key - buy.key
    transfer.first, transfer.width, transfer.whole = contract.first, contract.width, contract.size > 0
    market.counters[0].opened = False
    return allocate(market.grid, market.constraints, allowance)


@compiled
def _execute(market: Market, aggressor: int, resting: int) -> None:
    counters, transfer = market.counters[0], market.constraints.transfer[0]
    if counters.trades == len(market.trades) or counters.saved + 2 > len(market.saved_numbers):
        raise LogFull
    trade, order = market.trades[counters.trades], market.books.orders[aggressor]
    counters.trades += 1
    trade.entry, trade.contract, trade.aggressor, trade.uncrossed = counters.entry, order.contract, order.side, False
    trade.sell, trade.buy = (aggressor, resting) if order.side == SELL else (resting, aggressor)
    trade.price, trade.toll, trade.sold, trade.bought = transfer.price, transfer.toll, transfer.sold, transfer.bought
    if order.zone != market.books.orders[resting].zone:
        _mark_stale(market, order.contract, counters.opened + counters.has_tolls + len(market.constraints.rows) > 0)
    for number in (resting, aggressor):
        _fill(market, number, trade.sold if number == trade.sell else trade.bought)


@compiled
def _fill(market: Market, number: int, amount: int) -> None:
    """Losses can leave less than a lot, which lapses. An iceberg's next clip takes a new time and its price step."""
    counters, order = market.counters[0], market.books.orders[number]
    market.saved_numbers[counters.saved] = number
    market.saved_orders[counters.saved] = order
    counters.saved += 1
    order.remaining -= amount
    order.shown -= amount
    rests = order.state == State.RESTING
    if order.remaining < counters.lot or (counters.viewing and order.shown < counters.lot):
        order.remaining = order.shown = 0
        withdraw(market.books, number, State.FILLED)
    elif order.shown < counters.lot:
        withdraw(market.books, number, State.PENDING)
        zone = market.zones[order.zone]
        counters.stamp += 1
        order.key = min(order.key + order.step, zone.max_price if order.side == SELL else -zone.min_price)
        order.stamp, order.shown = counters.stamp, min(order.peak, order.remaining)
        if rests:
            insert(market.books, number)


@compiled
def _mark_stale(market: Market, traded: int, every: bool) -> None:
    """Capacity has moved. Any such change can let a block through or alter a toll. Else it must open a way."""
    counters = market.counters[0]
    if every or counters.has_blocks:
        span = market.contracts[traded]
        near = WIDEST_MTU if len(market.constraints.rows) else 0
        for contract in market.contracts:
            overlaps = span.first - near < contract.first + contract.width
            if overlaps and contract.first < span.first + span.width + near and (every or contract.size):
                contract.stale = counters.stale = True
