"""The scalability assessment (Article 9; Article 5 of Annexes 3 and 4), which also gives the usage range."""

import polars as pl

from assets.studies.bench import Bench, Trials, tables_of
from market.catalogue import CATALOGUE, annex_of
from market.datasets import DISTANT_FUTURE, NEAR_FUTURE, future_sets
from market.growth import GROWERS
from market.monitoring import Study
from sql.assessments import put_assessment


def assess_scalability(bench: Bench, up_to: int = 4) -> Study:
    """After both future sets, all usages are doubled together, up to `up_to` times the distant future's.

    The usage range is the last usage that met the thresholds. If none failed, the true range lies beyond it.
    """
    futures = [bench.run(name, bench.growing_to(bench.anticipated(name))) for name in (NEAR_FUTURE, DISTANT_FUTURE)]
    steps, times = list(futures), 2
    while times <= up_to and steps[-1].verdict.met:
        usage = {name: value * times for name, value in bench.anticipated(DISTANT_FUTURE).items()}
        steps.append(bench.run(f"{times} times the {DISTANT_FUTURE}", bench.growing_to(usage)))
        times *= 2
    best = next((step for step in reversed(steps) if step.verdict.met), None)
    ranges = [(name, best.mean(name), best.scenario) for name in GROWERS if best and best.mean(name)]
    tables = tables_of(*steps) | {
        "usage": bench.usage.drop("session"),
        "usage_range": pl.DataFrame(
            ranges, {"indicator": str, "usage_range": float, "from_scenario": str}, orient="row"
        ),
        "indicators": pl.concat(_as_set(bench, each) for each in futures),
    }
    passed = all(each.verdict.met for each in futures)
    verdicts = " and ".join(
        f"{'met' if each.verdict.met else 'NOT met'} in the {each.scenario} set" for each in futures
    )
    reach = "No usage range could be shown." if best is None else f"The usage range is that of: {best.scenario}."
    open_end = " Nothing larger was tried." if best is steps[-1] else ""
    finding, demo = f"The thresholds are {verdicts}. {reach}{open_end}", bench.figures.demo
    put_assessment(bench.store, bench.plan.session, bench.plan.as_of, tables, {"demo": demo, "basis": bench.basis})
    return Study(f"Scalability of {bench.plan.session}", demo, bench.basis, finding, passed, tables)


def _as_set(bench: Bench, trials: Trials) -> pl.DataFrame:
    """In the form of a historical set's figures."""
    size = next(len(each.days()) for each in future_sets(bench.plan.as_of) if each.name == trials.scenario)
    names = pl.DataFrame({"indicator": [i.name for i in CATALOGUE.values() if i.annex == annex_of(bench.plan.session)]})
    value = pl.col("value")
    groups = names.join(trials.as_table(), on="indicator", how="left", maintain_order="left").group_by(
        "indicator", maintain_order=True
    )
    rows = groups.agg(mean=value.mean(), lowest=value.min(), highest=value.max(), days_with_value=value.count())
    return rows.with_columns(data_set=pl.lit(trials.scenario), days_present=len(trials.days), days_in_set=size)
