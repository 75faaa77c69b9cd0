"""A session's indicators in the monitoring report: each with its name, unit, article, threshold and chart."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from market.calendar import days
from market.monitoring.catalogue import CATALOGUE, FROM_RERUNS, SCALABILITY, Indicator, annex_of
from market.monitoring.datasets import RECENT, ROLLING
from market.monitoring.outcomes import Monitoring
from market.monitoring.verdicts import Verdict
from market.session import Header
from market.settings import settings_for
from reports.charts import COLOURS, figure
from reports.pages import NO_DATA, Chart, Fold, Grid, Part, shown

Cells = Mapping[tuple[str, str], Mapping[str, Any]]


def of_session(state: Monitoring, session: str) -> list[Part]:
    rows = state.tables["indicators"].filter(session=session)
    cells = {(row["indicator"], row["data_set"]): row for row in rows.iter_rows(named=True)}
    daily = state.tables["indicators_by_day"].filter(session=session).drop_nulls("value")
    series = daily.partition_by("indicator", as_dict=True)
    own = [each for each in CATALOGUE.values() if each.annex == annex_of(session)]
    groups: dict[str, list[Part]] = {"Performance": [], "Usage": [], "Output": []}
    for each in own:
        verdicts = [v for v in state.verdicts if (v.session, v.indicator) == (session, each.name)]
        group = "Usage" if each.is_usage else "Output" if groups["Usage"] else "Performance"
        groups[group].append(_card(state, session, each, cells, verdicts, series.get((each.name,))))
    folds = [Fold(name, cards, f"{len(cards)} indicators", name == "Performance") for name, cards in groups.items()]
    return [*folds, Fold("All in one table", [_table(state, own, cells)])]


def _card(
    state: Monitoring,
    session: str,
    indicator: Indicator,
    cells: Cells,
    verdicts: Sequence[Verdict],
    daily: pl.DataFrame | None,
) -> Fold:
    words, line = _threshold(state, session, indicator, verdicts)
    means = [_cell(cells.get((indicator.name, each.name))) for each in state.sets]
    caption = f"Mean of the daily figures, {indicator.unit}"
    table = Grid(caption, [each.name.capitalize() for each in state.sets], [True] * len(means), [means])
    told = (
        f"Annex {indicator.annex} Article {indicator.article}. {indicator.definition} In the tables: {indicator.name}."
    )
    chart = [] if daily is None else [_chart(indicator, daily, line)]
    recent = next((each for each in verdicts if each.data_set == RECENT), None)
    aside = f"{means[0]} {indicator.unit}" if means[0] != NO_DATA else NO_DATA
    aside += f" in the recent set, {recent.word}" if recent else " in the recent set"
    is_open = any(each.met is False for each in verdicts) or (session, indicator.name) == ("SDAC", SCALABILITY[3])
    return Fold(indicator.title, [told, f"Threshold: {words}", *chart, table], aside, is_open)


def _threshold(
    state: Monitoring, session: str, indicator: Indicator, verdicts: Sequence[Verdict]
) -> tuple[str, float | None]:
    """In words, and the level to draw."""
    if indicator.name in SCALABILITY.values():
        own = settings_for(Header(state.as_of, session))
        share, limit, mean = own.scalability_share, own.scalability_limit_s, own.scalability_mean_s
        return f"under {limit:g} s on {share:.0%} of the days, and under {mean:g} s on average.", limit
    level = next((each.threshold for each in verdicts if each.threshold is not None), None)
    known = "" if level is None else f", which makes {shown(level)} {indicator.unit}"
    if indicator.name in FROM_RERUNS:
        return f"the recent mean is held against that of the {ROLLING} set's earlier days{known}.", level
    if indicator.is_usage:
        return (f"its usage range{known}." if known else "its usage range, which is not known."), level
    return "none; it is only reported.", None


def _chart(indicator: Indicator, daily: pl.DataFrame, threshold: float | None) -> Chart:
    values = dict(daily.select("delivery_day", pl.col("value").round_sig_figs(6)).iter_rows())
    span = days(min(values), max(values))
    trace = {"mode": "lines+markers", "marker": {"size": 3 if len(values) > 60 else 6}, "name": indicator.title}
    traces: list[dict[str, Any]] = [
        trace | {"x0": str(span[0]), "dx": 86_400_000, "y": [values.get(day) for day in span]}
    ]
    axis = {"title": {"text": indicator.unit}, "rangemode": "tozero", "exponentformat": "B"}
    if threshold is not None:
        ends = {"x": [str(span[0]), str(span[-1])], "y": [threshold] * 2, "name": "Threshold", "mode": "lines+markers"}
        traces.append(ends | {"line": {"dash": "dash", "color": COLOURS[3]}, "marker": {"size": 4}})
        if min(values.values()) > 0 and threshold > 20 * max(values.values()):
            axis |= {"type": "log", "title": {"text": f"{indicator.unit}, logarithmic"}, "exponentformat": "none"}
    when = {"title": {"text": "Delivery day"}, "type": "date", "tickformat": "%Y-%m-%d"}
    return Chart("Day by day", {"": figure(traces, when, axis, 240)})


def _cell(row: Mapping[str, Any] | None) -> str:
    if row is None or row["mean"] is None:
        return NO_DATA
    return shown(row["mean"]) + (
        "" if row["days_with_value"] == row["days_present"] else f" ({row['days_with_value']} d)"
    )


def _table(state: Monitoring, indicators: Sequence[Indicator], cells: Cells) -> Grid:
    sets = [each.name for each in state.sets]
    sizes = {
        name: f"{row['days_present']} of {row['days_in_set']} days"
        if row["days_present"] or row["mean"] is None
        else "anticipated"
        for (_, name), row in sorted(cells.items(), key=lambda item: item[1]["mean"] is not None)
    }
    body = [
        [each.article, each.title, each.unit, *(_cell(cells.get((each.name, name))) for name in sets)]
        for each in indicators
    ]
    headings = ["Article", "Indicator", "Unit", *(f"{name.capitalize()}\n{sizes.get(name, NO_DATA)}" for name in sets)]
    caption = "Means of the daily figures. One that fewer days have says how many."
    return Grid(caption, headings, [False] * 3 + [True] * len(sets), body)
