"""Write the reports."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from assets import earlier
from formats.report_folder import write_report
from market.faults import BadInput, Fault
from market.monitoring import Monitoring, Study
from market.session import SESSION_NAMES, Header
from reports.day import day_report
from reports.monitoring import incident_report, monitoring_report, scalability_report, study_report
from reports.pages import Page
from sql.store import Store


def day_report_path(store: Store, day: date) -> Path:
    return store.root / "reports" / "days" / f"{day}.html"


def write_day_report(store: Store, day: date, folder: Path) -> Path:
    """Of the day's real sessions, if it has any."""
    header = Header(day)
    results = earlier.published_results(store, header, SESSION_NAMES)
    results = results or earlier.published_results(store, replace(header, demo=True), SESSION_NAMES)
    if not results:
        raise BadInput([Fault(str(store.root), f"it holds no session of {day}")])
    incidents = {ref.session: store.incidents(ref) for ref in results}
    return write_page(folder, day.isoformat(), day_report(earlier.load(store, results), incidents))


def write_yearly_reports(state: Monitoring, folder: Path) -> dict[str, Path]:
    pages = {"monitoring": monitoring_report, "scalability": scalability_report, "incidents": incident_report}
    return {name: write_page(folder, name, make(state)) for name, make in pages.items()}


def write_study(study: Study, folder: Path, name: str) -> Path:
    return write_page(folder, name, study_report(study))


def write_page(folder: Path, name: str, page: Page) -> Path:
    return write_report(folder, name, page.html(), page.tables)
