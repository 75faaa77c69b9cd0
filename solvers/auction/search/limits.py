"""When the search stops."""

from dataclasses import dataclass, field
from threading import Event

from market.settings import Settings


@dataclass(frozen=True)
class Limits:
    """Every limit but `extended_time_s` and `interrupt` waits for a first solution. A node that is cut short
    does not count, so a run that stopped after n nodes, for whatever reason, is repeated exactly by `nodes=n`.
    """

    time_s: float | None = None
    extended_time_s: float | None = None
    patience_s: float | None = None
    nodes: int | None = None
    solutions: int | None = None
    interrupt: Event = field(default_factory=Event, compare=False)

    @classmethod
    def by_default(
        cls, settings: Settings, time_s: float | None = None, nodes: int | None = None, solutions: int | None = None
    ) -> "Limits":
        """The settings' limits, with any that are given in their place. Patience applies only if none is given."""
        patience = settings.patience_s if (time_s, nodes, solutions) == (None, None, None) else None
        time_s = settings.time_limit_s if time_s is None else time_s
        return cls(time_s, settings.extended_time_limit_s, patience, nodes, solutions)

    def reached(self, elapsed_s: float, idle_s: float, nodes: int, solutions: int) -> str | None:
        if self.interrupt.is_set():
            return "interrupt"
        if not solutions:
            last = None if self.extended_time_s is None else max(self.extended_time_s, self.time_s or 0)
            return "extended time limit" if last is not None and elapsed_s >= last else None
        for name, limit, used in (
            ("node limit", self.nodes, nodes),
            ("solution limit", self.solutions, solutions),
            ("time limit", self.time_s, elapsed_s),
            ("patience", self.patience_s, idle_s),
        ):
            if limit is not None and used >= limit:
                return name
        return None
