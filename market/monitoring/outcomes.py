"""What monitoring and the assessments hand to the reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from market.incidents import Alert
from market.monitoring.datasets import DataSet
from market.monitoring.verdicts import Verdict


@dataclass(frozen=True)
class Failure:
    """One session's part of a set breaks a contract. The `check` is on its days, or on its indicators."""

    data_set: str
    session: str
    of_indicators: bool
    check: str
    cause: str


@dataclass(frozen=True)
class Monitoring:
    """`excluded` names the kinds of days left out of the sets. `assessed` has the last scalability assessments.

    `failures` are those of the sets' contracts. Their figures are in none of the tables.
    """

    as_of: date
    demo: bool
    sets: list[DataSet]
    excluded: list[str]
    breaches: list[Alert]
    tables: Mapping[str, pl.DataFrame]
    assessed: Mapping[str, pl.DataFrame]
    verdicts: Sequence[Verdict] = ()
    failures: Sequence[Failure] = ()


@dataclass(frozen=True)
class Study:
    """An assessment. `basis` says which days it ran, and `passed` is None if it has no pass mark."""

    title: str
    demo: bool
    basis: str
    finding: str
    passed: bool | None
    tables: Mapping[str, pl.DataFrame]
