"""Seeded random continuous sessions."""

import random
from datetime import timedelta

from tests.builders.continuous import ContinuousMarket

NETWORK_FEATURES = ("losses", "tariffs", "ramps", "sets", "positions", "stable", "flow_based", "coarse", "dust", "hubs")
NETWORK_FEATURES += ("by_period",)
ORDER_FEATURES = ("icebergs", "blocks", "baskets", "expiry", "operations")


def random_continuous(seed, features=None, events=150):
    """Without `features`, the seed chooses them. All contracts lie in the first two hours."""
    rng = random.Random(seed)
    if features is None:
        features = {name for name in NETWORK_FEATURES if rng.random() < 0.3} | set(ORDER_FEATURES)
    sidc = ContinuousMarket()
    zones, lines = _network(sidc, rng, features)
    sidc.at(rng.choice(["D-1 14:50", "D-1 17:00", "D-1 21:30", "D-1 22:45"]))
    level = rng.choice([50, 50, 0, -40])
    for _ in range(events):
        sidc.now += timedelta(seconds=rng.choice([0, 0, 5, 60]))
        draw = rng.random()
        if draw < 0.62:
            _order(sidc, rng, features, zones, level)
        elif draw < 0.88 or "operations" not in features:
            _change(sidc, rng, features, level)
        else:
            _operation(sidc, rng, features, zones, lines)
    return sidc


def _network(sidc, rng, features):
    def maybe(feature, value, chance=0.5):
        return value if feature in features and rng.random() < chance else None

    zones = list("ABCDE"[: rng.randint(3, 5)])
    region = zones[:3] if "flow_based" in features else []
    for zone in zones:
        ramp = maybe("positions", float(rng.randint(2, 12)), 0.3)
        minutes = maybe("coarse", rng.choice([30, 60]), 0.35)
        sidc.zone(zone, region="R" if zone in region else None, mtu_minutes=minutes, ramp_up=ramp, ramp_down=ramp)
        if maybe("positions", True, 0.3):
            for period in (1, 2):
                limits = {"min_position": -rng.randint(0, 15), "max_position": rng.randint(0, 15)}
                sidc.add("position_limits", zone=zone, period=period, mtu_minutes=60, **limits)
    pairs, lines = [(a, b) for a in zones for b in zones if a < b], []
    for start, end in rng.sample(pairs, rng.randint(len(zones) - 1, min(len(pairs), 6))):
        if start in region and end in region:
            continue
        lines.append(start + end)
        ramp = maybe("ramps", float(rng.randint(1, 10)))
        terms = {"loss": maybe("losses", 0.04), "tariff": maybe("tariffs", rng.choice([0.5, 3.0]))}
        terms |= {"ramp_up": ramp, "ramp_down": ramp, "initial_flow": ramp and rng.choice([None, 0.0, 8.0])}
        terms |= {"min_stable_flow": maybe("stable", float(rng.randint(2, 6)), 0.4), "linear_cost": rng.randint(0, 3)}
        sidc.line(start, end, **terms, default_forward=0, default_backward=0)
        for period in (1, 2):
            dust = rng.random() if "dust" in features else 0
            limits = {"forward": rng.randint(0, 20) + dust, "backward": rng.randint(0, 20) + dust / 3}
            own = {"loss": 0.1, "loss_backward": 0.02, "tariff": 1.0, "ramp_up": 3.0}
            limits |= {name: maybe("by_period", value, 0.3) for name, value in own.items()}
            sidc.add(
                "capacities", line=start + end, period=period, mtu_minutes=60, allocated=rng.randint(-6, 6), **limits
            )
    for cnec in "LMN" if region else ():
        factors = {f"ptdf_{zone}": round(rng.uniform(-0.5, 0.5), 3) for zone in region}
        for period in (1, 2):
            sidc.add(
                "flow_based", region="R", cnec=cnec, period=period, mtu_minutes=60, ram=rng.randint(-1, 6), **factors
            )
    if "sets" in features and len(lines) > 1:
        sidc.add("line_sets", line_set="S", ramp_up=rng.choice([None, 6.0]), min_stable_flow=maybe("stable", 3.0))
        sidc.add("line_set_capacities", line_set="S", period=1, mtu_minutes=60, forward=rng.randint(0, 9), backward=7)
        for line in rng.sample(lines, 2):
            sidc.add("line_set_members", line_set="S", line=line, direction=rng.choice([1, -1]))
    return zones, lines


