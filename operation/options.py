"""How a run is to behave."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Options:
    live: bool = field(
        default=False, metadata={"doc": "Go by the timetable: keep late orders out, wait, and fall back."}
    )
    fallback: bool = field(default=False, metadata={"doc": "Fall back at once where input is missing or invalid."})
    force: bool = field(default=False, metadata={"doc": "Run even a session that is published and unchanged."})
    time_limit_s: float | None = field(default=None, metadata={"doc": "Stop each search after this many seconds."})
    node_limit: int | None = field(default=None, metadata={"doc": "Stop each search after this many nodes."})
    solution_limit: int | None = field(default=None, metadata={"doc": "Stop each search after this many solutions."})

    admit: Sequence[str] = field(
        default=(),
        metadata={"doc": "Let these senders, files, hubs or orders into a live result's correction; * for all."},
    )

    @property
    def falls_back(self) -> bool:
        return self.live or self.fallback

    @property
    def limits(self) -> tuple[float | None, int | None, int | None]:
        return self.time_limit_s, self.node_limit, self.solution_limit
