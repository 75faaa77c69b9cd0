"""Write the reports of monitoring and of the studies."""

from pathlib import Path

from market.monitoring.outcomes import Monitoring, Study
from operation.reporting import write_page
from reports.monitoring import incident_report, monitoring_report, scalability_report, study_report


def write_yearly_reports(state: Monitoring, folder: Path) -> dict[str, Path]:
    pages = {"monitoring": monitoring_report, "scalability": scalability_report, "incidents": incident_report}
    return {name: write_page(folder, name, make(state)) for name, make in pages.items()}


def write_study(study: Study, folder: Path, name: str) -> Path:
    return write_page(folder, name, study_report(study))
