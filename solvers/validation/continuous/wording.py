"""What the walk has found, in words."""

import polars as pl

from solvers.validation.continuous.findings import Findings
from solvers.validation.continuous.grid import Grid
from solvers.validation.continuous.tape import Tape
from solvers.validation.continuous.walk.layout import NONE, Rule

RULES = {
    Rule.GATES: "orders are rejected while their gate is closed or they are halted",
    Rule.GONE: "a change is ignored if its order is gone, and only then",
    Rule.BASKET_IN_PART: "a basket fills whole or not at all",
    Rule.FOK_IN_PART: "a FOK order fills whole or not at all",
    Rule.COULD_FILL: "a FOK order or a basket fails only if it cannot be filled",
    Rule.MATCHABLE: "no matchable pair is left resting",
    Rule.LIVE_PAIR: "a trade is between a live sell and a live buy of one contract",
    Rule.PRIORITY: "orders trade by price and then time",
    Rule.PRICE: "a trade is at the resting price, and within both limits after its toll",
    Rule.SIZE: "a trade takes no more than is on show, and a block whole",
    Rule.NAMES: "a trade names its orders' zones and contract",
    Rule.TOLL: "a toll is what the losses and tariffs cost",
    Rule.OPEN_LINES: "capacity is allocated only on open lines, in the contract's periods",
    Rule.CAPACITY: "an allocation stays within the capacity offered",
    Rule.CARRIED: "flows carry what was traded, less losses, from seller to buyer",
    Rule.CONSTRAINTS: "an allocation keeps the allocation constraints",
    Rule.ROUTE: "a trade takes the cheapest and then the shortest route",
}


def put_in_words(tape: Tape, grid: Grid, findings: Findings) -> None:
    walk = tape.walk
    for rule, words in RULES.items():
        places = []
        for row, trade, one, other in walk.findings[rule, : walk.counts[rule]].tolist():
            place = f"trade {trade}" if trade != NONE else f"row {row}" if row != NONE else "by the timetable"
            if rule == Rule.MATCHABLE:
                place += ", orders {} and {}".format(*tape.orders["order_id"].gather([one, other]))
            elif rule == Rule.CONSTRAINTS:
                place += f", {grid.listed[one].name}, period {grid.listed[one].period + 1}"
            elif one != NONE:
                place += f", line {grid.lines[one]['line']}, period {other + 1}"
            places.append(place)
        findings.add_many(words, int(walk.counts[rule]), places)
    for number in walk.trades["number"][walk.status["trade"][0] :][:1]:
        findings.add("every trade follows from an event or the timetable", f"trade {number}")
    unused = tape.groups.filter(pl.Series(walk.groups["used"] == 0))
    for kind, cause in unused.select("kind", "cause").iter_rows():
        findings.add("every allocation has its trade or request", f"{kind} {cause}")
