"""Seeded balancing input, on top of a random market."""

import random
from itertools import permutations

from tests.builders.auctions import kind
from tests.builders.random_markets import random_market

PRODUCTS = ("aFRR up", "aFRR down", "mFRR up", "mFRR down")


def with_reserves(seed, features=None, ties=False, blocks=True):
    market, chance = random_market(seed, features, ties), random.Random(seed)
    energy = [row for row in market.rows["curves"] if row["side"] == "sell" and "price_end" not in row]
    hours = sorted({row["period"] for row in market.rows["curves"] if row["mtu_minutes"] == 60})[:2]
    products, meshed = chance.sample(PRODUCTS, chance.randint(2, 4)), "region" in market.rows["zones"][0]

    def amount(low, high):
        return round(chance.uniform(low, high), -1 if ties else 2)

    for zone in "ABC":
        for hour in hours:
            offered = {}
            for product in products:
                when = {"period": hour, "mtu_minutes": 60}
                market.need(zone, amount(5, 25), product, price=chance.choice([None, None, amount(20, 90)]), **when)
                for step in range(2):
                    name = f"{zone} {hour} {product} {step}"
                    market.offer(zone, amount(5, 25), amount(0, 60), product, order_id=name, **when)
                offered[name] = 1
            if own := [
                row for row in energy if row["zone"] == zone and "order_id" not in row and chance.random() < 0.2
            ]:
                own[0]["order_id"] = f"{zone} {hour} energy"
                market.link(
                    f"{zone} {hour}", amount(10, 40), **offered, **{own[0]["order_id"]: chance.choice([1, 1, -1])}
                )
        if chance.random() < 0.3:
            market.add("balancing_markets", zone=zone, substitution=True, **kind("mFRR up"))
    for (start, end), product in ((pair, product) for pair in permutations("ABC", 2) for product in products):
        if chance.random() < 0.7:
            line = None if meshed else "".join(sorted(start + end))
            limits = {"max_sharing": chance.choice([0, 0, 10]), "max_exchange": chance.choice([None, None, 10])}
            market.border(start, end, product, line=line, common=chance.random() < 0.6, **limits)
    if chance.random() < 0.4:
        market.add("balancing_caps", max_share=0.3, **{"region": "R"} if meshed else {"line": "AB"})
    if chance.random() < 0.4:
        limits = {"min_procured": 5, "max_procured": amount(10, 30), "period": hours[0], "mtu_minutes": 60}
        market.add("balancing_limits", zone_set="A", direction=kind(products[0])["direction"], **limits)
    tied = chance.choice([{}, {"exclusive_group": "G"}, {"parent_id": "B0"}])
    for hour in hours if blocks else ():
        market.offer("B", amount(5, 20), 10, products[0], hour, mtu_minutes=60, block_id="K", **tied)
    if blocks and tied.get("exclusive_group"):
        market.offer("B", amount(5, 20), 5, products[1], hours[0], mtu_minutes=60, block_id="L", **tied)
    for order in market.rows["complex_orders"]:
        offer = f"{order['zone']} {hours[0]} {products[0]} 0"
        market.link(order["order_id"], amount(30, 90), **{offer: 1, order["order_id"]: chance.choice([1, -1])})
    return market
