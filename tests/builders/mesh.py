"""An invented market that is small in orders but coupled like Europe, so that the interior-point method takes it."""

import random

from tests.builders.auctions import Market

RING = "ABCD"


def mesh(seed=1, blocks=200, **cable):
    """Four zones in a flow-based ring with long-term rights, and an island on a lossy cable between two hubs."""
    chance, market = random.Random(seed), Market(*RING, "A hub", minutes=15, region="R").zone("I hub").zone("I")
    market.line("A hub", "I hub", 150, name="cable", kind="dc", loss=0.02, ramp_up=60, ramp_down=60, **cable)
    market.line("I hub", "I", 500, name="landing").line("A hub", "A", name="shore", kind="flow_based")
    for start, end in zip(RING, RING[1:] + RING[0], strict=True):
        market.line(start, end, kind="flow_based")
        ptdfs = {zone: round(chance.uniform(-0.4, 0.4), 3) for zone in [*RING, "A hub"]}
        for name, sign in ((start + end, 1), (end + start, -1)):
            market.element(name, chance.randint(60, 120), **{zone: sign * ptdf for zone, ptdf in ptdfs.items()})
            for hour in range(1, 25):
                right = {"from_zone": name[0], "to_zone": name[1], "period": hour, "mtu_minutes": 60}
                market.add("long_term_allocations", **right, capacity=chance.randint(100, 300))
    for number, zone in enumerate(RING + "I"):
        for minutes in (15, 30, 60):
            for period in range(1, 1440 // minutes + 1):
                for _ in range(3):
                    price = round(chance.uniform(0, 80) + 12 * number, 2)
                    market.sell(zone, chance.randint(50, 150), price, period, mtu_minutes=minutes, price_end=price + 30)
                    market.buy(
                        zone, chance.randint(50, 150), round(chance.uniform(30, 160), 2), period, mtu_minutes=minutes
                    )
    for number in range(blocks):
        first, size = chance.randint(1, 18), chance.randint(10, 60)
        ties = [{}, {"exclusive_group": f"G{number // 12}"}, {}, {"parent_id": f"B{number - 1}"}][number % 4]
        profile = dict.fromkeys(range(first, first + chance.randint(1, 6)), size)
        side = "buy" if number % 5 == 0 else "sell"
        market.block(f"B{number}", chance.choice(RING), side, profile, chance.randint(55, 95), mtu_minutes=60, **ties)
    return market
