"""The regulator's indicators, and studies on the stored days."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal

import polars as pl

from coupling.errors import BadArgument
from coupling.sessions import Day, Place, as_day, as_session_name
from coupling.stores import as_store, existing_store, filled_store, send_alerts
from coupling.timeline import days_to_run
from market.calendar import MARKET_TIME
from market.monitoring.catalogue import CATALOGUE
from market.monitoring.datasets import CHOSEN_DAYS, THIS_MONTH, DataSet
from market.monitoring.outcomes import Monitoring, Study
from market.session import DAY_AHEAD
from monitoring.reporting import with_history_file, write_study, write_yearly_reports
from monitoring.sets import Exclusions
from monitoring.site import write_range
from monitoring.state import monitor
from operation.reporting import write_day_report


@dataclass(frozen=True)
class Report:
    """The `pages` that were written, and the `state` of the market with its tables. A day's report has no state."""

    pages: list[Path]
    state: Monitoring | None = None


def report(
    out: Place,
    as_of: Day | None = None,
    store: Place | None = None,
    *,
    day: Day | None = None,
    first_day: Day | None = None,
    last_day: Day | None = None,
    without_clock_changes: bool = False,
    without_decoupled: bool = False,
    growth: Mapping[str, float] | None = None,
) -> Report:
    """Write the indicator tables and the monitoring, scalability and incident reports; with a `day`, that day's report.

    They cover the days from `first_day` to `last_day` beside the regulation's sets, or else the current month so far.
    The store's `history.duckdb` is replaced too. `growth` gives usage indicators a yearly rate in place of the fitted
    one, such as `{"blocks": 0.2}`.
    """
    own, without = existing_store(store), Exclusions(without_clock_changes, without_decoupled)
    if day:
        return Report([write_day_report(own, as_day(day), Path(out))])
    today = as_day(as_of or datetime.now(MARKET_TIME))
    also = DataSet(THIS_MONTH, today.replace(day=1), today)
    if first_day or last_day:
        also = DataSet(
            CHOSEN_DAYS, as_day(first_day or as_day(last_day or today).replace(day=1)), as_day(last_day or today)
        )
        if also.last < also.first:
            raise BadArgument(f"The last day, {also.last}, is before the first, {also.first}.")
    state = with_history_file(own, monitor(own, today, without, _rates(growth), also))
    pages = list(write_yearly_reports(state, Path(out)).values())
    if also.name == CHOSEN_DAYS and state.tables["data_sets"].filter(data_set=CHOSEN_DAYS, session=DAY_AHEAD).height:
        pages.append(write_range(own, also.first, also.last, Path(out)))
    send_alerts(own, at_once=False)
    return Report(pages, state)


def assess(
    study: Literal["scalability", "change", "products", "candidate"],
    *files: Place,
    out: Place,
    as_of: Day | None = None,
    store: Place | None = None,
    session: str = "SDAC",
    days: int | None = None,
    up_to: int = 4,
    without_clock_changes: bool = False,
    without_decoupled: bool = False,
    growth: Mapping[str, float] | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> dict[Path, Study]:
    """Run a study on a sample of stored days. Returns each page, with the study's `finding` and whether it `passed`.

    `change` takes the files of requests for change, and `candidate` one file of settings.
    """
    from formats.change_requests import read_request
    from monitoring.studies import candidate, changes, products, scalability
    from monitoring.studies.sample import Plan, Sample

    own, without = filled_store(store), Exclusions(without_clock_changes, without_decoupled)
    plan = Plan(as_day(as_of or datetime.now(MARKET_TIME)), as_session_name(session), days, _rates(growth), without)
    name = f"{study}-{plan.session}"
    if study == "scalability" and not files:
        made = [(name, scalability.assess_scalability(Sample(own, plan, progress), up_to))]
    elif study == "products" and not files:
        made = [(name, products.assess_products(Sample(own, plan, progress)))]
    elif study == "candidate" and len(files) == 1:
        made = [(name, candidate.assess_candidate(Sample(own, plan, progress), Path(files[0])))]
    elif study == "change" and files:
        requests = [read_request(Path(file)) for file in files]
        if len({request.name for request in requests}) < len(requests):
            raise BadArgument("Two requests have the same file name.")
        made = list(changes.assess_changes(own, plan, requests, progress))
    else:
        raise BadArgument(
            "A study is scalability or products, with no file; candidate, with one; or change, with some."
        )
    pages = {write_study(each, Path(out), label): each for label, each in made}
    send_alerts(own, at_once=False)
    return pages


def reruns(first_day: Day, last_day: Day | None = None, store: Place | None = None) -> pl.DataFrame:
    """Solve stored auctions again, for the gain of T more minutes and for repeatability. One row for each auction."""
    from monitoring.studies.reruns import rerun_day

    own = as_store(store)
    rows = [
        {"delivery_day": day, "session": session, **figures}
        for day in days_to_run(first_day, last_day, None)
        for session, figures in rerun_day(own, day).items()
    ]
    if not rows:
        raise BadArgument(f"{own.root} holds no auction of those days.")
    return pl.DataFrame(rows)


def _rates(growth: Mapping[str, float] | None) -> dict[str, float]:
    for name, rate in (growth or {}).items():
        if name not in CATALOGUE or not CATALOGUE[name].is_usage:
            raise BadArgument(f"'{name}' is not a usage indicator, such as curve_steps, blocks or submitted_orders")
        if not -1 < rate <= 10:
            raise BadArgument(f"a rate is a share a year, above -1 and at most 10, and not {rate:g}")
    return dict(growth or {})
