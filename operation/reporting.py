"""Write a day's report."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from formats.report_folder import write_report
from market.faults import BadInput, Fault
from market.session import SESSION_NAMES, Header
from operation import carry_over
from reports.day import day_report
from reports.pages import Page
from sql.store import Store


def day_report_path(store: Store, day: date) -> Path:
    return store.root / "reports" / "days" / f"{day}.html"


def write_day_report(store: Store, day: date, folder: Path) -> Path:
    """Of the day's real sessions, if it has any."""
    header = Header(day)
    results = carry_over.published_results(store, header, SESSION_NAMES)
    results = results or carry_over.published_results(store, replace(header, demo=True), SESSION_NAMES)
    if not results:
        raise BadInput([Fault(str(store.root), f"it holds no session of {day}")])
    incidents = {ref.session: store.incidents(ref) for ref in results}
    return write_page(folder, day.isoformat(), day_report(carry_over.load(store, results), incidents))


def write_page(folder: Path, name: str, page: Page) -> Path:
    return write_report(folder, name, page.html(), page.tables)
