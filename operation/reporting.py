"""Write a day's report, and any page: as one file, or as part of the store's site."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from formats.report_folder import replace_file, write_report
from market.faults import BadInput, Fault
from market.session import SESSION_NAMES, Header
from operation import carry_over
from reports.day import day_report
from reports.pages import Page, plotly_library
from sql.store import Store

SITE_ROUTE = "/site"  # where `coupling ui` serves it


def site_of(store: Store) -> Path:
    return store.root / "reports"


def day_report_path(store: Store, day: date) -> Path:
    return site_of(store) / "days" / f"{day}.html"


def write_day_report(store: Store, day: date, folder: Path) -> Path:
    """Of the day's real sessions, if it has any."""
    header = Header(day)
    results = carry_over.published_results(store, header, SESSION_NAMES)
    results = results or carry_over.published_results(store, replace(header, demo=True), SESSION_NAMES)
    if not results:
        raise BadInput([Fault(str(store.root), f"it holds no session of {day}")])
    incidents = {ref.session: store.incidents(ref) for ref in results}
    site = site_of(store) if folder == day_report_path(store, day).parent else None
    return write_page(folder, day.isoformat(), day_report(carry_over.load(store, results), incidents), site)


def write_page(folder: Path, name: str, page: Page, site: Path | None = None) -> Path:
    if site is None:
        return write_report(folder, name, page.html(), page.tables)
    library = site / "static" / "plotly.min.js"
    if not library.exists() or library.stat().st_size != len(plotly_library().encode()):
        library.parent.mkdir(parents=True, exist_ok=True)
        replace_file(library, plotly_library().encode())
    return write_report(
        folder, name, page.html("../" * len(folder.resolve().relative_to(site.resolve()).parts)), page.tables
    )
