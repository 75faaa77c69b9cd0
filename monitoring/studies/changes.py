"""The impact of requests for change (Articles 17 and 18; Article 4 of Annexes 3 and 4)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from itertools import groupby

import polars as pl

from expectations.contracts import admit
from market.faults import BadInput, Fault
from market.monitoring.change_requests import ChangeRequest, ranked
from market.monitoring.datasets import NEAR_FUTURE
from market.monitoring.outcomes import Study
from market.session import Draft, Session
from market.tables.events import INPUT_TABLES
from monitoring.studies.sample import Change, Plan, Sample, Trials, tables_of
from sql.store import Store


def assess_changes(
    store: Store, plan: Plan, requests: Sequence[ChangeRequest], tell: Callable[[str], None]
) -> Iterator[tuple[str, Study]]:
    """Each request's own assessment by its name, and that of each window's requests together."""
    ranking = ranked(requests)
    for session in dict.fromkeys(request.session for request in ranking):
        sample = Sample(store, replace(plan, session=session), tell)
        scenarios = {"historical": sample.as_stored(), NEAR_FUTURE: sample.anticipated(NEAR_FUTURE)}
        before = [sample.run(f"{name}, before", sample.growing_to(usage)) for name, usage in scenarios.items()]
        for window, group in groupby((each for each in ranking if each.session == session), lambda each: each.window):
            together = list(group)
            ranks = _ranks([each for each in ranking if each.window == window])
            for own in ([each] for each in together):
                after = [
                    sample.run(f"{name}, after", _applying(sample, own, usage)) for name, usage in scenarios.items()
                ]
                tables = {"request": _described(own[0]), "ranking": ranks}
                yield own[0].name, _study(f"Request for change: {own[0].name}", sample, before, after, tables)
            if len(together) > 1:
                after = [
                    sample.run(f"{name}, after", _applying(sample, together, usage))
                    for name, usage in scenarios.items()
                ]
                title = f"The requests for {session} in {window}, together"
                yield f"{session} {window} together", _study(title, sample, before, after, {"ranking": ranks})


def _study(
    title: str, sample: Sample, before: list[Trials], after: list[Trials], tables: dict[str, pl.DataFrame]
) -> Study:
    passed = all(each.verdict.met for each in after)
    changes = [
        f"from {old.verdict.mean_s:.3g} s to {new.verdict.mean_s:.3g} s in the {new.scenario.split(',')[0]} scenario"
        for old, new in zip(before, after, strict=True)
    ]
    verdict = "met" if passed else "NOT met"
    finding = f"The thresholds are {verdict}. The mean {sample.indicator} goes {' and '.join(changes)}."
    trials = (each for pair in zip(before, after, strict=True) for each in pair)
    return Study(title, sample.figures.demo, sample.basis, finding, passed, tables | tables_of(*trials))


def _applying(sample: Sample, requests: Sequence[ChangeRequest], usage: dict[str, float]) -> Change:
    for request in requests:
        for name in request.anticipated_usage:
            if not sample.as_stored().get(name):
                cause = f"no sampled day has any {name} to grow; give example rows in the folder {request.name}/"
                raise BadInput([Fault(f"{request.name}.toml", cause)])
    grow = sample.growing_to(
        {name: now + sum(r.anticipated_usage.get(name, 0) for r in requests) for name, now in usage.items()}
    )
    return lambda session: _with_rows(grow(session), requests)


def _with_rows(session: Session, requests: Sequence[ChangeRequest]) -> Session:
    if not any(request.tables for request in requests):
        return session
    tables = {}
    for name in INPUT_TABLES:
        rows = pl.concat(
            [session[name].drop("row"), *(r.tables[name] for r in requests if name in r.tables)], how="diagonal"
        )
        if "period" in rows.columns and "mtu_minutes" in rows.columns:  # the same rows must fit a day of 23 hours
            minutes = pl.col("period") * pl.col("mtu_minutes").fill_null(session.header.mtu_minutes)
            rows = rows.filter((minutes <= session.header.periods * session.header.mtu_minutes).fill_null(True))
        tables[name] = rows.drop_nulls(["forward", "backward"]) if name == "capacities" else rows
    return admit(Draft(session.header, tables), allow_gaps=True)


def _ranks(requests: Sequence[ChangeRequest]) -> pl.DataFrame:
    rows = [(rank, r.name, r.session, r.window, r.type, *r.priority) for rank, r in enumerate(requests, 1)]
    columns = ["rank", "request", "session", "window", "type", *(f"class_in_article_17({n})" for n in (7, 8, 9))]
    return pl.DataFrame(rows, columns, orient="row")


def _described(request: ChangeRequest) -> pl.DataFrame:
    def shown(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} {amount:+g}" for name, amount in value.items())
        return ", ".join(value) if isinstance(value, list) else str(value)

    rows = [(f.metadata["article"], f.name, shown(getattr(request, f.name))) for f in fields(request) if f.metadata]
    return pl.DataFrame(rows, ["article", "item", "content"], orient="row")
