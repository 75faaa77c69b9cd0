"""The monitoring, scalability and incident reports (Articles 8(3), 9(4), 4(17) and 5(17)), and those of studies."""

import polars as pl

from market.monitoring.catalogue import CATALOGUE
from market.monitoring.datasets import THE_FIVE, THIS_MONTH
from market.monitoring.outcomes import Monitoring, Study
from market.session import SESSION_NAMES
from reports.charts import figure, label
from reports.indicators import of_session
from reports.pages import NO_DATA, Chart, Flag, Fold, Links, Page, Part, Section, grid
from reports.verdicts import opening, price_limits, what_changed

_NOT_ASSESSED = "No scalability assessment is stored up to this day. `coupling assess scalability` makes one."
_STUDY_TABLES = {
    "request": "The request",
    "ranking": "Priority in its go-live window",
    "product_effects": "With and without each product",
    "product_usage": "Usage of each product",
    "against_the_rolling_set": "Against the rolling set",
    "usage": "Usage a day",
    "usage_range": "Usage range",
}


def coverage_in_words(state: Monitoring) -> list[str]:
    said = []
    for name, first, last, session, size, present, missing in state.tables["coverage"].filter(session="SDAC").rows():
        rest = "" if not missing else "; the rest are missing" if present else "; all are missing"
        what = f"{name} set" if name in THE_FIVE else "current month" if name == THIS_MONTH else "chosen range"
        said.append(f"The {what}, {first} to {last}, has {present} of its {size} days for {session}{rest}.")
    return said


def monitoring_report(state: Monitoring) -> Page:
    tables = state.tables
    left_out = [f"The sets leave out {' and '.join(state.excluded)} days."] if state.excluded else []
    stored = "Figures are over the days present: a missing day never counts as zero, nor a demo day beside real ones."
    sessions = [name for name in SESSION_NAMES if name in tables["coverage"]["session"]]
    own = {name: frame for name, frame in tables.items() if name not in ("incidents", "alerts", "usage")}
    coverage = Fold("Each session", [grid(_by_session(tables["coverage"]))])
    sections = [
        Section("Verdicts", opening(state)),
        Section("What changed", what_changed(state)),
        *([Section("Price limits", price_limits(tables["price_limits"]))] if "price_limits" in tables else []),
        Section("Data sets", [*coverage_in_words(state), *left_out, stored, coverage]),
        *(Section(name, of_session(state, name)) for name in sessions),
        Section(
            "Corrective measures",
            [
                grid(tables["corrective_measures"], "The register.", "The register is empty."),
                grid(tables["usage_sharing"], "Article 12(9)'s sharing, in usage a day.", "No usage has to be cut."),
            ],
        ),
        Section(
            "Full tables",
            [
                Links("As CSV:", {name.replace("_", " "): f"monitoring/{name}.csv" for name in own}),
                Links("The other reports:", {"scalability": "scalability.html", "incidents": "incidents.html"}),
            ],
        ),
    ]
    lead = f"The indicators of Annexes 3 and 4, as of {state.as_of}."
    return Page("Monitoring report", lead, state.demo, sections, own)


def scalability_report(state: Monitoring) -> Page:
    usage, assessed = _usage(state.tables["usage"]), state.assessed
    future: list[Part] = [_NOT_ASSESSED]
    if assessed:
        future = ["Stored days, grown to the anticipated usage and solved.", _thresholds(assessed["thresholds"])]
        future += _times(assessed["trials"].with_columns(scenario=pl.format("{}, {}", "session", "scenario")))
    years = " and ".join(str(each.first.year) for each in state.sets[-2:])
    told = f"Effective usage is the mean of the recent set. The future ones are for {years}."
    sections = [
        Section("So far", [*coverage_in_words(state), _thresholds(state.tables["thresholds"])]),
        Section("The future sets", future),
        Section("Usage a day", [told, grid(usage, missing=NO_DATA)]),
    ]
    own = {"usage": state.tables["usage"], "historical_thresholds": state.tables["thresholds"]}
    own |= {name: assessed[name] for name in ("thresholds", "trials", "usage_range") if name in assessed}
    return Page("Scalability report", f"As of {state.as_of}.", state.demo, sections, own)


