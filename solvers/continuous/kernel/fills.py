"""Make a trade between two orders, and take trades back."""

from solvers.compiled.native import compiled, inlined
from solvers.continuous.kernel.books import insert, resize, withdraw
from solvers.continuous.kernel.layout import ENDLESS, SELL, LogFull, Market, State
from solvers.continuous.router.headroom import reaches
from solvers.continuous.router.levels import carry_out, undo_moves
from solvers.continuous.router.proofs import is_refuted, look_at
from solvers.continuous.router.transfers import route


@compiled
def turn_to(market: Market, number: int) -> None:
    """The pairs that are asked about next are of this contract."""
    contract, transfer = market.contracts[number], market.router.transfer[0]
    transfer.first, transfer.width, transfer.slot = contract.first, contract.width, contract.slot
    transfer.whole = contract.size > 0
    look_at(market.router, contract.slot, contract.first, contract.width)


@inlined
def may_trade(market: Market, aggressor: int, resting: int) -> bool:
    """False only if the network would refuse them."""
    one, other, slot = market.books.orders[aggressor], market.books.orders[resting], market.router.transfer[0].slot
    if one.zone == other.zone:
        return True
    seller, buyer = (one.zone, other.zone) if one.side == SELL else (other.zone, one.zone)
    if not reaches(market.router, slot, seller, buyer):
        return False
    if not market.router.memory.spans[slot].proofs:
        return True
    _describe(market, aggressor, resting, ENDLESS)
    return not is_refuted(market.router)


@compiled
def ask(market: Market, aggressor: int, resting: int, most: int) -> int:
    """Plan their trade, and return its toll. That is endless if they cannot trade."""
    transfer = market.router.transfer[0]
    _describe(market, aggressor, resting, most)
    if transfer.seller == transfer.buyer:
        transfer.sold = transfer.bought = min(transfer.to_sell, transfer.to_buy)
        transfer.toll = 0
    else:
        route(market.router)
    return transfer.toll


@compiled
def execute(market: Market, aggressor: int, resting: int) -> None:
    """The trade that was asked about last."""
    counters, transfer = market.counters[0], market.router.transfer[0]
    if counters.trades == len(market.trades) or counters.saved + 2 > len(market.saved_numbers):
        raise LogFull
    trade, order = market.trades[counters.trades], market.books.orders[aggressor]
    trade.entry, trade.contract, trade.aggressor, trade.uncrossed = counters.entry, order.contract, order.side, False
    trade.sell, trade.buy = (aggressor, resting) if order.side == SELL else (resting, aggressor)
    trade.price, trade.toll, trade.sold, trade.bought = transfer.price, transfer.toll, transfer.sold, transfer.bought
    if transfer.seller != transfer.buyer:
        opened = carry_out(market.router, counters.trades)
        # Any move can let a block through, alter a toll or ease a constraint. Otherwise it must open a way.
        every = opened or counters.has_tolls > 0 or len(market.router.constraints.rows) > 0
        if not counters.depth and (every or counters.has_blocks):
            mark_stale(market, transfer.first, transfer.width, every)
    counters.trades += 1
    market.contracts[order.contract].edits += not counters.depth
    for number in (resting, aggressor):
        _fill(market, number, trade.sold if number == trade.sell else trade.bought)


@compiled
def mark_stale(market: Market, first: int, width: int, every: bool) -> None:
    """The books of the contracts around a span may have become crossed: of `every` one, or of the blocks."""
    counters = market.counters[0]
    for contract in market.contracts[: counters.contracts]:
        overlaps = first - counters.near < contract.first + contract.width
        if overlaps and contract.first < first + width + counters.near and (every or contract.size):
            contract.stale = counters.stale = True


@compiled
def roll_back(market: Market, trades: int, moves: int) -> None:
    """Undo the trades and moves beyond these counts, and restore the orders that were saved."""
    counters, books = market.counters[0], market.books
    if counters.moves > moves:
        undo_moves(market.router.grid, moves)
    counters.trades = trades
    while counters.saved:
        counters.saved -= 1
        number = market.saved_numbers[counters.saved]
        withdraw(books, number, State.PENDING)
        books.orders[number] = market.saved_orders[counters.saved]
        if books.orders[number].state == State.RESTING:
            insert(books, number)


@inlined
def _describe(market: Market, aggressor: int, resting: int, most: int) -> None:
    one, other, transfer = market.books.orders[aggressor], market.books.orders[resting], market.router.transfer[0]
    sell, buy = (one, other) if one.side == SELL else (other, one)
    most = market.contracts[one.contract].size or most
    transfer.to_sell, transfer.to_buy, transfer.aggressor = min(sell.shown, most), min(buy.shown, most), one.side
    transfer.price = other.key if other.side == SELL else -other.key
    transfer.seller, transfer.buyer, transfer.spread = sell.zone, buy.zone, -sell.key - buy.key


@compiled
def _fill(market: Market, number: int, amount: int) -> None:
    """Losses can leave less than a lot, which lapses. An iceberg's next clip takes a new time and its price step."""
    counters, order = market.counters[0], market.books.orders[number]
    if counters.saving:
        market.saved_numbers[counters.saved] = number
        market.saved_orders[counters.saved] = order
        counters.saved += 1
    remaining, rests = order.remaining - amount, order.state == State.RESTING
    order.shown -= amount
    if remaining < counters.lot or (counters.depth and order.shown < counters.lot):
        withdraw(market.books, number, State.FILLED)
        order.remaining = order.shown = 0
    elif order.shown < counters.lot:
        withdraw(market.books, number, State.PENDING)
        zone = market.zones[order.zone]
        counters.stamp += 1
        order.key = min(order.key + order.step, zone.max_price if order.side == SELL else -zone.min_price)
        order.stamp, order.remaining, order.shown = counters.stamp, remaining, min(order.peak, remaining)
        if rests:
            insert(market.books, number)
    else:
        resize(market.books, number, remaining)
