"""Write the reports of monitoring and of the studies."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from market.monitoring.datasets import DISTANT_FUTURE, NEAR_FUTURE, THE_FIVE
from market.monitoring.outcomes import Monitoring, Study
from operation.price_limits import near_limits
from operation.reporting import write_page
from reports.monitoring import incident_report, monitoring_report, scalability_report, study_report
from sql.database import opened_database, write_database
from sql.store import Store


def with_history_file(store: Store, state: Monitoring) -> Monitoring:
    """Replace the store's `history.duckdb`, and add what its prices say of the harmonised limits."""
    own = pl.col("data_set").is_in(THE_FIVE)
    days = (
        state.tables["data_sets"]
        .filter(own)
        .group_by("data_set", "delivery_day")
        .agg(sessions=pl.col("session").sort())
    )
    figures = state.tables["indicators"].filter(own).drop_nulls("mean").rename({"mean": "value"})
    verdicts = state.tables["verdicts"].filter(own)
    tables = {"data_sets": days.sort("data_set", "delivery_day"), "set_indicators": figures, "verdicts": verdicts}
    keys = {"as_of": pl.lit(state.as_of), "demo": pl.lit(state.demo)}
    path = write_database(store, {name: rows.with_columns(**keys) for name, rows in tables.items()})
    with opened_database(path) as connection:
        near = near_limits(connection, state.demo)
    past = [each for each in state.sets if each.name not in (NEAR_FUTURE, DISTANT_FUTURE)]
    span = min(each.first for each in past), max(state.as_of, *(each.last for each in past))
    return replace(
        state, tables={**state.tables, "price_limits": near.filter(pl.col("delivery_day").is_between(*span))}
    )


def write_yearly_reports(state: Monitoring, folder: Path, site: Path | None = None) -> dict[str, Path]:
    pages = {"monitoring": monitoring_report, "scalability": scalability_report, "incidents": incident_report}
    return {name: write_page(folder, name, make(state), site) for name, make in pages.items()}


def write_study(study: Study, folder: Path, name: str, site: Path | None = None) -> Path:
    return write_page(folder, name, study_report(study), site)
