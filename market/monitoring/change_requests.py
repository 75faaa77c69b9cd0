"""Requests for change (Article 15), and the order in which they are served (Article 17(7) to (9))."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl

TYPES = ("I", "II", "III", "IV")
SCOPES = ("extension", "parameters", "products", "methodology", "postponed")  # Article 17(8)(i) to (v)


def _asked(article: str, doc: str, **default: Any) -> Any:
    return field(metadata={"article": article, "doc": doc}, **default)


@dataclass(frozen=True)
class ChangeRequest:
    name: str
    purpose: str = _asked("15(2)(a)", "Its purpose, as in Article 14(1).")
    description: str = _asked("15(2)(a)", "A general description.")
    type: str = _asked("15(2)(b)", "I, II, III or IV, as in Article 14(3).")
    originator: str = _asked("15(2)(c)", "The NEMO or TSO that asks.")
    issued: date = _asked("15(2)(d)", "The issuing date.")
    go_live: date = _asked("15(2)(e)", "The expected go-live date.")
    requirement: str = _asked("15(2)(f)", "The technical requirement, in full.")
    anticipated_usage: Mapping[str, float] = _asked("15(2)(g)", "By indicator, the usage that it adds to a day.")
    performance_impact: str = _asked("15(2)(h)", "The estimated impact on the algorithm's performance.")
    other_effects: str = _asked("15(2)(i)", "The estimated effect on other processes or systems.")
    risks: str = _asked("15(2)(j)", "A risk assessment.")
    affected: list[str] = _asked("15(2)(k)", "The zones, scheduling areas or hubs that it affects.")
    cost_category: str = _asked("15(2)(l)", "The cost category, as in Article 80(2) of the CACM Regulation.")
    scope: str = _asked("17(8)", f"One of {', '.join(SCOPES)}.")
    session: str = _asked("18", "The session whose algorithm it changes; SDAC if absent.", default="SDAC")
    legal_requirement: bool = _asked("17(7)(ii)", "Whether Article 14(2) makes it one.", default=False)
    on_roadmap: bool = _asked("17(7)(iii)", "Whether it is on the roadmap of Article 10.", default=False)
    postponed: bool = _asked("17(9)(a)", "Whether it was postponed from an earlier window.", default=False)
    preliminary_pass: bool = _asked("17(9)(b)", "Whether a preliminary assessment was positive.", default=False)
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)

    @property
    def window(self) -> str:
        """Its go-live window. There are two a year, the fewest that Article 16(4) allows."""
        return f"{self.go_live.year} H{(self.go_live.month + 5) // 6}"

    @property
    def priority(self) -> tuple[int, int, int]:
        """Its class under each of the three paragraphs, from 1."""
        first = [self.type == "II", self.legal_requirement, self.on_roadmap, True].index(True)
        return first + 1, SCOPES.index(self.scope) + 1, [self.postponed, self.preliminary_pass, True].index(True) + 1


def ranked(requests: Iterable[ChangeRequest]) -> list[ChangeRequest]:
    """By window and priority. Where the regulation leaves a tie, the earlier request goes first."""
    return sorted(requests, key=lambda request: (request.window, request.priority, request.issued, request.name))
