"""The scalability assessment (Article 9; Article 5 of Annexes 3 and 4), which also gives the usage range."""

import polars as pl

from market.monitoring.catalogue import CATALOGUE, annex_of
from market.monitoring.datasets import DISTANT_FUTURE, NEAR_FUTURE, future_sets
from market.monitoring.outcomes import Study
from market.transforms.growth import GROWERS
from monitoring.studies.sample import Sample, Trials, tables_of
from sql.assessments import put_assessment


def assess_scalability(sample: Sample, up_to: int = 4) -> Study:
    """After both future sets, all usages are doubled together, up to `up_to` times the distant future's.

    The usage range is the last usage that met the thresholds. If none failed, the true range lies beyond it.
    """
    futures = [sample.run(name, sample.growing_to(sample.anticipated(name))) for name in (NEAR_FUTURE, DISTANT_FUTURE)]
    steps, times = list(futures), 2
    while times <= up_to and steps[-1].verdict.met:
        usage = {name: value * times for name, value in sample.anticipated(DISTANT_FUTURE).items()}
        steps.append(sample.run(f"{times} times the {DISTANT_FUTURE}", sample.growing_to(usage)))
        times *= 2
    best = next((step for step in reversed(steps) if step.verdict.met), None)
    ranges = [(name, best.mean(name), best.scenario) for name in GROWERS if best and best.mean(name)]
    tables = tables_of(*steps) | {
        "usage": sample.usage.drop("session"),
        "usage_range": pl.DataFrame(
            ranges, {"indicator": str, "usage_range": float, "from_scenario": str}, orient="row"
        ),
        "indicators": pl.concat(_as_set(sample, each) for each in futures),
    }
    passed = all(each.verdict.met for each in futures)
    verdicts = " and ".join(
        f"{'met' if each.verdict.met else 'NOT met'} in the {each.scenario} set" for each in futures
    )
    reach = "No usage range could be shown." if best is None else f"The usage range is that of: {best.scenario}."
    open_end = " Nothing larger was tried." if best is steps[-1] else ""
    finding, demo = f"The thresholds are {verdicts}. {reach}{open_end}", sample.figures.demo
    put_assessment(sample.store, sample.plan.session, sample.plan.as_of, tables, {"demo": demo, "basis": sample.basis})
    return Study(f"Scalability of {sample.plan.session}", demo, sample.basis, finding, passed, tables)


def _as_set(sample: Sample, trials: Trials) -> pl.DataFrame:
    """In the form of a historical set's figures."""
    size = next(len(each.days()) for each in future_sets(sample.plan.as_of) if each.name == trials.scenario)
    names = pl.DataFrame(
        {"indicator": [i.name for i in CATALOGUE.values() if i.annex == annex_of(sample.plan.session)]}
    )
    value = pl.col("value")
    groups = names.join(trials.as_table(), on="indicator", how="left", maintain_order="left").group_by(
        "indicator", maintain_order=True
    )
    rows = groups.agg(mean=value.mean(), lowest=value.min(), highest=value.max(), days_with_value=value.count())
    return rows.with_columns(data_set=pl.lit(trials.scenario), days_present=len(trials.days), days_in_set=size)
