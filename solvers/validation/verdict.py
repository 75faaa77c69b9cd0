"""What the validator says about a result."""

from dataclasses import dataclass

EXAMPLES = 5


@dataclass(frozen=True)
class Violation:
    """A rule, how often it is broken, and the first few places."""

    rule: str
    count: int
    examples: tuple[str, ...]

    def __str__(self) -> str:
        more = f"; and {self.count - len(self.examples):,} more" if self.count > len(self.examples) else ""
        return f"{self.rule}: {'; '.join(self.examples)}{more}"


@dataclass(frozen=True)
class Verdict:
    """`surplus` is recomputed from the orders; it is None if the result is too incomplete for that.

    `departures` are the tie rules that a valid result does not follow. They are ours, and someone else's may differ.
    """

    violations: tuple[Violation, ...]
    surplus: float | None
    departures: tuple[Violation, ...] = ()

    @property
    def valid(self) -> bool:
        return not self.violations
