"""Each product's usage, and its effect on performance (Article 8(3)(c))."""

from functools import partial
from typing import Any

import polars as pl

from market.monitoring.outcomes import Study
from market.monitoring.products import INDISPENSABLE, Product, nemo_of, products_of, without
from market.session import Session
from monitoring.studies.sample import Sample, tables_of
from sql.store import Outcome


def assess_products(sample: Sample) -> Study:
    usage, whole = _usage(sample), sample.run("with every product")
    trials, effects = [whole], []
    for name in (name for name in usage.filter(pl.col("orders") > 0)["product"] if name not in INDISPENSABLE):
        trials.append(sample.run(f"without {name}", partial(without, name=name)))
        effects.append((name, whole.verdict.mean_s, trials[-1].verdict.mean_s))
    effect = pl.DataFrame(effects, {"product": str, "with_s": float, "without_s": float}, orient="row")
    effect = effect.with_columns(effect_s=pl.col("with_s") - pl.col("without_s")).sort("effect_s", descending=True)
    finding = "The sample uses no product beyond plain orders."
    if effects:
        name, _, _, seconds = effect.row(0)
        finding = f"The largest effect on the mean {sample.indicator} is that of {name}: {seconds:+.3g} s."
    tables = {"product_effects": effect, "product_usage": usage} | tables_of(*trials)
    return Study(f"Products of {sample.plan.session}", sample.figures.demo, sample.basis, finding, None, tables)


def _usage(sample: Sample) -> pl.DataFrame:
    """Over all the stored days of the set, and not just the sample."""
    products, session = products_of(sample.plan.session), sample.plan.session
    rows: list[dict[str, Any]] = []
    for day in sample.figures.days(sample.base, session):
        stored, made = sample.load(day), sample.store.published(day, session, "result")
        assert made is not None
        result = sample.store.load_result(made)
        for name, product in products.items():
            own = _orders(stored, result, product).filter(product.rows).with_columns(nemo=nemo_of(stored))
            sums = own.select(
                orders=pl.n_unique(product.key),
                cleared_orders=pl.col(product.key).filter(pl.col("cleared") > 0).n_unique(),
                submitted_mwh=pl.sum("submitted"),
                cleared_mwh=pl.sum("cleared"),
                zones=pl.col("zone").drop_nulls().unique().implode(),
                nemos=pl.col("nemo").drop_nulls().unique().implode(),
            )
            rows.append({"product": name} | sums.row(0, named=True))
    lists = dict.fromkeys(("zones", "nemos"), pl.List(pl.String))
    return (
        pl.DataFrame(rows, schema_overrides=lists, infer_schema_length=None)
        .group_by("product", maintain_order=True)
        .agg(pl.exclude(list(lists)).sum(), pl.col(list(lists)).explode().drop_nulls().n_unique())
    )


def _orders(session: Session, result: Outcome, product: Product) -> pl.DataFrame:
    """The product's table, with each row's `submitted` and `cleared` energy."""
    rows, hours = session[product.table], pl.col("mtu_minutes") / 60
    if product.table == "curves":
        rows = rows.with_columns(result["curve_results"]["accepted"])
    elif product.table == "blocks":
        rows = rows.join(result["block_results"].select("block_id", "ratio"), on="block_id")
        rows = rows.with_columns(accepted=pl.col("quantity") * pl.col("ratio"))
    elif product.table == "complex_orders":
        steps = session["complex_steps"].with_columns(result["complex_step_results"]["accepted"])
        rows = rows.join(steps.drop("row"), on="order_id")
    else:
        fills = [
            result["order_results"].select("row", accepted="traded"),
            result["explicit_results"].select("row", accepted="allocated"),
        ]
        rows, hours = rows.join(pl.concat(fills), on="row"), hours * pl.col("periods").fill_null(1)
    return rows.with_columns(submitted=pl.col("quantity") * hours, cleared=pl.col("accepted") * hours)
