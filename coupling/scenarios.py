"""What if: stored days, solved again with changes."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from coupling.errors import BadArgument, InputWarning
from coupling.sessions import Day, Place
from coupling.stores import existing_store
from coupling.timeline import days_to_run
from formats.report_folder import write_tables
from formats.scenario_files import read_scenario, scenario_of
from market.faults import BadInput, Fault
from monitoring.site import refresh_site
from monitoring.studies.scenarios import solve_scenario
from operation.reporting import site_of, write_page
from reports.site.changes import scenario_report
from solvers.outcomes import NoResult


@dataclass(frozen=True)
class ScenarioResult:
    """A scenario's `page`, and its tables, such as `result["prices"]`. `failures` are the days without a result."""

    page: Path
    tables: Mapping[str, pl.DataFrame]
    failures: list[str]

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.tables[name]


def scenario(
    changes: Place | Mapping[str, Any],
    first_day: Day,
    last_day: Day | None = None,
    *,
    out: Place,
    store: Place | None = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    solution_limit: int | None = None,
    workers: int = 1,
    progress: Callable[[str], None] = lambda _: None,
) -> ScenarioResult:
    """Solve stored day-ahead auctions again with the changes of a TOML file, or of a dict in the same form.

    The tables are prices, flows, volumes, surplus, blocks and totals, each with `base`, `scenario` and `change`.
    Days that `out` already has are not solved again. Several `workers` need `if __name__ == "__main__":`.
    """
    own, folder = existing_store(store), Path(out)
    asked = scenario_of(changes, "scenario", Path()) if isinstance(changes, Mapping) else read_scenario(Path(changes))
    if (folder / "summary.json").exists() or (folder / "session.toml").exists():
        raise BadArgument(f"{folder} holds a session or a result, whose tables the scenario's would replace.")
    limits, days = (time_limit, node_limit, solution_limit), days_to_run(first_day, last_day, None)
    solved = solve_scenario(own, asked, days, folder, limits, workers, progress)
    if not solved.tables:
        if all("The input has" in failure for failure in solved.failures):
            raise BadInput([Fault(asked.label, f"its changes break a contract on {solved.failures[0]}")])
        raise NoResult("\n".join(["No day has a result.", *solved.failures]))
    for note in solved.notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    write_tables(folder, {name: rows.with_columns(hypothetical=True) for name, rows in solved.tables.items()})
    site = site_of(own) if site_of(own).resolve() in folder.resolve().parents else None
    page = write_page(
        folder, "scenario", scenario_report(asked, solved.tables, solved.demo, solved.notes, solved.failures), site
    )
    if site:
        refresh_site(own)
    return ScenarioResult(page, solved.tables, solved.failures)
