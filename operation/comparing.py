"""Compare results with what was published."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

from formats.published import PUBLISHED_FOLDER, read_published
from formats.result_folder import read_comparable, read_result, read_result_header
from formats.session_folder import HEADER_FILE, read_header
from market.comparison import Comparison, compare
from market.differences import differences
from market.faults import BadInput, Fault
from operation.intake import Intake
from operation.reporting import site_of, write_page
from reports.comparison import comparison_report

PUBLISHED, OTHER = "Published", "Other result"


def compare_folders(result: Path, other: Path, out: Path | None) -> tuple[Comparison, Path | None]:
    """Returns the comparison and, if there is a folder for it, its page."""
    header = read_result_header(result)
    if header is None:
        raise BadInput([Fault(str(result), "has no summary.json that says its delivery day and resolution")])
    other = other / PUBLISHED_FOLDER if (other / PUBLISHED_FOLDER).is_dir() else other
    of_result, home = read_result_header(other), other.absolute().parent
    described = of_result or (read_header(home) if (home / HEADER_FILE).exists() else header)
    if described.delivery_day != header.delivery_day:
        raise BadInput(
            [Fault(str(other), f"is for {described.delivery_day}, and the result for {header.delivery_day}")]
        )
    comparison = compare(header, read_comparable(result), read_published(other, described.mtu_minutes))
    if comparison.rows.is_empty():
        raise BadInput([Fault(str(other), "has no prices, net positions or flows of the result's zones and lines")])
    if of_result and of_result.mtu_minutes == header.mtu_minutes:
        with suppress(BadInput):  # someone else's result may have no more than prices and flows
            comparison = replace(comparison, changes=differences(header, read_result(other), read_result(result), {}))
    if out is None:
        return comparison, None
    return comparison, write_page(out, "comparison", comparison_report(comparison, OTHER if of_result else PUBLISHED))


def comparison_path(intake: Intake, day: date, session: str) -> Path:
    return intake.store.root / "reports" / "comparisons" / f"{day}-{session}.html"


def compare_day(intake: Intake, day: date) -> Iterator[tuple[str, str, Path | None]]:
    """For each published session whose input has `published/`: its name, the outcome in words, and any page."""
    for name in intake.source.sessions(day):
        if (made := intake.store.published(day, name, "result")) is None:
            continue
        try:
            published = intake.source.published(day, name)
        except BadInput as error:
            yield name, f"What was published cannot be read. {error}", None
            continue
        comparison = (
            compare(intake.store.header(made), intake.store.load_result(made).tables, published) if published else None
        )
        if comparison and comparison.rows.height:
            page = comparison_path(intake, day, name)
            yield (
                name,
                " ".join(comparison.in_words()),
                write_page(page.parent, page.stem, comparison_report(comparison, PUBLISHED), site_of(intake.store)),
            )
