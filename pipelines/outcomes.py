"""What became of a delivery day that was run."""

from dataclasses import dataclass, field, replace
from datetime import date


@dataclass(frozen=True)
class DayOutcome:
    """The sessions that were published or were left as they were, and why any other was not."""

    day: date
    published: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    bad_input: bool = False
    comparisons: list[str] = field(default_factory=list)

    def after(self, earlier: "DayOutcome | None") -> "DayOutcome":
        """Both runs of a day as one."""
        published = list(dict.fromkeys([*(earlier.published if earlier else ()), *self.published]))
        return replace(self, published=published, unchanged=[name for name in self.unchanged if name not in published])
