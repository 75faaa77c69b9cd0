"""The baseline for continuous trading: sorted lists, and a fresh maximum flow for every match.

python -m benchmarks.plain_matcher SESSION TRADES.csv

It knows limit, IOC, FOK and iceberg orders, price changes and deletions, and lines with a capacity. It has no gates
or suspensions, and does not match a book that netting has crossed, so it does less work than `coupling match`.
"""

import csv
import sys
from bisect import bisect_left, insort
from collections import defaultdict, deque
from itertools import count
from pathlib import Path


def tenths(text):
    return round(float(text) * 10)


class Matcher:
    def __init__(self, folder):
        self.headroom, self.neighbours = defaultdict(int), defaultdict(set)
        ends = {row["line"]: (row["from_zone"], row["to_zone"]) for row in rows(folder / "lines.csv")}
        for row in rows(folder / "capacities.csv"):
            start, end = ends[row["line"]]
            self.neighbours[start].add(end)
            self.neighbours[end].add(start)
            for quarter in quarters(row):
                self.headroom[quarter, start, end] += tenths(row["forward"])
                self.headroom[quarter, end, start] += tenths(row["backward"])
        self.neighbours = {zone: sorted(others) for zone, others in self.neighbours.items()}
        self.books, self.orders, self.trades, self.clock, self.moves = defaultdict(list), {}, [], count(), []

    def handle(self, event):
        name = event["order_id"]
        if event["action"] == "add":
            left = tenths(event["quantity"])
            peak = tenths(event["peak"]) if event.get("peak") else left
            self.enter(event | {"span": quarters(event), "left": left, "peak": peak})
        elif (order := self.orders.get(name)) and event["action"] == "delete":
            self.remove(order)
        elif order and float(event["price"]) != float(order["price"]):
            self.remove(order)
            self.enter(order | {"price": event["price"]})

    def enter(self, order):
        sells, self.moves = order["side"] == "sell", []
        order["key"] = float(order["price"]) * (1 if sells else -1)
        self.restamp(order)
        book, trades, before = self.books[order["span"], not sells], len(self.trades), []
        place, blocked = 0, set()
        while order["left"] and place < len(book) and book[place][0] + order["key"] <= 0:
            other = book[place][2]
            sell, buy = (order, other) if sells else (other, order)
            wanted = min(order["shown"], other["shown"])
            amount = 0 if other["zone"] in blocked else self.send(order["span"], sell["zone"], buy["zone"], wanted)
            if not amount:
                blocked.add(other["zone"])
                place += 1
                continue
            self.trades.append((buy["order_id"], sell["order_id"], float(other["price"]), amount / 10))
            before.append(dict(other))
            self.remove(other)
            for each in (other, order):
                each["left"], each["shown"] = each["left"] - amount, each["shown"] - amount
                if not each["shown"]:
                    self.restamp(each)
            if other["left"]:
                self.rest(other)
        if order["left"] and order.get("restriction") == "FOK":
            self.undo(0)
            del self.trades[trades:]
            for other in reversed(before):
                if other["order_id"] in self.orders:
                    self.remove(self.orders[other["order_id"]])
                self.rest(other)
        elif order["left"] and order.get("restriction") != "IOC":
            self.rest(order)

    def restamp(self, order):
        order["stamp"], order["shown"] = next(self.clock), min(order["left"], order["peak"])

    def rest(self, order):
        self.orders[order["order_id"]] = order
        insort(self.books[order["span"], order["side"] == "sell"], (order["key"], order["stamp"], order))

    def remove(self, order):
        book = self.books[order["span"], order["side"] == "sell"]
        del self.orders[order["order_id"]], book[bisect_left(book, (order["key"], order["stamp"]))]

    def send(self, span, seller, buyer, wanted):
        if seller == buyer:
            return wanted
        kept = len(self.moves)
        least = min([self.flow(quarter, seller, buyer, wanted) for quarter in span])
        if least < wanted and len(span) > 1:
            self.undo(kept)
            for quarter in span:
                self.flow(quarter, seller, buyer, least)
        return least

    def flow(self, quarter, seller, buyer, wanted):
        sent = 0
        while sent < wanted:
            came, waiting = {seller: None}, deque([seller])
            while waiting and buyer not in came:
                zone = waiting.popleft()
                for onward in self.neighbours.get(zone, ()):
                    if onward not in came and self.headroom[quarter, zone, onward] > 0:
                        came[onward] = zone
                        waiting.append(onward)
            if buyer not in came:
                break
            route, zone = [], buyer
            while came[zone]:
                route.append((quarter, came[zone], zone))
                zone = came[zone]
            amount = min(wanted - sent, *(self.headroom[step] for step in route))
            for step in route:
                self.move(*step, amount)
                self.moves.append((*step, -amount))
            sent += amount
        return sent

    def move(self, quarter, start, end, amount):
        self.headroom[quarter, start, end] -= amount
        self.headroom[quarter, end, start] += amount

    def undo(self, kept):
        while len(self.moves) > kept:
            self.move(*self.moves.pop())


def rows(path):
    with path.open(newline="") as file:
        yield from csv.DictReader(file)


def quarters(row):
    width = int(row.get("mtu_minutes") or 15) // 15
    return range((int(row["period"]) - 1) * width, int(row["period"]) * width)


def plain_trades(folder):
    matcher = Matcher(folder)
    for event in rows(folder / "events.csv"):
        matcher.handle(event)
    return matcher.trades


if __name__ == "__main__":
    with Path(sys.argv[2]).open("w", newline="") as out:
        csv.writer(out).writerows(plain_trades(Path(sys.argv[1])))
