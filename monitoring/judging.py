"""The verdicts of Annex 3 Article 3 and Annex 4 Article 3: scalability, surplus, repeatability and usage."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict
from datetime import date

import polars as pl

from market.monitoring.catalogue import CATALOGUE, FROM_RERUNS, SCALABILITY, annex_of
from market.monitoring.datasets import RECENT, ROLLING, THIS_MONTH, future_sets
from market.monitoring.verdicts import Verdict, word_for
from market.session import CONTINUOUS, Header
from market.settings import settings_for
from monitoring.sets import Figures
from monitoring.usage import Scalability, scalability

WITHHELD = "The set failed its checks, so its figures are withheld."
USAGE = "usage"  # in place of an indicator, while no range is known
Parts = Collection[tuple[str, str]]
_OF_SCALABILITY = list(Scalability.__dataclass_fields__)


def thresholds(figures: Figures, as_of: date, unsolved: Collection[tuple[date, str]], withheld: Parts) -> pl.DataFrame:
    """x, y and z in each set. An auction without a coupled solution is too slow, even if it is `unsolved` for good."""
    rows = []
    for name, session, size in figures.coverage.select("data_set", "session", "days_in_set").rows():
        indicator, stored = SCALABILITY[annex_of(session)], figures.days(name, session)
        own = figures.by_day.filter(pl.col("delivery_day").is_in(stored), session=session, indicator=indicator)["value"]
        members = set(figures.members.filter(data_set=name, session=session)["delivery_day"]).difference(stored)
        lost = [None for day, which in unsolved if which == session and day in members]
        seconds = own.drop_nulls().to_list() if session == CONTINUOUS else [*own, *lost]
        found = scalability([] if (name, session) in withheld else seconds, settings_for(Header(as_of, session)))
        reason = WITHHELD if (name, session) in withheld else _in_words(found, seconds.count(None))
        if name != THIS_MONTH:
            keys = {"data_set": name, "session": session, "indicator": indicator, "days_in_set": size}
            rows.append(keys | asdict(found) | {"verdict": word_for(found.met), "reason": reason})
    return pl.DataFrame(rows, schema_overrides={"share_within": pl.Float64, "mean_s": pl.Float64, "met": pl.Boolean})


def on_scalability(table: pl.DataFrame) -> list[Verdict]:
    return [
        Verdict(*row)
        for row in table["data_set", "session", "indicator", "met", "reason", "mean_s", "mean_limit_s"].rows()
    ]


def on_the_future(
    as_of: date, session: str, assessed: Mapping[str, pl.DataFrame], withheld: Parts
) -> Iterator[Verdict]:
    indicator = SCALABILITY[annex_of(session)]
    rows = assessed["thresholds"].filter(session=session).to_dicts() if assessed else []
    for name in (each.name for each in future_sets(as_of)):
        row = next((row for row in rows if row["scenario"] == name and row["assessed"].year == as_of.year), None)
        if row is None or (name, session) in withheld:
            unknown = WITHHELD if row else "No scalability assessment of this year is stored."
            yield Verdict(name, session, indicator, None, unknown)
        else:
            found = Scalability(*(row[field] for field in _OF_SCALABILITY))
            reason = f"{_in_words(found)} Assessed on {row['assessed']}."
            yield Verdict(name, session, indicator, found.met, reason, found.mean_s, found.mean_limit_s)


def on_reruns(figures: Figures, as_of: date, session: str, withheld: Parts) -> Iterator[Verdict]:
    """The recent set against the rest of the rolling set. Against all of it, it would be held against itself."""
    settings, recent = settings_for(Header(as_of, session)), figures.days(RECENT, session)
    earlier = sorted(set(figures.days(ROLLING, session)).difference(recent))

    def mean(indicator: str, days: list[date]) -> float | None:
        own = figures.by_day.filter(pl.col("delivery_day").is_in(days), session=session, indicator=indicator)
        return own.select(pl.mean("value")).item()

    negligible = max(settings.surplus_gain_share * abs(mean("surplus", recent) or 0), 0.01)
    for name, floor in zip(FROM_RERUNS, (negligible, settings.price_tolerance, settings.volume_tolerance), strict=True):
        now, before, unit = mean(name, recent), mean(name, earlier), CATALOGUE[name].unit
        if {(RECENT, session), (ROLLING, session)} & set(withheld):
            yield Verdict(RECENT, session, name, None, WITHHELD)
        elif now is None:
            yield Verdict(RECENT, session, name, None, "No day of the recent set has been run again.")
        elif before is None and now > floor:
            reason = f"Its mean is {now:,.6g} {unit}, and the rolling set has no earlier re-run to compare it with."
            yield Verdict(RECENT, session, name, None, reason, now)
        else:
            most = max(settings.deterioration_factor * (before or 0), floor)
            against = "" if before is None else f", after {before:,.6g} in the rest of the rolling set"
            reason = f"Its mean is {now:,.6g} {unit}{against}. Up to {most:,.6g} is allowed."
            yield Verdict(RECENT, session, name, now <= most, reason, now, most)


def on_usage(usage: pl.DataFrame, session: str, withheld: Parts) -> Iterator[Verdict]:
    known = usage.filter(session=session).drop_nulls("within_range")
    for name, used, most, is_within in known["indicator", "effective", "usage_range", "within_range"].rows():
        where = "within" if is_within else "beyond"
        reason = f"The effective usage of {name}, {used:,.1f} a day, is {where} its range of {most:,.1f}."
        yield Verdict(RECENT, session, name, is_within, reason, used, most)
    if known.is_empty():
        lacking = "It takes a day in the recent set, and a usage range from a scalability assessment."
        yield Verdict(RECENT, session, USAGE, None, WITHHELD if (RECENT, session) in withheld else lacking)


def _in_words(found: Scalability, without_solution: int = 0) -> str:
    if not found.cases:
        return "The set has no day with this figure."
    days = f"{found.cases} day{'s' * (found.cases > 1)}"
    return (
        f"It was under {found.limit_s:g} s on {found.share_within:.1%} of {days} "
        f"({found.required_share:.0%} required), with a mean of {found.mean_s:.3g} s "
        f"(under {found.mean_limit_s:g} required)."
    ) + f" Days without a coupled solution: {without_solution}." * bool(without_solution)
