"""The state of the market as of a day: indicators, usage, thresholds and incidents."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date

import polars as pl

from expectations.data_sets import broken_contracts
from market.calendar import days as days_between
from market.incidents import Alert
from market.monitoring.catalogue import CATALOGUE
from market.monitoring.datasets import CHOSEN_DAYS, RECENT, THE_FIVE, DataSet, future_sets
from market.monitoring.measures import register, share_out
from market.monitoring.outcomes import Failure, Monitoring
from market.monitoring.verdicts import Verdict, verdict_table
from market.session import CONTINUOUS, SESSION_NAMES, Header
from market.settings import settings_for
from monitoring import judging
from monitoring.futures import future_days, future_figures, sampled_days
from monitoring.sets import Exclusions, Figures, historical_figures, leaving_out, usage_by_nemo
from monitoring.usage import usage_table
from operation.alerting import raise_alert
from sql.alerts import Alerts
from sql.assessments import latest_assessments
from sql.history import connect
from sql.store import Store

_DAY = ["data_set", "session", "delivery_day"]
_SHARING = {"session": str, "indicator": str, "nemo": str, "usage": float, "reduction": float, "allowed": float}


def figures_as_of(store: Store, as_of: date, without: Exclusions, also: DataSet | None = None) -> Figures:
    return historical_figures(store, as_of, int(settings_for(Header(as_of)).recent_months), without, also)


def usage_of(figures: Figures, as_of: date, growth: Mapping[str, float]) -> pl.DataFrame:
    by_day = figures.by_day.join(figures.present, on=["delivery_day", "session"])
    return usage_table(by_day, figures.by_set.filter(data_set=RECENT), figures.sets[0], future_sets(as_of), growth)


def monitor(
    store: Store, as_of: date, without: Exclusions, growth: Mapping[str, float], also: DataSet | None = None
) -> Monitoring:
    """Breaches and failed contracts are also stored as alerts. `also` is a range of days to cover beside the sets."""
    figures = figures_as_of(store, as_of, without, also)
    assessed = latest_assessments(store, as_of, figures.demo)
    days, failures = _checked(figures, as_of, growth, assessed)
    withheld = {(each.data_set, each.session) for each in failures}
    figures = figures.without(withheld)
    usage = _with_ranges(usage_of(figures, as_of, growth), assessed)
    incidents, alerts = _troubles(store, figures, as_of)
    unsolved = alerts.filter(pl.col("closed_at").is_null(), kind="no result")["delivery_day", "session"].unique().rows()
    thresholds = judging.thresholds(figures, as_of, [] if without.decoupled else unsolved, withheld)
    verdicts = judging.on_scalability(thresholds)
    for session in thresholds["session"].unique():
        verdicts += judging.on_the_future(as_of, session, assessed, withheld)
        verdicts += judging.on_reruns(figures, as_of, session, withheld) if session != CONTINUOUS else []
        verdicts += judging.on_usage(usage, session, withheld)
    order = [*THE_FIVE, CHOSEN_DAYS]
    verdicts.sort(key=lambda each: (SESSION_NAMES.index(each.session), order.index(each.data_set)))
    breaches = _raise_alerts(store, figures, verdicts, failures)
    futures = leaving_out(future_figures(as_of, usage, assessed), withheld)
    futures = futures.filter(pl.col("mean").is_not_null() | (pl.col("days_present") > 0))
    tables = {
        "verdicts": verdict_table(verdicts),
        "coverage": _coverage(figures),
        "data_sets": leaving_out(days, withheld).select(_DAY).sort(_DAY),
        "indicators": _described(pl.concat([figures.by_set, futures], how="diagonal_relaxed")),
        "indicators_by_subject": _described(figures.by_set_and_subject),
        "indicators_by_day": figures.by_day,
        "trading_by_hours_left": figures.by_month_and_lead,
        "thresholds": thresholds,
        "usage": usage,
        "usage_sharing": _sharing(store, figures, usage, thresholds, as_of),
        "corrective_measures": register(as_of),
        "incidents": incidents,
        "alerts": _troubles_of(Alerts(store).table(), figures, as_of).drop("pending", "alert"),
    }
    excluded = [
        name for name, applies in (("clock-change", without.clock_changes), ("decoupled", without.decoupled)) if applies
    ]
    sets = [*figures.sets, *future_sets(as_of)]
    return Monitoring(as_of, figures.demo, sets, excluded, breaches, tables, assessed, verdicts, failures)


def _checked(
    figures: Figures, as_of: date, growth: Mapping[str, float], assessed: Mapping[str, pl.DataFrame]
) -> tuple[pl.DataFrame, list[Failure]]:
    """The days of all sets, and what their contracts find."""
    keys = ["delivery_day", "session"]
    stored = figures.members.join(figures.present, on=keys, how="semi")
    futures = future_figures(as_of, usage_of(figures, as_of, growth), assessed)
    days = pl.concat(
        [
            stored.with_columns(stored=True),
            future_days(as_of, futures).with_columns(stored=False),
        ]
    )
    daily = pl.concat([stored.join(figures.by_day, on=keys), sampled_days(as_of, assessed)], how="diagonal")
    every = pl.concat([figures.by_set, futures], how="diagonal_relaxed")
    return days, broken_contracts([*figures.sets, *future_sets(as_of)], days, daily, every)


def _with_ranges(usage: pl.DataFrame, assessed: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    ranges = assessed.get("usage_range", pl.DataFrame(schema={"session": str, "indicator": str, "usage_range": float}))
    usage = usage.join(ranges.select("session", "indicator", "usage_range"), on=["session", "indicator"], how="left")
    return usage.with_columns(within_range=pl.col("effective") <= pl.col("usage_range") * (1 + 1e-9))


def _troubles(store: Store, figures: Figures, as_of: date) -> tuple[pl.DataFrame, pl.DataFrame]:
    with connect(store, ["incidents"], days_between(*_span(figures, as_of))) as connection:
        incidents = connection.sql("FROM incidents").pl()
    return _troubles_of(incidents, figures, as_of), _troubles_of(Alerts(store).table(), figures, as_of)


def _troubles_of(rows: pl.DataFrame, figures: Figures, as_of: date) -> pl.DataFrame:
    own = rows.filter(pl.col("delivery_day").is_between(*_span(figures, as_of)), demo=figures.demo).drop("demo")
    return own.sort(own.columns)


def _span(figures: Figures, as_of: date) -> tuple[date, date]:
    return min(each.first for each in figures.sets), max(as_of, *(each.last for each in figures.sets))


def _raise_alerts(store: Store, figures: Figures, verdicts: list[Verdict], failures: list[Failure]) -> list[Alert]:
    """One for each session and indicator, or session and check. Those of this month that no longer hold are closed."""
    said: dict[tuple[str, str, str], list[tuple[str, str]]] = defaultdict(list)
    for verdict in (each for each in verdicts if each.met is False and each.data_set in THE_FIVE):
        what = f"{verdict.indicator} is breached"
        said["threshold", verdict.session, what].append((verdict.data_set, verdict.reason))
    for failure in (each for each in failures if each.data_set in THE_FIVE):
        what = f"The check of {failure.check} withholds the figures"
        said["indicators", failure.session, what].append((failure.data_set, failure.cause))
    day, alerts = figures.sets[0].last, []
    for (kind, session, what), where in said.items():
        sets = ", ".join(dict.fromkeys(name for name, _ in where))
        alerts.append(Alert(kind, day, session, f"{what} in: {sets}. {where[0][1]}", figures.demo))
        raise_alert(store, alerts[-1])
    Alerts(store).close(["threshold", "indicators"], day, but=[alert.message for alert in alerts])
    return [alert for alert in alerts if alert.kind == "threshold"]


def _coverage(figures: Figures) -> pl.DataFrame:
    sets = pl.DataFrame(figures.sets).rename({"name": "data_set", "first": "first_day", "last": "last_day"})
    rows = sets.join(figures.coverage, on="data_set", maintain_order="left_right")
    return rows.with_columns(days_missing=pl.col("days_in_set") - pl.col("days_present"))


def _described(rows: pl.DataFrame) -> pl.DataFrame:
    about = [(i.name, f"Annex {i.annex} Art. {i.article}", i.unit) for i in CATALOGUE.values()]
    catalogue = pl.DataFrame(about, ["indicator", "article", "unit"], orient="row")
    return catalogue.join(rows, on="indicator", maintain_order="left_right").select(
        "data_set", "session", pl.exclude("data_set", "session")
    )


def _sharing(
    store: Store, figures: Figures, usage: pl.DataFrame, thresholds: pl.DataFrame, as_of: date
) -> pl.DataFrame:
    """Article 12(1): usage is cut only where it is beyond its range and the recent set misses x, y or z."""
    usage = usage.join(thresholds.filter(data_set=RECENT, met=False), on="session", how="semi")
    parts, by_nemo = [pl.DataFrame(schema=_SHARING)], {}
    for session, name, used, most in (
        usage.filter(~pl.col("within_range")).select("session", "indicator", "effective", "usage_range").rows()
    ):
        if session not in by_nemo:
            by_nemo[session] = usage_by_nemo(store, figures.days(RECENT, session))
        own = by_nemo[session].filter(session=session, indicator=name)
        own = own.with_columns(usage=pl.col("usage") / pl.sum("usage") * used)
        parts.append(share_out(own, most, settings_for(Header(as_of, session)).usage_safeguard))
    return pl.concat(parts)
