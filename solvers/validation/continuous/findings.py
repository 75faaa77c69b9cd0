"""Violations, gathered one at a time."""

from collections import Counter, defaultdict

from solvers.validation.verdict import EXAMPLES, Verdict, Violation


class Findings:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, list[str]] = defaultdict(list)

    def add(self, rule: str, place: str) -> None:
        self.add_many(rule, 1, [place])

    def add_many(self, rule: str, count: int, first_places: list[str]) -> None:
        if count:
            self._counts[rule] += count
            self._examples[rule] = [*self._examples[rule], *first_places][:EXAMPLES]

    def verdict(self) -> Verdict:
        return Verdict(tuple(Violation(rule, n, tuple(self._examples[rule])) for rule, n in self._counts.items()), None)