def incident_report(state: Monitoring) -> Page:
    incidents, alerts = state.tables["incidents"], state.tables["alerts"]
    months = incidents.group_by("kind", month=pl.col("delivery_day").dt.strftime("%Y-%m")).agg(
        days=pl.n_unique("delivery_day")
    )
    bars = [
        {"type": "bar", "name": kind, "x": own["month"].to_list(), "y": own["days"].to_list()}
        for (kind,), own in months.sort("kind", "month").group_by("kind", maintain_order=True)
    ]
    by_month = {"title": {"text": "Month of delivery"}, "type": "category", "categoryorder": "category ascending"}
    count = {
        "title": {"text": "Days"},
        "tickformat": "d",
        "dtick": max(int(months["days"].to_numpy().max(initial=0)) // 5, 1),
    }
    chart = (
        [Chart("Days with each fallback", {"": figure(bars, by_month, count, 280, showlegend=True)})] if bars else []
    )
    sections = [
        Section("Coverage", coverage_in_words(state)),
        Section("Fallbacks", [*chart, grid(incidents, empty="No stored session needed a fallback.")]),
        Section("Alerts", [grid(alerts, empty="No alert was raised.")]),
    ]
    lead = (
        f"Incidents, their causes and their remedies, from {min(each.first for each in state.sets)} to {state.as_of}."
    )
    return Page("Incident report", lead, state.demo, sections, {"incidents": incidents, "alerts": alerts})


def study_report(study: Study) -> Page:
    tables = dict(study.tables)
    if "usage" in tables:
        tables["usage"] = _usage(tables["usage"])
    finding = Flag(study.finding) if study.passed is False else study.finding
    sections = [Section("Finding", [finding, _thresholds(tables["thresholds"]), *_times(tables["trials"])])]
    sections += [
        Section(title, [grid(tables[name], missing=NO_DATA)]) for name, title in _STUDY_TABLES.items() if name in tables
    ]
    lead = f"Run on {study.basis} Where days were grown, the added orders are invented."
    return Page(study.title, lead, study.demo, sections, study.tables)


def _by_session(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort(pl.col("session").cast(pl.Enum(SESSION_NAMES)), maintain_order=True)


def _usage(usage: pl.DataFrame) -> pl.DataFrame:
    order = pl.col("indicator").cast(pl.Enum(list(CATALOGUE)))
    rows = (
        usage.sort(order).with_columns(pl.col("yearly_growth") * 100).rename({"yearly_growth": "yearly_growth_percent"})
    )
    rows = rows.filter(pl.col("effective").fill_null(1) != 0).with_columns(
        days_present=pl.format("{} of {}", "days_present", "days_in_set")
    )
    return (_by_session(rows) if "session" in rows.columns else rows).drop("days_in_set")


def _thresholds(rows: pl.DataFrame) -> Part:
    names = {"cases": "days", "share_within": "under_y_percent", "required_share": "required_(x)_percent"}
    names |= {"limit_s": "limit_(y)_s", "mean_limit_s": "limit_on_the_mean_(z)_s"}
    rows = rows.with_columns(pl.col("share_within", "required_share") * 100).rename(names)
    rows = rows.drop("met", "reason") if "verdict" in rows.columns else rows
    return grid(_by_session(rows) if "session" in rows.columns else rows, missing=NO_DATA)


def _times(trials: pl.DataFrame) -> list[Part]:
    figures = {}
    for name in ("time_to_first_solution", "order_time_p99"):
        if (own := trials.filter(indicator=name)).height:
            dots = {
                "mode": "markers",
                "marker": {"size": 9, "opacity": 0.7},
                "hovertext": own["stored_day"].cast(str).to_list(),
            }
            dots |= {"x": own["value"].to_list(), "y": [label(scenario) for scenario in own["scenario"]]}
            seconds = {"title": {"text": f"{name} (s)"}, "rangemode": "tozero", "exponentformat": "SI"}
            figures[name] = figure(
                [dots], seconds, {"type": "category", "autorange": "reversed"}, 120 + 32 * own["scenario"].n_unique()
            )
    return [Chart("Each day of the sample", figures)] if figures else []
