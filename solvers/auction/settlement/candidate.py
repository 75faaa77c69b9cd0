"""A selection of blocks and complex orders, with the volumes of most surplus for it."""

from dataclasses import dataclass

from solvers.auction.numerics.arrays import Flags, Floats, Matrix
from solvers.auction.relaxation.point import Point

TIE = 1e-6  # EUR/MWh: an order this close to the price is at the money
AT_BOUND = 1e-7


@dataclass(frozen=True)
class PriceLimits:
    """Further conditions on the published prices: `lower <= terms @ prices <= upper`."""

    terms: Matrix
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Candidate:
    """`point` is optimal for `cost`, within `lower` and `upper`. Those differ from the program's own where PUN orders
    or the sharing of curtailment have had their say. `on` marks the accepted orders.
    """

    on: Flags
    lower: Floats
    upper: Floats
    cost: Floats
    point: Point
    limits: PriceLimits | None = None
