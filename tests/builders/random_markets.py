"""Seeded small markets that mix the features at random."""

import random

from tests.builders.auctions import LONG_DAY, NORMAL_DAY, SHORT_DAY, Market

FEATURES = [
    "linear",
    "mixed_mtu",
    "links",
    "groups",
    "curtailable",
    "flexible",
    "loop",
    "scalable",
    "mic",
    "gradient",
    "stop",
    "merit",
    "losses",
    "tariff",
    "ramping",
    "forced",
    "allocated",
    "parallel",
    "line_set",
    "position_limits",
    "flow_based",
    "long_term",
    "pre_existing",
    "fixed",
    "negative",
    "scarcity",
    "pun",
    "hubs",
    "reference",
    "by_period",
    "daily_ramp",
    "extreme",
    "unlike_limits",
]


def random_market(seed, features=None, ties=False):
    """With `ties`, prices and volumes come from a coarse grid, so that much is left to the tie rules."""
    return _Generator(seed, features, ties).market


class _Generator:
    def __init__(self, seed, features, ties):
        self.random, self.ties = random.Random(seed), ties
        self.on = {name for name in FEATURES if self.random.random() < 0.25} if features is None else set(features)
        day = self.random.choice([NORMAL_DAY, SHORT_DAY, LONG_DAY])
        self.market = Market(day=day, minutes=30 if "mixed_mtu" in self.on else 60)
        last = self.market.header.periods * self.market.header.mtu_minutes // 60
        self.hours = self.random.choice([[1, 2, 3], [last - 1, last]])
        self.minutes = {zone: self.random.choice([self.market.header.mtu_minutes, 60]) for zone in "ABC"}
        self.limits = {}
        self.zones()
        self.curves()
        self.blocks()
        self.complex_orders()
        self.lines()
        self.region()

    def chance(self, feature, probability=0.5):
        return feature in self.on and self.random.random() < probability

    def price(self, low=10, high=100):
        value = self.random.uniform(low, high) - (70 if "negative" in self.on else 0)
        return float(round(value / 10) * 10) if self.ties else round(value, 2)

    def volume(self, low=10, high=60):
        if self.chance("extreme", 0.1) and (low, high) == (10, 60):
            return self.random.choice([10.001, 30_000.0])
        value = self.random.uniform(low, high)
        return float(max(round(value / 10), 1) * 10) if self.ties else round(value, 1)

    def periods(self, minutes):
        return [(hour - 1) * 60 // minutes + part + 1 for hour in self.hours for part in range(60 // minutes)]

    def hub(self):
        return {"hub": self.random.choice(["X", "Y"])} if "hubs" in self.on else {}

    def zones(self):
        for zone in "ABC":
            columns = {"mtu_minutes": self.minutes[zone], "share_curtailment": self.random.random() < 0.7}
            if "flow_based" in self.on:
                columns["region"] = "R"
            if self.chance("reference", 0.8):
                columns["reference_region"] = "N"
            if self.chance("position_limits"):
                columns |= {"ramp_up": self.volume(), "ramp_down": self.volume()}
            if self.chance("daily_ramp", 0.7):
                columns |= {f"daily_ramp_{way}": self.volume(0, 40) for way in ("up", "down")}
                columns |= {
                    "daily_ramp_threshold": self.volume(0, 8),
                    "initial_position": self.random.choice([None, 0.0]),
                }
            if self.chance("unlike_limits"):
                columns["max_price"] = 200.0
            self.limits[zone] = columns.get("max_price", 4000.0)
            self.market.zone(zone, **columns)
            for hour in self.hours:
                if self.chance("position_limits", 0.3):
                    limits = {"min_position": -self.volume(0, 30), "max_position": self.volume(0, 30)}
                    limits |= {"ramp_up": self.volume(0, 20)} if self.chance("by_period") else {}
                    self.market.add("position_limits", zone=zone, period=hour, mtu_minutes=60, **limits)
                if self.chance("fixed"):
                    self.market.add(
                        "fixed_exchanges", zone=zone, period=hour, mtu_minutes=60, export=self.volume() - 30
                    )

    def curves(self):
        market = self.market
        for zone in "ABC":
            for minutes in sorted({self.minutes[zone], 60}):
                for period in self.periods(minutes):
                    for add, rise in ((market.sell, 1), (market.buy, -1)) * 2:
                        price, columns = self.price(), {"mtu_minutes": minutes} | self.hub()
                        if self.chance("linear", 0.3):
                            columns["price_end"] = price + rise * self.volume(5, 30)
                        elif self.chance("merit"):
                            columns["merit_order"] = self.random.randint(1, 5)
                        add(zone, self.volume(), price, period, **columns)
                    if self.chance("scarcity"):
                        add, limit = (market.sell, -500.0) if "negative" in self.on else (market.buy, self.limits[zone])
                        add(zone, self.volume(50, 200), limit, period, mtu_minutes=minutes)
            if self.chance("pun", 0.8):
                market.buy(zone, self.volume(), self.price(30, 110), self.hours[0], mtu_minutes=60, pun=True)

    def blocks(self):
        names = []
        for number in range(self.random.randint(2, 4)):
            zone, side, columns = self.random.choice("ABC"), self.random.choice(["sell", "sell", "buy"]), self.hub()
            hours = self.random.sample(self.hours, self.random.randint(1, len(self.hours)))
            profile = {hour: self.volume(20, 90) for hour in hours}
            if names and self.chance("links", 0.7):
                columns["parent_id"] = names[-1]
                if len(names) > 1 and self.random.random() < 0.3:
                    self.market.add("block_links", block_id=f"B{number}", parent_id=names[0])
            elif self.chance("groups", 0.7):
                columns["exclusive_group"] = "G"
            elif "links" not in self.on and self.chance("loop"):
                columns["loop_id"] = "L"
            if self.chance("curtailable"):
                columns["min_ratio"] = self.random.choice([0.2, 0.5])
            self.market.block(f"B{number}", zone, side, profile, self.price(30, 70), mtu_minutes=60, **columns)
            names.append(f"B{number}")
        if "flexible" in self.on:
            self.market.block("F", "A", "sell", {None: self.volume()}, self.price(20, 60), mtu_minutes=60)

    def complex_orders(self):
        for kind in ("scalable", "mic"):
            if kind not in self.on:
                continue
            zone, side = self.random.choice("ABC"), self.random.choice(["sell", "sell", "buy"])
            minimum = 10.0 if kind == "scalable" and self.random.random() < 0.7 else 0.0
            steps = [
                (t, self.volume(), self.price(), least)
                for t in self.periods(self.minutes[zone])
                for least in (minimum, 0.0)
            ]
            columns = {"fixed_term": self.volume(0, 600), "variable_term": self.price(30, 70)} | self.hub()
            if "gradient" in self.on:
                columns |= {"gradient_up": self.volume(10, 40), "gradient_down": self.volume(10, 40)}
            if "stop" in self.on and side == "sell":
                columns["stop_periods"] = 2
            self.market.complex(kind, zone, side, kind, steps, **columns)

    def lines(self):
        market, borders = self.market, ["AB"] if "flow_based" in self.on else ["AB", "BC", "AC"]
        for name in borders + (["ABx"] if "parallel" in self.on else []):
            columns, special = {}, {}
            if self.chance("losses", 0.7):
                columns["loss"] = 0.04
            if self.chance("tariff"):
                columns["tariff"] = 2.0
            if self.chance("ramping"):
                columns |= {
                    "ramp_up": self.volume(5, 30),
                    "ramp_down": self.volume(5, 30),
                    "initial_flow": self.random.choice([None, 0.0, 4.0]),
                }
            first = self.periods(market.header.mtu_minutes)[: 60 // market.header.mtu_minutes]
            if self.chance("forced"):
                special = {period: {"backward": -5.0} for period in first}
            elif self.chance("allocated"):
                earlier = {"allocated": self.volume() - 30, "nominated": self.random.choice([0.0, 10.0])}
                special = dict.fromkeys(first, earlier)
            if "by_period" in self.on:
                columns["loss_backward"] = self.random.choice([None, 0.0, 0.1])
                self.terms_by_period(special)
            market.line(name[0], name[1], self.volume(6, 50), self.volume(0, 50), name, special, kind="dc", **columns)
        if "line_set" in self.on:
            market.add("line_sets", line_set="S", ramp_up=self.volume(), ramp_down=self.volume())
            for line in borders[::2]:
                market.add("line_set_members", line_set="S", line=line, direction=self.random.choice([1, 1, -1]))
            for hour in self.hours:
                market.add(
                    "line_set_capacities",
                    line_set="S",
                    period=hour,
                    mtu_minutes=60,
                    forward=self.volume(),
                    backward=self.volume(),
                )

    def terms_by_period(self, special):
        parts = 60 // self.market.header.mtu_minutes
        for hour in self.hours:
            losses = {name: self.random.choice([None, None, 0.0, 0.07]) for name in ("loss", "loss_backward")}
            for period in range((hour - 1) * parts + 1, hour * parts + 1):
                own = {
                    name: self.random.choice([None, self.volume(5, 15)]) for name in ("tariff", "ramp_up", "ramp_down")
                }
                special[period] = special.get(period, {}) | losses | own

    def region(self):
        if "flow_based" not in self.on:
            return
        for name in ("AB", "BC", "AC"):
            self.market.line(*name, name=f"{name} meshed", kind="flow_based")
            ptdfs = {zone: round(self.random.uniform(-0.5, 0.5), 2) for zone in "ABC"}
            self.market.element(name, self.volume(5, 30), **ptdfs)
            self.market.element(f"-{name}", self.volume(5, 30), **{zone: -ptdf for zone, ptdf in ptdfs.items()})
            for hour in self.hours:
                if self.chance("long_term"):
                    self.market.add(
                        "long_term_allocations",
                        from_zone=name[0],
                        to_zone=name[1],
                        period=hour,
                        mtu_minutes=60,
                        capacity=self.volume(30, 90),
                    )
        for zone, position in (("A", 10.0), ("C", -10.0)) if "pre_existing" in self.on else ():
            self.market.add(
                "pre_existing_exchanges", zone=zone, period=self.hours[0], mtu_minutes=60, position=position
            )
