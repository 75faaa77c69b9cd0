"""Each book is a tree of orders by price and then time. A hash of their numbers keeps it balanced, as in a treap."""

from solvers.compiled.native import Array, compiled, inlined
from solvers.continuous.kernel.layout import ENDLESS, NOBODY, Books, State

MOST_COUNTED = 2**40  # of one order in a total, so that no total overflows


@inlined
def head(books: Books, contract: int, side: int, zone: int) -> int:
    return books.shelves[contract, side, zone].head


@compiled
def best_key(books: Books, contract: int, side: int) -> int:
    """Of all zones."""
    keys, best = books.best[contract, side], ENDLESS
    for zone in range(len(keys)):
        best = min(best, keys[zone])
    return best


@compiled
def behind(orders: Array, number: int) -> int:
    """The next order of the same book."""
    below = orders[number].right
    if below != NOBODY:
        while orders[below].left != NOBODY:
            below = orders[below].left
        return below
    while orders[number].parent != NOBODY and orders[orders[number].parent].right == number:
        number = orders[number].parent
    return orders[number].parent


@compiled
def offered(books: Books, contract: int, side: int, zone: int, key: int) -> int:
    """All that is open in a book up to a key."""
    orders, number, total = books.orders, books.shelves[contract, side, zone].root, 0
    while number != NOBODY:
        if orders[number].key <= key:
            total += orders[number].total - _total(orders, orders[number].right)
            number = orders[number].right
        else:
            number = orders[number].left
    return total


@compiled
def insert(books: Books, number: int) -> None:
    orders, order = books.orders, books.orders[number]
    book, parent = books.shelves[order.contract, order.side, order.zone], NOBODY
    order.state, order.left, order.right, order.total = State.RESTING, NOBODY, NOBODY, _counted(order.remaining)
    below, on_the_left = book.root, False
    while below != NOBODY:
        parent, on_the_left = below, _precedes(orders, number, below)
        orders[parent].total += order.total
        below = orders[parent].left if on_the_left else orders[parent].right
    order.parent = parent
    if parent == NOBODY:
        book.root = number
    elif on_the_left:
        orders[parent].left = number
    else:
        orders[parent].right = number
    while order.parent != NOBODY and _height(number) > _height(order.parent):
        _lift(books, number)
    if book.head == NOBODY or _precedes(orders, number, book.head):
        book.head, books.best[order.contract, order.side, order.zone] = number, order.key


@compiled
def withdraw(books: Books, number: int, state: State) -> None:
    """Give an order another state than resting, and take it out of its book if it is there."""
    orders, order = books.orders, books.orders[number]
    if order.state == State.RESTING:
        book = books.shelves[order.contract, order.side, order.zone]
        if book.head == number:
            book.head = behind(orders, number)
            books.best[order.contract, order.side, order.zone] = orders[book.head].key if book.head >= 0 else ENDLESS
        while order.left != NOBODY and order.right != NOBODY:
            _lift(books, order.left if _height(order.left) > _height(order.right) else order.right)
        _add_upwards(orders, order.parent, -_counted(order.remaining))
        _take_the_place(books, number, max(order.left, order.right))
    order.state = state


@compiled
def resize(books: Books, number: int, remaining: int) -> None:
    order = books.orders[number]
    if order.state == State.RESTING:
        _add_upwards(books.orders, number, _counted(remaining) - _counted(order.remaining))
    order.remaining = remaining


@inlined
def _counted(remaining: int) -> int:
    return min(remaining, MOST_COUNTED)


@inlined
def _total(orders: Array, number: int) -> int:
    return 0 if number == NOBODY else orders[number].total


@inlined
def _height(number: int) -> int:
    mixed = number * 0x5851F42D4C957F2D
    return (mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D


@inlined
def _precedes(orders: Array, one: int, other: int) -> bool:
    first, second = orders[one], orders[other]
    return first.key < second.key or (first.key == second.key and first.stamp < second.stamp)


@inlined
def _add_upwards(orders: Array, number: int, change: int) -> None:
    while number != NOBODY:
        orders[number].total += change
        number = orders[number].parent


@compiled
def _take_the_place(books: Books, old: int, new: int) -> None:
    order = books.orders[old]
    if new != NOBODY:
        books.orders[new].parent = order.parent
    if order.parent == NOBODY:
        books.shelves[order.contract, order.side, order.zone].root = new
    elif books.orders[order.parent].left == old:
        books.orders[order.parent].left = new
    else:
        books.orders[order.parent].right = new


@compiled
def _lift(books: Books, number: int) -> None:
    """Rotate an order above its parent."""
    orders, order = books.orders, books.orders[number]
    above = order.parent
    parent = orders[above]
    _take_the_place(books, above, number)
    if parent.left == number:
        handed_over = parent.left = order.right
        order.right = above
    else:
        handed_over = parent.right = order.left
        order.left = above
    if handed_over != NOBODY:
        orders[handed_over].parent = above
    parent.parent = number
    order.total, parent.total = parent.total, parent.total - order.total + _total(orders, handed_over)
