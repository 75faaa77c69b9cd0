"""The days that a study runs on, and how it measures them."""

import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any

import polars as pl

from market.faults import BadInput, Fault
from market.monitoring.catalogue import SCALABILITY, annex_of
from market.monitoring.datasets import NEAR_FUTURE, RECENT, ROLLING, WHOLE_YEAR
from market.session import CONTINUOUS, Header, Session
from market.settings import Settings, settings_for
from market.transforms.growth import GROWERS, grown
from monitoring.sets import Exclusions, totals
from monitoring.state import figures_as_of, usage_of
from monitoring.usage import Scalability, scalability
from solvers.auction.clearing import clear
from solvers.auction.search.limits import Limits
from solvers.outcomes import NoResult
from sql.indicators.daily import indicators_of
from sql.store import Outcome, Store

Change = Callable[[Session], Session]


@dataclass(frozen=True)
class Plan:
    """`growth` is by indicator, as a share a year, in place of what is fitted. `days` is the size of the sample."""

    as_of: date
    session: str = "SDAC"
    days: int | None = None
    growth: Mapping[str, float] = field(default_factory=dict)
    without: Exclusions = field(default_factory=Exclusions)


@dataclass(frozen=True)
class Trials:
    """One scenario's indicators, for each day of the sample. A day without a result has none."""

    scenario: str
    days: dict[date, dict[str, float]]
    verdict: Scalability

    def mean(self, indicator: str) -> float | None:
        values = [figures[indicator] for figures in self.days.values() if indicator in figures]
        return sum(values) / len(values) if values else None

    def as_row(self) -> dict[str, Any]:
        return {"scenario": self.scenario} | asdict(self.verdict)

    def as_table(self) -> pl.DataFrame:
        rows = [(self.scenario, day, *item) for day, figures in self.days.items() for item in figures.items()]
        return pl.DataFrame(rows, {"scenario": str, "stored_day": date, "indicator": str, "value": float}, orient="row")


class Sample:
    """It is spread evenly over the whole-year set, or the rolling set if that has no day or the session is SIDC."""

    def __init__(self, store: Store, plan: Plan, tell: Callable[[str], None], base: str = WHOLE_YEAR) -> None:
        self.store, self.plan, self._tell = store, plan, tell
        self.figures = figures_as_of(store, plan.as_of, plan.without)
        self.settings = settings_for(Header(plan.as_of, plan.session))
        self.indicator = SCALABILITY[annex_of(plan.session)]
        is_auction = plan.session != CONTINUOUS
        self.base = base if is_auction and self._coupled_days(base) else ROLLING
        stored = self._coupled_days(self.base) if is_auction else self.figures.days(self.base, plan.session)
        if not stored:
            cause = f"it holds no {plan.session} day from {self.figures.sets[1].first} to {self.figures.sets[1].last}"
            raise BadInput([Fault(str(store.root), f"{cause}; backfill some, or choose another --as-of")])
        count = min(plan.days or int(self.settings.assessment_days), len(stored))
        self.days = [stored[(2 * n + 1) * len(stored) // (2 * count)] for n in range(count)]
        self.basis = f"{count} of the {len(stored)} stored days of the {self.base} set, as of {plan.as_of}."
        self.usage = usage_of(self.figures, plan.as_of, plan.growth).filter(session=plan.session)

    def _coupled_days(self, data_set: str) -> list[date]:
        """A fully decoupled day is stored without its network, so it would pass for a quick one."""
        timed = self.figures.by_day.filter(session=self.plan.session, indicator=self.indicator).drop_nulls("value")
        return sorted(set(timed["delivery_day"]).intersection(self.figures.days(data_set, self.plan.session)))

    def load(self, day: date) -> Session:
        frozen = self.store.published(day, self.plan.session, "input")
        assert frozen is not None
        return self.store.load_session(frozen)

    def anticipated(self, future: str) -> dict[str, float]:
        """The usages that can be grown. Without a recent day there is no effective usage to grow from."""
        rows = self.usage.filter(pl.col("indicator").is_in(list(GROWERS)))
        if rows["effective"].has_nulls():
            cause = f"it holds no {self.plan.session} day of the {RECENT} set, so there is no effective usage"
            raise BadInput([Fault(str(self.store.root), cause)])
        return dict(rows.select("indicator", "near_future" if future == NEAR_FUTURE else "distant_future").iter_rows())

    def growing_to(self, usage: Mapping[str, float]) -> Change:
        """Each day keeps its own size beside the others. What the sample does not use cannot be grown."""
        factors = {name: max(wanted, 0) / now for name, wanted in usage.items() if (now := self.as_stored().get(name))}
        return lambda session: grown(session, factors)

    def run(self, scenario: str, change: Change = lambda session: session, settings: Settings | None = None) -> Trials:
        """An auction stops at its first solution, which is all that the scalability indicator asks."""
        days, settings = {}, settings or self.settings
        for number, day in enumerate(self.days, 1):
            self._tell(f"{scenario}: day {number} of {len(self.days)}")
            started, session = time.perf_counter(), self.load(day)
            reading_s, session = time.perf_counter() - started, change(session)
            limits = Limits(extended_time_s=settings.scalability_limit_s, solutions=1)
            result = self.solve(session, limits, settings, reading_s)
            days[day] = totals(indicators_of(session, result)) if result else {}
        seconds = [figures.get(self.indicator, 0.0) if figures else None for figures in days.values()]
        return Trials(scenario, days, scalability(seconds, self.settings))

    def solve(self, session: Session, limits: Limits, settings: Settings, reading_s: float = 0.0) -> Outcome | None:
        if session.header.session == CONTINUOUS:
            from solvers.continuous.trading import match

            return match(session, settings, reading_s=reading_s)
        try:
            return clear(session, limits, settings, reading_s=reading_s)
        except NoResult:
            return None

    def as_stored(self) -> dict[str, float]:
        """The sample's mean of each usage that can be grown."""
        days = self.figures.by_day.filter(pl.col("delivery_day").is_in(self.days), session=self.plan.session)
        means = days.filter(pl.col("indicator").is_in(list(GROWERS))).group_by("indicator").agg(pl.mean("value"))
        return dict(means.iter_rows())


def tables_of(*trials: Trials) -> dict[str, pl.DataFrame]:
    return {
        "thresholds": pl.DataFrame([each.as_row() for each in trials]),
        "trials": pl.concat(each.as_table() for each in trials),
    }