def _contract(rng):
    minutes = rng.choice([15, 15, 30, 60, 60])
    return {"mtu_minutes": minutes, "period": rng.randint(1, 5 if minutes == 15 else 2)}


def _order(sidc, rng, features, zones, level, **given):
    side, zone = rng.choice(["buy", "sell"]), rng.choice(zones)
    price = level + 3 * zones.index(zone) + rng.randint(-6, 8) * (1 if side == "sell" else -1)
    terms = _contract(rng) | {"restriction": rng.choices([None, "IOC", "FOK"], [8, 1, 1])[0]}
    quantity, draw = rng.choice([0.1, 1, 2.5, 5, 8.3, 20]), rng.random()
    if "hubs" in features:
        terms["hub"] = rng.choice("XY")
    if "expiry" in features and rng.random() < 0.15:
        terms["valid_until"] = sidc.now + timedelta(seconds=rng.choice([5, 60, 600]))
    if draw < 0.12 and "icebergs" in features:
        terms |= {"peak": rng.choice([1.0, 3.0]), "peak_price_step": rng.choice([None, 1.0]), "restriction": None}
    elif draw > 0.88 and "blocks" in features:
        quantity, terms = (
            rng.choice([2, 6]),
            terms | {"mtu_minutes": 60, "period": 1, "periods": 2, "restriction": "AON"},
        )
    elif 0.5 < draw < 0.58 and "baskets" in features and not given:
        given = {"basket": f"K{sidc.orders}"}
        _order(sidc, rng, features, zones, level, **given)
    sidc.order(side, zone, quantity, price, **terms, **given, pause=rng.randint(0, 1))


def _change(sidc, rng, features, level):
    actions = ["modify", "modify", "delete", *(["hibernate", "activate"] if "operations" in features else [])]
    action, terms = rng.choice(actions), {}
    if action == "modify":
        terms = rng.choice([{"price": float(level + rng.randint(-4, 14))}, {"quantity": float(rng.choice([2, 6]))}])
    sidc.event(action, max(sidc.orders - rng.randint(0, 15), 1), **terms)


def _operation(sidc, rng, features, zones, lines):
    draw, line = rng.random(), rng.choice(lines) if lines else None
    if draw < 0.25 and line:
        sidc.request(
            line,
            rng.randint(1, 8),
            rng.choice(["forward", "backward"]),
            **_contract(rng),
            restriction=rng.choice([None, "FOK"]),
        )
    elif draw < 0.55:
        limits = {"forward": float(rng.randint(0, 30)), "backward": float(rng.randint(0, 30))}
        subjects = [{"line": name} | limits for name in lines] + [{"line_set": "S"} | limits] * len(
            sidc.rows["line_sets"]
        )
        subjects += [{"cnec": "M", "ram": float(rng.randint(0, 9))}] * ("flow_based" in features)
        subjects += [{"cnec": "L", "zone": "B", "ptdf": limits["forward"] / 50 - 0.3}] * ("flow_based" in features)
        later = rng.choice([None, sidc.now + timedelta(minutes=2)])
        sidc.event("capacity", **rng.choice(subjects), **_contract(rng), effective_at=later, pause=rng.randint(0, 1))
    elif draw < 0.75:
        sidc.event("cancel", trade=rng.randint(1, 1 + sidc.orders // 3))
    else:
        subjects = [
            {"zone": rng.choice(zones)},
            _contract(rng),
            {"nemo": rng.choice(zones)},
            *([{"line": line}] if line else []),
        ]
        subject, resumed = {"nemo": "X"} if "hubs" in features and sidc.orders > 20 else rng.choice(subjects), sidc.now
        sidc.event("halt", **subject).at(resumed + timedelta(minutes=4)).event("resume", **subject).at(resumed)
