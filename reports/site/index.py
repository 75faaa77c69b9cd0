"""The site's front page, and its page of alerts."""

import calendar
from collections.abc import Collection, Mapping
from datetime import date

import polars as pl

from reports.pages import Flag, Fold, Links, Month, Page, Part, Section, grid

_COLOURS = "Green is published, yellow is late, degraded or stale, and red has failed or is damaged."
_MADE_BY = {
    "Monitoring": "None yet. Dagster's job 'monitoring' writes a month's reports here.",
    "Scenarios": "None yet. 'coupling scenario' with --out in this site's folder 'scenarios' adds one.",
    "Ranges of days": "None yet, beside the months. 'coupling site --from DAY --to DAY' adds one.",
}


def index_page(
    states: pl.DataFrame,
    worst: Mapping[date, str],
    pages: Collection[str],
    links: Mapping[str, Mapping[str, str]],
    alerts: int,
) -> Page:
    """`pages` are the addresses that exist, and `links` has those of each kind of report."""
    months = sorted({day.replace(day=1) for day in worst}, reverse=True)
    years = [
        Fold(
            str(year),
            [_month(month, worst, pages) for month in reversed(months) if month.year == year],
            is_open=number < 2,
        )
        for number, year in enumerate(dict.fromkeys(month.year for month in months))
    ]
    troubles = states.filter(pl.col("state") != "published").drop("demo", "revision").reverse()
    opening: list[Part] = [Flag(f"Open alerts: {alerts:,}.")] if alerts else []
    invented = states.filter("demo")["delivery_day"].n_unique()
    if 0 < invented < len(worst):
        opening.append(Flag(f"Days of invented demo data: {invented:,} of {len(worst):,}. Their pages say so."))
    sections = [
        Section(
            "Days",
            [*opening, _COLOURS, "A month's name leads to its prices.", *years] if years else ["No day is stored yet."],
        ),
        *([Section("Needs a look", [grid(troubles)])] if troubles.height else []),
        *(Section(title, [Links("", own) if own else _MADE_BY[title]]) for title, own in links.items()),
    ]
    return Page("Market coupling", f"Delivery days: {len(worst):,}.", 0 < invented == len(worst), sections)


def _month(first: date, worst: Mapping[date, str], pages: Collection[str]) -> Month:
    def known(address: str) -> str | None:
        return address if address in pages else None

    weeks = [
        [
            (day.day, worst.get(day, "not stored"), known(f"days/{day}.html")) if day.month == first.month else None
            for day in week
        ]
        for week in calendar.Calendar().monthdatescalendar(first.year, first.month)
    ]
    return Month(f"{first:%B %Y}", known(f"ranges/{first:%Y-%m}.html"), weeks)


def alerts_page(alerts: pl.DataFrame, is_open: pl.Expr) -> Page:
    rows, columns = (
        alerts.sort("raised_at", descending=True),
        ("raised_at", "kind", "session", "delivery_day", "message", "alert"),
    )
    sections = [
        Section("Open", [grid(rows.filter(is_open).select(columns), empty="No alert is open.")]),
        Section("Acknowledged or closed", [grid(rows.filter(~is_open).select(columns))]),
    ]
    return Page("Alerts", "'coupling alerts --ack NAME' acknowledges one.", bool(alerts["demo"].any()), sections)
