"""The service's record of a day: the trades that it has answered, its clock, and Annex 4's times."""

import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from market.session import CONTINUOUS
from sql.bundles import read_json_if_sound
from sql.store import Store

STEP = 1.02  # from one class of times to the next


@dataclass
class Times:
    """Seconds, counted in classes."""

    total: float = 0.0
    longest: float = 0.0
    classes: Counter[int] = field(default_factory=Counter)

    def add(self, seconds: float, count: int = 1) -> None:
        if count:
            self.total, self.longest = self.total + seconds * count, max(self.longest, seconds)
            self.classes[math.ceil(math.log(max(seconds, 1e-6), STEP))] += count

    def figures(self, name: str) -> dict[str, float]:
        count, beyond = self.classes.total(), 0
        for step in sorted(self.classes, reverse=True):
            if (beyond := beyond + self.classes[step]) > count / 100:
                high = min(STEP**step, self.longest)
                return {f"{name}_mean": self.total / count, f"{name}_p99": high, f"{name}_max": self.longest}
        return {}


class ServedRecord:
    """`digest` is of the first `trades`. `clock` is the market's, in microseconds."""

    def __init__(self, store: Store, day: date) -> None:
        self.path: Path = store.folder(day, CONTINUOUS) / "served.json"
        kept = read_json_if_sound(self.path)
        self.trades, self.digest, self.clock = kept.get("trades", 0), kept.get("digest", ""), kept.get("clock", 0)
        self.times = {name: Times() for name in ("order", "trade", "book_update")}
        for name, (total, longest, classes) in kept.get("times", {}).items():
            self.times[name] = Times(total, longest, Counter(dict(classes)))

    def as_dict(self) -> dict[str, Any]:
        times = {name: (own.total, own.longest, list(own.classes.items())) for name, own in self.times.items()}
        return {"trades": self.trades, "digest": self.digest, "clock": self.clock, "times": times}

    def timings(self) -> dict[str, float]:
        """As `summary.json` names them. With no subscriber, a book is updated once its order has been executed."""
        found = {key: value for name, own in self.times.items() for key, value in own.figures(name).items()}
        if "order_max" in found:
            found["book_update_max"] = max(found.get("book_update_max", 0), found["order_max"])
        return {name: round(value, 9) for name, value in found.items()}
