"""Violations, gathered one at a time."""

from collections import Counter, defaultdict

from solvers.validation.verdict import EXAMPLES, Verdict, Violation


class Findings:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, list[str]] = defaultdict(list)

    def add(self, rule: str, place: str) -> None:
        self._counts[rule] += 1
        if self._counts[rule] <= EXAMPLES:
            self._examples[rule].append(place)

    def verdict(self) -> Verdict:
        return Verdict(tuple(Violation(rule, n, tuple(self._examples[rule])) for rule, n in self._counts.items()), None)
