"""A tiny order-book builder, for markets small enough to solve by hand."""

from collections import defaultdict
from dataclasses import replace
from datetime import date

import polars as pl

from expectations.contracts import admit
from formats.session_folder import write_session
from market.session import Draft, Header
from market.tables.results import Result
from solvers.auction.clearing import clear
from solvers.validation.validator import validate

NORMAL_DAY, SHORT_DAY, LONG_DAY = date(2026, 1, 15), date(2026, 3, 29), date(2025, 10, 26)


def kind(product):
    return dict(zip(("product", "direction"), product.split(), strict=True))


class Market:
    """Every method adds rows and returns the market. Orders are for period 1 unless they say otherwise."""

    def __init__(self, *zones, day=NORMAL_DAY, minutes=60, **columns):
        self.header = Header(day, "SDAC", minutes)
        self.rows = defaultdict(list)
        for zone in zones:
            self.zone(zone, **columns)

    @property
    def periods(self):
        return range(1, self.header.periods + 1)

    def add(self, table, **row):
        self.rows[table].append(row)
        return self

    def zone(self, zone, **columns):
        return self.add("zones", zone=zone, **columns)

    def sell(self, zone, quantity, price, period=1, **columns):
        return self.add("curves", zone=zone, side="sell", quantity=quantity, price=price, period=period, **columns)

    def buy(self, zone, quantity, price, period=1, **columns):
        return self.add("curves", zone=zone, side="buy", quantity=quantity, price=price, period=period, **columns)

    def block(self, name, zone, side, profile, price, **columns):
        """`profile` is MW by period, or just the MW of period 1."""
        for period, quantity in (profile if isinstance(profile, dict) else {1: profile}).items():
            self.add(
                "blocks", block_id=name, zone=zone, side=side, period=period, quantity=quantity, price=price, **columns
            )
        return self

    def complex(self, name, zone, side, kind, steps, **columns):
        """Each step is (period, MW, price), with its minimum as an optional fourth."""
        for step in steps:
            self.add(
                "complex_steps",
                order_id=name,
                **dict(zip(("period", "quantity", "price", "min_quantity"), step, strict=False)),
            )
        return self.add("complex_orders", order_id=name, zone=zone, side=side, kind=kind, **columns)

    def line(self, start, end, forward=None, backward=None, name=None, periods=None, **columns):
        """The same capacity all day, but for what `periods` says of single periods."""
        name = name or start + end
        for period in self.periods if forward is not None else ():
            usual = {"forward": forward, "backward": forward if backward is None else backward}
            self.add("capacities", line=name, period=period, **usual | (periods or {}).get(period, {}))
        return self.add("lines", line=name, from_zone=start, to_zone=end, **columns)

    def element(self, cnec, ram, region="R", **ptdfs):
        for period in self.periods:
            self.add(
                "flow_based",
                region=region,
                period=period,
                cnec=cnec,
                ram=ram,
                **{f"ptdf_{z}": v for z, v in ptdfs.items()},
            )
        return self

    def need(self, zone, quantity, product="aFRR up", period=1, **columns):
        return self.add("balancing_demand", zone=zone, quantity=quantity, period=period, **kind(product), **columns)

    def offer(self, zone, quantity, price, product="aFRR up", period=1, **columns):
        table = "balancing_blocks" if "block_id" in columns else "balancing_orders"
        return self.add(table, zone=zone, quantity=quantity, price=price, period=period, **kind(product), **columns)

    def border(self, provider, receiver, product="aFRR up", **columns):
        return self.add("balancing_borders", from_zone=provider, to_zone=receiver, **kind(product), **columns)

    def link(self, name, limit, **weights):
        for order, weight in weights.items():
            self.add("order_links", link=name, limit=limit, order_id=order, weight=weight)
        return self

    def tables(self):
        return {
            name: pl.DataFrame(rows, infer_schema_length=None, strict=False) for name, rows in self.rows.items() if rows
        }

    def session(self):
        return admit(Draft(self.header, self.tables()))

    def write(self, folder):
        write_session(folder, self.header, self.tables())
        return folder

    def clear(self, limits=None):
        session = self.session()
        cleared = Cleared(session, clear(session, limits))
        assert cleared.broken_rules() == []
        return cleared


class Cleared:
    """A result, with short ways to look things up and to corrupt it."""

    def __init__(self, session, result):
        self.session, self.result, self.summary = session, result, result.summary

    def value(self, table, column, **match):
        return self.result[table].filter(**match)[column].item()

    def price(self, zone, period=1):
        return self.value("prices", "price", zone=zone, period=period)

    def position(self, zone, period=1):
        return self.value("net_positions", "net_position", zone=zone, period=period)

    def flow(self, line, period=1):
        return self.value("flows", "flow", line=line, period=period)

    def reserve(self, column, zone, product="aFRR up", period=1):
        table = "balancing_prices" if column == "price" else "balancing_volumes"
        return self.value(table, column, zone=zone, period=period, **kind(product))

    def carried(self, provider, receiver, product="aFRR up", column="allocated", period=1):
        ends = {"from_zone": provider, "to_zone": receiver}
        return self.value("balancing_exchanges", column, period=period, **ends, **kind(product))

    def ratio(self, block):
        return self.value("block_results", "ratio", block_id=block)

    def status(self, name):
        if name in self.result["block_results"]["block_id"]:
            return self.value("block_results", "status", block_id=name)
        return self.value("complex_results", "status", order_id=name)

    @property
    def accepted(self):
        return self.result["curve_results"]["accepted"].to_list()

    @property
    def steps(self):
        return self.result["complex_step_results"]["accepted"].to_list()

    def broken_rules(self):
        return [violation.rule for violation in validate(self.session, self.result).violations]

    def changed(self, table, where, **values):
        """The result with some cells replaced."""
        matches = pl.all_horizontal(pl.col(name) == value for name, value in where.items())
        frame = self.result[table]
        cells = {
            name: pl.when(matches).then(pl.lit(value, frame.schema[name])).otherwise(name)
            for name, value in values.items()
        }
        return Cleared(self.session, Result(self.summary, {**self.result.tables, table: frame.with_columns(**cells)}))

    def claiming(self, **summary):
        return Cleared(self.session, Result(replace(self.summary, **summary), self.result.tables))

    def held_to(self, market):
        """The rules that this result breaks as a result of another market."""
        return Cleared(market.session(), self.result).broken_rules()
