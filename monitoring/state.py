"""The state of the market as of a day: indicators, usage, thresholds and incidents."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import date

import polars as pl

from market.incidents import Alert
from market.monitoring.catalogue import CATALOGUE, SCALABILITY, annex_of
from market.monitoring.datasets import RECENT, future_sets
from market.monitoring.measures import register, share_out
from market.monitoring.outcomes import Monitoring
from market.session import Header
from market.settings import settings_for
from monitoring.sets import Exclusions, Figures, historical_figures, usage_by_nemo
from monitoring.usage import scalability, usage_table
from operation.alerting import raise_alert
from sql.assessments import latest_assessments
from sql.history import connect
from sql.store import Store

_SHARING = {"session": str, "indicator": str, "nemo": str, "usage": float, "reduction": float, "allowed": float}


def figures_as_of(store: Store, as_of: date, without: Exclusions) -> Figures:
    return historical_figures(store, as_of, int(settings_for(Header(as_of)).recent_months), without)


def usage_of(figures: Figures, as_of: date, growth: Mapping[str, float]) -> pl.DataFrame:
    by_day = figures.by_day.join(figures.present, on=["delivery_day", "session"])
    return usage_table(by_day, figures.by_set.filter(data_set=RECENT), figures.sets[0], future_sets(as_of), growth)


def monitor(store: Store, as_of: date, without: Exclusions, growth: Mapping[str, float]) -> Monitoring:
    """A breach is also stored as an alert."""
    figures = figures_as_of(store, as_of, without)
    assessed = latest_assessments(store, as_of, figures.demo)
    ranges = assessed.get("usage_range", pl.DataFrame(schema={"session": str, "indicator": str, "usage_range": float}))
    usage = usage_of(figures, as_of, growth).join(
        ranges.select("session", "indicator", "usage_range"), on=["session", "indicator"], how="left"
    )
    usage = usage.with_columns(within_range=pl.col("effective") <= pl.col("usage_range") * (1 + 1e-9))
    thresholds = _thresholds(figures, as_of)
    breaches = _breaches(thresholds, usage, figures)
    for alert in breaches:
        raise_alert(store, alert)
    first = min(each.first for each in figures.sets)
    days = [
        day
        for day in (date.fromisoformat(p.name) for p in store.root.glob("sessions/????-??-??"))
        if first <= day <= as_of
    ]
    with connect(store, ("incidents", "alerts"), days) as connection:
        query = "SELECT * EXCLUDE (demo) FROM {} WHERE demo = ? AND delivery_day BETWEEN ? AND ? ORDER BY ALL"
        incidents, alerts = (
            connection.sql(query.format(view), params=[figures.demo, first, as_of]).pl()
            for view in ("incidents", "alerts")
        )
    tables = {
        "coverage": _coverage(figures),
        "indicators": _described(
            pl.concat(
                [figures.by_set, *([assessed["indicators"].drop("assessed")] if assessed else [])],
                how="diagonal_relaxed",
            )
        ),
        "indicators_by_subject": _described(figures.by_set_and_subject),
        "indicators_by_day": figures.by_day,
        "trading_by_hours_left": figures.by_month_and_lead,
        "thresholds": thresholds,
        "usage": usage,
        "usage_sharing": _sharing(store, figures, usage, as_of),
        "corrective_measures": register(as_of),
        "incidents": incidents,
        "alerts": alerts.drop("pending", "alert"),
    }
    excluded = [
        name for name, applies in (("clock-change", without.clock_changes), ("decoupled", without.decoupled)) if applies
    ]
    return Monitoring(as_of, figures.demo, [*figures.sets, *future_sets(as_of)], excluded, breaches, tables, assessed)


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


def _thresholds(figures: Figures, as_of: date) -> pl.DataFrame:
    rows = []
    for name, session, size in figures.coverage.select("data_set", "session", "days_in_set").rows():
        indicator = SCALABILITY[annex_of(session)]
        days = figures.by_day.filter(
            pl.col("delivery_day").is_in(figures.days(name, session)), session=session, indicator=indicator
        )
        verdict = scalability(days["value"].drop_nulls().to_list(), settings_for(Header(as_of, session)))
        rows.append(
            {"data_set": name, "session": session, "indicator": indicator, "days_in_set": size} | asdict(verdict)
        )
    return pl.DataFrame(rows, schema_overrides={"share_within": pl.Float64, "mean_s": pl.Float64, "met": pl.Boolean})


def _breaches(thresholds: pl.DataFrame, usage: pl.DataFrame, figures: Figures) -> list[Alert]:
    said = [
        (
            row["session"],
            f"In the recent set, {row['indicator']} was under {row['limit_s']:g} s on {row['share_within']:.1%} of "
            f"{row['cases']} days ({row['required_share']:.0%} required), with a mean of {row['mean_s']:.3g} s "
            f"(under {row['mean_limit_s']:g} required).",
        )
        for row in thresholds.filter(data_set=RECENT, met=False).iter_rows(named=True)
    ]
    for session, name, used, most in (
        usage.filter(~pl.col("within_range")).select("session", "indicator", "effective", "usage_range").rows()
    ):
        said.append((session, f"The effective usage of {name}, {used:,.1f} a day, is beyond its range of {most:,.1f}."))
    return [Alert("threshold", figures.sets[0].last, session, message, figures.demo) for session, message in said]


def _sharing(store: Store, figures: Figures, usage: pl.DataFrame, as_of: date) -> pl.DataFrame:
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
