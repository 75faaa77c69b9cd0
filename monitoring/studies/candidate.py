"""A candidate configuration, on the distant future set and against the rolling one (Article 6 of Annexes 3 and 4)."""

from pathlib import Path

import polars as pl

from market.monitoring.catalogue import CATALOGUE, FROM_RERUNS
from market.monitoring.datasets import DISTANT_FUTURE, ROLLING
from market.monitoring.outcomes import Study
from market.session import Header
from market.settings import settings_for
from market.tables.results import Result
from monitoring.studies.reruns import rerun
from monitoring.studies.sample import Sample, tables_of
from operation.checking import differences
from solvers.auction.search.limits import Limits
from sql.assessments import latest_assessments


def assess_candidate(sample: Sample, rules: Path) -> Study:
    """At the usage range, where one has been assessed. The thresholds stay today's, whatever the candidate says."""
    plan = sample.plan
    settings, usage = settings_for(Header(plan.as_of, plan.session), rules), sample.anticipated(DISTANT_FUTURE)
    if (ranges := latest_assessments(sample.store, plan.as_of, sample.figures.demo).get("usage_range")) is not None:
        usage |= dict(ranges.filter(session=plan.session).select("indicator", "usage_range").iter_rows())
    grow = sample.growing_to(usage)
    trials, rows, repeats = sample.run("candidate", grow, settings), [], True
    for session in (grow(sample.load(day)) for day in sample.days):
        result = sample.solve(session, Limits.by_default(settings), settings)
        if isinstance(result, Result):
            gain = result.summary.surplus - (result.summary.first_solution_surplus or 0)
            rows += [("surplus_gain", gain), *rerun(session, settings, result).items()]
        elif result and (again := sample.solve(session, Limits(), settings)):
            repeats &= not differences(result.tables, again.tables)
    means = (
        pl.DataFrame(rows, {"indicator": str, "candidate": float}, orient="row")
        .group_by("indicator", maintain_order=True)
        .mean()
    )
    rolling = sample.figures.by_set.filter(data_set=ROLLING, session=plan.session)
    compared = means.join(
        rolling.select("indicator", "days_with_value", rolling_mean="mean", rolling_highest="highest"),
        on="indicator",
        maintain_order="left",
    )
    # Less is better in all three: what more time would still gain, and what a second run changes.
    no_worse = pl.when(pl.col("indicator").is_in(FROM_RERUNS)).then(
        pl.col("candidate") <= pl.col("rolling_highest") + 0.01
    )
    units = pl.col("indicator").replace({name: each.unit for name, each in CATALOGUE.items()})
    compared = compared.with_columns(unit=units, no_worse=no_worse)
    worse = compared.filter(~pl.col("no_worse"))["indicator"].to_list() + ["repeatability"] * (not repeats)
    unknown = compared.filter(pl.col("rolling_highest").is_null())["indicator"].to_list()
    finding = f"The thresholds are {'met' if trials.verdict.met else 'NOT met'}."
    finding += f" It is worse than the rolling set in {', '.join(worse)}." if worse else ""
    finding += f" The rolling set has no re-runs to compare {', '.join(unknown)} with." if unknown else ""
    tables = {"against_the_rolling_set": compared} | tables_of(trials)
    passed = bool(trials.verdict.met) and not worse
    return Study(
        f"Candidate {rules.name} for {plan.session}", sample.figures.demo, sample.basis, finding, passed, tables
    )
