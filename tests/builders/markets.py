"""Small markets that the tests of several packages share."""

import random

from tests.builders.auctions import NORMAL_DAY, Market


def three(day=NORMAL_DAY, capacity=100, **line):
    """Coupled, A's cheap offer sets every price at 10. Alone, B has 50 and C 70."""
    market = Market("A", "B", "C", day=day).line("A", "B", capacity, **line).line("B", "C", 100)
    for zone, price in zip("ABC", (10, 50, 70), strict=True):
        market.sell(zone, 100, price, hub=f"N{zone}").buy(zone, 20, 90, hub=f"N{zone}")
    return market


def knapsack():
    """Twelve blocks compete for the demand of three periods, so the first solution is not the best."""
    chance, market = random.Random(4), Market("A")
    for period in (1, 2, 3):
        market.buy("A", 300, 100, period).buy("A", 200, 10, period).sell("A", 400, 90, period)
    for number in range(12):
        market.block(
            f"B{number}", "A", "sell", {period: chance.randint(20, 90) for period in (1, 2, 3)}, chance.randint(30, 50)
        )
    return market


def region(ram=60, lines=True):
    """A sells at 10, B at 40 and C at 90; C buys 300. A MW from A to C loads the element by 0.5, one from B by 0.1."""
    market = Market("A", "B", "C", region="R").element("N", ram, A=0.5, B=0.1)
    for ends in ("AB", "BC", "AC") if lines else ():
        market.line(*ends, kind="flow_based")
    return market.sell("A", 1000, 10).sell("B", 1000, 40).sell("C", 1000, 90).buy("C", 300, 500)


def plausible():
    market = Market("A", "B").line("A", "B", 30)
    for period in market.periods:
        market.sell("A", 100, 10, period).sell("B", 100, 50, period).buy("B", 60, 90, period)
    return market


def deep(*prices):
    """A market whose price in each period is as given, whatever the blocks do."""
    market = Market("A")
    for period, price in enumerate(prices, 1):
        market.buy("A", 1000, price, period).sell("A", 500, 0, period)
    return market


def energy(market=None, spread=20, **line):
    """Energy would fill 100 MW from A to B, and gain `spread` on each."""
    market = market or Market("A", "B").line("A", "B", 100, **line)
    return market.sell("A", 1000, 30).sell("B", 1000, 30 + spread).buy("B", 500, 200)


def reserves(market, value=25, product="aFRR up", **border):
    """40 MW of reserves would save `value` each, if they had capacity from A to B."""
    cheap, dear = ("A", "B") if product.endswith("up") else ("B", "A")
    market.offer(cheap, 100, 5, product).offer(dear, 100, 5 + value, product).need(dear, 40, product)
    return market.border(cheap, dear, product, **border)
