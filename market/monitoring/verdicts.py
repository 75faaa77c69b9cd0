"""A verdict is met, breached or not assessed, with its reason. The headline, the check and the alerts follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

MET, BREACHED, NOT_ASSESSED = "met", "breached", "not assessed"


@dataclass(frozen=True)
class Verdict:
    """`value` is held against `threshold`, in the indicator's unit."""

    data_set: str
    session: str
    indicator: str
    met: bool | None
    reason: str
    value: float | None = None
    threshold: float | None = None

    @property
    def word(self) -> str:
        return word_for(self.met)


def word_for(met: bool | None) -> str:
    return NOT_ASSESSED if met is None else MET if met else BREACHED


def verdict_table(verdicts: Sequence[Verdict]) -> pl.DataFrame:
    schema: dict[str, type] = dict.fromkeys(("data_set", "session", "indicator", "verdict"), str)
    schema |= {"met": bool, "value": float, "threshold": float, "reason": str}
    return pl.DataFrame([vars(each) | {"verdict": each.word} for each in verdicts], schema)


def headline(verdicts: Sequence[Verdict]) -> str:
    """It gives the all-clear only if everything was assessed."""
    met, breached, unknown = (sum(each.met is outcome for each in verdicts) for outcome in (True, False, None))
    counts = f"{met} met, {breached} breached and {unknown} not assessed"
    if breached:
        return f"{'A threshold is' if breached == 1 else 'Thresholds are'} breached: {counts}."
    if not met:
        return "Nothing could be assessed."
    return f"What could be assessed is met: {counts}." if unknown else f"No breach: all {met} thresholds are met."
